"""Groups that react late, or whose random force has a memory, in plain NumPy that shares no code with lddisc.

The pulls are those of `noisy_systems`, as they were `delay` ago. A swimmer's heading diffuses, and is not
seen.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import solve_ivp

from tests import noisy_systems

SUBSTEPS = 10


@dataclass(frozen=True)
class System:
    """`swimming` is the speed of a swimmer, whose heading has the `memory`. `kicks` is their rate."""

    base: noisy_systems.System
    delay: float = 0.0
    memory: float = 0.0
    swimming: float = 0.0
    kicks: float = 0.0

    @property
    def config(self) -> dict:
        base, late = self.base, {"delay": "unknown"} if self.delay else {}
        along = {"energy": "x_j - x_i", "alignment": "v_j - v_i"}
        dynamics = {"order": base.order, "normalize": False}
        dynamics |= {"cutoff": base.box / 2} if base.box else {"force": "unknown"}
        return {
            "dynamics": dynamics,
            "terms": {own: {"of": "r", "along": along[own]} | late for own in base.kernels},
        }


_SWARM = replace(noisy_systems.SYSTEMS["swarm_noisy"], noise=0.004)
_COLLOIDS = replace(noisy_systems.SYSTEMS["colloids"], noise=0.01, dt=0.04, frames=2000, D=0.05)
_LOOSE = {
    "energy": lambda r: 0.15 * np.tanh(1.5 * (r - 1.2)) / np.sqrt(1 + r**2),
    "alignment": _SWARM.kernels["alignment"],
}
SYSTEMS = {
    "late_swarm": System(replace(_SWARM, kernels=_LOOSE, drag=0.8), delay=0.33),
    "late_colloids": System(_COLLOIDS, delay=0.112),
    "lasting_swarm": System(replace(_SWARM, noise=0.002), memory=0.5),
    "swimmers": System(_COLLOIDS, memory=1.5, swimming=1.0),
    "kicked_swarm": System(replace(_SWARM, noise=0.002), kicks=1.5),
    "plain_swarm": System(_SWARM),
    "plain_colloids": System(replace(_COLLOIDS, blur=True)),
}


def _pulls(base, state):
    """For states (order, seeds, agents, 2)."""
    gaps = state[:, :, None] - state[:, :, :, None]
    if base.box:
        gaps[0] -= base.box * np.rint(gaps[0] / base.box)
    r = np.linalg.norm(gaps[0], axis=-1, keepdims=True)
    each = zip(base.kernels.values(), gaps, strict=True)
    return sum(np.sum(kernel(r) * (r < (base.box or np.inf) / 2) * gap, axis=2) for kernel, gap in each)


def record(system: System, seeds: range) -> tuple[np.ndarray, np.ndarray]:
    """The times, and the positions (seeds, frames, agents, 2), by Heun's method."""
    base, random = system.base, np.random.default_rng([seeds.start, len(seeds)])
    h, shape = base.dt / SUBSTEPS, (len(seeds), base.agents, 2)
    lag, skipped = round(system.delay / h), round(noisy_systems.SETTLING / base.dt)
    state, force = np.zeros((base.order, *shape)), np.zeros(shape)
    state[0], angle = random.uniform(0, base.box or 2.0, shape), random.uniform(0, 2 * np.pi, shape[:2])
    past, path = [_pulls(base, state)] * lag, []

    def rates(state, pulls):
        return np.array([state[1], pulls - base.drag * state[1]] if base.order == 2 else [pulls])

    for _ in range((skipped + base.frames) * SUBSTEPS):
        path.append(state[0])
        kick, normal = np.zeros_like(state), random.normal(size=shape)
        kick[-1] = np.sqrt(2 * base.D * h) * normal
        if system.kicks:
            kick[-1] *= np.sqrt(
                0.2 + 0.8 * random.poisson(system.kicks * h, (*shape[:2], 1)) / (system.kicks * h)
            )
        if system.swimming:
            angle = angle + np.sqrt(2 * h / system.memory) * random.normal(size=angle.shape)
            kick[-1] += h * system.swimming * np.stack([np.cos(angle), np.sin(angle)], axis=-1)
        elif system.memory:
            kept = np.exp(-h / system.memory)
            later = kept * force + np.sqrt(base.D / system.memory * (1 - kept**2)) * normal
            kick[-1], force = h * (force + later) / 2, later
        past.append(_pulls(base, state))
        guess = state + h * (slope := rates(state, past.pop(0))) + kick
        state = state + h / 2 * (slope + rates(guess, past[0] if lag else _pulls(base, guess))) + kick
    x = np.reshape(path[skipped * SUBSTEPS :], (base.frames, SUBSTEPS, *shape))
    x = (x.mean(axis=1) if base.blur else x[:, 0]).swapaxes(0, 1)
    return base.dt * np.arange(base.frames), x + base.noise * random.normal(size=x.shape)


def by_steps(rates, start, times, step):
    """`rates` gets the time, the state, and the solution so far. `step` divides every delay."""
    pieces = []

    def past(t):
        return start if t <= 0 else pieces[min(int(t / step), len(pieces) - 1)](t).reshape(start.shape)

    for k in range(round(times[-1] / step)):
        found = solve_ivp(
            lambda t, y: rates(t, y.reshape(start.shape), past).ravel(),
            (k * step, (k + 1) * step),
            past(k * step).ravel(),
            "DOP853",
            rtol=1e-12,
            atol=1e-13,
            dense_output=True,
        )
        pieces.append(found.sol)
    return np.array([past(t) for t in times])
