"""Settles how to fit under random forces, on a pilot: how long a sample is, and whether there is a drift."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lddisc.inference.blocks import Blocks
from lddisc.inference.chance import drift
from lddisc.inference.chance.correcting import Unsettled, corrected, regress_under_chance
from lddisc.inference.chance.pilot import Pilot
from lddisc.inference.fitting import NoPairs, Regression, plan_with_priors
from lddisc.inference.motion.covariances import LONGEST_MEMORY, Covariance
from lddisc.inference.motion.innovations import Innovations
from lddisc.inference.regression import passes
from lddisc.inference.regression.bases import BasisChoice
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.specification import Specification
from lddisc.model.splines import Spline
from lddisc.model.terms import Slot

_ROUGH_PAIRS, _ROUGH_ROUNDS = 1e6, 3
# A force stands out where noise does not drown it, smoothing has wiped out none of its frequencies, and D is
# so many standard errors from 0.
MOST_GAIN, _LEAST_DIP, _ERRORS = 3.0, 0.008, 4.0
_PROMISING = 2.0  # times further from those limits, before the guess has been fitted to such samples
_MOST_MISFIT = 2.5
_LEFT = 0.04  # the sum of squared correlations that real animals may leave. A smooth misfit leaves far more.
_MOST_TRIES = 5
_CLEAR_LOSS = 25.0  # in squared surprises
_LONGEST_CHANGE = 0.6  # the mean squared change of velocity in a forward step, over the mean squared velocity


def stands_out(own: Covariance, leeway: float = 1.0) -> bool:
    in_range = own.dip >= _LEAST_DIP and own.gain <= MOST_GAIN * leeway
    return in_range and own.sizes[0] > _ERRORS / leeway * own.deviation


def is_white(own: Covariance) -> bool:
    return stands_out(own) and own.misfit <= _MOST_MISFIT


def is_nearly_white(own: Covariance) -> bool:
    return is_white(own) or (stands_out(own) and own.left <= _LEFT)


def trials(spec: Specification, pilot: Pilot, longest: float = np.inf) -> list[RowBuilder]:
    """Rough fits to ever longer samples where a force stands out, up to the first where all are white.

    Those that are far from white are given only if there are no others.
    """
    near: list[RowBuilder] = []
    builder, far, tries = pilot.builder, [], 0
    for frames in pilot.sample_lengths:
        if frames > longest or tries == _MOST_TRIES:
            break
        builder = pilot.first_look(builder, frames)
        if not any(stands_out(own, _PROMISING) for own in builder.chance.found):
            continue
        fitted, tries = _tried(spec, pilot, builder), tries + 1
        if not fitted or not any(map(stands_out, covariances := fitted.chance.found)):
            builder = fitted or builder
        elif not any(map(is_nearly_white, covariances)):
            far.append(fitted)
        else:
            near.append(builder := fitted)
            if all(map(is_white, covariances)):
                break
            # On far longer samples there are too few steps to show that a force is not white.
            longest = near[0].chance.frames * (2 if all(map(stands_out, covariances)) else 4)
    return near or far


def _tried(spec: Specification, pilot: Pilot, builder: RowBuilder) -> RowBuilder | None:
    """A drag and a long memory can stand in for each other, so the result depends on the start.

    The first start has a short memory. The second is a forward fit, whose steps outlast any memory.
    """

    def improved(start: RowBuilder | None) -> RowBuilder | None:
        found = start and _refitted(spec, pilot, start, 1)
        return _refitted(spec, pilot, found) if found and _worst(found) > 1 else found

    best = improved(builder)
    if _worst(best) > 1 and (plain := _refitted(spec, pilot, _forward(pilot, builder))):
        plain = pilot.remeasured(replace(builder, guess=plain.guess), rows=LONGEST_MEMORY)
        best = min(best, improved(plain), key=_worst)
        if not (best and any(map(is_white, best.chance.found))):
            # The corrections have run away. The forward fit shows the force better, but it is not white.
            coloured = {
                name: tuple(own and replace(own, misfit=np.inf) for own in by_type)
                for name, by_type in plain.chance.covariances.items()
            }
            best = plain.with_chance(covariances=coloured)
    return best and _with_drift(spec, pilot, best)


def _worst(builder: RowBuilder | None) -> float:
    return max((own.misfit for own in builder.chance.found), default=0.0) if builder else np.inf


def _forward(pilot: Pilot, builder: RowBuilder) -> RowBuilder:
    """One step spans the short-lived correlations, unless the velocity is forgotten by then."""
    for frames in range(min((LONGEST_MEMORY + 1) * builder.chance.frames, pilot.sample_lengths[-1]), 0, -1):
        found = pilot.remeasured(builder, frames=frames, forward=True)
        if _keeps_velocity(pilot.innovations(found)[0]):
            break
    return found


def regress_as_tried(
    spec: Specification, blocks: Blocks, pilot: Pilot, tried: Sequence[RowBuilder]
) -> Regression:
    """With the shortest samples at which the most forces are white. If none is, with a forward fit."""
    if tried:
        best = max(tried, key=lambda builder: sum(map(is_white, builder.chance.found)))
    else:
        best = clearest(pilot, pilot.builder)
    if not tried or any(map(is_white, best.chance.found)):
        with suppress(Unsettled):
            fit = regress_under_chance(spec, blocks, pilot, best)
            # Where the force is not quite white, the corrections lead ever further from it.
            if not tried or any(own.misfit <= _MOST_MISFIT for own in fit.builder.chance.found):
                return fit
    finest = tried[0] if tried else best
    return regress_under_chance(spec, blocks, pilot, _forward(pilot, finest).with_chance(fine=finest.chance))


def clearest(pilot: Pilot, builder: RowBuilder) -> RowBuilder:
    """With the same guess, and the shortest samples at which all forces are white, or else come nearest."""
    tried = []
    for frames in pilot.sample_lengths:
        tried.append(
            pilot.remeasured(builder, frames=frames) if builder.guess else pilot.first_look(builder, frames)
        )
        if all(map(is_white, tried[-1].chance.found)):
            return tried[-1]
    return min(tried, key=lambda each: min(abs(np.log(own.gain)) for own in each.chance.found))


def _keeps_velocity(own: Innovations) -> bool:
    if not (steps := own.samples.steps.get("v")):
        return True
    v = own.samples.states[steps.frame, steps.track, own.guess.layout.spans["v"]]
    return bool(np.sum((steps.change * steps.after[:, None]) ** 2) <= _LONGEST_CHANGE * np.nansum(v**2))


def _refitted(
    spec: Specification, pilot: Pilot, builder: RowBuilder, rounds: int = _ROUGH_ROUNDS
) -> RowBuilder | None:
    """With a better guess, and the covariances of what that leaves."""
    spec = replace(spec, bases={slot: BasisChoice(periodic=own.periodic) for slot, own in spec.bases.items()})
    try:
        plan = plan_with_priors(spec, pilot.blocks, builder)
        plan = replace(plan, stride=passes.stride_for(pilot.blocks.sizes, builder, _ROUGH_PAIRS))
        return corrected(spec, pilot.blocks, pilot, builder, plan, rounds).builder
    except (NoPairs, Unsettled):
        return None


def calm_guess(spec: Specification, pilot: Pilot, builder: RowBuilder) -> Mapping[Slot, Spline]:
    """With automatic bases, whatever was asked for."""
    return (_refitted(spec, pilot, replace(builder, guess={}), 2 * _ROUGH_ROUNDS) or builder).guess


def _with_drift(spec: Specification, pilot: Pilot, builder: RowBuilder) -> RowBuilder | None:
    if builder.chance.drift or not drift.may_drift(builder):
        return builder
    parts = pilot.innovations(builder)
    if builder.known.layout.order == 1:
        found = drift.shared_misfit(parts)
    elif found := drift.mean_velocity(parts):
        # A flock has a mean velocity of its own making. A drift is one that no term feels.
        plain = _forward(pilot, builder)

        def loss(velocity: tuple[float, ...]) -> float:
            fitted = _refitted(spec, pilot, trial := plain.with_chance(drift=velocity)) or trial
            return sum(
                np.sum(own.kicks()[1] ** 2) for own in pilot.innovations(replace(trial, guess=fitted.guess))
            )

        found = found if loss(()) - loss(found) > _CLEAR_LOSS * plain.chance.frames else ()
    return _refitted(spec, pilot, pilot.remeasured(builder, drift=found)) if found else builder
