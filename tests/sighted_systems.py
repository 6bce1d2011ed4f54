"""Agents that steer by what they see, from a plain NumPy simulator. They are held by a known trap."""

import numpy as np

N, D = 4, 0.02
FORCE = "2 * (1 - speed) * heading - 0.3 * x"
STEER = {"of": ["r", "bearing"], "along": "left"}


def f(r):
    return 2 * np.exp(-r / 2)


def g(bearing):
    return np.sin(bearing) * (1 + 0.6 * np.cos(bearing))


def steering(r, bearing):
    return f(r) * g(bearing)


def sights(x, v):
    """Each pair's distance, bearing and difference of headings, (..., i, j), and each agent's heading."""
    z, heading = x @ [1, 1j], v @ [1, 1j] / np.linalg.norm(v, axis=-1)
    gap = (z[..., None, :] - z[..., None]) / heading[..., None]
    return np.abs(gap), np.angle(gap), np.angle(heading[..., None, :] / heading[..., None]), heading


def acceleration(x, v, kernel=steering, along=1j, of=(0, 1)):
    """`along` is 1 for the heading, and 1j for its left. `of` picks among the `sights`."""
    *seen, heading = sights(x, v)
    pull = np.sum(kernel(*(seen[k] for k in of)) * (1 - np.eye(N)), axis=-1) / N
    own = (along * pull + 2 * (1 - np.linalg.norm(v, axis=-1))) * heading
    return np.stack([own.real, own.imag], axis=-1) - 0.3 * x


def film(seed, M, L, D=0.0, interval=0.1, steps=10, **law):
    """The times, positions and velocities, by Heun's method."""
    rng, h = np.random.default_rng(seed), interval / steps
    x, turn = rng.uniform(-2, 2, (M, N, 2)), rng.uniform(0, 2 * np.pi, (M, N))
    v, frames = np.stack([np.cos(turn), np.sin(turn)], axis=-1), []
    for step in range(L * steps):
        if step % steps == 0:
            frames.append((x, v))
        a, kick = acceleration(x, v, **law), np.sqrt(2 * D * h) * rng.normal(size=v.shape)
        ahead = v + h * a + kick
        x, v = x + h * (v + ahead) / 2, v + h * (a + acceleration(x + h * v, ahead, **law)) / 2 + kick
    return interval * np.arange(L), *np.moveaxis(np.array(frames), (1, 0), (0, 2))


def pairs(x, v):
    return [own[..., ~np.eye(N, dtype=bool)].ravel()[::7] for own in sights(x, v)[:2]]


def measured(kernel, truth, *points):
    """The error and half the band's width, over the size of the truth, and the share that the band covers."""
    (low, high), size = kernel.band(*points), np.sqrt(np.mean(truth**2))
    error = np.sqrt(np.mean((kernel(*points) - truth) ** 2))
    return error / size, np.median(high - low) / 2 / size, np.mean((low <= truth) & (truth <= high))


def config(term, dynamics=None, **sections):
    return {"dynamics": {"order": 2, "force": FORCE} | (dynamics or {}), "terms": {"steer": term}} | sections
