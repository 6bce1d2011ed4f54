"""A learned kernel with its uncertainty."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from lddisc.errors import InputError
from lddisc.inference.regression.densities import Density
from lddisc.inference.regression.forms import symmetrised
from lddisc.inference.regression.tail_shrinkage import with_shrunk_tails
from lddisc.model.continuation import by_formula
from lddisc.model.expressions import Node, R, S, compute
from lddisc.model.splines import Basis, Spline
from lddisc.model.terms import FREE, KernelForm
from lddisc.model.trajectories import Array

_WIDE = 0.1  # of an axis: the histogram is of a sample, so a narrower end may only seem empty
_VAGUE = 0.5  # a band wider than this share of the kernel's size determines nothing


@dataclass(frozen=True, eq=False)
class Kernel:
    """A learned function of no variable, of one or of two. NumPy in and out.

    `replicates` are the fits without each fold of the data, along a last axis. `bias` is the size of the
    errors that all folds share. `unseen` is 1 on the basis functions that no data touch. From the `cutoff`
    on, a kernel of the distance is 0. Beyond the data it goes on by any `formula`, in R and S. The
    spline and its replicates have the `form`.
    """

    spline: Spline
    replicates: Spline
    density: Density
    bias: Spline | None = None
    unseen: Spline | None = None
    cutoff: float | None = None
    names: tuple[str, ...] = ("r", "s")
    cutoff_axis: int = 0
    formula: Node | None = None
    form: KernelForm = FREE

    @property
    def ranges(self) -> list[tuple[float, float]]:
        """The range of each variable that it was learned on."""
        return [(float(edges[0]), float(edges[-1])) for edges in self.density.edges]

    @cached_property
    def _support(self) -> Density:
        """The density of the data that bear on each place: those there, and at any mirror image."""
        if not (flips := self.form.flips):
            return self.density
        counts, weights = (own + np.flip(own, flips) for own in (self.density.counts, self.density.weights))
        return replace(self.density, counts=counts, weights=weights)

    def _points(self, points: tuple[ArrayLike, ...]) -> list[Array]:
        if len(points) != len(self.ranges):
            names = " and ".join(self.names[: len(self.ranges)])
            raise InputError(
                f"This kernel is a function of {names}."
                if names
                else "This kernel is a constant. Call it with no argument."
            )
        arrays = np.broadcast_arrays(*(np.asarray(values, dtype=float) for values in points))
        return [
            axis.clip(x) if axis.periodic else x
            for axis, x in zip(self.spline.basis.axes, arrays, strict=True)
        ]

    def _cut_off(self, arrays: list[Array]) -> Array | bool:
        return arrays[self.cutoff_axis] >= self.cutoff if self.cutoff else False

    def __call__(self, *points: ArrayLike) -> Array:
        arrays = self._points(points)
        values = np.array(self.spline(*arrays))
        ends = [(x, *span) for x, span in zip(arrays, self.spans, strict=True) if span]
        if np.any(beyond := np.any([(x < low) | (x > high) for x, low, high in ends], axis=0)):
            at = dict(zip((R, S), (x[beyond] for x in arrays), strict=False))
            values[beyond] = compute(self.simulated, at)
        return np.where(self._cut_off(arrays), 0.0, values)[()]

    @cached_property
    def spans(self) -> list[tuple[float, float] | None]:
        """Beyond which it is extrapolated: its ranges, less a wide end with no data. An angle has no ends."""
        found: list[tuple[float, float] | None] = []
        for axis, bins, held in zip(
            self.spline.basis.axes, self.density.edges, self._support.occupied()[0], strict=True
        ):
            ends = bins[[0, -1]]
            seen = np.array([held.min(), held.max()]) + np.array([-0.5, 0.5]) * (bins[1] - bins[0])
            low, high = np.where(np.abs(seen - ends) > _WIDE * np.ptp(ends), seen, ends).tolist()
            found.append(None if axis.periodic else (low, high))
        return found

    @cached_property
    def simulated(self) -> Node:
        """As predictions use it, in R and S."""
        own, folds = self.spline.coefficients, self.replicates.coefficients.shape[-1]
        # Refinement adds knots, and gives every function a prior.
        unseen = self.unseen.coefficients if self.unseen and self.unseen.basis.shape == own.shape else 0 * own
        errors = deviations(self) * np.sqrt((folds - 1) / folds)
        calm = with_shrunk_tails(self.spline, errors, unseen, self._support, self.formula)
        calm = replace(calm, coefficients=symmetrised(self.form, calm.basis, calm.coefficients))
        within = calm.continuous().expression()
        return by_formula(within, self.spans, self.formula) if self.formula else within

    def band(self, *points: Any, level: float = 0.95) -> tuple[Array, Array]:
        """The lower and upper ends of a pointwise confidence band; infinite where there are no data."""
        if len(points) == len(self.ranges) + 1:
            points, level = points[:-1], points[-1]
        if not 0 < level < 1:
            raise InputError(f"level is {level}; it must lie between 0 and 1, like 0.95.")
        arrays = self._points(points)
        value, folds = self.spline(*arrays), self.replicates.coefficients.shape[-1]
        variance = np.sum((self.replicates(*arrays) - value[..., None]) ** 2, axis=-1) * (folds - 1) / folds
        if self.bias is not None:
            variance = variance + self.bias(*arrays) ** 2
        known = np.ones(value.shape, dtype=bool)
        for x, (low, high) in zip(arrays, self.ranges, strict=True):
            known &= (low <= x) & (x <= high)
        if self.unseen is not None:
            known &= replace(self.unseen.basis, power=0).values(self.unseen.coefficients, *arrays) < 0.5
        half = np.where(
            known & (folds > 1),
            scipy.special.stdtrit(max(folds - 1, 1), (1 + level) / 2) * np.sqrt(variance),
            np.inf,
        )
        half = np.where(self._cut_off(arrays), 0.0, half)
        return self(*arrays) - half, self(*arrays) + half

    @cached_property
    def size(self) -> float:
        """Its root mean square over the data."""
        points, shares = self.density.occupied()
        return float(np.sqrt(np.sum(shares * self.spline(*points) ** 2)))

    @cached_property
    def size_error(self) -> float:
        """The standard error of `size` as a share of it, by the jackknife and with any bias."""
        points, shares = self.density.occupied()
        sizes = np.sqrt(np.sum(shares[..., None] * self.replicates(*points) ** 2, axis=0))
        variance = np.mean((sizes - self.size) ** 2) * (len(sizes) - 1)
        variance += np.sum(shares * self.bias(*points) ** 2) if self.bias else 0
        return float(np.sqrt(variance)) / (self.size or np.inf)

    def determined(self, *points: ArrayLike) -> Array:
        """Where the data determine the kernel: there are pairs nearby, and the band is narrow."""
        arrays = self._points(points)
        low, high = self.band(*arrays)
        narrow = (high - low) / 2 <= _VAGUE * np.maximum(np.abs(self(*arrays)), self.size)
        return narrow & has_data_near(self, arrays) if arrays else narrow


def has_data_near(kernel: Kernel, points: Sequence[Array]) -> Array:
    """In the bin of each point, or in a next one."""
    each = zip(kernel.density.edges, points, strict=True)
    bins = tuple(np.searchsorted(edges[1:-1], x) for edges, x in each)
    return scipy.ndimage.maximum_filter(kernel._support.counts, 3)[bins] > 0


def deviations(kernel: Kernel) -> Array:
    """Of the replicates' coefficients from the fit's, along a last axis."""
    return kernel.replicates.coefficients - kernel.spline.coefficients[..., None]


def allowing_for(
    kernel: Kernel, others: Iterable[Spline], share: float = 1.0, about_zero: bool = False
) -> Kernel:
    """With this share of its gap to each of the others added to its bias, in quadrature. With `about_zero`,
    the others are those gaps.
    """
    basis = Basis(kernel.spline.basis.axes)
    places = np.meshgrid(*(axis.centres for axis in basis.axes), indexing="ij")
    values = kernel.spline(*places)
    errors = [share * (own(*places) - values * (not about_zero)) for own in others]
    errors.append(kernel.bias(*places) if kernel.bias else 0 * values)
    return replace(kernel, bias=Spline(basis, np.sqrt(np.sum(np.square(errors), axis=0))))
