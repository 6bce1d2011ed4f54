"""The state of a group now, from the frames that have been seen so far."""

from typing import NamedTuple

import numpy as np

from lddisc.inference.blocks import Block
from lddisc.inference.motion import tracks
from lddisc.inference.motion.observed import FEWEST_SAMPLES
from lddisc.inference.motion.reconstruction import Derivatives
from lddisc.inference.regression.passes import RowBuilder
from lddisc.model.trajectories import Array, filled

LAGS = (1, 2, 4, 8)  # the frames back from which a constant velocity is taken
_FEWEST_FRAMES, _MEMORIES, _POINTS = 40, 8, 3000
_STOPPED = 2  # copies of a position


class FilteredState(NamedTuple):
    """states: (N, fields) at the time t, with NaN for an agent that has not been seen of late.

    Where frames are averaged, t lies a little before the last one.
    """

    t: float
    states: Array


def _frames_that_count(builder: RowBuilder, past: Block) -> int:
    """Earlier ones say no more of the present. Under random forces, they also show the recording's noise."""
    scheme, seen = builder.scheme, np.isfinite(past.data.x[0, ::-1, :, 0]).sum(axis=1)
    if isinstance(scheme, Derivatives):
        return max(_FEWEST_FRAMES, round(_MEMORIES * max(scheme.spacing.values(), default=0)))
    return max(_FEWEST_FRAMES, _MEMORIES * scheme.memory, int(np.searchsorted(np.cumsum(seen), _POINTS)))


def straight_on(t: Array, values: Array, lag: int) -> tuple[Array, Array]:
    """From values (L, N, components): where a line through each track's last sighting and the one `lag`
    before it, or else its first, is at t[-1], and its slope.
    """
    seen, agents = np.isfinite(values.sum(axis=-1)), np.arange(values.shape[1])
    latest = tracks.last_seen(seen)
    last, earlier = latest[-1], latest[np.maximum(latest[-1] - lag, 0), agents]
    elapsed = np.where(last > earlier, t[last] - t[earlier], np.inf)[:, None]
    slopes = (values[last, agents] - values[earlier, agents]) / elapsed
    return values[last, agents] + slopes * (t[-1] - t[last])[:, None], slopes


def filtered_state(builder: RowBuilder, past: Block) -> FilteredState:
    """Of one run. A velocity is relative to any drift."""
    data = past.data.select(times=slice(-_frames_that_count(builder, past), None))
    states = np.full((data.x.shape[2], len(builder.known.layout.fields)), np.nan)
    if not len(agents := np.flatnonzero(np.isfinite(data.x[0, ..., 0]).any(axis=0))):
        return FilteredState(float(data.t[-1]), states)
    now, states[agents] = _of_those_seen(
        builder, Block(0, data.of_agents(agents), past.group.of_agents(agents))
    )
    return FilteredState(now, states)


def _of_those_seen(builder: RowBuilder, past: Block) -> FilteredState:
    t, layout, scheme = past.data.t, builder.known.layout, builder.scheme
    observed, now = builder.observed(past), float(t[-1])
    states = np.full((past.data.x.shape[2], len(layout.fields)), np.nan)
    if len(t) >= FEWEST_SAMPLES * scheme.frames:
        now, states = scheme.filtered_state(observed, builder.guessed, past.group)
    recent = observed.seen[-int(tracks.LONGEST_BRIDGE) :].any(axis=0)
    if (lacking := recent & np.isnan(states).any(axis=1)).any():
        # Too little has been seen of these for more than a straight line.
        lag = max(LAGS[1], scheme.frames)
        lines = {name: straight_on(t, observed.values[name], lag) for name in observed.variables}
        parts = {name: value + slope * (now - t[-1]) for name, (value, slope) in lines.items()}
        if scheme.is_stochastic:  # the last kicks say nothing of the next
            kicked = parts.keys() & {layout.driven, "xi"}
            parts |= {name: straight_on(t, observed.values[name], 0)[0] for name in kicked}
        if layout.order == 2:
            parts["v"] = parts.get("v", lines["x"][1]) - np.array(scheme.drift or 0.0)
        inputs = (filled(t, tracks.as_tracks(observed.data.inputs[name]))[-1] for name, _ in layout.inputs)
        whole = np.hstack([*(parts[name] for name in layout.variables), *inputs])
        states[lacking] = layout.timed(whole, now)[lacking]
    if layout.order == 2 and len(t) > _STOPPED and past.data.v is None and not layout.has_xi:
        # One copy may be a tracker's stall. More, with no end in sight, are an agent that has stopped.
        x, copies = past.data.x[0], observed.faults.repeats | observed.faults.frozen
        stopped = copies[-_STOPPED:].all(axis=0) & (x[-_STOPPED - 1 :] == x[-1]).all(axis=(0, 2))
        inputs = (past.data.inputs[name][0, -1].reshape(len(stopped), -1) for name, _ in layout.inputs)
        states[stopped] = layout.timed(np.hstack([x[-1], 0 * x[-1], *inputs]), now)[stopped]
    return FilteredState(now, states)
