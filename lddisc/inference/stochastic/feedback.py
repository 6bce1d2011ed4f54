"""Widens the bands of a fit under random forces, for the share of its own error that each round hands on.

The jackknife sees one round. If a round keeps the share k of an error in its guess, all rounds together make
the error 1 / (1 - k) times as large.
"""

from dataclasses import replace

import numpy as np

from lddisc.inference.fitting import Regression
from lddisc.inference.regression import passes
from lddisc.inference.regression.kernels import Kernel, deviations
from lddisc.inference.stochastic.pilot import Pilot
from lddisc.model.splines import Spline
from lddisc.model.trajectories import Array

_MOST_KEPT, _PAIRS = 0.6, 1e6


def with_feedback(fit: Regression, pilot: Pilot) -> Regression:
    """The builder has the fit for its guess."""
    errors = {slot: _likely_error(own.kernel) for slot, own in fit.fitted.items()}
    moved = {
        slot: replace(own, coefficients=own.coefficients + errors[slot]) for slot, own in fit.splines.items()
    }
    stride = passes.stride_for(pilot.blocks.sizes, fit.builder, _PAIRS)
    rounds = (
        passes.assemble(pilot.blocks, builder, fit.plan.designs, stride)
        for builder in (fit.builder, replace(fit.builder, guess=moved))
    )
    fitted = dict(fit.fitted)
    for (coupled, whole, penalties), (before, _), (after, _) in zip(fit.solved, *rounds, strict=True):
        each = zip(coupled.slots, whole.bases, strict=True)
        error = np.concatenate([errors.get(slot, np.zeros(basis.size)).ravel() for slot, basis in each])
        in_pilot, in_all = (error @ own.total[:-1, :-1] @ error for own in (before, whole))
        if not in_pilot > 0:
            continue
        kept = error @ (after.total - before.total)[:-1, -1] / in_pilot
        kept *= in_all / (in_all + error @ whole.penalty(penalties) @ error)
        for slot in fitted.keys() & coupled.slots:
            kernel = _widened(fitted[slot].kernel, 1 / (1 - np.clip(kept, 0, _MOST_KEPT)))
            fitted[slot] = fitted[slot]._replace(kernel=kernel)
    return replace(fit, fitted=fitted)


def _likely_error(kernel: Kernel) -> Array:
    """As large as the jackknife expects, and as rough."""
    spread = deviations(kernel)
    return spread @ (-1.0) ** np.arange(spread.shape[-1])


def _widened(kernel: Kernel, factor: float) -> Kernel:
    spline, bias = kernel.spline, kernel.bias
    replicates = Spline(spline.basis, spline.coefficients[..., None] + factor * deviations(kernel))
    return replace(kernel, replicates=replicates, bias=bias and bias.scaled(factor))
