"""How finely a force must be tabulated for LAMMPS to reproduce it.

LAMMPS interpolates twice: a cubic spline in r through the rows of the file gives it a grid of its own, on
which it then interpolates F / r in r^2. Only in the style `bitmap` is that grid finer at short range. In the
others it is even in r^2, and a force that stays finite near 0 would need millions of points.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from lddisc.model.trajectories import Array

TOLERANCE = 1e-3
# Each interpolation is tried half-way between its points, where a kink shows at least half of its error.
_AIM = TOLERANCE / 5
_WEAK = 0.01  # near a zero of the force, errors are judged against this share of its mean size
_MOST_ROUNDS, _MOST_ROWS = 20, 50_000
_FEWEST_BITS, _MOST_BITS = 12, 20  # 2^20 entries take LAMMPS 50 MB


@dataclass(frozen=True)
class Tabulated:
    """`bits` is for `pair_style table bitmap`. `is_resolved` says whether that meets the tolerance."""

    r: Array
    energy: Array
    force: Array
    bits: int
    is_resolved: bool


def tabulate(
    force: Callable[[Array], Array], least: float, span: tuple[float, float], rows: int
) -> Tabulated:
    """From about `least` to the end of `span`, where the data lie, in at least so many rows."""
    start, end = _start(least, span[1]), span[1]
    weak = _WEAK * np.abs(force(np.linspace(*span, 1000))).mean()

    def misses(r: Array, found: Array) -> Array:
        exact = force(r)
        return np.abs(found - exact) > _AIM * np.maximum(np.abs(exact), weak)

    r = np.geomspace(start, end, rows)
    for _ in range(_MOST_ROUNDS):
        middles = (r[1:] + r[:-1]) / 2
        lacking = middles[misses(middles, _spline(r, force(r))(middles))]
        if not 0 < len(lacking) < _MOST_ROWS - len(r):
            break
        r = np.union1d(r, lacking)

    for bits in range(_FEWEST_BITS, _MOST_BITS + 1):
        squares = _bitmap(start, end, bits)
        ratios, middles = (
            force(np.sqrt(squares)) / np.sqrt(squares),
            np.sqrt((squares[1:] + squares[:-1]) / 2),
        )
        if not (is_coarse := misses(middles, middles * (ratios[1:] + ratios[:-1]) / 2).any()):
            break

    # Summed from the far end, or a steep core would leave no digits for the rest.
    energy = CubicSpline(-r[::-1], force(r[::-1])).antiderivative()(-r)
    return Tabulated(r, energy, force(r), bits, not (len(lacking) or is_coarse))


def _start(least: float, end: float) -> float:
    """A power of 2, since that is a point of every bitmap, and LAMMPS refuses pairs below the first point."""
    start = 2.0 ** np.ceil(np.log2(least))
    # LAMMPS rounds r^2 to single precision. If the table filled its bitmap, as a cutoff of 2 can make it,
    # a pair just inside the end would wrap round to the first entry and get an enormous force.
    is_full = _octave_bits(start, end * (1 - 1e-6)) != _octave_bits(start, end * (1 + 1e-6))
    return 2 * start if is_full else start


def _octave_bits(start: float, end: float) -> int:
    return int(np.ceil(np.log2(2 * np.log2(end / start))))


def _spline(r: Array, force: Array) -> CubicSpline:
    first, *_, last = np.diff(force) / np.diff(r)
    return CubicSpline(r, force, bc_type=((1, first), (1, last)))


def _bitmap(start: float, end: float, bits: int) -> Array:
    """The values of r^2 in LAMMPS's grid. Some bits count the octaves, and the rest divide each evenly."""
    octaves = 2 ** _octave_bits(start, end)
    steps = 2**bits // octaves
    squares = start**2 * np.outer(2.0 ** np.arange(octaves), 1 + np.arange(steps) / steps).ravel()
    return np.append(squares[squares < end**2], end**2)
