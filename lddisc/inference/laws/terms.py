"""The library: a term is a shape in r times a harmonic of s, and arrays of terms are evaluated together."""

from collections.abc import Callable
from itertools import product

import numpy as np

from lddisc.inference.laws.target import Target

# With exponent p and scale a:  r^p,  r^p exp(-r/a),  r^p exp(-(r/a)^2),  (1 + (r/a)^2)^p,  (r < a),
# (r + a)^p,  (r + a)^p / r,  and (r^2 + a^2)^p, which is the fourth with another coefficient.
POWER, EXPONENTIAL, GAUSSIAN, ALGEBRAIC, STEP, SHIFTED, SHIFTED_FORCE, PLUMMER = range(8)
# The powers of r^k + a^k, with their k. Far beyond a, each is a power of r.
SOFTENED = {ALGEBRAIC: 2, SHIFTED: 1, SHIFTED_FORCE: 1, PLUMMER: 2}
_ORDERS = np.array([SOFTENED.get(family, 0) for family in range(PLUMMER + 1)])
EXPONENT, LOG_SCALE = range(2)
TERM = np.dtype([("family", int), ("harmonic", int), ("theta", float, 2), ("free", bool, 2)])

HARMONICS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "": np.ones_like,
    "cos(s)": np.cos,
    "sin(s)": np.sin,
    "s": lambda s: s,
    "cos(2 * s)": lambda s: np.cos(2 * s),
    "sin(2 * s)": lambda s: np.sin(2 * s),
    "cos(3 * s)": lambda s: np.cos(3 * s),
    "sin(3 * s)": lambda s: np.sin(3 * s),
    "s^2": np.square,
    "s^3": lambda s: s**3,
}
_BESIDE_SHAPES = 8  # the later harmonics are tried only for a kernel of s alone, where the search is small

# Wide enough for Lennard-Jones (r^-14), narrow enough that no coefficient overflows in everyday units.
LARGEST_EXPONENT = 16
# A scale further than this factor outside the data turns its term into a power or into nothing.
SCALE_REACH = 10
# A softening fades only as a power of a / r, so exact data show one that is far below their least r.
SOFTENING_REACH = 1e6
# A rising power of r + a is better written as the polynomial that it usually is.
LARGEST_SHIFTED_EXPONENT = -0.1
# Starting scales; neighbours are close enough for a local fit to bridge them.
SCALE_STARTS = 14


def softening_order(terms: np.ndarray) -> np.ndarray:
    """The k of terms (...), or 0 for those that are not softened."""
    return _ORDERS[terms["family"]]


def unsoftened(terms: np.ndarray, index: int) -> np.ndarray:
    """One sum (T,), with the plain power that one of its softened terms tends to."""
    family, p = terms["family"][index], terms["theta"][index, EXPONENT]
    plain = terms.copy()
    plain["family"][index], plain["free"][index] = POWER, False
    plain["theta"][index] = SOFTENED[family] * p - (family == SHIFTED_FORCE), 0
    return plain


def bounds(terms: np.ndarray, target: Target) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest theta (..., 2) of terms (...)."""
    order = softening_order(terms)
    least, greatest = np.empty((2, *terms.shape, 2))
    least[..., EXPONENT] = -LARGEST_EXPONENT
    greatest[..., EXPONENT] = np.where(order == 1, LARGEST_SHIFTED_EXPONENT, LARGEST_EXPONENT)
    least[..., LOG_SCALE] = np.log(target.r[0] / np.where(order, SOFTENING_REACH, SCALE_REACH))
    greatest[..., LOG_SCALE] = np.log(target.r[-1] * SCALE_REACH)
    return least, greatest


def step_edges(target: Target) -> np.ndarray:
    """One log scale between each two neighbouring distances."""
    distances = np.unique(target.r)
    return np.log((distances[1:] + distances[:-1]) / 2)


def library(target: Target) -> list[np.ndarray]:
    """For each kind of term but the shifted powers, a grid of starting terms."""
    scales = _starting_scales(target)
    shapes = [
        _grid(POWER, [0], [0], (False, False)),
        _grid(POWER, np.setdiff1d(np.arange(-14, 4.5, 0.5), 0), [0], (True, False)),
        *(_grid(EXPONENTIAL, [p], scales, (False, True)) for p in (0, -1, 1, -2, 2, -3)),
        *(_grid(GAUSSIAN, [p], scales, (False, True)) for p in (0, -1, 1, -2, 2)),
        _grid(ALGEBRAIC, [-0.25, -1, -3], scales, (True, True)),
        _grid(STEP, [0], step_edges(target), (False, False)),
    ]
    if not np.ptp(target.r):
        return _with_harmonics(shapes[:1], len(HARMONICS), target)
    return _with_harmonics(shapes, _BESIDE_SHAPES, target)


def shifted_powers(target: Target) -> list[np.ndarray]:
    """As `library`, for the rest."""
    scales, families = _starting_scales(target), (SHIFTED, SHIFTED_FORCE) if np.ptp(target.r) else ()
    shapes = [_grid(family, [-0.5, -1, -2, -3, -6], scales, (True, True)) for family in families]
    return _with_harmonics(shapes, _BESIDE_SHAPES, target)


def _starting_scales(target: Target) -> np.ndarray:
    return np.linspace(np.log(target.r[0] / 3), np.log(target.r[-1] * 3), SCALE_STARTS)


def _with_harmonics(shapes: list[np.ndarray], harmonics: int, target: Target) -> list[np.ndarray]:
    kinds = []
    for harmonic in range(1 if target.s is None else harmonics):
        for shape in filter(len, shapes):
            kinds.append(shape.copy())
            kinds[-1]["harmonic"] = harmonic
    return kinds


def power_series(like: np.ndarray) -> np.ndarray:
    """Sums (B, T) with the harmonics of the sum `like` (T,), each times successive whole powers.

    The powers make a polynomial, or one over r, r^2 or r^3.
    """
    harmonics, counts = np.unique(like["harmonic"], return_counts=True)
    lowest = np.array([*product(range(-3, 1), repeat=len(harmonics))])
    powers = np.repeat(lowest, counts, axis=1) + np.concatenate([*map(np.arange, counts)])
    terms = _grid(POWER, powers.ravel(), [0], (True, False)).reshape(powers.shape)
    terms["free"][powers == 0], terms["harmonic"] = False, np.repeat(harmonics, counts)
    return terms


def _grid(
    family: int, exponents: list | np.ndarray, log_scales: list | np.ndarray, free: tuple[bool, bool]
) -> np.ndarray:
    theta = np.stack(np.meshgrid(exponents, log_scales), axis=-1).reshape(-1, 2)
    terms = np.zeros(len(theta), TERM)
    terms["family"], terms["theta"], terms["free"] = family, theta, free
    return terms


def evaluate(terms: np.ndarray, target: Target) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Terms (...) at n points, each divided by its peak so that any units are safe.

    Returns the values (..., n), the log of the peaks (...), and d log(value) / d theta (..., 2, n).
    """
    family, p = terms["family"], terms["theta"][..., EXPONENT, None]
    x = target.r * np.exp(-terms["theta"][..., LOG_SCALE, None])
    slopes = np.zeros((*terms.shape, 2, len(target.r)))
    slopes[..., EXPONENT, :] = np.log(target.r)
    logs = p * np.log(target.r)
    for decaying, order in ((family == EXPONENTIAL, 1), (family == GAUSSIAN, 2)):
        decay = x[decaying] ** order
        logs[decaying] -= decay
        slopes[decaying, LOG_SCALE] = order * decay
    for softened, order in SOFTENED.items():
        if not (own := family == softened).any():
            continue
        ratio = x[own] ** order
        log_base = np.log1p(ratio)
        if softened != ALGEBRAIC:
            log_base += order * terms["theta"][own][:, LOG_SCALE, None]
        slopes[own, EXPONENT] = log_base
        slopes[own, LOG_SCALE] = order * p[own] * (1 / (1 + ratio) - (softened == ALGEBRAIC))
        logs[own] = p[own] * log_base - (softened == SHIFTED_FORCE) * np.log(target.r)
    log_peaks = logs.max(axis=-1)
    # Far tails are cut off before they become subnormal numbers, which are slow.
    values = np.exp(np.maximum(logs - log_peaks[..., None], -100))
    values[family == STEP] = x[family == STEP] < 1
    if target.s is not None:
        values *= np.array([harmonic(target.s) for harmonic in HARMONICS.values()])[terms["harmonic"]]
    return values, log_peaks, slopes
