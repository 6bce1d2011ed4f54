"""Agents within walls and in open space, in plain NumPy. Tracks are (times, agents, d); sizes are near 1."""

import numpy as np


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


def with_pillar(walls, radius):
    def both(x):
        gaps, normals = walls(x)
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
