"""A beam search that grows sums by one term at a time."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from lddisc.inference.laws.fitting import polish, project, unit
from lddisc.inference.laws.target import Target
from lddisc.inference.laws.terms import EXPONENT, TERM, evaluate, library, power_series, shifted_powers
from lddisc.inference.laws.writing import form_length

# Enough points to tell a dozen constants apart; whatever is found is fitted again on all of them.
SEARCH_POINTS = 80
# Sums that are grown further. The best sum of k terms is often no part of the best sum of k + 1.
BEAM = 30
# When no sum fits, the best few have a term exchanged, so many times over.
EXCHANGED, EXCHANGES = 5, 2
# (sums kept, iterations): many starts get a few steps, and the promising ones get the rest.
ROUNDS = ((300, 5), (90, 8), (40, 20))
# Near the band, a unit of length is worth this factor in distance. Far from it a sum is only a start, and
# favouring short ones would fill the beam with constants.
BREVITY = 1.5
NEAR = 10.0
# A term with less than this share of its square outside a sum's span would only fit rounding errors.
LEAST_NOVELTY = 1e-10


def grow_sums(target: Target, most_terms: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For 1, 2, ... terms, yield fitted sums (B, T) of distinct forms with their distances (B,)."""
    target = target.thinned(SEARCH_POINTS)
    kinds, last_kinds = library(target), shifted_powers(target)
    sums = np.zeros((1, 0), TERM)
    for count in range(1, most_terms + 1):
        parents = sums[:BEAM]
        sums, distances = _fit(*_extend(parents, kinds, target), target)
        # No part of a polynomial fits well by itself, so the beam seldom grows one.
        polynomials, fits = polish(np.concatenate([*map(power_series, sums[:EXCHANGED])]), target, 0)
        sums, distances = _best_of_each_form(np.r_[sums, polynomials], np.r_[distances, fits])
        # An early term may have stood in for several true ones, so each gets the chance to be replaced.
        for _ in range(EXCHANGES if count > 1 else 0):
            if distances.min() <= 1:
                break
            shorter = np.concatenate([np.delete(sums[:EXCHANGED], term, axis=1) for term in range(count)])
            others, other_distances = _fit(*_extend(shorter, kinds, target), target)
            sums, distances = _best_of_each_form(np.r_[sums, others], np.r_[distances, other_distances])
        if not last_kinds:
            yield sums, distances
            continue
        # A shifted power follows almost any decay, and would crowd true terms out of the beam.
        # So it only ends a sum.
        ended, fits = _fit(*_extend(parents, last_kinds, target), target)
        yield np.r_[sums, ended], np.r_[distances, fits]


def _fit(sums: np.ndarray, distances: np.ndarray, target: Target) -> tuple[np.ndarray, np.ndarray]:
    for kept, iterations in ROUNDS:
        sums, distances = polish(sums[_ranking(sums, distances)[:kept]], target, iterations)
    return _best_of_each_form(sums, distances)


def _extend(sums: np.ndarray, kinds: list[np.ndarray], target: Target) -> tuple[np.ndarray, np.ndarray]:
    """Add to each sum the best atom of each kind, and predict the distances."""
    atoms, cuts = np.concatenate(kinds), np.cumsum([0, *map(len, kinds)])
    columns = unit(evaluate(atoms, target)[0] * target.precision)
    if sums.shape[1]:
        # Some sums keep their shapes when a term joins, and others give way: start from both guesses.
        fit = project(sums, target)
        spans = [fit.columns, np.concatenate([fit.columns, unit(fit.jacobian)], axis=1)]
    else:
        spans = [np.zeros((1, 1, len(target.r)))]
    picks, predictions = [], []
    for span in spans:
        cost = _cost_with_each_atom(span, columns, target.scaled_value)
        best = np.stack([a + cost[:, a:b].argmin(axis=1) for a, b in pairwise(cuts)], axis=1)
        picks.append(best + len(atoms) * np.arange(len(sums))[:, None])
        predictions.append(np.take_along_axis(cost, best, axis=1))
    distinct, first = np.unique(picks, return_index=True)
    parent, atom = np.divmod(distinct, len(atoms))
    return np.concatenate([sums[parent], atoms[atom, None]], axis=1), np.sqrt(np.ravel(predictions)[first])


def _cost_with_each_atom(span: np.ndarray, columns: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Squared distances (B, A) from `value` to each span (B, K, n) joined by each unit column (A, n)."""
    _, sizes, basis = np.linalg.svd(span, full_matrices=False)
    basis *= sizes[..., None] ** 2 > LEAST_NOVELTY
    residual = value - ((basis @ value)[:, None] @ basis)[:, 0]
    novelty = 1 - ((basis @ columns.T) ** 2).sum(axis=1)
    gain = (residual @ columns.T) ** 2 / np.maximum(novelty, LEAST_NOVELTY)
    return np.maximum(np.vecdot(residual, residual)[:, None] - gain, 0)


def _ranking(sums: np.ndarray, distances: np.ndarray) -> np.ndarray:
    # Well inside the band, a smaller distance only means that more of the error was fitted.
    handicap = BREVITY ** (form_length(sums) / (1 + distances / NEAR))
    return np.argsort(np.hypot(distances, 0.5) * handicap, kind="stable")


def _best_of_each_form(sums: np.ndarray, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    fixed_exponent = np.where(sums["free"][..., EXPONENT], np.inf, sums["theta"][..., EXPONENT])
    forms = np.stack([sums["family"], sums["harmonic"], fixed_exponent], axis=-1).tolist()
    best: dict[str, int] = {}
    for index in _ranking(sums, distances):
        best.setdefault(str(sorted(forms[index])), index)
    chosen = list(best.values())
    return sums[chosen], distances[chosen]
