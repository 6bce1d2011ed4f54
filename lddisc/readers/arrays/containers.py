"""The named arrays in NumPy, HDF5 and MATLAB files. Nothing in a file is run, and no other file is opened."""

import io
import math
import pickle
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lddisc.errors import InputError
from lddisc.model.trajectories import Array
from lddisc.readers.clips import require_memory

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATLAB_HDF5 = "MATLAB 7.3"
_MAGIC = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"MATLAB 7.3 MAT-file": _MATLAB_HDF5,
    b"MATLAB 5.0 MAT-file": "MATLAB",
    **{bytes([0x80, protocol]): "pickle" for protocol in (2, 3, 4, 5)},
}


def container_format(raw: bytes) -> str | None:
    for magic, name in _MAGIC.items():
        if raw.startswith(magic):
            return name
    # HDF5 may follow a block of the user's own.
    return "HDF5" if any(raw.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)) else None


def load_variables(path: Path, raw: bytes, container: str) -> dict[str, Array]:
    """Every array, with nested names joined by slashes. The one array of an .npy file is called "array"."""
    try:
        if container in ("HDF5", _MATLAB_HDF5):
            content = _hdf5(path, raw, from_matlab=container == _MATLAB_HDF5)
        elif container == "MATLAB":
            from scipy.io import loadmat

            content = loadmat(io.BytesIO(raw))
        elif container == "npz":
            content = _npz(path, raw)
        else:
            content = _npy(path, raw) if container == "npy" else _Unpickler(path, io.BytesIO(raw)).load()
        return dict(_flatten("", content))
    except InputError:
        raise
    except Exception as error:  # a damaged file makes these libraries raise almost anything
        raise InputError(f"{path} is a damaged or cut-short {container} file ({error}).") from None


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, Mapping):
        for key, entry in value.items():
            if not str(key).startswith("__"):
                yield from _flatten(f"{name}/{key}" if name else str(key), entry)
    elif isinstance(value, np.ndarray) and value.dtype == object and value.size == 1:
        yield from _flatten(name, value.item())
    elif value is not None:
        try:
            array = np.asarray(value)
        except ValueError:  # a ragged list
            return
        yield name or "array", array


class _Unpickler(pickle.Unpickler):
    """Builds NumPy arrays and plain Python values, and refuses every other name."""

    def __init__(self, path: Path, stream: io.BytesIO) -> None:
        super().__init__(stream, encoding="latin1")
        self.path = path

    def find_class(self, module: str, name: str) -> Any:
        # Stand-ins take the place of constructors that could do more than a saved array needs.
        allowed = {
            "numpy.dtype": np.dtype,
            "numpy.ndarray": None,
            "numpy.core.multiarray._reconstruct": lambda *_: np.empty(0),
            "numpy.core.multiarray.scalar": lambda dtype, data: np.frombuffer(data, dtype)[0],
            "numpy.core.numeric._frombuffer": lambda data, dtype, shape, order: np.frombuffer(
                data, dtype
            ).reshape(shape, order=order),
            "_codecs.encode": lambda text, _: text.encode("latin1"),
        }
        key = f"{module.replace('numpy._core', 'numpy.core')}.{name}"
        if key not in allowed:
            raise InputError(
                f"{self.path} holds a pickled {module}.{name}, and loading that could run code. "
                "Save the plain arrays with numpy.savez."
            )
        return allowed[key]


def _npy(path: Path, raw: bytes) -> Any:
    stream = io.BytesIO(raw)
    major, _ = np.lib.format.read_magic(stream)
    read_header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        return _Unpickler(path, stream).load()
    if math.prod(shape) * dtype.itemsize > len(raw):
        raise ValueError(f"too few bytes for the shape {shape}")
    return np.load(io.BytesIO(raw), allow_pickle=False)


def _npz(path: Path, raw: bytes) -> dict[str, Any]:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError(f"{path} is a workbook or a zip archive. Save the sheet as CSV, or unpack it.")
        require_memory(path, sum(member.file_size for member in members) / 8, "its arrays")
        return {member.filename[:-4]: _npy(path, archive.read(member)) for member in members}


def _hdf5(path: Path, raw: bytes, from_matlab: bool) -> dict[str, Any]:
    import h5py

    found: dict[str, Any] = {}

    def load(dataset: h5py.Dataset) -> Any:
        if dataset.is_virtual or dataset.external:
            raise InputError(f"{path}: '{dataset.name}' is stored in other files. Copy its values into one.")
        require_memory(path, dataset.size or 0, f"the dataset '{dataset.name}'")
        values = dataset[()]
        if not from_matlab:
            return values
        # MATLAB stores columns first, text as 16-bit numbers, and cells as references.
        values = np.transpose(values)
        kind = dataset.attrs.get("MATLAB_class")
        if kind == b"char":
            return ["".join(map(chr, row)) for row in np.atleast_2d(values)]
        if kind == b"cell":
            cells = [dataset.file[reference] for reference in values.flat]
            return [load(cell) for cell in cells if cell.attrs.get("MATLAB_class") == b"char"]
        return values

    def visit(name: str, node: h5py.HLObject) -> None:
        if name.startswith("#"):  # MATLAB's own bookkeeping
            return
        if isinstance(node, h5py.Dataset):
            found[name] = load(node)
        if not from_matlab:
            for key, value in node.attrs.items():
                found.setdefault(f"{name}/{key}".lstrip("/"), value)

    with h5py.File(io.BytesIO(raw), "r") as file:
        file.visititems(visit)  # follows hard links only
        visit("", file)
    return found
