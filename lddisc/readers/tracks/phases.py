"""Recognises an auxiliary variable that is an angle saved modulo a turn, and makes it continuous."""

from dataclasses import replace

import numpy as np

from lddisc.model.trajectories import Array, Trajectories
from lddisc.readers.notes import Notes

_TURNS = {"2π": 2 * np.pi, "360": 360.0}
_SPAN_SLACK = 0.1  # of a turn: rounding and noise go past it, and few samples fall short of it
_SMOOTHER = 0.1  # unwrapping must leave at most this share of the squared second differences


def with_continuous_phase(runs: list[Trajectories], notes: Notes) -> list[Trajectories]:
    """A fast phase wraps too often for its leaps to stand out as jumps, so they would be differentiated."""
    phases = [run.xi[0] for run in runs if run.xi is not None]
    values = np.concatenate([xi[np.isfinite(xi)] for xi in phases] or [np.zeros(0)])
    for name, turn in _TURNS.items():
        if len(values) and abs(np.ptp(values) / turn - 1) < _SPAN_SLACK:
            unwrapped = [_unwrapped(xi, turn) for xi in phases]
            if _bending(unwrapped) < _SMOOTHER * _bending(phases):
                notes.append(
                    f"xi leaps by {name} at the ends of its range, so it was taken for a phase and "
                    "unwrapped. Use it only in periodic formulas, such as wrap(xi_j - xi_i) for radians."
                )
                return [replace(run, xi=xi[None]) for run, xi in zip(runs, unwrapped, strict=True)]
    return runs


def _unwrapped(xi: Array, turn: float) -> Array:
    result = xi.copy()
    for track in result.T:
        seen = np.isfinite(track)
        track[seen] = np.unwrap(track[seen], period=turn)
    return result


def _bending(phases: list[Array]) -> float:
    return float(sum(np.nansum(np.diff(xi, 2, axis=0) ** 2) for xi in phases))
