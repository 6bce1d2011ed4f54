"""Long recordings of a known system, as a tracker that keeps losing its ids would give them."""

import numpy as np
import pandas as pd

STEP, D = 0.05, 0.3


def kernel(r):
    return 2 / (1 + r**2) ** 0.5


def pulls(x):
    gaps = x[None] - x[:, None]
    return np.einsum("ij,ijd->id", kernel(np.linalg.norm(gaps, axis=-1)), gaps) / len(x)


def swinging(L, N, seed=0):
    """(L, N, 2) in second order. Nothing damps the motion, so it never ends."""

    def rates(state):
        return np.array([state[1], pulls(state[0])])

    state, found = np.random.default_rng(seed).normal(size=(2, N, 2)), np.empty((L, N, 2))
    state -= state.mean(axis=1, keepdims=True)
    for frame in range(L):
        found[frame], first = state[0], rates(state)
        second = rates(state + STEP / 2 * first)
        third = rates(state + STEP / 2 * second)
        state = state + STEP / 6 * (first + 2 * second + 2 * third + rates(state + STEP * third))
    return found


def jostling(L, N, seed=0):
    """(L, N, 2) in first order, with random forces."""
    rng = np.random.default_rng(seed)
    x, found = rng.normal(size=(N, 2)), np.empty((L, N, 2))
    for frame in range(L):
        found[frame], kick = x, np.sqrt(2 * D * STEP) * rng.normal(size=x.shape)
        guess = x + STEP * (now := pulls(x)) + kick
        x = x + STEP * (now + pulls(guess)) / 2 + kick
    return found


def as_table(x, length):
    """Each agent gets a new id every `length` frames, and not all at once."""
    L, N, _ = x.shape
    frame, agent = np.divmod(np.arange(L * N), N)
    ids = (frame + agent % length) // length * N + agent
    return pd.DataFrame({"t": STEP * frame, "id": ids, "x": x[..., 0].ravel(), "y": x[..., 1].ravel()})
