"""Give the constants of a fitted sum as few digits as a limit on its distance allows."""

import numpy as np

from lddisc.inference.laws.fitting import polish, project, unit
from lddisc.inference.laws.target import Target
from lddisc.inference.laws.terms import EXPONENT, LOG_SCALE, STEP, evaluate
from lddisc.inference.laws.writing import MOST_DIGITS, SCALE_SPELLINGS, significant

# The other shapes start next to their optimum, so a few steps make up for a rounded constant.
REFIT_ITERATIONS = 6
# Roundings tried together: the first batch usually holds the answer, and a batch costs little more than one.
BATCH = 8
# Roundings of one scale that are followed to the end; each costs as much as the first.
ALTERNATIVES = 3
# Exponents or log scales further apart than this are not tried as one shared constant.
ALIKE = 0.1


def round_shapes(terms: np.ndarray, target: Target, limit: float) -> list[np.ndarray]:
    """Ways to fix the exponents of one sum (T,), then its scales, refitting what is still free after each."""
    unrounded = terms["free"].copy()
    unrounded[terms["family"] == STEP, LOG_SCALE] = True
    # The best determined constant goes first: a vague one could be rounded wrongly at its expense.
    order = np.argsort(-_sensitivity(terms, target), axis=0, kind="stable")
    variants = [terms]
    for slot in (EXPONENT, LOG_SCALE):
        indices = [index for index in order[:, slot] if unrounded[index, slot]]
        for position, index in enumerate(indices):
            # The shortest scale can force long ones on the other terms, so the first keeps a few roundings.
            count = ALTERNATIVES if slot == LOG_SCALE and position == 0 and len(terms) > 1 else 1
            variants = [
                rounded
                for variant in variants
                for rounded in _fitting(_trials(variant, index, slot, indices[:position]), target, limit)[
                    :count
                ]
            ]
    return variants


def round_coefficients(terms: np.ndarray, target: Target, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """The rounded coefficients (T,) of a sum with fixed shapes, and the sum's values (n,)."""
    values, log_peaks, _ = evaluate(terms, target)
    columns = values * target.precision
    sizes = np.maximum(np.linalg.norm(columns, axis=1), np.finfo(float).tiny)
    columns, factors = unit(columns), sizes * np.exp(log_peaks)
    coefficients, remainder = np.zeros(len(terms)), target.scaled_value
    order = np.argsort(-np.abs(np.linalg.lstsq(columns.T, remainder)[0]))
    for position, index in enumerate(order):
        exact = np.linalg.lstsq(columns[order[position:]].T, remainder)[0][0] / factors[index]
        options = np.array([significant(exact, digits) for digits in range(1, MOST_DIGITS + 1)])
        remainders = remainder - np.outer(options * factors[index], columns[index])
        basis = np.linalg.qr(columns[order[position + 1 :]].T)[0]
        fits = np.linalg.norm(remainders - remainders @ basis @ basis.T, axis=1) <= limit
        choice = np.argmax(fits) if fits.any() else -1
        coefficients[index], remainder = options[choice], remainders[choice]
    return coefficients, (coefficients * np.exp(log_peaks)) @ values


def _sensitivity(terms: np.ndarray, target: Target) -> np.ndarray:
    """How fast the distance grows with each theta (T, 2) when the coefficients follow."""
    return np.linalg.norm(project(terms[None], target).jacobian[0], axis=1).reshape(-1, 2)


def _trials(terms: np.ndarray, index: int, slot: int, rounded: list[int]) -> np.ndarray:
    """Copies (B, T) of a sum with one constant fixed, from its shortest value to its longest."""
    theta = terms["theta"][index, slot]
    # Terms that share a constant can be written as one product.
    shared = [other for other in terms["theta"][rounded, slot] if abs(other - theta) < ALIKE]
    short = _exponents(theta) if slot == EXPONENT else _log_scales(theta, terms["family"][index])
    options = list(dict.fromkeys(shared + short))
    trials = np.tile(terms, (len(options), 1))
    trials["theta"][:, index, slot], trials["free"][:, index, slot] = options, False
    return trials


def _fitting(trials: np.ndarray, target: Target, limit: float) -> np.ndarray:
    """The first few trials that are within the limit once refitted, or else the last."""
    for start in range(0, len(trials), BATCH):
        refitted, distances = polish(trials[start : start + BATCH], target, REFIT_ITERATIONS)
        if (distances <= limit).any():
            return refitted[distances <= limit]
    return trials[-1:]


def _exponents(p: float) -> list[float]:
    fractions = [round(p * denominator) / denominator for denominator in (1, 2, 4)]
    return fractions + [significant(p, digits) for digits in range(1, MOST_DIGITS + 1)]


def _log_scales(log_scale: float, family: int) -> list[float]:
    return [
        np.log(significant(np.exp(power * log_scale), digits)) / power
        for digits in range(1, MOST_DIGITS + 1)
        for power in SCALE_SPELLINGS[family]
    ]
