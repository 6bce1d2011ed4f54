"""The faults that no term of a rival can show: in time, between agents, and in the order of the model."""

from collections.abc import Iterator

import numpy as np

from lddisc.inference.checks.designs import coarse_axis
from lddisc.inference.checks.remainder import Refit, Remainder
from lddisc.inference.checks.structure import Baseline, Found, shared
from lddisc.inference.findings import Cause, Fault
from lddisc.inference.motion.schemes import Scheme
from lddisc.model.expressions import fields_in
from lddisc.model.trajectories import Array

_SPANS, _LAGS = (2, 8, 64), (1, 2, 4, 8, 16)  # in rows of a track
_NEARLY_ALL = 0.01  # of what lasts in a misfit: the most that inertia may leave
_OTHER_ORDER = 0.05  # of the rates: the most that a model of the other order may leave
_MUCH = 0.1  # of the squared velocities


def in_time(refit: Refit, scheme: Scheme) -> Iterator[Fault]:
    own, of_motion = refit.remainder, not refit.coupled.changes_xi
    for cause, by in ((Cause.TIME, own.labels.t), (Cause.SATURATION, _norms(own.pull) / own.labels.weight)):
        yield from refit.against(cause, coarse_axis(by).design(by).T[:, None] * own.pull)
    if lasting := _lasting(own, scheme):
        yield own.fault(Cause.LASTING, lasting)
    # Earlier states also tell of the noise in a rate, unless that has been filtered out.
    if lasting or scheme.chance:
        yield from refit.against(Cause.DELAY, np.array([_earlier(own, lag) for lag in _LAGS]))
    if lasting and of_motion and refit.sample.known.layout.order == 1 and not scheme.chance:
        # An acceleration mimics much of any smooth misfit.
        gain = refit.baseline.gain(refit.sample.changes(refit.coupled)[None])
        if own.shows(gain.found) and _lasting(refit.leaving(gain.left), scheme) < _NEARLY_ALL * lasting:
            yield own.fault(Cause.INERTIA, gain.found.size)


def _norms(values: Array) -> Array:
    return np.linalg.norm(values, axis=0)


def _lasting(own: Remainder, scheme: Scheme) -> float:
    """The size of what outlasts the noise, or 0. Differences of high order leave no noise above the floor."""
    if scheme.sure and scheme.method == "high_order":
        return own.size * own.shows(Found(own.size, 0.0))
    rows = own.labels.apart
    track, place = own.labels.track[rows], np.arange(rows.sum())
    found = (
        shared(own.values[:, rows], own.axes[..., rows], track * len(place) + place // n) for n in _SPANS
    )
    return max((each.size for each in found if own.shows(each)), default=0.0)


def _earlier(own: Remainder, lag: int) -> Array:
    """The pull so many rows before, or at the start of the track."""
    rows, track = np.arange(len(own.labels.track)), own.labels.track
    before = np.maximum(rows - lag, np.maximum.accumulate(rows * (np.diff(track, prepend=-1) != 0)))
    return (own.pull / own.labels.weight)[:, before] * own.labels.weight


def of_each_agent(refit: Refit) -> Iterator[Fault]:
    own = refit.remainder
    rows, track = own.labels.apart, own.labels.track
    for cause, along in ((Cause.OWN_PUSH, own.axes), (Cause.OWN_RESPONSE, own.pull[None])):
        if own.shows(found := shared(own.values[:, rows], along[..., rows], track[rows])):
            # The kernels have taken up some of the difference, which a joint fit gives back.
            yield own.fault(cause, max(found.size, refit.baseline.by_group(along, track)))


def between_agents(own: Remainder) -> Iterator[Fault]:
    """Two agents that are each other's nearest have the same gap."""
    moment, gaps = own.labels.moment, np.unique(own.labels.gap, return_inverse=True)[1]
    for cause, groups in ((Cause.COMMON, moment), (Cause.NEIGHBOURS, moment * len(gaps) + gaps)):
        if own.shows(found := shared(own.values, own.axes, groups)):
            yield own.fault(cause, found.size)


def without_inertia(refit: Refit) -> Iterator[Fault]:
    """In second order: whether the terms of position give the velocities as well as all give the rates."""
    of_places = refit.of_columns(["v" not in fields_in(term.nodes()) for term in refit.pairs.terms])
    velocities, own = refit.sample.velocities(refit.coupled), refit.remainder
    left = np.sum(Baseline(refit.baseline.columns[of_places], velocities).residual ** 2)
    if left < np.sum(velocities**2) * min(_OTHER_ORDER**2, own.size / (np.sum(refit.target**2) or 1)):
        yield own.fault(Cause.NO_INERTIA, max(own.size, own.pull_size))


def with_inertia(refit: Refit) -> Iterator[Fault]:
    """In first order: whether the terms give the accelerations, and far better than they give the rates."""
    if not (own := refit.remainder).size > _MUCH * np.sum(refit.target**2):
        return
    changes = refit.sample.changes(refit.coupled)
    left = Baseline(np.concatenate([refit.baseline.columns, refit.target[None]]), changes).residual
    if np.sum(left**2) < np.sum(changes**2) * _OTHER_ORDER**2:
        yield own.fault(Cause.INERTIA, max(own.size, own.pull_size))


def of_basis(refit: Refit) -> Iterator[Fault]:
    """Whether the kernels do better once they may leave the basis that was given."""
    fitted = refit.baseline
    found = Baseline(fitted.columns[:0], fitted.target).gain(fitted.columns).found
    if (own := refit.leaving(fitted.target)).shows(found):
        yield own.fault(Cause.BASIS, found.size)
