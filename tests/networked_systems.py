"""Groups whose members differ, in plain NumPy and SciPy. Some follow the protocols of public benchmarks."""

from itertools import product

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm


def gaps(x):
    """[..., i, j, :] is x_j - x_i. And its length, with 1 on the diagonal."""
    gap = x[..., None, :, :] - x[..., :, None, :]
    return gap, np.linalg.norm(gap, axis=-1) + np.eye(x.shape[-2])


def symmetric(values):
    upper = np.triu(values, 1)
    return upper + upper.swapaxes(-1, -2)


def boxed(kind, runs, n, seed, noise=0.0, frames=49):
    """Kipf et al. (ICML 2018): springs on a random graph, or charges, between elastic walls at -5 and 5.

    t, x, v and each run's true matrix. The force on each axis is cut off at 100.
    """
    rng, h = np.random.default_rng(seed), 1e-3
    if kind == "springs":
        truth, x = symmetric(1.0 * (rng.random((runs, n, n)) < 0.5)), rng.normal(0, 0.5, (runs, n, 2))
    else:
        charges, x = np.sign(rng.normal(size=(runs, n))), rng.normal(size=(runs, n, 2))
        truth = symmetric(np.einsum("mi,mj->mij", charges, charges))
    v = rng.normal(size=x.shape)
    v *= 0.5 / np.linalg.norm(v, axis=-1, keepdims=True)
    kept = []
    for step in range(100 * frames):
        gap, r = gaps(x)
        kernel = 0.1 * truth if kind == "springs" else -truth / r**3
        v = v + h * np.einsum("mij,mijc->mic", kernel, gap).clip(-100, 100)
        x = x + h * v
        is_out = np.abs(x) > 5
        x, v = np.where(is_out, np.copysign(10, x) - x, x), np.where(is_out, -v, v)
        if step % 100 == 99:
            kept.append((x, v))
    x, v = np.moveaxis(kept, 0, 2) + noise * rng.normal(size=(2, runs, frames, n, 2))
    return 0.1 * np.arange(frames), x, v, truth


def bodies(n, frames, seed, masses=16):
    """Allier et al. (2024): gravity between 0.002 and 0.3, by Euler's steps. t, x, v, a and the masses."""
    rng, h = np.random.default_rng(seed), 3e-5
    mass = np.linspace(0.5, 5, masses)[np.arange(n) * masses // n]
    x, v, kept = rng.normal(0, 0.5, (n, 2)), 5e-5 * rng.normal(size=(n, 2)).clip(-1, 1), []
    for _ in range(frames):
        gap, r = gaps(x)
        a = np.einsum("ij,ijc->ic", mass * ((r > 0.002) & (r < 0.3)) / r**3, gap)
        kept.append((x, v, a))
        x = x + h * (v := v + h * a)
    return h * np.arange(frames), *np.swapaxes(kept, 0, 1), mass


def softened(law, runs, seed, n=4):
    """Cranmer et al. (NeurIPS 2020): 1 / r, 1 / r^2 or charges, with 0.01 added to r. t, x, v, a, inputs."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 2.5 if law == "1/r" else 0.5, 100)
    m, q = rng.lognormal(size=(runs, n)), np.sign(rng.normal(size=(runs, n)))

    def pull(x, k):
        gap, r = gaps(x)
        factors = -np.outer(q[k] / m[k], q[k]) if law == "charges" else m[k]
        return np.einsum("...ij,...ijc->...ic", factors / (r * (r + 0.01) ** (1 if law == "1/r" else 2)), gap)

    def run(k):
        def rate(_, y):
            return np.append(y[2 * n :], pull(y[: 2 * n].reshape(n, 2), k))

        y = solve_ivp(rate, t[[0, -1]], rng.normal(size=4 * n), "DOP853", t, rtol=1e-6).y
        x, v = y.reshape(2, n, 2, -1).transpose(0, 3, 1, 2)
        return x, v, pull(x, k)

    x, v, a = np.swapaxes([run(k) for k in range(runs)], 0, 1)
    return t, x, v, a, {name: np.repeat(own[:, None], len(t), axis=1) for name, own in (("m", m), ("q", q))}


def herd(seed, on_sheep=0.15, on_dog=0.1, frames=1500, dt=0.05):
    """Four sheep and a dog in first order, with random forces, and the true leadership of the five."""
    rng, pulls = np.random.default_rng(seed), np.full((5, 5), 0.2)
    pulls[:, 4], pulls[4] = on_sheep, on_dog
    x = [rng.normal(size=(5, 2))]
    for _ in range(10 * frames):
        drift = np.einsum("ij,ijc->ic", pulls, gaps(x[-1])[0])
        x.append(x[-1] + drift * dt / 10 + np.sqrt(dt / 10) * rng.normal(size=(5, 2)))
    x = np.array(x[::10])
    heed = pulls * np.sqrt(np.mean(gaps(x)[1] ** 2, axis=0))
    return dt * np.arange(frames + 1), x, expm(1000 * (heed - np.diag(heed.sum(axis=1))))[0]


def flock(strengths, seed, frames=1500, delay=0, noise=0.002, runs=1):
    """dv_i = (1 - v_i^2) v_i + sum over j of (0.3 (x_j - x_i) + s_ij 2 (v_j - v_i) / (1 + r^2)) / N + kicks.

    The alignment is late by `delay` frames of 0.1. t and x.
    """
    rng, h, N = np.random.default_rng(seed), 0.02, strengths.shape[-1]
    x, v = rng.normal(size=(2, runs, N, 2))
    pulls, kept = [], []
    for _, _ in product(range(frames + 50), range(5)):
        gap, r = gaps(x)
        pulls = [*pulls, np.einsum("mij,mijc->mic", 2 * strengths / (1 + r**2), gaps(v)[0])][-1 - 5 * delay :]
        rate = (1 - np.sum(v**2, axis=-1, keepdims=True)) * v + (0.3 * gap.sum(axis=2) + pulls[0]) / N
        kicked = v + h * rate + 0.3 * h**0.5 * rng.normal(size=v.shape)
        x, v = x + h * (v + kicked) / 2, kicked
        kept.append(x)
    x = np.swapaxes(kept[250::5], 0, 1)
    return 0.1 * np.arange(frames), x + noise * rng.normal(size=x.shape)


def unit(strengths):
    """With a root mean square of 1 off the diagonal, and 0 on it."""
    others = ~np.eye(strengths.shape[-1], dtype=bool)
    return strengths * others / np.sqrt(np.mean(strengths[..., others] ** 2))
