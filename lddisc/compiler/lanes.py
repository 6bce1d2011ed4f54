"""Eight doubles that are computed side by side, as a type for compiled code.

numba's own vectoriser gives up on gathers, on short loops and on arrays that may overlap. With this type
the loops say what they mean, and LLVM splits the eight lanes over whatever registers the CPU has.
Its operations can be called only from compiled code, and none checks its bounds. A plain number stands for
itself in every lane, also beside + - * and /. `lane_code.py` has their instructions.
"""

# mypy: disable-error-code="empty-body"

from typing import Any

import numpy as np

from lddisc.compiler.helpers import helper, inlined
from lddisc.model.trajectories import Array

LANES = 8
# With this added, a double holds a whole number of either sign in its low bits.
IN_LOW_BITS = 1.5 * 2.0**52
Lanes = Any
Index = int | tuple[int, ...]


def spread(x: float) -> Lanes:
    """The number in every lane."""


def fma(x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    """x y + z, with one rounding where the processor can."""


def sqrt(x: Lanes) -> Lanes:
    """NaN below 0."""


def absolute(x: Lanes) -> Lanes:
    """|x|"""


def less(x: Lanes, y: Lanes) -> Lanes:
    """1 or 0, and 0 where either is NaN."""


def less_equal(x: Lanes, y: Lanes) -> Lanes:
    """1 or 0, and 0 where either is NaN."""


def where(test: Lanes, x: Lanes, y: Lanes) -> Lanes:
    """y where the test is 0, and else x."""


def maximum(x: Lanes, y: Lanes) -> Lanes:
    """y where either is NaN."""


def minimum(x: Lanes, y: Lanes) -> Lanes:
    """y where either is NaN."""


def anywhere(x: Lanes) -> bool:
    """Whether some lane is not 0."""


def first_nonzero(x: Lanes) -> int:
    """Some lane must be."""


def total(x: Lanes) -> float:
    """The sum over the lanes, in their order."""


def greatest(x: Lanes) -> float:
    """Over the lanes, of which none may be NaN."""


def four_totals(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[float, float, float, float]:
    """The sum over the lanes of each. Adding them up together takes half the shuffles."""


def load(array: Array, at: Index) -> Lanes:
    """array[at : at + 8], of doubles or of 16-bit integers."""


def store(array: Array, at: Index, value: Lanes) -> None:
    """array[at : at + 8] = value"""


def load_some(array: Array, at: Index, count: int) -> Lanes:
    """As `load`, but lanes from `count` on repeat the first."""


def store_some(array: Array, at: Index, value: Lanes, count: int) -> None:
    """As `store`, for no more than the first `count` lanes."""


@inlined
def store_where(array: Array, at: int, test: Lanes, value: Lanes) -> None:
    """Where the test holds. Without the 0, LLVM would mask the store, which is slow on AMD."""
    store(array, at, where(test, value, load(array, at)) + 0.0)


@helper
def padded(n: int) -> int:
    return (n + LANES - 1) // LANES * LANES


def aligned_empty(n: int) -> Array:
    """An array that starts on a cache line: a load that straddles two lines takes twice as long."""
    room = np.empty(n + LANES)
    skip = -(room.ctypes.data // 8) % LANES
    return room[skip : skip + n]


def aligned_zeros(n: int) -> Array:
    array = aligned_empty(n)
    array.fill(0)
    return array
