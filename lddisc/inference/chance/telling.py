"""Tells random forces from errors of measurement, and from the errors of a model.

Errors of measurement cancel over a few steps, and a model's errors last for many or are rare. A random force
moves an agent as far as its D says over any span of time, and does so all the time.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lddisc.inference.chance.pilot import HIGH_FREQUENCIES, Pilot, with_covariances
from lddisc.inference.chance.settling import is_nearly_white, is_white, stands_out, trials
from lddisc.inference.findings import Case, Explained
from lddisc.inference.fitting import NoPairs
from lddisc.inference.motion.covariances import LONGEST_MEMORY, Covariance
from lddisc.inference.motion.differences import HIGH_ORDER_WIDTH
from lddisc.inference.motion.innovations import Innovations
from lddisc.inference.motion.observed import Observed
from lddisc.inference.motion.tracks import as_tracks
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.specification import Specification
from lddisc.model.splines import Spline
from lddisc.model.terms import Slot

_FOLLOWS = 0.2  # a squared correlation
_AT_FIRST_SIGHT = 4  # frames in a sample
_PARTS = 5  # stretches of time, all but one of which must show the force
_CALMEST = 0.25  # of D: animals have calm spells
_LONGER = 3  # times the frames in a sample, at which D is measured again
_IN_USUAL_STEP, _MEDIAN_SQUARE = 0.3, 0.455  # the least share of D, by the median; that of a standard normal
_NOISY = 1.7  # the gain from which rare kicks are too small, beside the noise, to count as outliers
_AGREEMENT = 2.0  # the factor within which two values of D agree
_SHARE = 0.15  # of the steps' variance. A smaller remainder must be plainly white.


class Decision(NamedTuple):
    """With random forces, it has the trials to go on from."""

    case: Case
    tried: list[RowBuilder] | None = None


def decide(
    spec: Specification, pilot: Pilot, method: str,
    deterministic: Callable[[], tuple[Mapping[Slot, Spline], Sequence[Explained]]],
) -> Decision:  # fmt: skip
    """`method` is how a deterministic fit would differentiate. That fit is made only if it is needed."""
    if method != "given" and spec.random:
        tried = trials(spec, pilot)
        if spec.known.diffusion or not spec.measured:
            return Decision(Case.DECLARED, tried)
        return Decision(Case.RANDOM if _confirmed(pilot, tried) else Case.ASSUMED, tried)
    if method == "weak" and (tried := at_first_sight(spec, pilot)):
        return Decision(Case.RANDOM, tried)
    try:
        splines, shares = deterministic()
    except NoPairs:
        if method == "given":
            raise
        return Decision(Case.SHORT_TRACKS, trials(spec, pilot))
    is_explained = all(own.whole >= 1 - _SHARE for own in shares)
    if method == "given":
        tried = [] if is_explained or not _are_differences(pilot) else _after_a_fit(spec, pilot, splines)
        tried = _confirmed(pilot, tried)
        return Decision(Case.DIFFERENCED, tried) if tried else Decision(Case.DERIVATIVES_GIVEN)
    if is_explained and method != "weak":
        return Decision(Case.EXPLAINED)
    if pilot.usual_length < HIGH_ORDER_WIDTH:  # too short for noise to show
        return Decision(Case.SHORT_TRACKS, trials(spec, pilot))
    tried = _after_a_fit(spec, pilot, splines)
    if _confirmed(pilot, tried):
        return Decision(Case.RANDOM, tried)
    return Decision(Case.DOUBTFUL if tried and _candidates(pilot, tried[0]) else Case.NO_SIGN)


def _are_differences(pilot: Pilot) -> bool:
    """Whether the given rates follow the steps on either side, as a tracker's do. True forces do not."""
    data, order = pilot.blocks.load(0).data, pilot.builder.known.layout.order
    observed = Observed(replace(data, v=None, a=None), pilot.builder.known, False)
    steps, given = observed.values["x"], getattr(data, "va"[order - 1])
    if given is None or len(data.t) < 3:
        return False
    for _ in range(order):
        steps = np.gradient(steps, data.t, axis=0)
    both = np.stack([steps.ravel(), as_tracks(given).ravel()])
    products = (both := both[:, np.isfinite(both).all(axis=0)]) @ both.T
    return bool(products[0, 1] ** 2 > _FOLLOWS * products[0, 0] * products[1, 1])


def at_first_sight(spec: Specification, pilot: Pilot) -> list[RowBuilder]:
    """The trials, if a random force shows within a few frames. That spares a deterministic fit."""
    looks = (pilot.first_look(pilot.builder, own) for own in pilot.sample_lengths if own <= _AT_FIRST_SIGHT)
    is_likely = any(_is_everywhere(pilot, builder, HIGH_FREQUENCIES) for builder in looks)
    return _confirmed(pilot, trials(spec, pilot, _AT_FIRST_SIGHT)) if is_likely else []


def _after_a_fit(spec: Specification, pilot: Pilot, splines: Mapping[Slot, Spline]) -> list[RowBuilder]:
    """The trials, if this deterministic fit may leave a random force."""
    *shorter, longest = pilot.sample_lengths
    # The range of gains is so wide that no doubling passes over it.
    lengths = [*(own for own in shorter if own.bit_count() == 1), longest]
    looks = (pilot.remeasured(replace(pilot.builder, guess=splines), frames=own) for own in lengths)
    return trials(spec, pilot) if any(_is_everywhere(pilot, own) for own in looks) else []


def _is_everywhere(pilot: Pilot, builder: RowBuilder, lowest: float = 0.0) -> bool:
    """A quick test, before any trial: whether a force stands out in nearly every stretch of time."""
    if not any(map(stands_out, builder.chance.found)):
        return False
    by_force = zip(*_by_stretch(pilot, builder, lowest), strict=True)
    return any(sum(bool(own and not stands_out(own, _AGREEMENT)) for own in each) <= 1 for each in by_force)


def _confirmed(pilot: Pilot, tried: list[RowBuilder]) -> list[RowBuilder]:
    return tried if tried and not pilot.rests_on_pixels and _shows_chance(pilot, tried[0]) else []


def _listed(builder: RowBuilder) -> list[Covariance | None]:
    """By variable, and then by type."""
    return [own for by_type in builder.chance.covariances.values() for own in by_type]


def _by_stretch(pilot: Pilot, builder: RowBuilder, lowest: float = 0.0) -> Iterator[list[Covariance | None]]:
    parts = pilot.innovations(builder)
    for k in range(_PARTS):
        stretches = (
            range(k * len(own.states) // _PARTS, (k + 1) * len(own.states) // _PARTS) for own in parts
        )
        sums = [own.lag_sums(frames) for own, frames in zip(parts, stretches, strict=True)]
        yield _listed(with_covariances(builder, sums, lowest))


def _candidates(pilot: Pilot, builder: RowBuilder) -> dict[int, Covariance]:
    """The forces that are nearly white, and either large enough to matter or plain from frame to frame."""
    frames, first = builder.chance.frames, pilot.innovations(builder)[0]
    slight = [_slight(first, name) for name in builder.chance.covariances for _ in builder.known.types]
    return {
        k: own
        for k, own in enumerate(_listed(builder))
        if own and is_nearly_white(own) and (own.sizes[0] >= slight[k] or (frames == 1 and own.misfit <= 1))
    }


def _shows_chance(pilot: Pilot, builder: RowBuilder) -> bool:
    """Whether the builder's guess leaves a random force on any type, at its length of sample."""
    frames, candidates = builder.chance.frames, _candidates(pilot, builder)
    if not candidates:
        return False
    longer = max(own for own in pilot.sample_lengths if own <= _LONGER * frames)
    stretches = list(_by_stretch(pilot, builder))
    later = pilot.remeasured(builder, frames=longer, rows=LONGEST_MEMORY)

    def holds(k: int, found: Covariance) -> bool:
        """Runs that are too short to cut, or to sample again, give no verdict on that."""
        by_stretch = (own for each in stretches if (own := each[k]))
        if sum(own.sizes[0] < max(_CALMEST * found.sizes[0], own.deviation) for own in by_stretch) > 1:
            return False
        if longer == frames or not (again := _listed(later)[k]):
            return True
        if not is_white(found) and builder.known.layout.order == 1 and _fades(pilot, builder, k, found):
            return False
        agrees = 1 / _AGREEMENT <= again.sizes[0] / found.sizes[0] <= _AGREEMENT
        return agrees and (found.gain < _NOISY or _is_usual(pilot, later, k))

    return any(holds(k, own) for k, own in candidates.items())


def _fades(pilot: Pilot, builder: RowBuilder, k: int, found: Covariance) -> bool:
    """In first order, an error of measurement with a long memory passes for a force until it cancels."""
    frames = max(own for own in pilot.sample_lengths if own <= _LONGER**2 * builder.chance.frames)
    later = _listed(pilot.remeasured(builder, frames=frames, rows=LONGEST_MEMORY))[k]
    return bool(later and later.sizes[0] * _AGREEMENT < found.sizes[0])


def _is_usual(pilot: Pilot, builder: RowBuilder, k: int) -> bool:
    """Whether the force shows in the usual step. Swapped identities kick only now and then."""
    own, covariance = pilot.innovations(builder)[0], _listed(builder)[k]
    if k >= len(builder.known.types) or not covariance:  # the surprises of xi have no weights of their own
        return True
    kicks = own.kicks(k)[1]
    usual = np.median(kicks**2) / _MEDIAN_SQUARE if kicks.size else 1.0
    return bool(usual >= 1 - (1 - _IN_USUAL_STEP) * min(covariance.share, 1))


def _slight(own: Innovations, name: str) -> float:
    """The D at which kicks make up the least share of a step that counts, beside the forces."""
    steps = own.samples.steps[name]
    forces = np.sum((steps.change - own.misfits[name]) ** 2 * steps.span[:, None]) / (
        2 * steps.change.size or 1
    )
    return float(forces * _SHARE / (1 - _SHARE))
