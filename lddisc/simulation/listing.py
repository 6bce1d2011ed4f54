"""Tells an integrator when its list of neighbours is out of date."""

import numpy as np

from lddisc.compiler.compiled import inlined
from lddisc.compiler.machine import Pairs
from lddisc.model.trajectories import Array
from lddisc.simulation.evaluator import Search

SKIN = 0.15  # of the cutoff: neighbours are listed this much further out, so that a list lasts some steps


@inlined
def has_moved(fields: Array, stride: int, listed: Array, leeway: float) -> bool:
    """`listed`, (d, N), is where the agents were when their neighbours were listed."""
    d, N = listed.shape
    for i in range(N):
        moved = 0.0
        for c in range(d):
            moved += (fields[c * stride + i] - listed[c, i]) ** 2
        # A state that is not finite will be rejected, whatever its neighbours.
        if moved >= leeway**2 and np.isfinite(fields[i]):
            return True
    return False


def listed_anew(search: Search, fields: Array, stride: int, listed: Array) -> Pairs:
    d, N = listed.shape
    listed[:] = fields[: d * stride].reshape(d, stride)[:, :N]
    return search.within(listed.T, 1 + SKIN)
