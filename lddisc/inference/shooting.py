"""Normal equations for the misfit of whole simulated trajectories to noisy observations.

Each window of a run has its own unknown first state. That is fitted, and then eliminated from the linearised
problem (a Schur complement), so that these equations too are a sum over runs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from lddisc.dynamics.lanes import LANES
from lddisc.dynamics.simulation import Tolerance, simulate
from lddisc.dynamics.splines import Basis
from lddisc.dynamics.system import Slot, System
from lddisc.dynamics.trajectories import Array
from lddisc.inference.blocks import Block
from lddisc.inference.equations import solve, spans_of, splines_of
from lddisc.inference.kernels import with_splines
from lddisc.inference.motion import reconstruct
from lddisc.inference.passes import Reading
from lddisc.inference.tracks import as_runs

# Derivatives are difference quotients: the nudge is far above the integrator's error, and far below 1.
_TOLERANCE, _NUDGE = Tolerance(rtol=1e-7, atol=None, max_steps=5000), 2e-4
_CORRECTIONS = 3
_LOST = 3.0  # a window whose misfit stays this many times the noise is left out


@dataclass(frozen=True)
class Window:
    """start: (N, fields), a first guess. observed: (frames, N, fields), NaN where not observed."""

    piece: int
    frames: range
    start: Array
    observed: Array


@dataclass(frozen=True)
class Shooter:
    reading: Reading
    slots: Sequence[Slot]
    bases: Sequence[Basis]
    coefficients: Array
    length: int

    def _system(self, coefficients: Array) -> System:
        return with_splines(
            self.reading.known, dict(zip(self.slots, splines_of(self.bases, coefficients), strict=True))
        )

    @cached_property
    def system(self) -> System:
        return self._system(self.coefficients)

    @cached_property
    def nudged(self) -> list[tuple[float, System]]:
        sizes = [np.median(np.abs(self.coefficients[span])) or 1.0 for span in spans_of(self.bases)]
        steps = _NUDGE * np.maximum(
            np.repeat(sizes, [basis.size for basis in self.bases]), np.abs(self.coefficients)
        )
        return [
            (step, self._system(self.coefficients + change))
            for step, change in zip(steps, np.diag(steps), strict=True)
        ]

    @cached_property
    def noise(self) -> Array:
        noise = self.reading.scheme.noise
        floor = 1e-3 * max(noise.values())  # a variable with no noise must not drown the others
        return np.array([max(noise.get(name, 1.0), floor) for name, _ in self.reading.known.layout.fields])

    def windows(self, block: Block) -> list[Window]:
        """Those in which every agent can be followed throughout."""
        reading, (M, L) = self.reading, block.data.x.shape[:2]
        observed = reading.observed(block)
        states, jumps = reconstruct(observed, reading.scheme).states, as_runs(observed.jumps, M)
        values = np.full(states.shape, np.nan)
        for name in observed.variables:
            values[..., reading.known.layout.variables[name]] = as_runs(observed.values[name], M)
        found = []
        for piece, (runs, frames) in enumerate(reading.cutter.pieces(block.index, M, L)):
            for part in np.array_split(frames, max(1, round(len(frames) / self.length))):
                span = slice(part[0], part[-1] + 1)
                for m in runs:
                    if len(part) > 2 and np.isfinite(states[m, span]).all() and not jumps[m, span].any():
                        found.append(
                            Window(
                                piece, range(span.start, span.stop), states[m, span.start], values[m, span]
                            )
                        )
        return found

    def _misfits(self, system: System, block: Block, windows: Sequence[Window], starts: Array) -> Array:
        """(starts, observations), in units of the noise. One window may serve all the starts."""
        times, observed = block.data.t[windows[0].frames], np.array([window.observed for window in windows])
        names = [name for name, _ in system.layout.fields]
        fields = np.isin(names, list(self.reading.scheme.noise))
        states = simulate(system, block.group, starts, times, _TOLERANCE, times[0]).states[..., fields]
        misfits = (observed[..., fields] - states) / self.noise[fields]
        if np.isnan(observed[..., fields]).any():
            misfits[np.broadcast_to(np.isnan(observed[..., fields]), misfits.shape)] = 0
        return misfits.reshape(len(starts), -1)

    def _sensitivity(self, block: Block, window: Window, start: Array) -> tuple[Array, Array]:
        """The misfit, and the derivative of the prediction by the first state."""
        spread = start.std(axis=0)
        steps = _NUDGE * np.broadcast_to(np.where(spread > 0, spread, 1.0), start.shape).ravel()
        starts = start.ravel() + np.vstack([0 * steps, np.diag(steps)])
        misfits = self._misfits(self.system, block, [window], starts.reshape(-1, *start.shape))
        return misfits[0], (misfits[0] - misfits[1:]) / steps[:, None]

    def settle(self, block: Block, window: Window) -> tuple[Array, float]:
        """The first state that fits best, and the root mean square misfit that is left."""
        start = window.start
        misfit, J = self._sensitivity(block, window, start)
        normal = J @ J.T
        for _ in range(_CORRECTIONS):
            if not np.isfinite(misfit.sum() + normal.sum()):
                break
            start = start + solve(normal, J @ misfit).reshape(start.shape)
            misfit = self._misfits(self.system, block, [window], start[None])[0]
        free = max(np.isfinite(window.observed).sum() - start.size, 1)
        return start, float(np.nan_to_num(np.sqrt(misfit @ misfit / free), nan=np.inf, posinf=np.inf))

    def _batches(self, windows: list[Window]) -> Iterator[list[Window]]:
        windows = sorted(windows, key=lambda window: (window.frames.start, window.frames.stop))
        for _, alike in groupby(windows, key=lambda window: window.frames):
            same = list(alike)
            yield from (same[k : k + LANES] for k in range(0, len(same), LANES))

    def __call__(self, block: Block) -> dict[str, Array]:
        """The equations of each piece, and how many windows were used and lost."""
        n, counts = len(self.coefficients), np.zeros(2, dtype=int)
        grams = np.zeros(
            (len(self.reading.cutter.pieces(block.index, *block.data.x.shape[:2])), n + 1, n + 1)
        )
        for batch in self._batches(self.windows(block)):
            settled = [self.settle(block, window) for window in batch]
            starts = np.array(
                [
                    start if misfit < _LOST else window.start
                    for window, (start, misfit) in zip(batch, settled, strict=True)
                ]
            )
            misfits = self._misfits(self.system, block, batch, starts)
            columns = [
                (misfits - self._misfits(system, block, batch, starts)) / step for step, system in self.nudged
            ]
            for k, window in enumerate(batch):
                own = np.array([*(column[k] for column in columns), misfits[k]])
                J = self._sensitivity(block, window, starts[k])[1]
                usable = settled[k][1] < _LOST and np.isfinite(own.sum() + J.sum())
                counts += [usable, not usable]
                if usable:
                    shared = J @ own.T
                    grams[window.piece] += own @ own.T - shared.T @ solve(J @ J.T, shared)
        return {"grams": grams, "counts": counts}
