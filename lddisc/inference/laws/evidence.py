"""Tell a law from a formula that fits only because it has constants to spare."""

import numpy as np

from lddisc.inference.laws.fitting import polish
from lddisc.inference.laws.target import Target
from lddisc.inference.laws.terms import (
    EXPONENT,
    LOG_SCALE,
    POWER,
    STEP,
    evaluate,
    softening_order,
    unsoftened,
)

# The kernel's variation about its mean, in bands, that a formula with so many constants has to explain.
# Set so that random splines, which a few constants often follow roughly, almost never pass.
VARIATION_NEEDED = {1.0: 2.0, 1.5: 3.0, 2.0: 10.0, 3.0: 18.0, 4.0: 32.0, 5.0: 130.0, 6.0: 600.0, 12.0: 3e5}
# An integer exponent is a choice among few, and a step's edge is no help in following a smooth curve.
INTEGER_EXPONENT = 0.5
STEP_EDGE = 0.25
# Terms this much larger than their sum are imitating some other function by their difference.
LARGEST_CANCELLATION = 20.0
# A term less than this many times the formula's misfit is a piece of the kernel's error.
SMALLEST_TERM = 3.0
# A true law seldom lies more than half a band away. Each further band counts as so many constants.
USUAL_GAP, CONSTANTS_PER_GAP = 0.5, 6.0


def most_constants(target: Target) -> float:
    """How many constants the kernel is known well enough to support; at least one."""
    mean = np.average(target.value, weights=target.precision**2)
    variation = max(target.distance(np.full_like(target.value, mean)), 1)
    return float(np.interp(np.log(variation), np.log([*VARIATION_NEEDED.values()]), [*VARIATION_NEEDED]))


def is_credible(terms: np.ndarray, coefficients: np.ndarray, target: Target, misfit: float) -> bool:
    """Whether the fit of a rounded sum (T,) is more than its freedom would give on any smooth curve."""
    values, log_peaks, _ = evaluate(terms, target)
    sizes = np.abs(coefficients) * np.exp(log_peaks) * np.sqrt(values**2 @ target.weight)
    sizes /= np.sqrt(target.value**2 @ target.weight)
    are_plausible = SMALLEST_TERM * misfit <= sizes.min() and sizes.max() <= LARGEST_CANCELLATION
    return bool(are_plausible and _constants(terms) <= most_constants(target))


def may_be_mimic(terms: np.ndarray, target: Target, gap: float) -> bool:
    """Whether a sum, `gap` bands away, fits as loosely as a stand-in for another smooth function would."""
    return _constants(terms) + CONSTANTS_PER_GAP * (gap - USUAL_GAP) > most_constants(target)


def gap_without_softening(terms: np.ndarray, target: Target) -> float:
    """The least distance of a rounded sum (T,) with one softening set to 0; infinite if it has none."""
    plain = [unsoftened(terms, int(index)) for index in np.flatnonzero(softening_order(terms))]
    return float(polish(np.stack(plain), target, 0)[1].min()) if plain else np.inf


def _constants(terms: np.ndarray) -> float:
    """A constant that several terms share counts once."""
    steps = terms["family"] == STEP
    exponents = set(terms["theta"][:, EXPONENT]) - {0}
    scales = set(terms["theta"][~steps & (terms["family"] != POWER), LOG_SCALE])
    shapes = sum(INTEGER_EXPONENT if p == round(p) else 1 for p in exponents) + len(scales)
    return len(terms) + shapes + STEP_EDGE * steps.sum()
