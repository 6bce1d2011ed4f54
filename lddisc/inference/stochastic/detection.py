"""Chooses the estimator: a Langevin equation, a deterministic law, or the regression on the past.

Errors of measurement cancel over a few frames, so samples are lengthened until what a model leaves stands out
from them. If that is a white force, the Langevin fit is consistent. If nothing ever stands out, or a
deterministic law explains nearly all, the motion has a derivative. All else gets the regression on the past.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from lddisc.errors import InputError
from lddisc.inference.findings import Case
from lddisc.inference.motion.autoregression import SLACK
from lddisc.inference.motion.coloured import DEPTH, Coloured
from lddisc.inference.motion.covariances import COLOURED, LONGEST_MEMORY
from lddisc.inference.motion.differences import HIGH_ORDER_WIDTH
from lddisc.inference.motion.observed import Observed
from lddisc.inference.motion.tracks import as_tracks
from lddisc.inference.regression.gains import UNEXPLAINED
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.specification import Specification
from lddisc.inference.stochastic import drift
from lddisc.inference.stochastic.autoregressive_fit import autoregression_for
from lddisc.inference.stochastic.pilot import Pilot
from lddisc.inference.stochastic.rough_fits import plainly, rough_fit, with_rough_delays, with_steady_drift
from lddisc.inference.stochastic.whiteness import (
    MOST_GAIN,
    MOST_MISFIT,
    PROMISING,
    cancels,
    comes_in_bouts,
    has_sound_tails,
    is_white,
    share_of_force,
    shows_force,
)

_FEWEST_STEPS = 4  # of a usual track
_STRONG = 5.0  # a logarithm of a Bayes factor
_LEAST_DEPTH = 8  # samples, over which a memory can show
_LEAST_TESTED = 0.1  # of the points
_FOLLOWS = 0.2  # a squared correlation
_ROUGHER = 100.0  # in squares. The shortest differences of noise are up to 27 times as rough as centred ones.


class Decision(NamedTuple):
    """With random forces, `builder` makes the rows to start from."""

    case: Case
    builder: RowBuilder | None = None


def decide(spec: Specification, pilot: Pilot, method: str, unexplained: Callable[[], float]) -> Decision:
    """`method` is how a deterministic fit would differentiate, and `unexplained` gives the share of the rates
    that it leaves. That fit is made only if it is needed.
    """
    is_short = pilot.usual_length < HIGH_ORDER_WIDTH  # noise cannot show in such tracks
    is_clean = not is_short and method != "quadrature"
    if method == "given":
        if unexplained() < UNEXPLAINED or not _are_differences(pilot):
            return Decision(Case.DERIVATIVES_GIVEN)
    elif method != "weak" and not spec.random and (is_clean or unexplained() < UNEXPLAINED):
        return Decision(Case.EXPLAINED if unexplained() < UNEXPLAINED else Case.NO_SIGN)
    longest = pilot.usual_length * pilot.builder.langevin.interval / _FEWEST_STEPS
    if spec.step and spec.step > SLACK * longest:
        raise InputError(f"learning.step: the tracks are too short for it. Give at most {longest:.3g}.")
    plain = with_steady_drift(spec, pilot, autoregression_for(spec, pilot))
    is_declared = bool(spec.known.diffusion) or not spec.measured
    random = Case.DECLARED if is_declared else Case.DIFFERENCED if method == "given" else Case.RANDOM
    smooth = Case.DERIVATIVES_GIVEN if method == "given" else Case.NO_SIGN
    smooth = smooth if not spec.random else Case.DECLARED if is_declared else Case.ASSUMED
    if trial := _ruled_out_by_few(spec, pilot, plain, unexplained):
        return Decision(random, _on_the_past(spec, pilot, trial))
    trial = None if pilot.rests_on_pixels else _langevin_trial(spec, pilot, plain)
    coloured = cache(
        partial(_coloured_trial, spec, pilot, trial or pilot.builder.with_scheme(drift=plain.scheme.drift))
    )
    if spec.memory or (spec.memory is None and not spec.measured):
        return Decision(random, _insisted_on(spec, coloured()))
    if trial is None:
        if (
            not is_short
            and method != "given"
            and unexplained() >= UNEXPLAINED
            and _has_memory(spec, pilot, coloured())
        ):
            return Decision(random, coloured())
        if is_short and method != "given":
            return Decision(Case.SHORT_TRACKS, rough_fit(spec, pilot, pilot.first_look(pilot.builder, 1)))
        may_be_random = spec.random and method != "given" and spec.measured
        if spec.step or (may_be_random and unexplained() >= UNEXPLAINED):
            return Decision(Case.ALLOWED if random == Case.RANDOM else random, plain)
        return Decision(smooth)
    # Between long samples, the errors of a basis and of a step may pass for a larger force.
    least = 0.0 if spec.random else UNEXPLAINED ** (2 if trial.scheme.frames == 1 else 1)
    share = share_of_force(pilot, trial)
    if not spec.measured or (share >= least and is_white(pilot, trial)):
        return Decision(random, coloured() if _has_memory(spec, pilot, coloured()) else trial)
    if not spec.random and (cancels(pilot, trial) or unexplained() < UNEXPLAINED):
        is_doubtful = share > UNEXPLAINED and shows_force(trial, strictly=True)
        return Decision(Case.DOUBTFUL if is_doubtful else smooth)
    if _has_memory(spec, pilot, coloured()):
        return Decision(random, coloured())
    return Decision(random, _on_the_past(spec, pilot, trial))


def _on_the_past(spec: Specification, pilot: Pilot, trial: RowBuilder) -> RowBuilder:
    return autoregression_for(spec, pilot, trial.langevin.step).with_scheme(drift=trial.scheme.drift)


def _ruled_out_by_few(
    spec: Specification, pilot: Pilot, plain: RowBuilder, unexplained: Callable[[], float]
) -> RowBuilder | None:
    """A trial on a part of the pilot, if that shows a force which is neither white nor promises a memory.

    This spares long recordings of animals most of the work. Only the whole has the power to accept a model.
    """
    if (few := pilot.few) is pilot or not spec.measured or spec.memory or pilot.rests_on_pixels:
        return None
    trial = _langevin_trial(spec, few, plain)
    if not (trial and shows_force(trial)) or is_white(few, trial) or _coloured_trial(spec, few, trial):
        return None
    return trial if spec.random or not (cancels(few, trial) or unexplained() < UNEXPLAINED) else None


def _lengths(spec: Specification, pilot: Pilot) -> list[int]:
    given = spec.step and max(round(spec.step / pilot.builder.langevin.interval), 1)
    return [int(given)] if given else pilot.sample_lengths


def _langevin_trial(spec: Specification, pilot: Pilot, plain: RowBuilder) -> RowBuilder | None:
    """A rough fit to the shortest samples in which a force stands out, or None if it does in none."""
    builder = pilot.builder.with_scheme(drift=plain.scheme.drift)
    for frames in _lengths(spec, pilot):
        builder = pilot.first_look(builder, frames)
        if not shows_force(builder, PROMISING):
            continue
        simple = plainly(spec, pilot, builder) if spec.known.delays or spec.unknown_delays else None
        if simple and all(own.misfit <= MOST_MISFIT for own in simple.langevin.found):
            builder = pilot.remeasured(simple, lags=LONGEST_MEMORY)
        else:
            builder = rough_fit(spec, pilot, builder)
        if spec.known.layout.order == 1 and drift.may_drift(builder) and not builder.scheme.drift:
            shared = drift.shared_misfit(pilot.innovations(builder))
            builder = rough_fit(spec, pilot, pilot.remeasured(builder, drift=shared)) if shared else builder
        is_coloured = frames > LONGEST_MEMORY and any(own.misfit > COLOURED for own in builder.langevin.found)
        if is_coloured or shows_force(builder):
            return builder
    return None


def _coloured_trial(spec: Specification, pilot: Pilot, white: RowBuilder) -> RowBuilder | None:
    """A rough fit under a force with a memory, to the shortest samples in which that stands out. None if it
    is ruled out, or if the data decide and what the white fit leaves shows no sign of one.
    """
    if spec.memory == 0 or pilot.rests_on_pixels:
        return None
    kept = {name: getattr(white.langevin, name) for name in ("drift", "interval", "blind", "from_velocities")}
    given: dict[str, Any] = {
        "time": spec.memory or 0.0,
        "is_held": bool(spec.memory),
        "is_given": bool(spec.memory),
    }
    found = None
    for frames in _lengths(spec, pilot):
        if (depth := min(DEPTH, int(pilot.usual_length / frames / _FEWEST_STEPS))) < _LEAST_DEPTH:
            break
        scheme = Coloured(frames=frames, depth=depth, driven=spec.known.layout.driven, **kept, **given)
        if not (builder := pilot.remeasured(replace(white, scheme=scheme))).langevin.found:
            break
        found = builder
        if any(own.gain <= MOST_GAIN for own in builder.langevin.found):
            break
    if not found:
        return None
    # Errors of measurement with a long memory of their own can stand in for much of a force's.
    suffices = is_white(pilot, white) and not white.langevin.has_related_errors
    if spec.unknown_delays and not suffices:
        found = with_rough_delays(spec, pilot, found, is_held=True).with_scheme(is_held=bool(spec.memory))
    is_optional = spec.measured and not spec.memory
    return (
        None if is_optional and not _is_promising(pilot, found, suffices) else rough_fit(spec, pilot, found)
    )


def _is_promising(pilot: Pilot, coloured: RowBuilder, white_suffices: bool) -> bool:
    """Whether better kernels might leave a force with a memory, and nothing else.

    A white fit that does not suffice has put much of any memory into its kernels and its errors, so that none
    need show yet.
    """
    is_near = all(own.misfit <= COLOURED for own in coloured.langevin.found)
    may_last = not white_suffices or _is_lasting(coloured, PROMISING)
    return is_near and may_last and has_sound_tails(pilot, coloured)


def _is_lasting(builder: RowBuilder, leeway: float = 1.0) -> bool:
    """Whether a memory explains the residuals better than a white force does, and outlasts a sample."""
    scheme = builder.scheme
    return isinstance(scheme, Coloured) and scheme.advantage > _STRONG and scheme.time * leeway >= scheme.step


def _share_tested(pilot: Pilot, coloured: RowBuilder) -> float:
    """Of the points: those that end an unbroken window. Gaps, walls and crowding can leave so few that they
    pass any test.
    """
    scheme, seen = coloured.scheme, (own.loaded().data.x[..., 0] for own in pilot.blocks.blocks)
    assert isinstance(scheme, Coloured)
    windows = pilot.each(coloured, lambda own: np.sum(own.samples.steps[scheme.driven].age >= scheme.depth))
    return sum(windows) / sum(np.isfinite(own).sum() for own in seen)


def _has_memory(spec: Specification, pilot: Pilot, coloured: RowBuilder | None) -> bool:
    """All types share a memory, so it must fit each: one whose motion is unexplained would set it for all.

    In first order, velocities that last are taken for inertia if there is no white force beside them, or only
    one that comes in bouts, as an animal's bursts do between coarse frames.
    """
    if not (coloured and _is_lasting(coloured)):
        return False
    if any(own.misfit > MOST_MISFIT for own in coloured.langevin.found):
        return False
    if not spec.expects_memory and _share_tested(pilot, coloured) < _LEAST_TESTED:
        return False
    may_be_inertia = spec.known.layout.order == 1 and not spec.expects_memory
    if may_be_inertia and (
        all(own.lasting == 1 for own in coloured.langevin.found) or comes_in_bouts(pilot, coloured)
    ):
        return False
    return is_white(pilot, coloured)


def _insisted_on(spec: Specification, coloured: RowBuilder | None) -> RowBuilder:
    if not coloured:
        raise InputError(
            "dynamics.memory: a force with a memory is learned only from long tracks of even frames, and "
            "these are too short or too few. Give more, or remove the memory."
        )
    return coloured


def _are_differences(pilot: Pilot) -> bool:
    """Whether the given rates follow the steps on either side, as a tracker's do. True forces do not, and
    rates that are far rougher than the steps have errors of their own.
    """
    data, order = pilot.blocks.load(0).data, pilot.builder.known.layout.order
    observed = Observed(replace(data, v=None, a=None), pilot.builder.known, False)
    steps, given = observed.values["x"], getattr(data, "va"[order - 1])
    if given is None or len(data.t) < 3:
        return False
    for _ in range(order):
        steps = np.gradient(steps, data.t, axis=0)
    both = np.stack([steps, as_tracks(given).reshape(steps.shape)])
    changes = np.diff(both, axis=1).reshape(2, -1)
    changes = changes[:, np.isfinite(changes).all(axis=0)] ** 2
    if changes.size and np.median(changes[1]) > _ROUGHER * np.median(changes[0]) > 0:
        return False
    both = both.reshape(2, -1)
    products = (both := both[:, np.isfinite(both).all(axis=0)]) @ both.T
    return bool(products[0, 1] ** 2 > _FOLLOWS * products[0, 0] * products[1, 1])
