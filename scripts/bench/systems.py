"""The paper's systems written by hand for the peers, in NumPy or JAX. A state is (..., fields, N).

Each pair is visited once. Products with constant matrices take the differences and add up the forces,
which needs fewer calls and half the exponentials of an N x N array.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

Rates = Callable[[Any], Any]
SIX = ("opinion", "cucker_smale", "milling_2d", "milling_3d", "swarmalators", "solar_system")


def rates_for(name: str, N: int, xp: Any = np) -> Rates:
    first, second = (np.eye(N)[ends] for ends in np.triu_indices(N, 1))
    take_first, take_second, differ = (np.ascontiguousarray(m.T) for m in (first, second, second - first))
    total, mean = first - second, (first - second) / N

    def dot(a: Any, b: Any) -> Any:
        if xp is np:
            return np.einsum("...cp,...cp->...p", a, b)[..., None, :]
        return sum(a[..., c : c + 1, :] * b[..., c : c + 1, :] for c in range(a.shape[-2]))

    def opinion(x: Any) -> Any:
        dx = x @ differ
        squared = dot(dx, dx)
        return (dx * xp.where(squared < 0.5, 1.0, 0.1 * (squared < 1))) @ mean

    def cucker_smale(y: Any) -> Any:
        dy = y @ differ
        dx, dv = dy[..., :2, :], dy[..., 2:, :]
        return xp.concatenate([y[..., 2:, :], (dv / xp.sqrt(xp.sqrt(1 + dot(dx, dx)))) @ mean], axis=-2)

    def milling_2d(y: Any) -> Any:
        dx, v = y[..., :2, :] @ differ, y[..., 2:, :]
        r = xp.sqrt(dot(dx, dx))
        decay = xp.exp(-0.5 * r)
        squared = decay * decay
        pull = (dx * ((decay - 2 * squared * squared) / r)) @ total
        return xp.concatenate([v, pull + (1.6 - 0.5 * dot(v, v)) * v], axis=-2)

    def milling_3d(y: Any) -> Any:
        dx, v = y[..., :3, :] @ differ, y[..., 3:, :]
        squared, speed = dot(dx, dx), xp.sqrt(dot(v, v))
        r = xp.sqrt(squared)
        unit, heading = dx / r, v / xp.maximum(speed, 1e-300)
        on_first = (3 * dot(unit, heading @ take_second) ** 2 - 1) * (speed @ take_second)
        on_second = (3 * dot(unit, heading @ take_first) ** 2 - 1) * (speed @ take_first)
        reach = unit / squared
        slip = v - 1e-4 * ((reach * on_second) @ second - (reach * on_first) @ first)
        decay = xp.exp(r / -2.8)
        pull = (unit * (decay * (0.5 - 2 * decay))) @ total
        # The drag and the propulsion are equal and opposite but for the cubic term.
        return xp.concatenate([v, pull - 1e-4 / 3 * dot(slip, slip) * slip], axis=-2)

    def swarmalators(y: Any) -> Any:
        dy = y @ differ
        dx, phase = dy[..., :2, :], dy[..., 2:, :]
        inverse = 1 / xp.sqrt(dot(dx, dx))
        pull = dx * ((1 + 0.1 * xp.cos(phase) - inverse) * inverse)
        return xp.concatenate([pull, xp.sin(phase) * inverse], axis=-2) @ mean

    if name == "solar_system":
        GM = 8.64**2 * 6.67408e-6 * np.array([1.9885e6, 0.33, 4.87, 5.97, 0.642])
        total = first * (second @ GM)[:, None] - second * (first @ GM)[:, None]

    def solar_system(y: Any) -> Any:
        dx = y[..., :2, :] @ differ
        return xp.concatenate([y[..., 2:, :], (dx * dot(dx, dx) ** -1.5) @ total], axis=-2)

    written = (opinion, cucker_smale, milling_2d, milling_3d, swarmalators, solar_system)
    return {function.__name__: function for function in written}[name]
