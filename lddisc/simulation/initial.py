"""Random initial conditions. A run's stream depends only on the seed, the trial, its purpose and index."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from lddisc.errors import InputError
from lddisc.model.arenas import Arena, walls_at
from lddisc.model.expressions import Node, compute, leaf
from lddisc.model.trajectories import Array

_MOST_DRAWS = 2000  # enough if one in a hundred falls inside


class Purpose(IntEnum):
    TRAINING = 0
    NEW = 1
    DENSITY = 2
    NOISE = 3
    PREDICTION = 4
    FREE = 5
    FORECAST = 6
    HINDCAST = 7
    LIKENESS = 8


def stream(seed: int, trial: int, purpose: Purpose, index: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trial, purpose, index)))


def kicks(seed: int, trial: int, purpose: Purpose, runs: range, draw: int = 0) -> list[np.random.Generator]:
    """The streams of these runs' random forces, apart from those of their initial states and other draws."""
    keys = ((trial, purpose, index, draw) for index in runs)
    return [np.random.default_rng(np.random.SeedSequence(seed, spawn_key=own)) for own in keys]


Shape = tuple[int, int]
Drawn = Mapping[Node, Array]


@dataclass(frozen=True)
class Box:
    low: Array
    high: Array

    def draw(self, rng: np.random.Generator, shape: Shape, drawn: Drawn) -> Array:
        return self.low + (self.high - self.low) * rng.random(shape)


@dataclass(frozen=True)
class Shell:
    """Uniform in volume between two radii."""

    inner: float
    outer: float
    centre: Array

    def draw(self, rng: np.random.Generator, shape: Shape, drawn: Drawn) -> Array:
        n, d = shape
        direction = rng.standard_normal(shape)
        hollow = (self.inner / self.outer) ** d
        radius = self.outer * (hollow + (1 - hollow) * rng.random((n, 1))) ** (1 / d)
        return self.centre + radius * direction / np.linalg.norm(direction, axis=1, keepdims=True)


@dataclass(frozen=True)
class Normal:
    mean: Array
    deviation: Array

    def draw(self, rng: np.random.Generator, shape: Shape, drawn: Drawn) -> Array:
        return self.mean + self.deviation * rng.standard_normal(shape)


@dataclass(frozen=True)
class Computed:
    """A constant, or a formula of what was drawn before."""

    components: tuple[Node, ...]

    def draw(self, rng: np.random.Generator, shape: Shape, drawn: Drawn) -> Array:
        return np.stack([np.broadcast_to(compute(node, drawn), shape[0]) for node in self.components], axis=1)


Distribution = Box | Shell | Normal | Computed


@dataclass(frozen=True)
class Draw:
    """One variable of one type of agent. It is part of the state, or only serves later formulas."""

    name: str
    width: int
    distribution: Distribution
    in_state: bool

    @property
    def leaves(self) -> tuple[Node, ...]:
        return tuple(leaf("name", (self.name, c)) for c in range(self.width))


def draw_states(
    draws: Sequence[Sequence[Draw]],
    counts: Sequence[int],
    seed: int,
    trial: int,
    purpose: Purpose,
    runs: range,
    arena: Arena | None = None,
) -> Array:
    """(runs, N, variables), from each type's draws in turn. An agent outside the arena is drawn again."""

    def inside(rng: np.random.Generator, own: Sequence[Draw], count: int) -> Array:
        states, d = one_type(rng, own, count), next(draw.width for draw in own if draw.name == "x")
        for _ in range(_MOST_DRAWS):
            if not arena or not (outside := walls_at(arena, states[:, :d])[0] < 0).any():
                return states
            states[outside] = one_type(rng, own, outside.sum())
        raise InputError("dynamics.initial.x: its draws fall outside dynamics.arena. Move them inside.")

    def one_type(rng: np.random.Generator, own: Sequence[Draw], count: int) -> Array:
        drawn: dict[Node, Array] = {}
        for draw in own:
            drawn.update(
                zip(draw.leaves, draw.distribution.draw(rng, (count, draw.width), drawn).T, strict=True)
            )
        return np.stack([drawn[node] for draw in own if draw.in_state for node in draw.leaves], axis=1)

    def one_run(rng: np.random.Generator) -> Array:
        return np.concatenate([inside(rng, own, count) for own, count in zip(draws, counts, strict=True)])

    return np.stack([one_run(stream(seed, trial, purpose, index)) for index in runs])
