"""The filter that makes the unexplained parts of neighbouring steps independent.

Their covariance is a sum of shapes: that of a white random force, and those of errors of measurement that are
related over a few frames. Blur and a tracker's filter take the same form, with sizes that may be negative.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from lddisc.compiler.compiled import compiled
from lddisc.compiler.lanes import LANES, fma, load_some, store_some
from lddisc.inference.motion.steps import Steps
from lddisc.model.trajectories import Array


def shapes(steps: Steps, lag: int, count: int) -> Array:
    """(count, rows): the covariance of each row with the one `lag` before it, for a unit of each source.

    It holds only for rows that have such a one. At even times, one row stands for all.
    """
    before, h, span = (own[: 1 if steps.is_even else None] for own in (steps.before, steps.after, steps.span))
    earlier = np.maximum(np.arange(len(h)) - lag, 0)
    if steps.order == 1:
        stencil, found = [-1 / h, 1 / h], [2 / h * (lag == 0)]
    else:
        stencil = [1 / (before * span), -2 / (before * h), 1 / (h * span)]
        force = (4 / 3 * span, before / 3, 0)[min(lag, 2)]
        # Blur adds noise to the mean velocity of each step.
        found = [own / (span * span[earlier]) for own in (force, (2, -1, 0)[min(lag, 2)])]
    for apart in range(count - len(found)):
        pairs = [(a, b) for a, b in product(range(len(stencil)), repeat=2) if abs(a - b + lag) == apart]
        found.append(sum((stencil[a] * stencil[b][earlier] for a, b in pairs), 0 * h))
    return np.array(found[:count])


@dataclass(frozen=True)
class Whitening:
    """Takes from each row what the earlier rows of its chain predict. `factor` has the variance that is left,
    and then the weights of the earlier rows' remainders.
    """

    factor: Array

    @classmethod
    def of(cls, steps: Steps, sizes: Array) -> "Whitening":
        """sizes: (rows, shapes)"""
        count = sizes.shape[1]
        band = np.column_stack(
            [np.einsum("s...,...s->...", shapes(steps, lag, count), sizes) for lag in range(count)]
        )
        return cls(banded_factor(band, steps.age))

    @property
    def variances(self) -> Array:
        return self.factor[:, 0]

    def __call__(self, series: Array) -> Array:
        _subtract_past(self.factor, left := np.array(series, dtype=float, order="C"))
        return left

    def foreseen(self, series: Array) -> Array:
        """(rows ahead, rows, components): what each row and those before it predict of the following ones."""
        remainders, memory = self(series), self.factor.shape[1] - 1
        found = np.zeros((memory, *remainders.shape))
        for ahead, back in product(range(memory), repeat=2):
            if (lag := ahead + back + 1) <= memory:
                # A weight is 0 where it would reach beyond the start of a chain.
                found[ahead] += self.factor[:, lag, None] * np.roll(remainders, back, axis=0)
        return found


def vector_innovations(steps: Steps, sizes: Array, tensors: Array, residuals: Array) -> Array:
    """The remainders over the filter's gain, where each row's D is multiplied by a tensor (rows, d, d).

    The components take turns as the rows of one filter.
    """
    (rows, d), count = residuals.shape, sizes.shape[1]
    earlier = np.where(steps.age[:, None, None] > 0, np.roll(tensors, 1, axis=0), tensors)
    band = np.zeros((rows, d, count * d))
    for lag in range(count):
        parts = shapes(steps, lag, count).T * sizes
        # A second difference shares half of its kicks with the row before.
        force = earlier if lag else tensors if steps.order == 1 else (earlier + tensors) / 2
        block = parts[:, :1, None] * force + parts[:, 1:].sum(axis=1)[:, None, None] * np.eye(d)
        for a, b in product(range(d), repeat=2):
            if lag or b <= a:
                band[:, a, lag * d + a - b] = block[:, a, b]
    whiten = Whitening(
        banded_factor(band.reshape(rows * d, -1), np.add.outer(steps.age * d, np.arange(d)).ravel())
    )
    both = whiten(np.column_stack([residuals.ravel(), np.tile(np.eye(d), (rows, 1))])).reshape(rows, d, 1 + d)
    found, regular = np.full((rows, d), np.nan), np.abs(np.linalg.det(both[..., 1:])) > 0
    found[regular] = np.linalg.solve(both[regular, :, 1:], both[regular, :, :1])[..., 0]
    return found


def banded_factor(band: Array, age: Array) -> Array:
    """L D L' of a banded matrix, whose row n has band[n, lag] at column n - lag."""
    factor = np.zeros(band.shape)
    _factorise(np.ascontiguousarray(band), np.ascontiguousarray(age), factor)
    return factor


@compiled
def _factorise(band: Array, age: Array, factor: Array) -> None:
    for n in range(len(band)):
        reach, variance = min(age[n], band.shape[1] - 1), band[n, 0]
        for lag in range(reach, 0, -1):
            shared = band[n, lag]
            for further in range(lag + 1, reach + 1):
                shared -= factor[n, further] * factor[n - lag, further - lag] * factor[n - further, 0]
            factor[n, lag] = shared / factor[n - lag, 0]
            variance -= factor[n, lag] * shared
        # Estimated sizes need not make a valid covariance at every spacing. The filter then starts afresh.
        if not variance > 1e-3 * band[n, 0]:
            variance = abs(band[n, 0]) + 1e-300
            for lag in range(reach + 1):
                factor[n, lag] = 0.0
        factor[n, 0] = variance


@compiled
def _subtract_past(factor: Array, series: Array) -> None:
    columns = series.shape[1]
    for n in range(len(series)):
        for c in range(0, columns, LANES):
            left = load_some(series, (n, c), columns - c)
            for lag in range(1, factor.shape[1]):
                if factor[n, lag]:
                    left = fma(load_some(series, (n - lag, c), columns - c), -factor[n, lag], left)
            store_some(series, (n, c), left, columns - c)
