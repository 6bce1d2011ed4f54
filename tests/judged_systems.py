"""Data that suit their config or do not, simulated in plain NumPy that shares no code with lddisc.

States are (runs, agents, d). A rule gives the velocities in first order, and the accelerations in second.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

SUBSTEPS = 6


@dataclass(frozen=True)
class Scene:
    """What a rule sees. Pair values are [run, i, j], and differences are j's less i's."""

    t: float
    x: np.ndarray
    v: np.ndarray
    traits: np.ndarray  # a standard normal for each agent and axis, fixed for the run
    earlier: Callable[[float], "Scene"]
    box: float | None

    def pulled(self, kernel, weights=1.0):
        return self._mean(kernel, self.apart, weights)

    def aligned(self, kernel, weights=1.0):
        return self._mean(kernel, self.v[:, None] - self.v[:, :, None], weights)

    def _mean(self, kernel, along, weights):
        return np.einsum("mij,mijd->mid", kernel(self.r) * weights, along) / self.x.shape[1]

    @property
    def apart(self):
        apart = self.x[:, None] - self.x[:, :, None]
        return apart - self.box * np.rint(apart / self.box) if self.box else apart

    @property
    def r(self):
        return np.sqrt(np.sum(self.apart**2, axis=-1)) + 1e3 * np.eye(self.x.shape[1])

    @property
    def rank(self):
        return self.r.argsort(axis=2).argsort(axis=2)

    @property
    def ahead(self):
        """The cosine of the neighbour's bearing."""
        return np.einsum("mijd,mid->mij", self.apart, self.v) / self.r / self.speed

    @property
    def speed(self):
        return np.linalg.norm(self.v, axis=-1, keepdims=True)


@dataclass(frozen=True)
class System:
    """`causes` are those that would be right to name, if the config does not suit the data."""

    order: int
    rule: Callable[[Scene], np.ndarray]
    kernels: tuple[str, ...] = ("energy",)
    dynamics: dict = field(default_factory=dict)
    causes: tuple[str, ...] = ()
    D: float = 0.0
    noise: float = 0.0
    runs: int = 10
    agents: int = 9
    hidden: int = 0
    frames: int = 160
    dt: float = 0.025
    d: int = 2
    box: float | None = None

    @property
    def config(self):
        return {
            "dynamics": {"order": self.order} | self.dynamics,
            "kernels": dict.fromkeys(self.kernels, "unknown"),
        }


def record(system, seed):
    """The times and the positions. A step is Runge and Kutta's, between two halves of any kick."""
    random, h = np.random.default_rng(seed), system.dt / SUBSTEPS
    shape = system.runs, system.agents + system.hidden, system.d
    x = random.uniform(0, system.box, shape) if system.box else 1.2 * random.normal(size=shape)
    state, traits, past = np.array([x, 0.8 * random.normal(size=shape)]), random.normal(size=shape), []

    def scene(t, state):
        return Scene(
            t,
            *state,
            traits,
            lambda lag: scene(t - lag, past[max(len(past) - round(lag / h), 0)]),
            system.box,
        )

    def rates(t, state):
        driven = system.rule(scene(t, state))
        return np.array([driven, 0 * driven] if system.order == 1 else [state[1], driven])

    def kicked(state):
        kick = np.zeros_like(state)
        kick[system.order - 1] = (system.D * h) ** 0.5 * random.normal(size=shape)
        return state + kick

    for t in h * np.arange(SUBSTEPS * system.frames):
        past.append(state)
        state = kicked(state)
        a = rates(t, state)
        b = rates(t + h / 2, state + h / 2 * a)
        c = rates(t + h / 2, state + h / 2 * b)
        state = kicked(state + h / 6 * (a + 2 * b + 2 * c + rates(t + h, state + h * c)))
    x = np.stack(past[::SUBSTEPS], axis=2)[0, :, :, : system.agents]
    return system.dt * np.arange(system.frames), x + system.noise * random.normal(size=x.shape)


def shell(r):
    return 1.5 * (r - 1.1) / (1 + r**2)


def soft(r):
    return -4 * np.exp(-1.5 * r**2)


def morse(r):
    return 1.2 * np.exp(-r / 3) - 3 * np.exp(-1.4 * r)


def ripple(r):
    return 0.5 + np.sin(2.5 * r) / (1 + r)


def follow(r):
    return 1.8 * np.exp(-r / 1.7)


def _flocking(s):
    return s.pulled(shell) + s.aligned(follow)


def _turned(x):
    return x[..., ::-1] * [-1, 1]


_BOTH, _FORCE = ("energy", "alignment"), {"force": "unknown"}
_WALKING = {"D": 0.01, "runs": 16, "frames": 240}
_KICKED = {"D": 0.02, "runs": 16, "frames": 200, "dt": 0.04}
_CLUSTER, _FLOCK = System(1, lambda s: s.pulled(morse)), System(2, _flocking, _BOTH)


def _with(system, extra, *causes, **changes):
    return replace(system, rule=lambda s: system.rule(s) + extra(s), causes=causes, **changes)


WRONG = {
    "a shear flow": _with(_CLUSTER, lambda s: 0.15 * s.x[..., ::-1] * [1, 0], "field"),
    "gravity, in 3-D": _with(_FLOCK, lambda s: np.array([0, 0, -0.1]), "push", d=3, noise=0.003),
    "a quadratic drag": _with(_FLOCK, lambda s: -0.25 * s.speed * s.v, "drag", noise=0.005),
    "a round wall": _with(
        _FLOCK,
        lambda s: -s.x * np.exp(4 * np.minimum(np.linalg.norm(s.x, axis=-1, keepdims=True) - 2.5, 0.3)),
        "wall",
        "field",
    ),
    "a swirl between pairs": _with(
        _CLUSTER, lambda s: 0.3 * _turned(s.pulled(soft)), "sideways", noise=0.005
    ),
    "the three nearest": System(1, lambda s: 3 * s.pulled(shell, s.rank < 3), causes=("rank",)),
    "a blind spot": System(
        2, lambda s: s.pulled(shell, 1 / (1 + np.exp(-8 * (s.ahead + 0.5)))), causes=("bearing",)
    ),
    "a law that fades": System(
        1, lambda s: np.exp(-s.t / 5) * s.pulled(morse), causes=("time",), noise=0.002
    ),
    "a limit on speed": System(1, lambda s: 0.4 * np.tanh(s.pulled(morse) / 0.4), causes=("saturation",)),
    "two untracked agents": replace(_FLOCK, hidden=2, causes=("neighbours", "common", "lasting")),
    "kicked, in a trap": _with(_CLUSTER, lambda s: -0.3 * s.x, "trap", **_WALKING),
    "kicked, on a shaking stage": _with(
        _CLUSTER, lambda s: 0.3 * np.sin(np.array([5, 3]) * s.t + s.traits[:, :1]), "common", **_WALKING
    ),
    "kicked, with drifts of their own": _with(_CLUSTER, lambda s: 0.2 * s.traits, "own push", **_WALKING),
    "kicked, and unequal": System(
        1, lambda s: np.exp(0.5 * s.traits[..., :1]) * s.pulled(morse), causes=("own response",), **_WALKING
    ),
    "kicked, and pulled from beyond the cutoff": replace(
        _CLUSTER, dynamics={"cutoff": 2.2}, causes=("reach",), **_WALKING
    ),
    "a random walk, in second order": replace(
        _CLUSTER, kernels=_BOTH, dynamics={"order": 2}, causes=("no inertia",), **_WALKING
    ),
    "kicked, and aligning": replace(
        _FLOCK, kernels=("energy",), dynamics=_FORCE, causes=("alignment",), **_KICKED
    ),
    "kicked, and propelled": _with(
        _FLOCK, lambda s: 0.8 * (1 - s.speed**2) * s.v, "drag", noise=0.001, **_KICKED
    ),
    "kicked, with a cone of vision": System(
        2, lambda s: s.pulled(shell) + s.aligned(follow, s.ahead > 0.3), _BOTH, causes=("bearing",), **_KICKED
    ),
    "kicked, and slow to respond": System(
        2, lambda s: s.pulled(shell) + s.earlier(0.5).aligned(follow), _BOTH, causes=("delay",), **_KICKED
    ),
}

_SUITED = {
    "a cluster": _CLUSTER,
    "one long cluster": System(1, lambda s: s.pulled(shell), runs=1, agents=16, frames=700, dt=0.02),
    "ripples, in 3-D": System(1, lambda s: s.pulled(ripple), d=3),
    "soft discs in a box": System(1, lambda s: s.pulled(soft), agents=14, box=5.0, runs=6),
    "beads on a line": System(1, lambda s: s.pulled(shell), d=1, agents=7),
    "a flock": _FLOCK,
    "a flock that only aligns, in 3-D": System(2, lambda s: s.aligned(follow), _BOTH, d=3),
    "a propelled swarm": System(2, lambda s: s.pulled(morse) + 0.6 * (1 - s.speed**2) * s.v, dynamics=_FORCE),
    "a known drag": System(2, lambda s: s.pulled(ripple) - 0.4 * s.v, dynamics={"force": "-0.4 * v"}),
    "coasting alone": System(2, lambda s: -0.3 * s.v, _BOTH, _FORCE),
}
_CONDITIONS = {
    "clean": lambda own: own,
    "noisy": lambda own: replace(own, noise=0.008),
    "kicked": lambda own: replace(own, D=0.01),
    "kicked and noisy": lambda own: replace(own, D=0.02, noise=0.015 if own.order == 1 else 0.001),
}
RIGHT = {f"{name}, {how}": made(own) for name, own in _SUITED.items() for how, made in _CONDITIONS.items()}
