"""Kernels that are a strength of the acting type times one shape, and the paper's three-step split."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lddisc.dynamics.splines import Axis, Basis, Spline
from lddisc.dynamics.system import Slot
from lddisc.dynamics.trajectories import Array
from lddisc.errors import InputError
from lddisc.inference.densities import pooled
from lddisc.inference.equations import bending, solve
from lddisc.inference.kernels import Kernel

_SHAPE_CELLS, _FINE_CELLS = 40, 240
_BENDING = 1e-6  # enough to bridge ranges with no data, and too little to bend the shape where there are some
_ALTERNATIONS = 20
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
        return Kernel(
            spline, replicates, like.density, self.bias and self.bias.scaled(strengths[0]), None, like.cutoff
        )

    def kernels(self, separate: Mapping[Slot, Kernel]) -> dict[Slot, Kernel]:
        return {slot: self.kernel(kernel, self.strengths[:, slot.by]) for slot, kernel in separate.items()}

    def normalised(self, separate: Sequence[Kernel]) -> tuple[Kernel, dict[str, Any]]:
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
        facts: dict[str, Any] = {
            "strengths": strengths[0].tolist(),
            "deviations": _deviation(strengths).tolist(),
        }
        if is_power_law:
            facts |= {
                "exponent": fitted[0, 1],
                "exponent_deviation": _deviation(fitted)[1],
                "misfit": fitted[0, 2],
            }
        return self.kernel(replace(separate[0], density=density), 1 / scales), facts


def _deviation(values: Array) -> Array:
    folds = len(values) - 1
    return np.sqrt(np.sum((values[1:] - values[0]) ** 2, axis=0) * (folds - 1) / folds)


def power_law(r: Array, values: Array, shares: Array) -> tuple[float, float, float] | None:
    """C, p and the root mean square misfit of C r^p in log-log, unless the values change sign."""
    if not (np.all(values > 0) or np.all(values < 0)) or len(r) < 3:
        return None
    x, y = np.log(r), np.log(np.abs(values))
    p, intercept = np.polyfit(x, y, 1, w=np.sqrt(shares))
    return (
        float(np.sign(values[0]) * np.exp(intercept)),
        float(p),
        float(np.sqrt(shares @ (y - p * x - intercept) ** 2)),
    )


def three_step(kernels: Mapping[Slot, Kernel], type_count: int) -> Family:
    """Only the kernels to and from the strongest type are used: the others are learned far less well."""
    pairs = {(slot.on, slot.by): kernel for slot, kernel in kernels.items()}
    if any(len(kernel.ranges) > 1 for kernel in pairs.values()):
        raise InputError("parametric.method: three_step needs kernels of r alone. Use method: joint.")
    dominance = np.zeros(type_count)
    for (on, by), kernel in pairs.items():
        dominance[by] += kernel.size / ((kernel.size + pairs.get((by, on), kernel).size) or 1) * (on != by)
    hub = int(dominance.argmax())
    partners = [k for k in range(type_count) if (k, hub) in pairs and (hub, k) in pairs]
    if set(partners) | {hub} != set(range(type_count)):
        raise InputError(
            "parametric.method: three_step needs every type to meet the strongest. Use method: joint."
        )
    r, shares, by_hub, on_hub = [], [], [], []
    for k in partners:
        (points,), share = pairs[k, hub].density.occupied()
        r.append(points)
        shares.append(share)
        by_hub.append(_with_replicates(pairs[k, hub], points))
        on_hub.append(_with_replicates(pairs[hub, k], points))

    # Step 1: the shape at the points, with the hub's strength taken as 1.
    values = []
    for share, A, B in zip(shares, by_hub, on_hub, strict=True):
        shape = A
        for _ in range(_ALTERNATIONS):
            beta = share @ (B * shape) / (share @ shape**2)
            shape = (A + beta * B) / (1 + beta**2)
        values.append(shape)
    # Step 2: a smooth function through them, over the range of every kernel.
    low, high = (f(kernel.ranges[0][end] for kernel in pairs.values()) for end, f in enumerate((min, max)))
    basis, shapes = _extend(np.concatenate(r), np.concatenate(values), np.concatenate(shares), low, high)
    # Step 3: the strengths again, with every kernel counting alike.
    top, bottom = np.zeros((2, type_count, shapes.shape[1]))
    for k, points, share, A, B in zip(partners, r, shares, by_hub, on_hub, strict=True):
        shape = basis.values(shapes, points)
        for by, learned in ((hub, A), (k, B)):
            size = np.maximum(share @ learned**2, 1e-300)
            top[by] += share @ (learned * shape) / size
            bottom[by] += share @ shape**2 / size
    return Family(basis, shapes.T, (top / bottom).T)


def _with_replicates(kernel: Kernel, r: Array) -> Array:
    return np.column_stack([kernel.spline(r), kernel.replicates(r)])


def _extend(r: Array, values: Array, shares: Array, low: float, high: float) -> tuple[Basis, Array]:
    """A shape of one sign is smoothed in log-log, where a steep one is nearly straight."""
    sign = np.sign(values[0, 0])
    logs = low > 0 and bool(np.all(sign * values > 0))
    warp = np.log if logs else np.asarray
    axis = Axis(np.linspace(warp(low), warp(high), _SHAPE_CELLS + 1), 3)
    design, bends = axis.design(warp(r)), bending(axis)
    normal = design.T @ (shares[:, None] * design) + _BENDING * bends.T @ bends
    coefficients = solve(normal, design.T @ (shares[:, None] * (np.log(sign * values) if logs else values)))
    if not logs:
        return Basis((axis,)), coefficients
    fine = Axis(np.geomspace(low, high, _FINE_CELLS + 1), 3)
    smooth = sign * np.exp(axis.design(np.log(fine.centres)) @ coefficients)
    return Basis((fine,)), np.linalg.solve(fine.design(fine.centres), smooth)
