"""The errors of measurement belong to a recording, and a forecast may start from another than the model's."""

import numpy as np

from lddisc.inference.blocks import Block
from lddisc.inference.chance.pilot import with_covariances
from lddisc.inference.motion.covariances import LONGEST_MEMORY
from lddisc.inference.regression.passes import RowBuilder
from lddisc.model.trajectories import Array, nearest_image

_POINTS, _FEWEST = 3000, 60  # of the latest, and of the trials among them
_AHEAD = 2  # frames beyond a sample's own, over which a filter is tried
_BETTER, _ERRORS = 0.97, 1.0


def suited_to(builder: RowBuilder, past: Block) -> RowBuilder:
    """With a filter that is fitted to this run, frame by frame, if that has foreseen it clearly better."""
    if builder.known.layout.order == 1 or past.data.v is not None:
        return builder
    seen = np.isfinite(past.data.x[0, ..., 0])
    frames = slice(
        -np.searchsorted(np.cumsum(seen.sum(axis=1)[::-1]), _POINTS) - 8 * builder.chance.frames, None
    )
    if seen[frames].sum() < _FEWEST:
        return builder
    agents = np.flatnonzero(seen[frames].any(axis=0))
    past = Block(0, past.data.select(times=frames).of_agents(agents), past.group.of_agents(agents))
    ahead = builder.chance.frames + _AHEAD
    usual = _misses(builder, past, ahead)
    own = builder.with_chance(frames=1, forward=False, rows=LONGEST_MEMORY, profiles=())
    own = with_covariances(own, [own.innovations(past).lag_sums()])
    if not own.chance.found:
        return builder
    both = np.stack([usual, _misses(own, past, ahead)])
    usual, new = both[:, np.isfinite(both).all(axis=0)]
    is_better = len(new) >= _FEWEST and new.sum() < _BETTER * usual.sum()
    return own if is_better and np.sum(usual - new) > _ERRORS * np.linalg.norm(usual - new) else builder


def _misses(builder: RowBuilder, past: Block, ahead: int) -> Array:
    """By frame and agent: the squared error of going on from the filtered state, so many frames ahead."""
    t, x, found = past.data.t, past.data.x[0], builder.innovations(past)
    states, spans = found.present(), builder.known.layout.spans
    is_filtered = np.zeros(states.shape[:2], dtype=bool)
    is_filtered[found.samples.steps["v"].ahead, found.samples.steps["v"].track] = True
    delay = (builder.chance.frames - 1) / 2 * np.median(np.diff(t))
    elapsed = (t[ahead:] - t[:-ahead] + delay)[:, None, None]
    velocities = states[..., spans["v"]] + (builder.chance.drift or 0)
    steps = (velocities[:-ahead] + found.rates_at(states)[:-ahead, :, spans["v"]] * elapsed / 2) * elapsed
    misses = nearest_image(states[:-ahead, :, spans["x"]] + steps - x[ahead:], past.data.box)
    return np.where(is_filtered[:-ahead], np.sum(misses**2, axis=-1), np.nan).ravel()
