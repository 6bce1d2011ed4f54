"""Systems under random forces, simulated in plain NumPy that shares no code with lddisc.

First order:  dx_i = Σ energy(r) (x_j - x_i) dt + sqrt(2 D) dW.
Second order: dv_i = [-drag v_i + Σ energy(r) (x_j - x_i) + Σ alignment(r) (v_j - v_i)] dt + sqrt(2 D) dW.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

Kernel = Callable[[np.ndarray], np.ndarray]
SUBSTEPS = 8
SETTLING = 20.0  # many relaxation times of every system here


@dataclass(frozen=True)
class System:
    order: int
    kernels: dict[str, Kernel]
    D: float
    agents: int
    frames: int
    dt: float
    drag: float = 0.0
    box: float | None = None  # pairs interact up to half of it
    noise: float = 0.0  # the standard deviation of the error in each coordinate
    blur: bool = False  # the shutter is open from one frame to the next


@dataclass(frozen=True)
class Recording:
    """What a learner gets (t, x, box, config), and the truth. States are (frames, agents, 2), unwrapped."""

    t: np.ndarray
    x: np.ndarray
    box: float | None
    config: dict
    kernels: dict[str, Kernel]
    drag: float
    D: float
    true_x: np.ndarray
    true_v: np.ndarray | None


def _sticky_core(r):
    return -5 / (1 + np.exp(5 * (r - 0.8))) + 0.8 / np.cosh(2.5 * (r - 1.3)) ** 2


def _cohesion(r):
    """Repels within 1.2, and pulls with a bounded force from afar."""
    return 0.6 * np.tanh(1.5 * (r - 1.2)) / np.sqrt(1 + r**2)


def _following(r):
    return 0.5 / np.cosh(r)


_COLLOIDS = System(1, {"energy": _sticky_core}, D=0.2, agents=10, frames=3000, dt=0.025, box=5.5)
_SWARM = System(
    2, {"energy": _cohesion, "alignment": _following}, D=0.2, agents=8, frames=2000, dt=0.1, drag=0.3
)
SYSTEMS = {
    "colloids": _COLLOIDS,
    "colloids_noisy": replace(_COLLOIDS, noise=0.05, blur=True),
    "swarm": _SWARM,
    "swarm_noisy": replace(_SWARM, noise=0.008),
}


def record(name: str, seed: int, **changes) -> Recording:
    """One steady recording of positions."""
    system = replace(SYSTEMS[name], **changes)
    # The name is in the seed, or a system and its noisy twin would repeat one path and one stroke of luck.
    random = np.random.default_rng([seed, *name.encode()])
    states, exposures = _simulate(system, random)
    seen = exposures if system.blur else states[:, 0]
    dynamics = {"order": system.order, "normalize": False}
    if system.box:
        dynamics["cutoff"] = system.box / 2
    if system.order == 2:
        dynamics["force"] = "unknown"
    return Recording(
        t=system.dt * np.arange(system.frames),
        x=seen + system.noise * random.normal(size=seen.shape),
        box=system.box,
        config={"dynamics": dynamics, "kernels": dict.fromkeys(system.kernels, "unknown")},
        kernels=system.kernels,
        drag=system.drag,
        D=system.D,
        true_x=states[:, 0],
        true_v=states[:, 1] if system.order == 2 else None,
    )


def kernel_error(recording: Recording, name: str, learned: Kernel) -> float:
    """The relative root mean square error of a pair's force, over the true states' interacting pairs."""
    i, j = np.triu_indices(recording.x.shape[1], 1)
    r = np.linalg.norm(_differences(recording.true_x, recording.box)[:, i, j], axis=-1)
    length = r if name == "energy" else np.linalg.norm(_differences(recording.true_v)[:, i, j], axis=-1)
    near = r < (recording.box or np.inf) / 2
    r, length = r[near], length[near]
    true = recording.kernels[name](r)
    return float(np.linalg.norm((learned(r) - true) * length) / np.linalg.norm(true * length))


def _differences(y, box=None):
    """y_j - y_i, at [..., i, j, :]."""
    difference = y[..., None, :, :] - y[..., :, None, :]
    return difference - box * np.rint(difference / box) if box else difference


def _rates(system, state):
    apart = _differences(state[0], system.box)
    r = np.hypot(apart[..., 0], apart[..., 1])
    energy = system.kernels["energy"](r)
    force = np.einsum("ij,ijd->id", energy * (r < system.box / 2) if system.box else energy, apart)
    if system.order == 1:
        return force[None]
    v = state[1]
    force += np.einsum("ij,ijd->id", system.kernels["alignment"](r), _differences(v)) - system.drag * v
    return np.array([v, force])


def _simulate(system, random):
    """The state at each frame, (frames, order, agents, 2), and the mean position until the next frame.

    Heun's method is of weak order 2 for additive noise, so a few steps a frame leave no bias to speak of.
    """
    h, skipped = system.dt / SUBSTEPS, round(SETTLING / system.dt)
    state = np.zeros((system.order, system.agents, 2))
    state[0] = random.uniform(0, system.box or 2.0, state[0].shape)
    states, exposures = [], []
    for _ in range(skipped + system.frames):
        dW = h**0.5 * random.normal(size=(SUBSTEPS, system.agents, 2))
        # The integral of W over a step, less the trapezoid rule's: without it, positions are too smooth.
        bridge = (h**3 / 12) ** 0.5 * random.normal(size=dW.shape)
        dW, bridge = (2 * system.D) ** 0.5 * dW, (2 * system.D) ** 0.5 * bridge
        kicks = np.zeros((SUBSTEPS, *state.shape))
        kicks[:, -1] = dW
        if system.order == 2:
            kicks[:, 0] = bridge
        path = [state]
        for kick in kicks:
            slope = _rates(system, state)
            state = state + h / 2 * (slope + _rates(system, state + h * slope + kick)) + kick
            path.append(state)
        states.append(path[0])
        swept = np.trapezoid(path, dx=h, axis=0)[0] + (bridge.sum(0) if system.order == 1 else 0)
        exposures.append(swept / system.dt)
    return np.array(states[skipped:]), np.array(exposures[skipped:])
