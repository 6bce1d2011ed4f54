"""A file's arrays, known by their shapes until their values are needed."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lddisc.model.trajectories import Array


@dataclass(frozen=True)
class Variable:
    """dims: the file's names for the axes. description: any text that may state the unit.

    fault: why the values cannot be read, which matters only if they are used.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], Any]
    dims: tuple[str, ...] = ()
    description: str = ""
    fault: str = ""

    @classmethod
    def of(cls, values: Array) -> "Variable":
        return cls(values.shape, values.dtype, lambda: values)

    @classmethod
    def unreadable(cls, fault: str) -> "Variable":
        return cls((2,), np.dtype(object), list, fault=fault)

    @cached_property
    def values(self) -> Array:
        return np.asarray(self.load())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)


def flatten(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    """The arrays in nested dicts, structs and records, with their names joined by slashes."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, Variable):
        yield name or "array", value
    elif isinstance(value, Mapping):
        for key, entry in value.items():
            if not str(key).startswith("__"):
                yield from flatten(f"{name}/{key}" if name else str(key), entry)
    elif isinstance(value, np.ndarray) and value.dtype == object and value.size == 1:
        yield from flatten(name, value.item())
    elif value is not None:
        try:
            array = np.asarray(value)
        except ValueError:  # a ragged list
            return
        yield name or "array", Variable.of(array)


def unpacked(values: Array, attributes: Mapping[str, Any]) -> Array:
    """By the conventions of netCDF, a number may stand for a missing value, and the rest may be scaled."""
    if values.dtype.kind not in "iuf":
        return values
    for key in ("_FillValue", "missing_value"):
        if key in attributes and (missing := np.isin(values, attributes[key])).any():
            values = np.where(missing, np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = values.astype(float) * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    return values
