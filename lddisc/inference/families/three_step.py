"""The paper's split of kernels that were learned apart into strengths and one shape."""

from collections.abc import Mapping

import numpy as np

from lddisc.errors import InputError
from lddisc.inference.families.family import Family
from lddisc.inference.regression.equations import bending, solve
from lddisc.inference.regression.kernels import Kernel
from lddisc.model.splines import Axis, Basis
from lddisc.model.terms import Slot
from lddisc.model.trajectories import Array

_SHAPE_CELLS, _FINE_CELLS = 40, 240
_BENDING = 1e-6  # enough to bridge ranges with no data, and too little to bend the shape where there are some
_ALTERNATIONS = 20


def three_step(kernels: Mapping[Slot, Kernel], type_count: int) -> Family:
    """Only the kernels to and from the strongest type are used: the others are learned far less well."""
    pairs = {(slot.on, slot.by): kernel for slot, kernel in kernels.items()}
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
