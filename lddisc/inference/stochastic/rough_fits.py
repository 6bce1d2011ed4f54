"""Quick fits to the pilot, which serve only to judge what they leave."""

from dataclasses import replace
from typing import Any

import numpy as np

from lddisc.inference.fitting import NoPairs, Regression, plan_with_priors
from lddisc.inference.motion.covariances import LONGEST_MEMORY
from lddisc.inference.regression import passes
from lddisc.inference.regression.bases import BasisChoice
from lddisc.inference.regression.gains import Contrast, Criterion, Gain
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.specification import Specification
from lddisc.inference.stochastic import drift
from lddisc.inference.stochastic.autoregressive_fit import fit_autoregression
from lddisc.inference.stochastic.langevin_fit import iterated
from lddisc.inference.stochastic.pilot import Pilot
from lddisc.inference.stochastic.whiteness import MOST_MISFIT, PROMISING, stands_out
from lddisc.inference.timing import descended
from lddisc.model.trajectories import Array
from lddisc.simulation.evaluator import rates_along

_ROUGH_PAIRS, _ROUGH_ROUNDS = 1e6, 4


def on_automatic_bases(spec: Specification) -> Specification:
    return replace(spec, bases={slot: BasisChoice(periodic=own.periodic) for slot, own in spec.bases.items()})


def rough_fit(spec: Specification, pilot: Pilot, builder: RowBuilder) -> RowBuilder:
    """With a better guess on automatic bases, and with the covariances of what that leaves."""
    fit = _rounds(spec, pilot, builder)
    return pilot.remeasured(fit.builder if fit else builder, lags=LONGEST_MEMORY)


def _rounds(spec: Specification, pilot: Pilot, builder: RowBuilder) -> Regression | None:
    spec = replace(on_automatic_bases(spec), known=builder.known)
    try:
        plan = plan_with_priors(spec, pilot.blocks, builder)
        plan = replace(
            plan, stride=passes.stride_for(pilot.blocks.sizes, builder, _ROUGH_PAIRS), is_rough=True
        )
        return iterated(spec, pilot.blocks, pilot, builder, plan, _ROUGH_ROUNDS, _leaves_only_errors)
    except NoPairs:
        return None


def _leaves_only_errors(builder: RowBuilder) -> bool:
    """The filter of such errors never forgets, so further rounds would swing, and might end on a misfit."""
    return all(own.misfit <= MOST_MISFIT and not stands_out(own, PROMISING) for own in builder.langevin.found)


def plainly(spec: Specification, pilot: Pilot, builder: RowBuilder) -> RowBuilder:
    """A rough fit, with any unknown delays, as if the errors of one sample were unrelated to the next's.

    Related errors can mimic a delayed response to the agent's own state, and would hold a fit where it began.
    """
    return with_rough_delays(spec, pilot, builder, lags=0)


def with_rough_delays(spec: Specification, pilot: Pilot, builder: RowBuilder, **changes: Any) -> RowBuilder:
    """A rough fit of the kernels and the timings, with these changes to the scheme."""

    def refit(own: RowBuilder) -> Regression | None:
        return _rounds(spec, pilot, pilot.remeasured(own, **changes))

    return descended(spec, pilot.blocks, fit, refit)[0].builder if (fit := refit(builder)) else builder


def with_steady_drift(spec: Specification, pilot: Pilot, plain: RowBuilder) -> RowBuilder:
    """In second order. A flock has a mean velocity of its own making: a drift is one that no term feels."""
    layout, blocks = spec.known.layout, [own.loaded() for own in pilot.blocks.blocks]
    if layout.order == 1 or not drift.may_drift(plain):
        return plain
    if not (velocity := drift.mean_velocity(list(map(plain.motion, blocks)), layout.spans["v"])):
        return plain

    def residuals(builder: RowBuilder) -> tuple[Array, Array, Array]:
        fitted, parts = fit_autoregression(on_automatic_bases(spec), pilot.blocks, pilot, builder).builder, []
        for block in blocks:
            motion = fitted.motion(block)
            pulls = rates_along(fitted.guessed, block.group, motion.states, motion.past)
            used = motion.weights > 0
            both = (
                own[used][:, layout.spans["v"]] * motion.weights[used, None] for own in (motion.rates, pulls)
            )
            parts.append((*both, np.nonzero(used)[1] * passes.FOLDS // len(motion.t)))
        rates, pulls, folds = map(np.concatenate, zip(*parts, strict=True))
        return np.nan_to_num(rates - pulls), pulls, folds

    drifting = plain.with_scheme(drift=velocity)
    try:
        (before, *_), (after, pulls, folds) = map(residuals, (plain, drifting))
    except NoPairs:
        return plain
    contrast = Contrast.of_rows(before, after, folds, after.size / plain.scheme.frames)
    gain = Gain.of([contrast], float(np.nansum(pulls**2)))
    return drifting if Criterion(plain.scheme.accuracy).accepts(gain) else plain
