"""A random force that has a memory, or that comes in kicks.

With the memory T, the force follows T df = -f dt + A dW (Uhlenbeck and Ornstein, Physical Review 36 (1930)
823). Its integral over a step is then A dW - T df, and df is drawn exactly, so T does not limit the step.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lddisc.compiler.compiled import inlined
from lddisc.model.diffusion import Process
from lddisc.model.state import Group
from lddisc.model.system import System
from lddisc.model.trajectories import Array
from lddisc.simulation.evaluator import rates_and_amplitudes_of

_COUNTLESS = 100.0  # kicks in a step, which then add up to a normal force


class KnownForce(NamedTuple):
    """At a start: the mean (runs, N, d) of each lasting force, and the share (N,) of its unknown variance."""

    mean: Array
    unknown: Array


class Forcing(NamedTuple):
    """The fields of `Process` by agent, and the lasting force (runs, N, d) before and after the present step.

    A step's noise has `noisy` increments for each agent, and from `first` on 2 d more for each if any has a
    memory. `steady` is the root of the share of each increment that comes from no kick.
    """

    memory: Array
    lasting: Array
    rate: Array
    kicked: Array
    force: Array
    following: Array
    noisy: int
    first: int
    steady: Array


def forcing_of(
    system: System, group: Group, initial: Array, streams: Sequence[np.random.Generator],
    known: KnownForce | None,
) -> Forcing | None:  # fmt: skip
    """For runs from the states (runs, N, fields). None if every force is white and normal."""
    if all(not (own.process.memory or own.process.kicked) for own in system.diffusion):
        return None
    by_agent = Process(*np.array([own.process for own in system.diffusion])[group.type_array].T.copy())
    memory, lasting, rate, kicked = map(np.asarray, by_agent)
    (M, N, F), d = initial.shape, system.layout.d
    noisy, steady = d + system.layout.has_xi, np.repeat(np.sqrt(1 - kicked)[:, None], d, axis=1)
    force, parts = np.zeros((M, N, d)), [np.column_stack([steady, np.ones((N, noisy - d))])]
    if memory.any():
        amplitudes = rates_and_amplitudes_of(system.prompt, group)(initial)[..., F:]
        normals, heading = np.array([own.standard_normal((N, d)) for own in streams]), amplitudes[..., 3:]
        ahead = amplitudes[..., 1:2] * np.sum(normals * heading, axis=-1, keepdims=True)
        shares = lasting * (known.unknown if known else 1) / np.where(memory > 0, 2 * memory, np.inf)
        force += np.sqrt(shares)[:, None] * (amplitudes[..., :1] * normals + ahead * heading)
        force += known.mean if known else 0
        parts.append(np.column_stack([steady, np.ones((N, d))]))
    steady = np.concatenate(parts, axis=None)
    return Forcing(memory, lasting, rate, kicked, force, force.copy(), noisy, N * noisy, steady)


def draws_for(forcing: Forcing | None) -> int:
    """The further increments of noise in a step."""
    return len(forcing.steady) - forcing.first if forcing else 0


@inlined
def _poisson(mean: float, normal: float) -> int:
    """The quantile at which this standard normal lies."""
    left, count, chance = math.erfc(normal / math.sqrt(2.0)) / 2, 0, math.exp(-mean)
    while left > chance > 0:
        left, count = left - chance, count + 1
        chance *= mean / count
    return count


@inlined
def add_kicks(forcing: Forcing, m: int, h: float, normals: Array, used: int, noise: Array) -> int:
    """Scale the increments of a new step to the kicks that fall in it. The number of normals that it used."""
    N, d = forcing.force.shape[1], forcing.force.shape[2]
    for i in range(N):
        mean = forcing.rate[i] * h
        if forcing.kicked[i] and mean < _COUNTLESS:
            factor = math.sqrt(1 + forcing.kicked[i] * (_poisson(mean, normals[m, used + i]) / mean - 1))
            for c in range(d):
                noise[m, 0, i * forcing.noisy + c] *= factor
                if forcing.memory[i]:
                    noise[m, 0, forcing.first + 2 * d * i + c] *= factor
    return N


@inlined
def impulse(
    forcing: Forcing, m: int, i: int, c: int, h: float, driving: float, other: float, white: float
) -> float:
    """The integral of the whole force over a step, from three independent increments A dW."""
    memory, root = forcing.memory[i], math.sqrt(forcing.lasting[i])
    x = h / memory
    lost = -math.expm1(-x)
    # The regression of the force's increment on dW, and what that leaves.
    slope, rest = lost / x, math.sqrt(max(lost * (2 - lost) / (2 * x) - (lost / x) ** 2, 0.0))
    change = root * (slope * driving + rest * other) / memory - lost * forcing.force[m, i, c]
    forcing.following[m, i, c] = forcing.force[m, i, c] + change
    return root * driving - memory * change + math.sqrt(1 - forcing.lasting[i]) * white


@inlined
def keep_force(forcing: Forcing, m: int) -> None:
    """The step has been accepted."""
    for i in range(forcing.force.shape[1]):
        for c in range(forcing.force.shape[2]):
            forcing.force[m, i, c] = forcing.following[m, i, c]
