"""From what was observed to states and their rates of change, by a scheme that suits the data."""

from dataclasses import dataclass

import numpy as np

from lddisc.inference.motion import smoothing, tracks
from lddisc.inference.motion.differences import differentiate, differentiate_with_doubt, high_order_width
from lddisc.inference.motion.observed import FEWEST_SAMPLES, Observed
from lddisc.inference.motion.schemes import Scheme
from lddisc.model.state import RATE_OF, Layout, side_by_side
from lddisc.model.trajectories import Array, filled

_WIDTHS = {"central": 3, "given": 4, "weak": 4}
END_BRIDGE = 3  # frames: an agent missed at the very start or end is carried on in a straight line


@dataclass(frozen=True)
class Motion:
    """states, rates: (M, L, N, fields), NaN where unknown. weights: (M, L, N), 0 where a rate is unusable."""

    t: Array
    states: Array
    rates: Array
    weights: Array
    jumps: int = 0
    bridged: int = 0
    contacts: int = 0


def reconstruct(observed: Observed, scheme: Scheme) -> Motion:
    layout, data, t, seen = observed.system.layout, observed.data, observed.data.t, observed.seen
    needed = [*layout.variables, *(RATE_OF[name] for name in layout.variables)]
    if scheme.method == "given" and all(getattr(data, name) is not None for name in needed) and seen.all():
        given = [getattr(data, RATE_OF[name]).reshape(*data.x.shape[:3], -1) for name in layout.variables]
        rates = side_by_side([*given, *_no_rates(layout, data.x.shape[:3])])
        if np.isfinite(rates.sum()):
            return Motion(t, layout.pack(data), rates, np.ones(data.x.shape[:3]) * observed.own)
    widths = {name: span.stop - span.start for name, span in layout.variables.items()}
    widths |= {RATE_OF[name]: width for name, width in widths.items()}
    # A velocity that nothing depends on is left at zero.
    found = {
        name: np.full((*seen.shape, n), np.nan if name in observed.sources else 0.0)
        for name, n in widths.items()
    }
    weights = seen.astype(float)
    for batch in tracks.batches(t, observed.stretches):
        _follow(observed, scheme, batch, found, weights)
    weights[observed.faults.frozen | ~observed.own] = 0
    inputs = [_bridged_input(observed, name) for name, _ in layout.inputs]
    states = layout.timed(side_by_side([*(found[name] for name in layout.variables), *inputs]), t[:, None])
    rates = side_by_side(
        [*(found[RATE_OF[name]] for name in layout.variables), *_no_rates(layout, seen.shape)]
    )
    bridged, M = 0, len(data.x)
    if not np.isfinite(states.sum() + rates.sum()):
        _carry_to_ends(t, states, rates, observed.stretches, layout.d)
        weights[_overfull(seen, np.isfinite(states[..., 0]), M)] = 0
        states = layout.timed(states, t[:, None])
        states[~np.isfinite(states.sum(axis=-1))] = np.nan
        weights[~np.isfinite(states.sum(axis=-1) + rates.sum(axis=-1))] = 0
    if not seen.all():
        bridged = observed.count(np.isfinite(states[..., 0]) & ~seen)
    states, rates, weights = (tracks.as_runs(part, M) for part in (states, rates, weights))
    return Motion(t, states, rates, weights, observed.count(observed.jumps), bridged)


def _no_rates(layout: Layout, shape: tuple[int, ...]) -> list[Array]:
    """For the inputs and the time."""
    return [np.zeros((*shape, 1)) for name, _ in layout.fields if name not in RATE_OF]


def _bridged_input(observed: Observed, name: str) -> Array:
    """As it was given, with straight lines across its gaps. It is never smoothed."""
    return filled(observed.data.t, tracks.as_tracks(observed.data.inputs[name]))


def _follow(
    observed: Observed, scheme: Scheme, batch: tracks.Batch, found: dict[str, Array], weights: Array
) -> None:
    where, at, n = batch.span, batch.at, len(batch.t)

    def track(name: str) -> smoothing.Track:
        return batch.t, np.ascontiguousarray(observed.values[name][batch.seen]).reshape(n, -1)

    smoothed = scheme.method == "weak" and n >= FEWEST_SAMPLES
    curves = {}
    for name in observed.variables if smoothed else ():
        spacing = scheme.spacing[name]
        curves[name] = smoothing.smooth(*smoothing.bridged(*track(name), at, spacing), spacing)
    if smoothed or n < FEWEST_SAMPLES:
        weights[where] = smoothed or not observed.differentiated
    for name, (source, order) in observed.sources.items():
        components = found[name].shape[2]
        if source in curves:
            values = curves[source](at, order)
        elif not order and (n == len(at) or name not in observed.variables):
            values = observed.values[source][where]
        elif order >= n:
            continue
        elif source in scheme.sure and order == observed.differentiated[source]:
            small = max(scheme.sure[source], 1e-300)
            values, doubt = differentiate_with_doubt(
                *track(source), at, order, components, small, scheme.is_lowered
            )
            weights[where] *= small / np.hypot(small, doubt)
        else:
            width = _WIDTHS.get(scheme.method) or high_order_width(n, scheme.is_lowered)
            values = differentiate(*track(source), at, width, order)
        values = values.reshape(len(at), -1, components)
        if order:
            # Rounding would give what stands still a small rate, which a fit then seems to explain.
            values[:, _still(observed.values[source][batch.seen])] = 0
        found[name][where] = values


def _still(values: Array) -> Array:
    """(tracks, components): whether a value is the same in all frames."""
    still: Array = values[0] == values[-1]
    return still & (values == values[0]).all(axis=0) if still.any() else still


def _overfull(seen: Array, placed: Array, M: int) -> Array:
    """(L, tracks): where carrying has put more agents in a frame than its run ever has.

    Some of them were not missed, but have another id there, and would pull twice.
    """
    lasting = np.logical_or.accumulate(seen) & np.logical_or.accumulate(seen[::-1])[::-1]
    most, now = (own.reshape(len(seen), M, -1).sum(axis=2) for own in (lasting, seen | placed))
    return np.repeat(now > most.max(axis=0), seen.shape[1] // M, axis=1)


def _carry_to_ends(t: Array, states: Array, rates: Array, stretches: list[tracks.Stretch], d: int) -> None:
    for stretch in stretches:
        first, last = stretch.seen[0], stretch.seen[-1]
        for edge, frames in ((first, range(first)), (last, range(last + 1, len(t)))):
            for frame in frames if len(frames) <= END_BRIDGE else ():
                carried = states[edge, stretch.tracks].copy()
                carried[:, :d] += (t[frame] - t[edge]) * rates[edge, stretch.tracks, :d]
                known = states[frame, stretch.tracks]
                np.copyto(known, carried, where=np.isnan(known[:, :1]))
