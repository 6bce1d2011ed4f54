"""The variables of a MATLAB workspace."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lddisc.errors import InputError
from lddisc.readers.arrays.hdf5 import attribute_text, nodes, storage_fault
from lddisc.readers.arrays.variables import Variable
from lddisc.readers.memory import require_memory

_NUMERIC = ("double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))
_CONVERSIONS = {"string": "cellstr", "categorical": "cellstr", "table": "table2struct(T, 'ToScalar', true)"}


def _object(kind: str) -> Variable:
    remedy = f"with {_CONVERSIONS[kind]}" if kind in _CONVERSIONS else "to numbers"
    return Variable.unreadable(f"is a MATLAB {kind} array, which only MATLAB can read. Convert it {remedy}")


def matlab_variables(stream: BinaryIO) -> dict[str, Any]:
    """Before version 7.3."""
    from scipy.io.matlab import loadmat, varmats_from_mat, whosmat

    def load(source: BinaryIO, *names: str) -> dict[str, Any]:
        source.seek(0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the objects that it cannot read
            return loadmat(source, variable_names=names or None)

    def load_one(name: str) -> Any:
        return load(stream, name)[name]

    try:
        listed = whosmat(stream)
    except TypeError:  # an object has no shape, and in some versions of SciPy no name to ask for
        stream.seek(0)
        pairs = [pair for _, part in varmats_from_mat(stream) for pair in load(part).items()]
    else:
        pairs = [
            (
                name,
                Variable(shape, np.dtype(float), partial(load_one, name))
                if kind in _NUMERIC
                else load_one(name),
            )
            for name, shape, kind in listed
            if not name.startswith("__")
        ]
    return dict(_with_objects_marked(name, value) for name, value in pairs)


def _with_objects_marked(name: str, value: Any) -> tuple[str, Any]:
    from scipy.io.matlab import MatlabOpaque

    if isinstance(value, MatlabOpaque):
        *names, _, kind = (w.decode() if isinstance(w, bytes) else str(w) for w in value.item()[:-1])
        return names[0] if names and names[0] else name, _object(kind)
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        return name, dict(_with_objects_marked(field, value[field].item()) for field in value.dtype.names)
    return name, value


def matlab_hdf5_variables(path: Path, file: Any) -> dict[str, Any]:
    import h5py

    # Names that begin with # are MATLAB's own bookkeeping.
    return {
        name: _variable(path, node)
        for name, node in nodes(file)
        if isinstance(node, h5py.Dataset) and not name.startswith("#") and not node.attrs.get("MATLAB_empty")
    }


def _variable(path: Path, dataset: Any) -> Variable:
    """MATLAB stores columns first, text as 16-bit numbers, and cells as references."""
    kind = attribute_text(dataset, "MATLAB_class")
    if kind not in ("", "char", "cell", "logical", *_NUMERIC):
        return _object(kind)
    if fault := storage_fault(dataset):
        return Variable.unreadable(fault)
    shape = dataset.shape[::-1]
    if kind == "char":
        return Variable(shape[:1], np.dtype(str), lambda: ["".join(map(chr, row)) for row in dataset[()].T])
    if dataset.dtype == object:
        return Variable(shape, dataset.dtype, partial(_cells, path, dataset))
    return Variable(shape, dataset.dtype, lambda: np.transpose(dataset[()]))


def _cells(path: Path, dataset: Any) -> Any:
    references = np.transpose(dataset[()])
    cells = np.full(references.size, "", object)
    for place, cell in enumerate(dataset.file[reference] for reference in references.flat):
        if not cell.attrs.get("MATLAB_empty"):
            entry = _variable(path, cell)
            require_memory(path, 8 * cell.size, f"a cell of '{dataset.name}'")
            if entry.fault:
                raise InputError(f"{path}: a cell of '{dataset.name}' {entry.fault}.")
            cells[place] = entry.values
    return cells.reshape(references.shape)
