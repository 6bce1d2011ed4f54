"""Normal equations for the misfit of whole simulated trajectories to noisy observations.

Each window of a run has its own unknown first state. That is fitted, and then eliminated from the linearised
problem (a Schur complement), so that these equations too are a sum over runs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from lddisc.caching import cached_property
from lddisc.inference.blocks import Block
from lddisc.inference.motion.reconstruction import reconstruct
from lddisc.inference.motion.tracks import as_runs
from lddisc.inference.regression.equations import solve, spans_of, splines_of
from lddisc.inference.regression.passes import RowBuilder
from lddisc.model.splines import Basis
from lddisc.model.state import TIME, TRACK
from lddisc.model.system import System
from lddisc.model.terms import Slot
from lddisc.model.trajectories import Array
from lddisc.simulation.replay import Recorded, follows_recording
from lddisc.simulation.runs import Tolerance, simulate
from lddisc.simulation.work import step_cost

# Derivatives are difference quotients: the nudge is far below 1, and far above the integrator's error, which
# would pass for information. At the kinks of a linear spline that error is well above the tolerance.
_TOLERANCE, _NUDGE = Tolerance(rtol=1e-7, atol=None, max_steps=5000), 5e-3
_STATE_NUDGE = 2e-4  # of the group's spread, and so far below the distance of a close pair
_CORRECTIONS, _BINS_PER_SPACING = 3, 4
FEWEST_FRAMES = 8
# A window with so many times the noise for its misfit is halved, up to so often, and then left out.
LOST, _HALVINGS = 3.0, 3
_MOST_WORK = 2e9  # steps times pairs, for one pass over a block in which every window takes all its steps


@dataclass(frozen=True)
class Window:
    """smoothed: (frames, N, fields), for what is replayed, and for a guess of the first state's `free` part.
    observed: (frames, N, observed fields), in units of the noise.

    The misfit is exact. Its derivatives vary slowly, and are taken only at the middles of `bins` of frames.
    """

    piece: int
    t: Array
    free: Array
    smoothed: Array
    observed: Array
    per_bin: int
    most_steps: int

    @property
    def span(self) -> tuple[float, float]:
        return self.t[0], self.t[-1]

    @cached_property
    def bins(self) -> Array:
        return np.arange(0, len(self.t), self.per_bin)

    @cached_property
    def middles(self) -> Array:
        return np.add.reduceat(self.t, self.bins) / np.diff([*self.bins, len(self.t)])

    @cached_property
    def weights(self) -> Array:
        return np.sqrt(np.add.reduceat(np.isfinite(self.observed) * 1.0, self.bins)).ravel()

    def halves(self) -> list["Window"]:
        middle, per_bin = len(self.t) // 2, -(-self.per_bin // 2)
        return [
            replace(
                self, t=self.t[own], smoothed=self.smoothed[own], observed=self.observed[own], per_bin=per_bin
            )
            for own in (slice(middle), slice(middle, None))
        ]


@dataclass(frozen=True)
class Shooter:
    builder: RowBuilder
    slots: Sequence[Slot]
    bases: Sequence[Basis]
    coefficients: Array
    length: int

    def _system(self, coefficients: Array) -> System:
        return self.builder.known.with_splines(
            dict(zip(self.slots, splines_of(self.bases, coefficients), strict=True))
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
    def fields(self) -> Array:
        """Which fields of the state are observed."""
        return np.isin(
            [name for name, _ in self.builder.known.layout.fields], list(self.builder.scheme.noise)
        )

    @cached_property
    def noise(self) -> Array:
        noise = self.builder.scheme.noise
        return np.array([noise[name] for name, _ in self.builder.known.layout.fields if name in noise])

    def windows(self, block: Block) -> list[Window]:
        """Those in which every agent can be followed throughout."""
        builder, M, L = self.builder, len(block.data.x), len(block.frames)
        observed = builder.observed(block)
        states, jumps = reconstruct(observed, builder.derivatives).states, as_runs(observed.unexplained, M)
        values = (
            as_runs(np.concatenate([observed.values[name] for name in observed.variables], axis=-1), M)
            / self.noise
        )
        values[:, :, builder.known.is_replayed(block.group)] = np.nan
        free = ~follows_recording(builder.known, block.group) & [
            name not in (TIME, TRACK) for name, _ in builder.known.layout.fields
        ]
        per_bin, found = (
            max(1, int(min(*builder.derivatives.spacing.values(), self.length / 10) / _BINS_PER_SPACING)),
            [],
        )
        for piece, (runs, frames) in enumerate(builder.cutter.pieces(block)):
            for part in np.array_split(frames, max(1, round(len(frames) / self.length))):
                span = slice(part[0], part[-1] + 1)
                for m in runs:
                    if len(part) > 2 and np.isfinite(states[m, span]).all() and not jumps[m, span].any():
                        own = block.data.t[span], free, states[m, span], values[m, span]
                        steps = self._most_steps(block, states[m, span.start], free, len(part) / (M * L))
                        found.append(Window(piece, *own, per_bin, steps))
        return found

    def _most_steps(self, block: Block, start: Array, free: Array, share: float) -> int:
        """For each simulation of a window that holds this share of the block's frames."""
        cost, width = step_cost(self.builder.known, block.group, start)
        simulations = 2 * free.sum() / width + len(self.coefficients) / min(len(block.data.x), width)
        return min(int(share * _MOST_WORK / (cost * simulations)), _TOLERANCE.max_steps)

    def _predict(
        self, system: System, block: Block, windows: Sequence[Window], starts: Array, times: Array
    ) -> Array:
        """(starts, times, N, observed fields), in units of the noise. One window may serve all starts."""
        t, recorded = windows[0].t, None
        if system.replayed or system.layout.inputs:
            recorded = Recorded(t, np.array([window.smoothed for window in windows]))
        tolerance = replace(_TOLERANCE, max_steps=min(window.most_steps for window in windows))
        states = simulate(system, block.group, starts, times, tolerance, t[0], recorded=recorded).states
        return states[..., self.fields] / self.noise

    def _misfit(self, block: Block, window: Window, start: Array) -> tuple[Array, float]:
        """The misfit summed over each bin and scaled to unit noise, and its root mean square over frames."""
        gaps = window.observed - self._predict(self.system, block, [window], start[None], window.t)[0]
        gaps[np.isnan(window.observed)] = 0
        freedom = max(np.sum(window.weights**2) - window.free.sum(), 1)
        squares = np.nan_to_num(np.sum(gaps**2) / freedom, nan=np.inf, posinf=np.inf)
        return np.add.reduceat(gaps, window.bins).ravel() / np.maximum(window.weights, 1), float(squares**0.5)

    def _sensitivity(self, block: Block, window: Window, start: Array) -> Array:
        """The derivative of the binned prediction by the first state."""
        spread = start.std(axis=0)
        steps = _STATE_NUDGE * np.broadcast_to(np.where(spread > 0, spread, 1.0), start.shape).ravel()
        nudges, steps = np.diag(steps)[window.free.ravel()], steps[window.free.ravel()]
        starts = (start.ravel() + np.vstack([0 * start.ravel(), nudges])).reshape(-1, *start.shape)
        predicted = self._predict(self.system, block, [window], starts, window.middles).reshape(
            len(starts), -1
        )
        return (predicted[1:] - predicted[0]) / steps[:, None] * window.weights

    def settle(self, block: Block, window: Window) -> tuple[Array, Array, float]:
        """The first state that fits best, and the misfit that is left."""
        start = window.smoothed[0].copy()
        misfit, size = self._misfit(block, window, start)
        if size == np.inf:
            return start, misfit, size
        J = self._sensitivity(block, window, start)
        normal = J @ J.T
        for _ in range(_CORRECTIONS):
            if not np.isfinite(misfit.sum() + normal.sum()):
                return start, misfit, np.inf
            start[window.free] += solve(normal, J @ misfit)
            misfit, size = self._misfit(block, window, start)
        return start, misfit, size

    def _followed(self, block: Block) -> tuple[list[tuple[Window, Array, Array, float]], int]:
        """The windows that the model follows, each as it was settled, and how many others there are.

        The window that says most, such as a transient, is the first in which poor kernels go astray.
        """
        waiting, followed, lost = self.windows(block), [], 0
        for halvings in range(_HALVINGS + 1):
            settled, waiting = [(window, *self.settle(block, window)) for window in waiting], []
            followed += [entry for entry in settled if entry[3] < LOST]
            for window in (entry[0] for entry in settled if entry[3] >= LOST):
                if halvings < _HALVINGS and len(window.t) >= 2 * FEWEST_FRAMES:
                    waiting += window.halves()
                else:
                    lost += 1
        return sorted(followed, key=lambda entry: entry[0].span), lost

    def __call__(self, block: Block) -> dict[str, Array]:
        """The equations of each piece, the counts of used and lost windows, and the squared misfits."""
        n, squares, (followed, lost) = len(self.coefficients), [], self._followed(block)
        grams = np.zeros((len(self.builder.cutter.pieces(block)), n + 1, n + 1))
        # Windows with the same times share the lanes of one simulation.
        for _, simultaneous in groupby(followed, key=lambda entry: (entry[0].span, entry[0].per_bin)):
            windows, starts, misfits, sizes = zip(*simultaneous, strict=True)
            together = block, windows, np.array(starts), windows[0].middles
            plain = self._predict(self.system, *together)
            slopes = [(self._predict(own, *together) - plain) / step for step, own in self.nudged]
            for k, window in enumerate(windows):
                columns = np.array([*(slope[k].ravel() * window.weights for slope in slopes), misfits[k]])
                J = self._sensitivity(block, window, starts[k])
                if np.isfinite(columns.sum() + J.sum()):
                    shared = J @ columns.T
                    grams[window.piece] += columns @ columns.T - shared.T @ solve(J @ J.T, shared)
                    squares.append(sizes[k] ** 2)
        counts = np.array([len(squares), lost + len(followed) - len(squares)])
        return {"grams": grams, "counts": counts, "squares": np.array(squares)}
