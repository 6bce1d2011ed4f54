"""Finding data files and getting at their bytes."""

import bz2
import glob
import gzip
import json
import lzma
import os
import re
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from lddisc.errors import InputError
from lddisc.readers.text import decode_text

_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh": bz2.decompress,
    b"\xfd7zXZ\x00": lzma.decompress,
}
_COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")
_ATTRIBUTES = "attributes.json"


def natural_key(name: object) -> tuple[list[Any], str]:
    """Orders dump.2 before dump.10."""
    parts = re.split(r"([0-9]{1,100})", str(name))
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], str(name)


def find_files(patterns: Sequence[str], base: Path) -> list[Path]:
    """The files that the names or globs stand for, relative to `base`: each once, globs in natural order."""
    found: dict[str, Path] = {}
    for pattern in patterns:
        expanded = os.path.expanduser(pattern)
        literal = base / expanded
        if os.path.isdir(literal):
            raise InputError(f"{literal} is a folder. In data.path name its files, as in {literal}/*.csv.")
        if os.path.isfile(literal):  # a name with brackets is not a glob if it exists
            matches = [literal]
        else:
            names = [] if "\0" in expanded else glob.glob(expanded, root_dir=base, recursive=True)
            matches = [base / name for name in sorted(names, key=natural_key)]
            matches = [path for path in matches if path.is_file() and path.name != _ATTRIBUTES]
        if not matches:
            raise InputError(f"No file matches {literal}. Check data.path, which is relative to the config.")
        for path in matches:
            found.setdefault(os.path.realpath(path), path)
    if not found:
        raise InputError("data.path names no file.")
    return list(found.values())


def companions(paths: Sequence[Path]) -> list[Path]:
    """Side files that can change what is read: idtracker.ai keeps the frame rate of its CSV in one."""
    beside = (path.with_name(_ATTRIBUTES) for path in paths if path.name.lower().startswith("trajectories"))
    return [path for path in dict.fromkeys(beside) if path.is_file()]


def side_attributes(path: Path) -> dict[str, Any]:
    for side in companions([path]):
        text = decode_text(load_bytes(side), str(side))
        try:
            attributes = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{side} is not valid JSON ({error}). Mend it or move it away.") from None
        if isinstance(attributes, dict):
            return attributes
    return {}


def load_bytes(path: Path) -> bytes:
    """The content of a file, decompressed if it is compressed."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check data.path.") from None
    for magic, decompress in _DECOMPRESSORS.items():
        if raw.startswith(magic):
            try:
                raw = decompress(raw)
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{path} is compressed, but damaged or cut short ({error}).") from None
    if not raw or raw.isspace():
        raise InputError(f"{path} is empty.")
    return raw


def bare_name(path: Path) -> str:
    """The name without its extensions. A number, as in dump.100, is not an extension."""
    if path.suffix.lower() in _COMPRESSED_SUFFIXES:
        path = path.with_suffix("")
    return path.name if path.suffix[1:].isdigit() else path.stem
