"""Finding data files and getting at their bytes."""

import bz2
import glob
import gzip
import io
import json
import lzma
import os
import re
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from lddisc.errors import InputError
from lddisc.readers.memory import SHARE_FOR_TEXT, job_memory, require_memory
from lddisc.readers.text import decode_text

_DECOMPRESSORS: dict[bytes, Callable[[BinaryIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
# Numbers shrink about tenfold. A file that grows this much, and past this size, is not waited for.
_MOST_GROWTH, _ALWAYS_UNPACKED = 100, 2**28
_CHUNK = 2**22
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")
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
    """Side files that can change what is read."""
    beside = (side for path in paths for side in (_attributes_file(path), structure_file(path)) if side)
    return list(dict.fromkeys(beside))


def _attributes_file(path: Path) -> Path | None:
    """idtracker.ai keeps the frame rate of its CSV in one."""
    side = path.with_name(_ATTRIBUTES)
    return side if path.name.lower().startswith("trajectories") and side.is_file() else None


def structure_file(path: Path) -> Path | None:
    """GROMACS's binary trajectories leave the names of the atoms to a .gro file."""
    side = path.with_name(f"{bare_name(path)}.gro")
    return side if {".xtc", ".trr"} & set(map(str.lower, path.suffixes)) and side.is_file() else None


def side_attributes(path: Path) -> dict[str, Any]:
    if side := _attributes_file(path):
        text = load_text(side)
        try:
            attributes = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{side} is not valid JSON ({error}). Mend it or move it away.") from None
        if isinstance(attributes, dict):
            return attributes
    return {}


def opened(path: Path) -> BinaryIO:
    """The content of a file, unpacked in memory if it is compressed."""
    try:
        stream = path.open("rb")
        head = stream.peek(8)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check data.path.") from None
    for magic, decompressing in _DECOMPRESSORS.items():
        if head.startswith(magic):
            with stream:
                return _unpacked(path, decompressing(stream))
    return stream


def unpacking_limit(path: Path) -> float:
    return min(SHARE_FOR_TEXT * job_memory(), max(_ALWAYS_UNPACKED, _MOST_GROWTH * path.stat().st_size))


def _unpacked(path: Path, source: BinaryIO) -> BinaryIO:
    content, limit = io.BytesIO(), unpacking_limit(path)
    try:
        while content.write(source.read(_CHUNK)):
            if content.tell() > limit:
                raise InputError(
                    f"{path} unpacks to more than its limit of {limit / 1e9:.3g} GB, which follows from its "
                    "size and the memory that this job may use. Unpack or split it yourself."
                )
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path} is compressed, but damaged or cut short ({error}).") from None
    content.seek(0)
    return content


def read_whole(path: Path, stream: BinaryIO) -> bytes:
    size = stream.seek(0, os.SEEK_END)
    require_memory(path, size, "its content", "Split it into shorter files.", SHARE_FOR_TEXT)
    stream.seek(0)
    raw = stream.read()
    if not raw or raw.isspace():
        raise InputError(f"{path} is empty.")
    return raw


def load_text(path: Path) -> str:
    with opened(path) as stream:
        return decode_text(read_whole(path, stream), str(path))


def bare_name(path: Path) -> str:
    """The name without its extensions. A number, as in dump.100, is not an extension."""
    if path.suffix.lower() in COMPRESSED_SUFFIXES:
        path = path.with_suffix("")
    return path.name if path.suffix[1:].isdigit() else path.stem
