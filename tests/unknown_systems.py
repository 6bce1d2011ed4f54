"""Ten systems for testing discovery, written without sight of its candidates and simulated apart from it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class System:
    order: int
    shape: tuple[int, int, int, int]  # runs, frames, agents, dimensions
    dt: float  # between frames
    noise: float  # standard deviation of a measured coordinate
    start: Callable  # (rng, (M, N, d)) -> x, v
    parts: dict[str, Callable]  # label -> force(x, v)
    diffusion: float = 0.0  # D of sqrt(2 D) dW, on x in first order and on v in second
    box: float | None = None
    mixture: tuple[int, ...] | None = None
    substeps: int = 6

    @property
    def forces(self):
        return set(self.parts)

    @property
    def kinds(self):
        return np.array(self.mixture or (0,) * self.shape[2])

    def rates(self, x, v=None):
        """The mean dx/dt or dv/dt at states (..., N, d)."""
        return sum(force(x, v) for force in self.parts.values())


def record(system, seed):
    """Times, measured positions, true positions (never wrapped) and true velocities, by Heun's method."""
    rng = np.random.default_rng(seed)
    runs, frames, agents, d = system.shape
    state = np.array(system.start(rng, (runs, agents, d))[: system.order])
    h = system.dt / system.substeps

    def slope(y):
        return system.rates(y[0])[None] if system.order == 1 else np.array([y[1], system.rates(*y)])

    states, kick = [state], np.zeros_like(state)
    for step in range(1, (frames - 1) * system.substeps + 1):
        kick[-1] = rng.normal(0, np.sqrt(2 * system.diffusion * h), state.shape[1:])
        first = slope(state)
        state = state + h / 2 * (first + slope(state + h * first + kick)) + kick
        if step % system.substeps == 0:
            states.append(state)
    x, *v = np.stack(states, axis=2)
    seen = x + rng.normal(0, system.noise, x.shape)
    return system.dt * np.arange(frames), seen % system.box if system.box else seen, x, v[0] if v else None


def norm(a):
    return np.sqrt(np.einsum("...k,...k", a, a))[..., None]


def pairs(x, box=None):
    """Unit vectors from i to j, and distances (..., i, j, 1). An agent is very far from itself."""
    gap = x[..., None, :, :] - x[..., :, None, :]
    if box:
        gap -= box * np.round(gap / box)
    r = norm(gap) + 1e30 * np.eye(x.shape[-2])[..., None]
    return gap / r, r


def radial(pull, box=None, cone=None):
    """The sum of pull(r) towards each other agent, or those within `cone` degrees of the heading."""

    def force(x, v):
        unit, r = pairs(x, box)
        size = pull(r)
        if cone:
            cosine = np.einsum("...ijk,...ik->...ij", unit, v / norm(v))[..., None]
            size = size * (cosine > np.cos(np.radians(cone)))
        return (size * unit).sum(-2)

    return force


def match_nearest(rate, k):
    def force(x, v):
        r = pairs(x)[1][..., 0]
        return rate * ((r <= np.sort(r)[..., k - 1 : k]) @ v / k - v)

    return force


def by_pair(table, kinds):
    """table[kind acted on][acting kind], for each pair of agents."""
    return np.array(table)[np.ix_(kinds, kinds)][..., None]


def cloud(size, speed=0.0, apart=0.0, drift=0.0):
    """Uniform in a cube of side `size`, no two closer than `apart`, with Gaussian velocities."""

    def start(rng, shape):
        x = rng.uniform(-size / 2, size / 2, shape)
        while (close := np.tril(pairs(x, size)[1][..., 0] < apart).any(-1)).any():
            x[close] = rng.uniform(-size / 2, size / 2, x[close].shape)
        common = rng.normal(size=(shape[0], 1, shape[2]))
        return x, rng.normal(0, speed, shape) + drift * common / norm(common)

    return start


def queue(rng, shape):
    x = RING / shape[1] * (np.arange(shape[1])[:, None] + rng.uniform(-0.3, 0.3, shape))
    return x, rng.uniform(5, 9, shape)


def follow(x, v):
    gaps = (x[..., None, :, :] - x[..., :, None, :]) % RING + RING * np.eye(x.shape[-2])[..., None]
    return 1.2 * 7.0 * (np.tanh((gaps.min(-2) - 17) / 8) + np.tanh(11 / 8))


RING = 310.0
OILS = (0, 1, 1, 0, 0, 1, 0, 0, 0, 1, 0, 1, 0, 0, 1, 0)
CHASE = by_pair([[-500, 1300], [-900, 350]], OILS)
TISSUES = (2, 0, 1, 1, 0, 2, 0, 1, 2, 2, 0, 0, 1, 0, 2, 1, 0, 1)
ADHESION = by_pair([[0.9, 0.4, 0.1], [0.4, 0.5, 0.25], [0.1, 0.25, 0.15]], TISSUES)
CONTACT = by_pair([[9, 11, 13], [11, 13, 15], [13, 15, 17]], TISSUES)

# fmt: off
SYSTEMS = {
    # mm, s. Screened charges in a harmonic well, with gas friction and heating. One long recording.
    "dusty_plasma": System(2, (1, 6000, 14, 2), 0.01, 0.001, cloud(3.2, 1.5, 0.55), {
        "attraction": radial(lambda r: -22 * (1 + r / 0.9) * np.exp(-r / 0.9) / r**2),
        "trap": lambda x, v: -16 * x,
        "self": lambda x, v: -1.6 * v,
    }, diffusion=2.5, substeps=4),
    # cm, s. Fish hold a cruising speed, and keep their distance from those that they can see.
    "minnows": System(2, (28, 400, 12, 2), 0.025, 0.015, cloud(36, 5, 4, 5), {
        "attraction cone 115": radial(lambda r: 5 * (1 - (6 / (r + 1)) ** 1.5) * np.exp(-r / 18), cone=115),
        "self": lambda x, v: 1.8 * (9 / norm(v) - 1) * v,
    }, diffusion=2.0),
    # m, s. Birds copy their five nearest, stay loosely together, and balance thrust with drag.
    "jackdaws": System(2, (20, 200, 22, 3), 0.04, 0.005, cloud(16, 3, 2, 7), {
        "alignment nearest 5": match_nearest(0.9, 5),
        "attraction": radial(lambda r: 0.3 * np.tanh((r - 5) / 3)),
        "self": lambda x, v: 0.7 * (1 - (norm(v) / 10) ** 2) * v,
    }, diffusion=0.4, substeps=4),
    # Micrometres, s. Two oils with soft cores: one chases the other, which flees.
    "droplets": System(1, (30, 200, 16, 2), 0.1, 0.15, cloud(260, apart=28), {
        "attraction": radial(lambda r: CHASE * r / (r**2 + 30**2) ** 1.5 * 25 - 90 * np.exp(-r / 11)),
    }, diffusion=0.6, mixture=OILS),
    # Micrometres, min. Three kinds of cell differ in size and adhesion. No random forces.
    "organoid": System(1, (40, 100, 18, 3), 0.25, 0.1, cloud(44, apart=6), {
        "attraction": radial(lambda r: ADHESION * (r / CONTACT - 1) * np.exp(-((r / 24) ** 2))),
    }, mixture=TISSUES, substeps=3),
    # m, s. The optimal-velocity model, at a density where jams grow. No random forces.
    "ring_road": System(2, (4, 600, 18, 1), 0.2, 0.05, queue, {
        "attraction ahead": follow,
        "self": lambda x, v: -1.2 * v,
    }, box=RING),
    # Micrometres, s. Swimmers that ignore each other, though they start in one drop.
    "algae": System(2, (6, 600, 20, 2), 0.02, 0.08, cloud(300, 60), {
        "self": lambda x, v: 2.5 * (1 - norm(v) / 95) * v,
    }, diffusion=600.0),
    # m, s. Driven discs with soft bumpers in a round pen. One long recording.
    "robots": System(2, (1, 7000, 10, 2), 1 / 30, 0.0004, cloud(0.8, 0.12, 0.15), {
        "attraction": radial(lambda r: -1.6 * np.maximum(1 - r / 0.2, 0) ** 2),
        "wall": lambda x, v: -0.9 * np.exp((norm(x) - 0.7) / 0.05) * x / norm(x),
        "self": lambda x, v: 1.5 * (0.18 / norm(v) - 1) * v,
    }, diffusion=0.0008, substeps=4),
    # Micrometres, s. Repelling dipoles slide down a tilted slide, in a periodic box.
    "beads": System(1, (16, 200, 28, 2), 0.25, 0.03, cloud(48, apart=3.5), {
        "attraction": radial(lambda r: -420 / (r**2 + 4) ** 2 * (r < 24), box=48),
        "field": lambda x, v: np.broadcast_to([0.09, -0.21], x.shape),
    }, diffusion=0.015, box=48.0, substeps=4),
    # pc, Myr. Equal masses under softened gravity. No random forces.
    "star_cluster": System(2, (24, 300, 9, 3), 0.04, 0.001, cloud(4, 0.3), {
        "attraction": radial(lambda r: 0.2 * r / (r**2 + 0.4**2) ** 1.5),
    }, substeps=10),
}
# fmt: on
