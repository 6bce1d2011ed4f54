"""The state of a group now, from the frames that have been seen so far."""

from typing import NamedTuple

import numpy as np

from lddisc.inference.blocks import Block
from lddisc.inference.chance.adapting import suited_to
from lddisc.inference.motion import tracks
from lddisc.inference.motion.observed import FEWEST_SAMPLES
from lddisc.inference.motion.reconstruction import reconstruct
from lddisc.inference.regression.passes import RowBuilder
from lddisc.model.trajectories import Array, filled

LAGS = (1, 2, 4, 8)  # the frames back from which a constant velocity is taken
_FEWEST_FRAMES, _MEMORIES = 40, 8
_STOPPED = 2  # copies of a position


class Present(NamedTuple):
    """states: (N, fields) at the time t, with NaN for an agent that has not been seen of late.

    Where frames are averaged, t lies a little before the last one.
    """

    t: float
    states: Array


def frames_that_count(builder: RowBuilder) -> int:
    """Earlier ones say no more of the present."""
    scheme = builder.scheme
    memory = scheme.chance.memory if scheme.chance else max(scheme.spacing.values(), default=0)
    return max(_FEWEST_FRAMES, round(_MEMORIES * memory))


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


def present(builder: RowBuilder, past: Block) -> Present:
    """Of one run. A velocity is relative to any drift."""
    if builder.scheme.chance:
        builder = suited_to(builder.under(builder.chance.fine or builder.chance), past)
    data = past.data.select(times=slice(-frames_that_count(builder), None))
    states = np.full((data.x.shape[2], len(builder.known.layout.fields)), np.nan)
    if not len(agents := np.flatnonzero(np.isfinite(data.x[0, ..., 0]).any(axis=0))):
        return Present(float(data.t[-1]), states)
    now, states[agents] = _present(builder, Block(0, data.of_agents(agents), past.group.of_agents(agents)))
    return Present(now, states)


def _present(builder: RowBuilder, past: Block) -> Present:
    t, layout, chance = past.data.t, builder.known.layout, builder.scheme.chance
    frames = chance.frames if chance else 1
    observed, now = builder.observed(past), float(t[-frames:].mean())
    states = np.full((past.data.x.shape[2], len(layout.fields)), np.nan)
    if len(t) >= FEWEST_SAMPLES * frames:
        states = (
            builder.innovations(past).present()[-1]
            if chance
            else reconstruct(observed, builder.scheme).states[0, -1]
        )
    recent = observed.seen[-int(tracks.LONGEST_BRIDGE) :].any(axis=0)
    if (lacking := recent & np.isnan(states).any(axis=1)).any():
        # Too little has been seen of these for more than a straight line.
        lines = {name: straight_on(t, observed.values[name], LAGS[1] * frames) for name in observed.variables}
        parts = {name: value + slope * (now - t[-1]) for name, (value, slope) in lines.items()}
        if chance:  # the last kicks say nothing of the next
            parts |= {
                name: straight_on(t, observed.values[name], 0)[0]
                for name in parts.keys() & chance.covariances
            }
        if layout.order == 2:
            parts["v"] = parts.get("v", lines["x"][1]) - (chance.drift if chance and chance.drift else 0)
        inputs = (filled(t, tracks.as_tracks(observed.data.inputs[name]))[-1] for name, _ in layout.inputs)
        whole = np.hstack([*(parts[name] for name in layout.variables), *inputs])
        states[lacking] = layout.timed(whole, now)[lacking]
    if layout.order == 2 and len(t) > _STOPPED and past.data.v is None and not layout.has_xi:
        # One copy may be a tracker's stall. More, with no end in sight, are an agent that has stopped.
        x, copies = past.data.x[0], observed.faults.repeats | observed.faults.frozen
        stopped = copies[-_STOPPED:].all(axis=0) & (x[-_STOPPED - 1 :] == x[-1]).all(axis=(0, 2))
        inputs = (past.data.inputs[name][0, -1].reshape(len(stopped), -1) for name, _ in layout.inputs)
        states[stopped] = layout.timed(np.hstack([x[-1], 0 * x[-1], *inputs]), now)[stopped]
    return Present(now, states)
