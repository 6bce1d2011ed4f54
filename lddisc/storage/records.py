"""A tree of values and arrays as one HDF5 file that says where it came from."""

import io
import json
import os
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from lddisc.errors import InputError
from lddisc.storage.files import reading, replacing, safe_name
from lddisc.storage.layout import read_dataset, write_hdf5
from lddisc.storage.ownership import SIGNATURE, DamagedFile, MissingFile, require_ours
from lddisc.storage.trees import graft, raw_bytes, split
from lddisc.version import __version__

FORMAT_VERSION = 3
# The JSON dataset of all that is not an array. No key's safe name begins with a dot.
INDEX = ".index"


@dataclass(frozen=True)
class Provenance:
    config: str
    seed: int


@dataclass(frozen=True)
class Record:
    key: str
    content: dict[str, Any]
    provenance: Provenance
    format_version: int
    package_version: str


def write_record(path: Path, kind: str, key: str, content: Mapping[str, Any], provenance: Provenance) -> None:
    """Write a record atomically. `key` names the inputs that the content was computed from."""
    path = Path(path)
    skeleton, arrays = split(content)
    datasets, listing = {}, []
    for address, array in arrays.items():
        name = "/".join(safe_name(str(step)) for step in address)
        datasets[name] = _storable(array)
        listing.append((address, name, array.dtype.str, zlib.crc32(raw_bytes(datasets[name]))))
    index = json.dumps({"tree": skeleton, "arrays": listing}).encode()
    datasets[INDEX] = np.array(index)
    header = {
        "kind": kind,
        "key": key,
        "config": provenance.config,
        "seed": int(provenance.seed) if provenance.seed < 2**63 else str(provenance.seed),
        "package_version": __version__,
    }
    # We read only this fixed-length copy of the attributes: HDF5 keeps no checksum on
    # variable-length text, and one damaged bit there can make it loop for ever.
    sealed = json.dumps(header | {"index_checksum": zlib.crc32(index)}).encode()
    seal = {"header": np.bytes_(sealed), "header_checksum": zlib.crc32(sealed)}
    attributes = {"format_version": FORMAT_VERSION, **header, **seal}
    require_ours(path)
    with replacing(path) as file:
        write_hdf5(file, SIGNATURE, attributes, datasets)


def read_record(path: Path, kind: str, only: Collection[str] | None = None) -> Record:
    """Read and verify a record, or `only` those of its top-level keys that are listed."""
    with _opened(Path(path), kind) as (file, hdf5, header):
        stored_index = read_dataset(file, hdf5[INDEX]).tobytes()
        if zlib.crc32(stored_index) != header["index_checksum"]:
            raise ValueError("its index fails its checksum")
        index = json.loads(stored_index)
        content = {key: value for key, value in index["tree"].items() if only is None or key in only}
        for address, name, dtype, checksum in index["arrays"]:
            if address[0] in content:
                array = read_dataset(file, hdf5[name])
                if zlib.crc32(raw_bytes(array)) != checksum:
                    raise ValueError(f"/{name} fails its checksum")
                if np.dtype(dtype).kind == "U":
                    array = np.asarray(np.strings.decode(array, "utf-8"), dtype)
                graft(content, address, array)
        provenance = Provenance(header["config"], int(header["seed"]))
        versions = int(hdf5.attrs["format_version"]), header["package_version"]
        return Record(header["key"], content, provenance, *versions)


def record_key(path: Path, kind: str) -> str | None:
    """The key of a record, or None if there is no file. It notices truncation, but reads no array."""
    try:
        with _opened(Path(path), kind) as (_, _, header):
            return header["key"]
    except MissingFile:
        return None


def _storable(array: np.ndarray) -> np.ndarray:
    """HDF5 has no type for NumPy's four-byte characters."""
    return np.asarray(np.strings.encode(array, "utf-8")) if array.dtype.kind == "U" else array


@contextmanager
def _opened(path: Path, kind: str) -> Iterator[tuple[io.BufferedReader, h5py.File, dict[str, Any]]]:
    """One descriptor serves both views, so a record that is replaced meanwhile is still read whole."""
    if _is_absent(path):
        raise MissingFile(f"{path} is missing. Run the stage that writes it; --force recomputes it.")
    require_ours(path)
    with reading(path) as file:
        try:
            with h5py.File(file, "r") as hdf5:
                yield file, hdf5, _read_header(path, hdf5.attrs, kind)
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            reason = "it is truncated" if "truncated" in str(error) else error
            raise DamagedFile(f"{path} is damaged ({reason}). Run with --force to recompute it.") from error


def _is_absent(path: Path) -> bool:
    try:
        os.stat(path)
    except OSError as error:  # any other error is explained by the attempt to read
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False


def _read_header(path: Path, attributes: Mapping[str, Any], kind: str) -> dict[str, Any]:
    if attributes["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has the newer format {attributes['format_version']}, and lddisc {__version__} reads "
            f"up to format {FORMAT_VERSION}. Upgrade lddisc, or choose another --run-dir."
        )
    sealed = bytes(attributes["header"])
    if zlib.crc32(sealed) != attributes["header_checksum"]:
        raise ValueError("its header fails its checksum")
    header = json.loads(sealed)
    if header["kind"] != kind:
        raise InputError(
            f"{path} is the wrong kind of file: it holds {header['kind']!r}, not {kind!r}. "
            "Move it away, or choose another --run-dir."
        )
    return header
