"""Learned functions: B-splines in r, or tensor products in (r, s), times a power of r.

Discontinuous piecewise polynomials are B-splines whose knots repeat, so one representation serves both.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import factorial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline, NdBSpline

from lddisc.model.expressions import ONE, Node, R, S, apply
from lddisc.model.trajectories import Array

# The factor r^-p goes on below a basis, where fresh data may fall, but only to this share of its least r.
SINGULAR_REACH = 0.01


@dataclass(frozen=True, eq=False)
class Axis:
    """Polynomials of one degree on the cells between `edges`: as smooth as can be, or free to jump."""

    edges: Array
    degree: int
    smooth: bool = True

    @property
    def cells(self) -> int:
        return len(self.edges) - 1

    @property
    def step(self) -> int:
        """Cell c has the basis functions c * step to c * step + degree."""
        return 1 if self.smooth else self.degree + 1

    @property
    def size(self) -> int:
        return (self.cells - 1) * self.step + self.degree + 1

    @cached_property
    def knots(self) -> Array:
        ends = self.degree + 1
        return np.repeat(self.edges, [ends, *[self.step] * (self.cells - 1), ends])

    @cached_property
    def centres(self) -> Array:
        """Where each basis function is about largest."""
        if self.degree == 0:
            return (self.edges[1:] + self.edges[:-1]) / 2
        return np.lib.stride_tricks.sliding_window_view(self.knots[1:-1], self.degree).mean(axis=1)

    def clip(self, points: ArrayLike) -> Array:
        return np.clip(points, self.edges[0], self.edges[-1])

    def design(self, points: Array) -> Array:
        """(points, size): every basis function at every point."""
        return BSpline(self.knots, np.eye(self.size), self.degree)(self.clip(points))

    def taylor(self, coefficients: Array) -> Array:
        """(cells, degree + 1, ...): the coefficients of (r - the cell's left edge)^k, from (size, ...)."""
        spline = BSpline(self.knots, coefficients, self.degree)
        return np.stack([spline(self.edges[:-1], k) / factorial(k) for k in range(self.degree + 1)], axis=1)


@dataclass(frozen=True, eq=False)
class Basis:
    """A tensor product of axes, times (r / the largest r)^-power."""

    axes: tuple[Axis, ...]
    power: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def factor(self, r: Array) -> Array:
        if not self.power:
            return np.ones_like(r)
        edges = self.axes[0].edges
        return (edges[-1] / np.maximum(r, SINGULAR_REACH * edges[0])) ** self.power

    def values(self, coefficients: Array, *points: ArrayLike) -> Array:
        """The functions with these coefficients, (*shape, ...), at the points. Held constant beyond them."""
        arrays = np.broadcast_arrays(*(np.asarray(values, dtype=float) for values in points))
        inside = np.stack(
            [axis.clip(values) for axis, values in zip(self.axes, arrays, strict=True)], axis=-1
        )
        knots, degrees = zip(*((axis.knots, axis.degree) for axis in self.axes), strict=True)
        values = NdBSpline(knots, coefficients, degrees)(inside)
        return values * self.factor(arrays[0]).reshape(
            arrays[0].shape + (1,) * (values.ndim - arrays[0].ndim)
        )


@dataclass(frozen=True, eq=False)
class Spline:
    basis: Basis
    coefficients: Array

    def __call__(self, *points: ArrayLike) -> Array:
        return self.basis.values(self.coefficients, *points)

    def scaled(self, factor: float) -> Self:
        return replace(self, coefficients=self.coefficients * factor)

    def continuous(self) -> "Spline":
        """The same function without its jumps, which would stall an adaptive integrator."""
        axes, coefficients = list(self.basis.axes), self.coefficients
        for k, axis in enumerate(axes):
            if axis.cells > 1 and (axis.degree == 0 or not axis.smooth):
                axes[k], joined = _join_pieces(axis, np.moveaxis(coefficients, k, 0))
                coefficients = np.moveaxis(joined, 0, k)
        return Spline(Basis(tuple(axes), self.basis.power), coefficients)

    def expression(self) -> Node:
        edges, power = self.basis.axes[0].edges, self.basis.power
        polynomial = Spline(Basis(self.basis.axes), self.coefficients)
        factor = (ONE * edges[-1] / apply("max", R, SINGULAR_REACH * edges[0])) ** power
        return Node("spline", (R, S)[: len(self.basis.axes)], polynomial) * factor


def _join_pieces(axis: Axis, coefficients: Array) -> tuple[Axis, Array]:
    if axis.degree == 0:  # straight lines between the middles of the cells
        edges = np.concatenate([axis.edges[:1], axis.centres, axis.edges[-1:]])
        return Axis(edges, 1), np.concatenate([coefficients[:1], coefficients, coefficients[-1:]])
    # A piece's first and last coefficients are its values at its ends: let neighbours meet half-way.
    joined = coefficients.copy()
    starts = np.arange(1, axis.cells) * axis.step
    joined[starts] = joined[starts - 1] = (coefficients[starts] + coefficients[starts - 1]) / 2
    return axis, joined
