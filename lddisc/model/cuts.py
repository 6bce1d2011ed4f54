"""Cuts a run in time, into stretches that hold only the agents in view and are each one worker's task."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lddisc.model.sparse_runs import SparseRun
from lddisc.model.trajectories import Array, Trajectories

# A stretch is halved if it has so many points in so many frames. Each half still shows the noise and the
# slow motion about as well as the whole.
_MANY_POINTS, _MANY_FRAMES = 2**17, 1024
# It is halved too if it has so many cells, times by agents, and its halves have at most this share of them.
_MANY_CELLS, _WORTH_IT = 2**16, 0.75
# A run of up to so many cells, in all and for each point, gains too little time to be judged by a stretch.
_SMALL_RUN, _CELLS_PER_POINT = 2**20, 100
# A margin holds a usual track. Where tracks are long it is a share of the stretch, but enough for a smoother.
_LEAST_MARGIN, _AMPLE_MARGIN, _MARGIN_SHARE = 8, 64, 1 / 8


class Cut(NamedTuple):
    """A stretch that gives the rows of its `own` frames. Its `frames` add a margin on each side, so that a
    track is followed across the cut. `agents` are those seen in them.
    """

    own: range
    frames: range
    agents: Array

    @property
    def cells(self) -> int:
        return len(self.frames) * len(self.agents)


def cuts_of(run: SparseRun) -> list[Cut]:
    """They depend only on who is seen when. The first also holds the agents who never are."""
    sightings, L = np.bincount(run.agent, minlength=run.N), len(run.t)
    whole = Cut(range(L), range(L), np.arange(run.N))
    points = len(run.agent)
    if not points or (points < _MANY_POINTS and whole.cells <= min(_SMALL_RUN, _CELLS_PER_POINT * points)):
        return [whole]
    usual = int(np.median(sightings[run.agent]))

    def cut(own: range) -> Cut:
        margin = max(min(usual, max(_AMPLE_MARGIN, int(_MARGIN_SHARE * len(own)))), _LEAST_MARGIN)
        frames = range(max(own.start - margin, 0), min(own.stop + margin, L))
        agents = np.unique(run.agent[run.rows_in(frames)])
        return Cut(own, frames, agents if own.start else np.union1d(agents, np.flatnonzero(sightings == 0)))

    def halved(part: Cut) -> list[Cut]:
        own, rows = part.own, run.rows_in(part.own)
        is_long = rows.stop - rows.start >= _MANY_POINTS and len(own) >= _MANY_FRAMES
        if not (is_long or (part.cells >= _MANY_CELLS and len(own) > 1)):
            return [part]
        middle = (len(own) + 1) // 2
        early, late = cut(own[:middle]), cut(own[middle:])
        if not (is_long or early.cells + late.cells <= _WORTH_IT * part.cells):
            return [part]
        return halved(early) + halved(late)

    # A frame that lies far from any sighting would make a stretch of no agents.
    return [own if len(own.agents) else own._replace(agents=np.arange(1)) for own in halved(whole)]


def stretches_of(run: SparseRun) -> Iterator[Trajectories]:
    """The whole run, a stretch at a time and with no margins."""
    return (run.dense(cut.own, cut.agents) for cut in cuts_of(run))
