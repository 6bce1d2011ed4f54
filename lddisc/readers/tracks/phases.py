"""Recognises an auxiliary variable that is an angle saved modulo a turn, and makes it continuous."""

from dataclasses import replace

import numpy as np

from lddisc.model.sparse_runs import SparseRun
from lddisc.model.trajectories import Array
from lddisc.readers.notes import Notes

_TURNS = {"2π": 2 * np.pi, "360": 360.0}
_SPAN_SLACK = 0.1  # of a turn: rounding and noise go past it, and few samples fall short of it
_SMOOTHER = 0.1  # unwrapping must leave at most this share of the squared second differences


def with_continuous_phase(runs: list[SparseRun], notes: Notes) -> list[SparseRun]:
    """A fast phase wraps too often for its leaps to stand out as jumps, so they would be differentiated."""
    phases = [run.xi for run in runs if run.xi is not None]
    values = np.concatenate([xi[np.isfinite(xi)] for xi in phases] or [np.zeros(0)])
    for name, turn in _TURNS.items():
        if len(values) and abs(np.ptp(values) / turn - 1) < _SPAN_SLACK:
            unwrapped = [_unwrapped(*own, turn) for own in zip(runs, phases, strict=True)]
            if _bending(runs, unwrapped) < _SMOOTHER * _bending(runs, phases):
                notes.append(
                    f"xi leaps by {name} at the ends of its range, so it was taken for a phase and "
                    "unwrapped. Use it only in periodic formulas, such as wrap(xi_j - xi_i) for radians."
                )
                return [replace(run, xi=xi) for run, xi in zip(runs, unwrapped, strict=True)]
    return runs


def _unwrapped(run: SparseRun, xi: Array, turn: float) -> Array:
    result, rows = xi.copy(), run.by_track()
    rows = rows[np.isfinite(xi[rows])]
    for track in np.split(rows, np.flatnonzero(np.diff(run.agent[rows])) + 1):
        result[track] = np.unwrap(xi[track], period=turn)
    return result


def _bending(runs: list[SparseRun], phases: list[Array]) -> float:
    threes = (xi[run.chains(1, 2)] for run, xi in zip(runs, phases, strict=True))
    return float(sum(np.nansum(np.diff(own, 2, axis=0) ** 2) for own in threes))
