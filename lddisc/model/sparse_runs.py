"""A measured run as a list of its sightings, which takes no room for agents that are out of view."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from lddisc.model.trajectories import DEFAULT_TYPE, Array, Quantities, Trajectories


@dataclass(frozen=True, eq=False, kw_only=True)
class SparseRun(Quantities):
    """One run of N agents. Each quantity has a row for each sighting, in the order of `frame` and then of
    `agent`. There may be times at which nobody is seen, and agents who never are.
    """

    N: int
    frame: Array
    agent: Array

    @property
    def d(self) -> int:
        return self.x.shape[1]

    @property
    def agent_types(self) -> tuple[str, ...]:
        return self.types or (DEFAULT_TYPE,) * self.N

    def where(self, rows: Array) -> Self:
        if rows.all():
            return self
        return self.mapped(lambda values: values[rows], frame=self.frame[rows], agent=self.agent[rows])

    def complete(self) -> Self:
        """Without the sightings that lack a coordinate."""
        return self.where(np.asarray(np.isfinite(self.x).all(axis=1)))

    def at(self, times: Array) -> Self:
        """Only at these times, which are a mask."""
        kept = self.where(times[self.frame])
        return replace(kept, t=self.t[times], frame=(np.cumsum(times) - 1)[kept.frame])

    def rows_in(self, frames: range) -> slice:
        return slice(self._firsts[frames.start], self._firsts[frames.stop])

    @cached_property
    def _firsts(self) -> Array:
        return np.concatenate([[0], np.cumsum(self.in_view)])

    @cached_property
    def in_view(self) -> Array:
        """(L,): the number of agents that are seen."""
        return np.bincount(self.frame, minlength=len(self.t))

    def lifetimes(self) -> tuple[Array, Array]:
        """By agent: the frame of its first sighting, and the one after its last. Both are 0 with none."""
        first, stop = np.full(self.N, len(self.t)), np.zeros(self.N, dtype=int)
        np.minimum.at(first, self.agent, self.frame)
        np.maximum.at(stop, self.agent, self.frame + 1)
        return np.minimum(first, stop), stop

    def by_track(self) -> Array:
        """The rows, agent after agent."""
        return np.argsort(self.agent, kind="stable")

    def chains(self, *lags: int) -> Array:
        """(1 + lags, chains): the rows whose agent is also seen so many frames later, and those rows."""
        cells, rows = self.frame * self.N + self.agent, np.arange(len(self.frame))
        later = [np.minimum(np.searchsorted(cells, cells + lag * self.N), len(cells) - 1) for lag in lags]
        is_there = [cells[own] == cells + lag * self.N for own, lag in zip(later, lags, strict=True)]
        return np.array([rows, *later])[:, np.all(is_there, axis=0)]

    def dense(self, frames: range | None = None, agents: Array | None = None) -> Trajectories:
        """All of these times by all of these agents, whose numbers must increase."""
        frames = range(len(self.t)) if frames is None else frames
        agents = np.arange(self.N) if agents is None else agents
        rows, shape = self.rows_in(frames), (1, len(frames), len(agents))
        listed = np.isin(self.agent[rows], agents) if len(agents) < self.N else np.True_
        chosen = slice(None) if listed.all() else listed
        frame, agent = self.frame[rows][chosen], self.agent[rows][chosen]

        def spread(values: Array) -> Array:
            if len(frame) == len(frames) * len(agents):
                return values[rows][chosen].reshape(*shape, *values.shape[1:])
            found = np.full((*shape, *values.shape[1:]), np.nan)
            found[0, frame - frames.start, np.searchsorted(agents, agent)] = values[rows][chosen]
            return found

        t = self.t[frames.start : frames.stop]
        return Trajectories(t, box=self.box, **self.changed(spread), **self.labels_of(agents))


def sparse_runs(data: Trajectories) -> list[SparseRun]:
    """An agent is sighted where it has any coordinate."""
    return [_sparse(data, m) for m in range(len(data.x))]


def _sparse(data: Trajectories, m: int) -> SparseRun:
    seen = np.any([np.isfinite(own) for own in np.moveaxis(data.x[m], -1, 0)], axis=0)
    (frame, agent), rows = np.nonzero(seen), slice(None) if seen.all() else seen.ravel()
    values = data.changed(lambda own: own[m].reshape(seen.size, *own.shape[3:])[rows])
    labels: dict[str, Any] = {"types": data.types, "ids": data.ids, "box": data.box}
    return SparseRun(data.t, N=seen.shape[1], frame=frame, agent=agent, **values, **labels)


def end_to_end(parts: Sequence[tuple[Trajectories, Array]]) -> SparseRun:
    """The run that consecutive stretches make up. Each comes with the numbers of its agents in the run."""
    runs, numbers = [_sparse(data, 0) for data, _ in parts], [own for _, own in parts]
    starts = np.cumsum([0, *(len(run.t) for run in runs)])
    firsts = np.unique(np.concatenate(numbers), return_index=True)[1]

    def by_agent(name: str) -> tuple[str, ...] | None:
        names = [own for run in runs for own in getattr(run, name) or ()]
        return tuple(names[k] for k in firsts) if names else None

    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(run, name) for run in runs]) for name, _ in runs[0].arrays()
    }
    return SparseRun(
        np.concatenate([run.t for run in runs]),
        types=by_agent("types"),
        ids=by_agent("ids"),
        box=runs[0].box,
        inputs={name: np.concatenate([run.inputs[name] for run in runs]) for name in runs[0].inputs},
        N=len(firsts),
        frame=np.concatenate([run.frame + start for run, start in zip(runs, starts, strict=False)]),
        agent=np.concatenate([own[run.agent] for run, own in zip(runs, numbers, strict=True)]),
        **arrays,
    )
