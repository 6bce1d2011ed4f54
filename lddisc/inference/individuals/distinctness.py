"""How far each agent's motion is from one law for all.

The common law has the model's terms, with one kernel each and no strengths. An agent's own law adds a
multiple of each term's pull, a steady push and a thrust, and has its own noise. The distance is the root of
twice the Kullback-Leibler divergence between the two, for one component of a rate:

    D^2 = m^2 / s^2 + q - 1 - log q,

where m is what its own law adds, s the usual agent's residual, and q its own residual variance over s^2.
"""

from dataclasses import replace

import numpy as np
import scipy

from lddisc.inference.comparison.design import Design, Panel, Part
from lddisc.inference.comparison.symptoms import Symptoms
from lddisc.inference.individuals.links import LinkedRows
from lddisc.inference.regression.couplings import CoupledKernels
from lddisc.inference.specification import GIVEN
from lddisc.model.trajectories import Array


def _regression(rows: LinkedRows) -> tuple[Array, float]:
    """(regressors and then the residual, components, rows), and the variance that the method may leave."""
    sample, system = rows.sample, rows.system
    terms = {name: replace(own.with_strength(None), shared=True) for name, own in system.terms.items()}
    panel = Panel.of(sample, CoupledKernels(False, tuple(np.unique(sample.labels.type).tolist()), ()))
    design, pulls = Design.of(sample, [panel], lambda _: replace(system, terms=terms)), []
    left = sample.targets(panel.coupled)
    if any(not own.changes_xi for own in terms.values()):
        fit = design.fit([Part(GIVEN, True)])
        pulls = [panel.by_row(own.combined(values)) for own, values in fit.solutions[0].terms()]
    floor = 0.0 if sample.scheme.is_stochastic else sample.scheme.accuracy**2 * float(np.mean(left**2))
    own = Symptoms(sample, panel)
    return np.array([*pulls, *own.axes, *own.headings, left - sum(pulls)]), floor


def divergences(rows: LinkedRows, N: int) -> Array:
    """(3, N): each agent's, and the ends of its 95% interval by a jackknife over stretches of time."""
    values, floor = _regression(rows)
    folds, weights = rows.folds.max() + 1, rows.sample.labels.weight**2
    cells = rows.folds * N + rows.receivers

    def summed(by_row: Array) -> Array:
        """(1 + folds, N): over all folds, and then without each."""
        sums = np.bincount(cells, by_row, folds * N).reshape(folds, N)
        return sums.sum(axis=0) - np.vstack([np.zeros(N), sums])

    grams = np.array([[summed(np.mean(a * b, axis=0)) for b in values] for a in values]).transpose(2, 3, 0, 1)
    sizes = np.sqrt(np.einsum("...ii->...i", grams)[..., :-1]) + np.finfo(float).tiny ** 0.25
    A, b = grams[..., :-1, :-1] / sizes[..., None] / sizes[..., None, :], grams[..., :-1, -1] / sizes
    gained = np.einsum("...i,...ij,...j", b, np.linalg.pinv(A, 1e-8, hermitian=True), b)
    totals, numbers = summed(weights), summed(np.ones(len(cells))) * values.shape[1] / rows.sample.overlap
    totals, freedom = (
        np.where(numbers > 2 * len(values), totals, np.nan),
        np.maximum(numbers - len(values), 1),
    )
    noise = np.maximum(grams[..., -1, -1] - gained, 0) / totals * numbers / freedom
    added = np.maximum(gained / totals - noise * (len(values) - 1) / np.maximum(numbers, 1), 0)
    noise = noise + floor / np.mean(weights) + np.finfo(float).tiny
    usual = np.ma.median(np.ma.masked_invalid(noise), axis=1).filled(np.nan)[:, None]
    found = np.sqrt(added / usual + np.maximum(noise / usual - 1 - np.log(noise / usual), 0))
    half = scipy.special.stdtrit(max(folds - 1, 1), 0.975) * np.sqrt((folds - 1) * np.var(found[1:], axis=0))
    return np.array([found[0], np.maximum(found[0] - half, 0), found[0] + half])
