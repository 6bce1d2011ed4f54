"""Decide which formula, if any, a learned kernel supports."""

from dataclasses import dataclass

import numpy as np

from lddisc.inference.laws.evidence import gap_without_softening, is_credible, may_be_mimic, most_constants
from lddisc.inference.laws.fitting import place_steps, polish
from lddisc.inference.laws.rounding import round_coefficients, round_shapes
from lddisc.inference.laws.search import grow_sums
from lddisc.inference.laws.target import Target, make_target
from lddisc.inference.laws.terms import ALGEBRAIC, PLUMMER, STEP
from lddisc.inference.laws.writing import form_length, full_length, write

# With a band wider than this share of the kernel, almost any formula fits.
WIDEST_TOLERANCE = 0.2
# The true law lies about 0.5 from the estimate if the 95% band is right, and 1 if it is half as wide as
# it should be. A formula within CLOSE ends the search; one within FARTHEST stands if none does much better.
CLOSE = 0.7
FARTHEST = 1.5
# Noise in the positions blurs a singularity much as a softening does, so one is claimed only if the plain
# power lies this far away.
CLEARLY_SOFTENED = 3.0
# Forms of one length, as the two shifted powers are, go by their distance: a unit of it is worth this length.
TIE_LENGTH = 1e-3
# A kernel smaller than this many bands is too blurred for a constant, or a fit beyond CLOSE, to mean much.
SHARP = 30.0
# The length that a unit of distance beyond CLOSE is worth: a marginal fit yields to a longer, close one.
DOUBT_LENGTH = 5.0
# The distance ignores places where the band is wide, so the misfit is bounded too, in tolerances.
LARGEST_MISFIT = 2.0
# Rounding may move a formula this far from the best fit, which is about as far as the true constants lie.
ROUNDING_SLACK = 0.8
# Forms with one number of terms that are refitted on all points and rounded, which is the dear part.
FINALISTS = 8
# A finalist starts near its optimum; this only bounds the time spent in a flat valley.
FINAL_ITERATIONS = 20
# Rounding can shorten a form by this much, when its terms turn out to share a power.
SHARING = 1.0
# Fewer points than a long formula has constants say nothing about its form.
FEWEST_POINTS = 12


@dataclass(frozen=True)
class Law:
    """A formula, its relative L2(rho) distance from the learned kernel, and the floored band in that norm."""

    formula: str
    misfit: float
    tolerance: float


def find_law(
    r: np.ndarray, s: np.ndarray | None, value: np.ndarray, weight: np.ndarray, uncertainty: np.ndarray
) -> Law | None:
    """The shortest formula found that matches a learned kernel to within its uncertainty, or None.

    The arrays are (n,): the points, the kernel there, each point's weight in L2(rho), and the half-width
    of the 95% band. Points with no weight, or with an entry that is not finite, are ignored.
    """
    target = make_target(r, s, value, weight, uncertainty)
    if target is None or len(target.r) < FEWEST_POINTS or target.tolerance > WIDEST_TOLERANCE:
        return None
    most_terms = min(3 if target.s is None else 4, int(most_constants(target)))
    best, best_score = None, np.inf
    for sums, distances in grow_sums(target, most_terms):
        scores = form_length(sums) + _doubt(distances)
        # The search sees only some of the points, so its distances get the benefit of the doubt.
        hopeful = np.flatnonzero(distances <= 2 * FARTHEST)
        close = False
        for index in hopeful[np.argsort(scores[hopeful], kind="stable")][:FINALISTS]:
            if scores[index] < best_score + SHARING and (found := _finish(sums[index], target)):
                law, length, distance = found
                close |= distance <= CLOSE
                if (score := length + _doubt(distance) + TIE_LENGTH * distance) < best_score:
                    best, best_score = law, float(score)
        if close or sums.shape[1] + 1 > best_score:
            break
    return best


def _doubt(distance: np.ndarray | float) -> np.ndarray:
    return DOUBT_LENGTH * np.maximum(distance - CLOSE, 0)


def _finish(terms: np.ndarray, target: Target) -> tuple[Law | None, float, float] | None:
    """Refit one sum on all points and round it. Returns its law, length and distance before rounding.

    A sum that may be a mimic has no law, but still competes: a longer sum would only be a closer mimic.
    """
    terms, distance = _refit(terms, target)
    blurred = np.linalg.norm(target.scaled_value) < SHARP
    if distance > (CLOSE if blurred else FARTHEST):
        return None
    limit = min(np.hypot(distance, ROUNDING_SLACK), FARTHEST)
    # Near a jump, rounding can spend much misfit for little distance: then round less.
    for allowed in (limit, distance + (limit - distance) / 10):
        matches = []
        for shapes in round_shapes(terms, target, allowed):
            rounded, coefficients, values = _with_coefficients(shapes, target, allowed)
            if blurred and np.ptp(values) == 0:
                return None
            misfit, gap = target.misfit(values), target.distance(values)
            if misfit <= LARGEST_MISFIT * target.tolerance and gap <= FARTHEST:
                matches.append((full_length(rounded, coefficients), misfit, gap, rounded, coefficients))
        for length, misfit, gap, rounded, coefficients in sorted(matches, key=lambda match: match[:2]):
            plain_gap = gap_without_softening(rounded, target)
            if plain_gap > FARTHEST and is_credible(rounded, coefficients, target, misfit):
                law = Law(write(rounded, coefficients), misfit, target.tolerance)
                is_mimic = may_be_mimic(rounded, target, max(gap, misfit / target.tolerance))
                return None if is_mimic or plain_gap < CLEARLY_SOFTENED else law, length, distance
        if matches:
            break
    return None


def _with_coefficients(
    terms: np.ndarray, target: Target, limit: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A sum (T,) with fixed shapes, its rounded coefficients and its values.

    1 + (r/a)^2 becomes r^2 + a^2 if the coefficients are then shorter, or as short and nearer to 1.
    """
    spellings = [terms]
    if (algebraic := terms["family"] == ALGEBRAIC).any():
        spellings.append(terms.copy())
        spellings[1]["family"][algebraic] = PLUMMER
    options = [(own, *round_coefficients(own, target, limit)) for own in spellings]
    return min(options, key=lambda own: (full_length(*own[:2]), np.abs(np.frexp(own[1])[1] - 1).sum()))


def _refit(terms: np.ndarray, target: Target) -> tuple[np.ndarray, float]:
    """Fit one sum on all points, and drop any term that only helped the search on its way."""
    if (terms["family"] == STEP).any():
        # Twice, because the best place for one step depends on the others.
        terms = place_steps(place_steps(terms, target), target)
    (terms,), (distance,) = polish(terms[None], target, FINAL_ITERATIONS)
    if len(terms) > 2 and distance <= FARTHEST:
        shorter = np.stack([np.delete(terms, index) for index in range(len(terms))])
        shorter, distances = polish(shorter, target, FINAL_ITERATIONS)
        if distances.min() <= CLOSE:
            return _refit(shorter[distances.argmin()], target)
    return terms, distance
