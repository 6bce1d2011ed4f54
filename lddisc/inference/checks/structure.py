"""Two measures of structure in a residual: what further columns predict of it, and what its rows share.

Arrays are (..., components, rows), and the rows of one agent follow each other. Sizes are sums of squares.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lddisc.inference.regression.equations import solve
from lddisc.model.trajectories import Array

_FOLDS, _CLUSTER = 8, 4  # rows this close may share their noise
# Of a column's new part and of all of it: they keep a fit calm where only the held-out fold has data.
_RIDGE, _ROUNDING = 1e-4, 1e-10


class Found(NamedTuple):
    """`error` is the standard error of the size, if the residual is noise."""

    size: float
    error: float


class Gain(NamedTuple):
    """`change` is that of the baseline's coefficients, and `left` the residual beside both."""

    found: Found
    change: Array
    left: Array


def _products(first: Array, second: Array) -> Array:
    return np.sum([first[:, c] @ second[:, c].T for c in range(first.shape[1])], axis=0)


@dataclass(frozen=True)
class Baseline:
    """A least-squares fit of `columns` to `target`."""

    columns: Array
    target: Array

    @cached_property
    def _folds(self) -> list[slice]:
        ends = np.unique(np.linspace(0, self.target.shape[1], _FOLDS + 1).astype(int))
        return [slice(*own) for own in pairwise(ends)]

    def _by_fold(self, first: Array, second: Array) -> Array:
        return np.array([_products(first[..., rows], second[..., rows]) for rows in self._folds])

    @cached_property
    def _grams(self) -> Array:
        return self._by_fold(self.columns, self.columns)

    @cached_property
    def _inverse(self) -> Array:
        gram = self._grams.sum(axis=0)
        return solve(gram + _ROUNDING * np.diag(np.diagonal(gram)), np.eye(len(gram)))

    @cached_property
    def residual(self) -> Array:
        left = self.target
        for _ in range(2):  # the second pass takes out the rounding error of the first
            left = left - np.tensordot(
                self._inverse @ _products(self.columns, left[None])[:, 0], self.columns, 1
            )
        return left

    @cached_property
    def _pulls(self) -> Array:
        return self._by_fold(self.columns, self.residual[None])

    def gain(self, columns: Array) -> Gain:
        """By what is new in these columns, on each fold with the coefficients that the other folds give."""
        own, both = self._by_fold(columns, columns), self._by_fold(columns, self.columns)
        mimic = both.sum(axis=0) @ self._inverse
        shared = both @ mimic.T
        grams = own - shared - shared.swapaxes(1, 2) + mimic @ self._grams @ mimic.T
        pulls = self._by_fold(columns, self.residual[None]) - mimic @ self._pulls
        total, whole = grams.sum(axis=0), np.diagonal(own.sum(axis=0))
        total += np.diag(_RIDGE * np.abs(np.diagonal(total)) + _ROUNDING * whole + (whole == 0))
        fits = np.linalg.solve(total - grams, pulls.sum(axis=0) - pulls)[..., 0]
        predicted = np.hstack(
            [
                fit @ columns[..., rows].swapaxes(0, 1) - fit @ mimic @ self.columns[..., rows].swapaxes(0, 1)
                for fit, rows in zip(fits, self._folds, strict=True)
            ]
        )
        left = self.residual - predicted
        scores = np.add.reduceat(np.sum(predicted * left, axis=0), np.arange(0, left.shape[1], _CLUSTER))
        found = Found(float(np.sum(self.residual**2) - np.sum(left**2)), float(np.linalg.norm(scores)))
        return Gain(found, -fits.mean(axis=0) @ mimic, left)

    def by_group(self, along: Array, groups: Array) -> float:
        """The gain if each group of rows that follow each other had multiples of `along` of its own.

        It is not held out, so what so many numbers would gain of noise is taken off.
        """
        left = self.within(along, groups).residual
        free = 1 - len(along) * np.count_nonzero(np.diff(groups, prepend=-1)) / self.target.size
        return float(np.sum(self.residual**2) - np.sum(left**2) / free) if free > 0 else 0.0

    def within(self, along: Array, groups: Array) -> "Baseline":
        """Less each group's own multiples of `along`, which are at right angles to each other."""
        starts, counts = np.unique(np.cumsum(np.diff(groups, prepend=-1) != 0), True, False, True)[1:]
        values = np.concatenate([self.columns, self.target[None]])
        for own in along:
            scores, weights = (
                np.add.reduceat(np.sum(a * own, axis=-2), starts, axis=-1) for a in (values, own)
            )
            values -= np.repeat(scores / np.where(weights, weights, 1), counts, axis=-1)[:, None] * own
        return Baseline(values[:-1], values[-1])


def shared(residual: Array, along: Array, groups: Array) -> Found:
    """The part that is a multiple of `along`, (directions, components, rows), by a factor for each group.

    It is judged by the products of different rows alone, to which noise adds nothing on average.
    """
    groups = np.unique(groups, return_inverse=True)[1]

    def across(values: Array) -> float:
        return float(sum(np.sum(np.bincount(groups, own) ** 2) - np.sum(own**2) for own in values))

    scores, weights = np.sum(along * residual, axis=1), np.sum(along**2, axis=1)
    if not (pairs := across(weights)) > _ROUNDING * np.sum(weights**2):
        return Found(0.0, np.inf)
    scale = float(weights.sum() / pairs)
    return Found(scale * across(scores), scale * max(2 * across(scores**2), 0) ** 0.5)
