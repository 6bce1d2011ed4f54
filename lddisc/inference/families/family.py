"""Strengths and one shape, with their errors, and the scale on which they are reported."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lddisc.inference.findings import PowerLaw, Strengths
from lddisc.inference.regression.densities import pooled
from lddisc.inference.regression.kernels import Kernel
from lddisc.model.splines import Basis, Spline
from lddisc.model.terms import Slot
from lddisc.model.trajectories import Array

_POWER_LAW = 0.02  # the misfit in log-log up to which a shape counts as a power law


@dataclass(frozen=True)
class Family:
    """Row 0 of `shapes` and `strengths` is the estimate, and the others leave out one fold each."""

    basis: Basis
    shapes: Array
    strengths: Array
    bias: Spline | None = None

    def kernel(self, like: Kernel, strengths: Array) -> Kernel:
        coefficients = (self.shapes * strengths[:, None]).T.reshape(*self.basis.shape, -1)
        spline, replicates = (
            Spline(self.basis, coefficients[..., 0]),
            Spline(self.basis, coefficients[..., 1:]),
        )
        bias = self.bias and self.bias.scaled(strengths[0])
        return replace(like, spline=spline, replicates=replicates, bias=bias, unseen=None)

    def kernels(self, separate: Mapping[Slot, Kernel]) -> dict[Slot, Kernel]:
        return {slot: self.kernel(kernel, self.strengths[:, slot.by]) for slot, kernel in separate.items()}

    def normalised(self, separate: Sequence[Kernel]) -> tuple[Kernel, Strengths]:
        """The shape, and the strengths that go with it. The data fix only their product: a power law is
        scaled to r^p, and any other shape so that the largest strength is 1.
        """
        density = pooled([kernel.density for kernel in separate])
        (r, *s), shares = density.occupied()
        values = self.basis.values(self.shapes.T.reshape(*self.basis.shape, -1), r, *s)
        laws = [None if s else power_law(r, column, shares) for column in values.T]
        fitted = np.array(
            [law for law in laws if law is not None and laws[0] is not None and laws[0][2] < _POWER_LAW]
        )
        is_power_law = len(fitted) == len(laws)
        scales = fitted[:, 0] if is_power_law else 1 / self.strengths[:, np.abs(self.strengths[0]).argmax()]
        strengths = self.strengths * scales[:, None]
        law = (
            PowerLaw(*map(float, (fitted[0, 1], _deviation(fitted)[1], fitted[0, 2])))
            if is_power_law
            else None
        )
        facts = Strengths(tuple(strengths[0].tolist()), tuple(_deviation(strengths).tolist()), law)
        return self.kernel(replace(separate[0], density=density), 1 / scales), facts


def _deviation(values: Array) -> Array:
    folds = len(values) - 1
    return np.sqrt(np.sum((values[1:] - values[0]) ** 2, axis=0) * (folds - 1) / folds)


def power_law(r: Array, values: Array, shares: Array) -> tuple[float, float, float] | None:
    """C, p and the root mean square misfit of C r^p in log-log, unless the values change sign."""
    if not (np.all(values > 0) or np.all(values < 0)) or len(r) < 3 or r.min() <= 0:
        return None
    x, y = np.log(r), np.log(np.abs(values))
    p, intercept = np.polyfit(x, y, 1, w=np.sqrt(shares))
    return (
        float(np.sign(values[0]) * np.exp(intercept)),
        float(p),
        float(np.sqrt(shares @ (y - p * x - intercept) ** 2)),
    )
