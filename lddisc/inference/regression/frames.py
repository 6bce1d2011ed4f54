"""Picks the frames that make the rows of the regression, one by one or in windows of time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lddisc.compiler.lanes import LANES
from lddisc.errors import InputError
from lddisc.inference.motion.past import Past
from lddisc.inference.motion.scheme import Motion
from lddisc.model.expressions import ZERO
from lddisc.model.state import Group
from lddisc.model.system import System
from lddisc.model.trajectories import Array
from lddisc.simulation.evaluator import rates_along

POINTS_PER_WINDOW = 16  # smoothed motion varies so slowly that these give a window's average
_PAIRS_PER_CHUNK = 50_000  # about what fits in the second-level cache
_MOST_PAIRS = 200_000  # of one row, up to which a chunk has a row for every lane


@dataclass(frozen=True)
class Frames:
    """Row b of agent i is the sum over w of weights[i, w, b] times the equation at states[:, i, w, b].

    targets: (fields, N, B), the rates that the known forces leave unexplained, summed in the same way.
    `at` are the runs (B,) and the frames (W, B) that the states come from. The last w comes from the last of
    the `pasts`, and the others from those before it.
    """

    states: Array
    weights: Array
    targets: Array
    at: tuple[Array, Array]
    pasts: Sequence[Past]

    @property
    def central(self) -> int:
        """The w that stands for a row."""
        return len(self.at[1]) - 1 if self.pasts[1:] else len(self.at[1]) // 2

    def delayed(self, delay: float) -> Array:
        """The states of so long before."""
        return _by_field(_states_at(self.pasts, *self.at, delay)) if delay else self.states


def _by_field(values: Array) -> Array:
    return np.ascontiguousarray(values.swapaxes(0, 1).T)


def _states_at(pasts: Sequence[Past], runs: Array, frames: Array, delay: float) -> Array:
    """(W, B, N, fields)"""
    if not pasts[1:]:
        return pasts[0].at(runs, frames, delay) if delay else pasts[0].states[runs, frames]
    parts = [*np.array_split(frames[:-1], len(pasts) - 1), frames[-1:]]
    return np.concatenate([past.at(runs, own, delay) for past, own in zip(pasts, parts, strict=True)])


def select_frames(
    motion: Motion, system: System, group: Group, runs: range, frames: range, window: int, stride: int
) -> Iterator[Frames]:
    """One in `stride` of a piece's rows, in chunks. A window above 1 averages rows in time: the weak form."""
    N = len(group.types)
    starts, taper, offsets = _windows(motion.t, frames, window)
    pasts = [motion.past]
    if taps := motion.taps:
        offsets = np.append(-taps.lags, 0)
        pasts = [*(replace(motion.past, states=own) for own in taps.states), *pasts]
    m, k = np.divmod(np.arange(len(runs) * len(starts)), len(starts))
    # Each run is thinned at its own times, but keeps its first frame: the closest pairs often last no longer.
    keep = ((k + (m + runs.start) * 7919) % stride == 0) | (starts[k] == 0)
    m, k = m[keep] + runs.start, k[keep]
    pairs = max(min(N, sum(group.counts)) ** 2, N) * len(offsets)  # only agents in view make pairs
    per_chunk = max(_PAIRS_PER_CHUNK // pairs, LANES if pairs < _MOST_PAIRS else 1)
    per_chunk -= per_chunk % LANES if per_chunk > LANES else 0
    for first in range(0, len(m), per_chunk):
        count = min(per_chunk, len(m) - first)
        # Rows of weight 0 fill the last lanes, so that every agent's rows start on a cache line.
        part = first + np.minimum(np.arange(count + (-count % LANES if count > LANES else 0)), count - 1)
        at = (m[part], np.clip(starts[k[part]] + offsets[:, None], 0, len(motion.t) - 1))
        states, rates = _states_at(pasts, *at, 0.0), motion.rates[at]
        if taps:
            weights, rates[:-1] = motion.weights[at][-1] * np.vstack([taps.factors, np.ones(N)])[:, None], 0
            rates[-1] *= taps.gain
        else:
            weights = motion.weights[at].min(axis=0) * taper[k[part]].T[..., None]
        weights[:, count:] = 0
        if system.kernels or any(node is not ZERO for node in (*system.xi_force, *sum(system.force, ()))):
            rates -= rates_along(system, group, states, partial(_states_at, pasts, *at))
        if not np.isfinite(rates.sum()):
            if not np.isfinite(rates[weights != 0].sum()):
                raise InputError(
                    "dynamics.force or xi_force is undefined at a state in the data. Use where()."
                )
            rates[weights == 0] = 0
        states, rates, weights = map(_by_field, (states, rates, weights))
        yield Frames(states, weights, (rates * weights).sum(axis=2), at, pasts)


def _windows(t: Array, frames: range, window: int) -> tuple[Array, Array, Array]:
    """Where each window starts, its weights, and the offsets of the frames that it samples."""
    window = min(window, len(frames))
    if window <= 2:
        return np.arange(frames.start, frames.stop), np.ones((len(frames), 1)), np.zeros(1, dtype=int)
    count = 1 + round(2 * (len(frames) - window) / window)
    starts = np.linspace(frames.start, frames.stop - window, count).round().astype(int)
    offsets = np.linspace(0, window - 1, min(window, POINTS_PER_WINDOW + 2)).round().astype(int)
    times = t[starts[:, None] + offsets]
    share = (times - times[:, :1]) / (times[:, -1:] - times[:, :1])
    taper = (np.sin(np.pi * share) ** 2 * np.gradient(share, axis=1))[:, 1:-1]
    return starts, taper / taper.sum(axis=1, keepdims=True), offsets[1:-1]
