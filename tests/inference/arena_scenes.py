"""Agents within walls and in open space, in plain NumPy. Tracks are (times, agents, d); sizes are near 1."""

import numpy as np
from scipy.ndimage import gaussian_filter1d


def ball(x):
    r = np.linalg.norm(x, axis=-1, keepdims=True)
    return 1 - r, -x[..., None, :] / r[..., None]


def faces(normals, offsets):
    return lambda x: (offsets - x @ normals.T, -normals)


def regular(sides, turn=0.0, offsets=1.0):
    angles = turn + 2 * np.pi * np.arange(sides) / sides
    return faces(np.stack([np.cos(angles), np.sin(angles)], axis=1), np.resize(offsets, sides))


def box(*half_widths):
    axes = np.eye(len(half_widths))
    return faces(np.vstack([axes, -axes]), np.tile(half_widths, 2))


def in_disc(rng, N, d=2):
    x = rng.normal(size=(N, d))
    return x / np.linalg.norm(x, axis=1, keepdims=True) * rng.random((N, 1)) ** (1 / d)


def walkers(seed, walls=None, soft=0.0, memory=0.0, step=0.05, N=20, L=1000, d=2, force=None, start=0.7):
    """Brownian agents, or active ones that keep their heading for `memory` frames.

    Walls reflect, and push from `soft` away. `start` is the radius of a disc, or positions.
    """
    rng = np.random.default_rng(seed)
    x = start * in_disc(rng, N, d) if np.isscalar(start) else start
    heading, tracks = rng.normal(size=(N, d)), []
    for _ in range(L):
        kick = rng.normal(size=(N, d))
        if memory:
            heading = heading + kick / np.sqrt(memory)
            kick = heading = heading / np.linalg.norm(heading, axis=1, keepdims=True)
        x = x + step * kick + (force(x) if force else 0)
        if walls and soft:
            gaps, normals = walls(x)
            push = (np.exp(-np.maximum(gaps, 0) / soft)[..., None] * normals).sum(axis=1)
            x, heading = x + 2 * step * push, heading + push
        for _ in range(2 if walls else 0):  # an acute corner reflects twice
            gaps, normals = walls(x)
            x = x - 2 * (np.minimum(gaps, 0)[..., None] * normals).sum(axis=1)
        tracks.append(x)
    return np.array(tracks)


def cohesion(strength):
    """Attraction at any range and repulsion nearby, which make a disc with a sharp edge."""

    def force(x):
        apart = x[None] - x[:, None]
        return strength * (apart * (1 - 1 / ((apart**2).sum(-1, keepdims=True) + 0.02))).mean(axis=1)

    return force


def mill(seed, N=40, L=600):
    rng = np.random.default_rng(seed)
    radius = rng.uniform(0.6, 1, N) + 0.01 * rng.normal(size=(L, N))
    angle = rng.uniform(0, 2 * np.pi, N) + 0.05 * np.arange(L)[:, None] / radius.mean(axis=0)
    return radius[..., None] * np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def springs(seed, N=30, L=500):
    """Equal amplitudes along both axes fill a square up to its corners."""
    rng = np.random.default_rng(seed)
    return np.cos(
        0.1 * np.arange(L)[:, None, None] * rng.uniform(0.8, 1.2, (N, 1)) + rng.uniform(0, 7, (N, 2))
    )


def with_pillar(walls, radius, centre=0.0):
    def both(x):
        gaps, normals = walls(x)
        x = x - centre
        r = np.linalg.norm(x, axis=-1, keepdims=True)
        normals = np.broadcast_to(normals, (*gaps.shape, x.shape[-1]))
        return np.hstack([gaps, r - radius]), np.hstack([normals, (x / r)[:, None]])

    return both


def in_view(x, half_widths):
    return np.where((np.abs(x) < half_widths).all(axis=-1, keepdims=True), x, np.nan)


def tracked(seed, x, noise=0.004, wild=0.002, missed=0.05):
    rng = np.random.default_rng(seed)
    x = x + noise * rng.normal(size=x.shape)
    x = np.where(rng.random((*x.shape[:2], 1)) < wild, rng.uniform(-4, 4, x.shape), x)
    return np.where(rng.random((*x.shape[:2], 1)) < missed, np.nan, x)


def from_segment(x, half_length):
    """The distance from a segment along the first axis, and the unit vector away from it."""
    away = x - np.clip(x, -half_length, half_length) * np.eye(x.shape[-1])[0]
    r = np.linalg.norm(away, axis=-1, keepdims=True)
    return r, away / r


def track(inner, half_length=0.0):
    """Walls at the distances `inner` and 1 from a segment."""

    def walls(x):
        r, away = from_segment(x, half_length)
        return np.hstack([1 - r, r - inner]), np.stack([-away, away], axis=1)

    return walls


def scattered_in(seed, walls, N=20, d=2):
    x = np.random.default_rng(seed).uniform(-2, 2, (400 * N, d))
    return x[walls(x)[0].min(axis=1) > 0][:N]


def lanes(rng, L, N, memory=30):
    """Smooth noise of deviation 1, which is related over `memory` frames."""
    noise = gaussian_filter1d(rng.normal(size=(L, N)), memory / 2, axis=0, mode="wrap")
    return noise / noise.std()


def on_a_loop(seed, loop, spread=0.05, N=10, L=1500, laps=5):
    """Agents that go round `loop(angle)` at uneven speeds, and stray from it with no sharp edge."""
    rng = np.random.default_rng(seed)
    turns = rng.random(N) + laps * np.linspace(0, 1, L)[:, None] + 0.03 * lanes(rng, L, N, 200)
    strays = np.stack([lanes(rng, L, N), lanes(rng, L, N)], axis=-1)
    return loop(2 * np.pi * turns) + spread * strays


def ellipse(width=1.0):
    return lambda angle: np.stack([width * np.cos(angle), np.sin(angle)], axis=-1)


def stadium(half_length):
    """At the distance 1 from a segment along the first axis."""
    bend = ellipse()(np.linspace(-np.pi / 2, np.pi / 2, 100)) + np.array([half_length, 0])
    line = np.vstack([bend, -bend, bend[:1]])
    way = np.append(0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum())
    return lambda angle: np.stack(
        [np.interp(angle / (2 * np.pi) % 1, way / way[-1], own) for own in line.T], axis=-1
    )


def wandering_mill(seed, way):
    """A ring with sharp edges and changes of lane, whose centre goes this way."""
    x = walkers(seed, track(0.75), memory=30, step=0.03, N=40, start=scattered_in(seed, track(0.75), 40))
    return x - x.mean(axis=1, keepdims=True) + np.linspace(0, 1, len(x))[:, None, None] * way


def propelled_in_trap(seed, stiffness=(1, 1), noise=0.1, N=20, L=1500, dt=0.05):
    """Second order, with a preferred speed of 1. They settle on a ring."""
    rng = np.random.default_rng(seed)
    x, v, tracks = 0.3 * in_disc(rng, N), in_disc(rng, N), []
    for _ in range(L):
        thrust = 2 * (1 - (v**2).sum(axis=1, keepdims=True)) * v
        v = v + dt * (thrust - x * stiffness) + noise * np.sqrt(dt) * rng.normal(size=(N, 2))
        tracks.append(x := x + dt * v)
    return np.array(tracks)


def orbits(seed, eccentricity, precession=0.0, N=6, L=2000):
    """Bodies on one ellipse round a focus, which turns by `precession` for each radian."""
    mean = np.random.default_rng(seed).uniform(0, 7, N) + 0.05 * np.arange(L)[:, None]
    anomaly = mean
    for _ in range(30):
        anomaly = mean + eccentricity * np.sin(anomaly)
    z = np.cos(anomaly) - eccentricity + 1j * np.sqrt(1 - eccentricity**2) * np.sin(anomaly)
    z = z * np.exp(1j * precession * mean)
    return np.stack([z.real, z.imag], axis=-1)
