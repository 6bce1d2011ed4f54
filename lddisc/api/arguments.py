"""A caller's arrays, checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lddisc.errors import InputError


def float_arrays(**given: ArrayLike | None) -> dict[str, Any]:
    """t, x and the others that are given, with NaN for what is infinite."""
    arrays = {}
    for name, values in given.items():
        if values is not None or name in ("t", "x"):
            try:
                array = np.asarray(values, dtype=float)
            except (TypeError, ValueError) as error:
                raise InputError(f"{name} must be an array of numbers ({error}).") from None
            arrays[name] = np.where(np.isfinite(array), array, np.nan)
    return arrays


def named_arrays(inputs: Mapping[str, ArrayLike] | None) -> dict[str, Any]:
    if inputs is not None and not isinstance(inputs, Mapping):
        raise InputError('inputs must be arrays by name, as in {"axis": array}.')
    return float_arrays(**{str(name): values for name, values in (inputs or {}).items()})
