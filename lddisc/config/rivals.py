"""The terms that a model is tested against, written as a config would have them."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from lddisc.config import documents
from lddisc.config.candidates import MOST_AXES, axes_of, places_of
from lddisc.config.population import Population
from lddisc.config.schema import Config, ShortForms
from lddisc.config.systems import build_system
from lddisc.config.values import UNKNOWN
from lddisc.errors import InputError
from lddisc.inference.findings import Cause
from lddisc.inference.specification import Rival
from lddisc.model.trajectories import Array

_DIRECTIONS = {"pull": "x_j - x_i", "match": "v_j - v_i"}
_RANKS = (1, 3, 7)
_FURTHER = 1.5  # times the cutoff


@dataclass(frozen=True)
class _Addition:
    """To a config. `advice` is what the user should write, if that is shorter."""

    cause: Cause
    terms: Mapping[str, Mapping[str, Any]]
    dynamics: Mapping[str, Any] = field(default_factory=dict)
    advice: Mapping[str, Any] | None = None


def rivals(config: Config, population: Population, positions: Array) -> list[Rival]:
    """The simplest come first. Those that this config refuses are left out, as a drag is in first order."""
    found = []
    for addition in (*_outside(config, population, positions), *_between(config, population)):
        with suppress(InputError):
            found.append(_built(config, population, addition))
    return found + [Rival(cause, (), None, _text(lines)) for cause, lines in _remedies(population.d).items()]


def _remedies(d: int) -> dict[Cause, dict[str, Any]]:
    """For faults that are found in other ways than by fitting a term."""
    drifts = {
        f"drift_{name}": {"over": "self", "of": "t", "along": along, "shared": True}
        for name, along in axes_of(d).items()
    }
    return {
        Cause.NO_INERTIA: {"dynamics": {"order": 1}},
        Cause.INERTIA: {"dynamics": {"order": 2, "force": UNKNOWN}},
        Cause.OWN_RESPONSE: {"data": {"types": "per_agent"}},
        Cause.OWN_PUSH: {"data": {"types": "per_agent"}, "terms": _pushes(d)},
        Cause.COMMON: {"terms": drifts},
        Cause.BASIS: {"basis": "auto"},
    }


def _pushes(d: int) -> dict[str, dict[str, Any]]:
    return {f"push_{name}": {"over": "self", "along": along} for name, along in axes_of(d).items()}


def _outside(config: Config, population: Population, positions: Array) -> Iterator[_Addition]:
    """What may act on each agent alone."""
    if config.dynamics.force != UNKNOWN:
        drag = {"drag": {"over": "self", "of": "speed", "along": "v"}}
        advice = {"dynamics": {"force": UNKNOWN}} if config.dynamics.force is None else None
        yield _Addition(Cause.DRAG, drag, advice=advice)
    low, high = positions.min(axis=0), positions.max(axis=0)
    digits = 3 - math.floor(math.log10(np.max(high - low) or 1))
    margin, centre = 10.0**-digits, np.round((low + high) / 2, digits) + 0.0
    d = population.d
    axes, push = axes_of(d), _pushes(d)
    yield _Addition(Cause.PUSH, push)
    yield _Addition(Cause.TRAP, {"trap": {"over": "self", "along": f"{centre.tolist()} - x"}} | push)
    yield _Addition(Cause.MOVING_TRAP, {"centre": {"along": _DIRECTIONS["pull"]}}, advice={})
    if d > MOST_AXES:
        return
    wall = {"wall": {"over": "self", "of": "wall_distance", "along": "wall_normal"}}
    radius = round(float(np.linalg.norm(positions - centre, axis=1).max()) + margin, digits)
    corners = {
        "low": np.round(low - margin, digits).tolist(),
        "high": np.round(high + margin, digits).tolist(),
    }
    if d > 1:
        yield _Addition(
            Cause.WALL, wall, {"arena": {"circle": {"centre": centre.tolist(), "radius": radius}}}
        )
    yield _Addition(Cause.WALL, wall, {"arena": {"rectangle": corners}})
    if config.dynamics.arena:
        yield _Addition(Cause.WALL, wall)
    taken = {*config.dynamics.parameters, *dict(population.inputs)}
    places = {_free(name, taken): formula for name, formula in places_of(population).items()}
    names = [*places, *places]
    fields = {
        f"field_{name}": {"over": "self", "of": names[a : a + min(d, 2)], "along": along}
        for a, (name, along) in enumerate(axes.items())
    }
    yield _Addition(Cause.FIELD, fields, {"parameters": places})


def _between(config: Config, population: Population) -> Iterator[_Addition]:
    """What may act between agents."""
    directions = dict(list(_DIRECTIONS.items())[: config.dynamics.order])
    shorts = (Cause.ATTRACTION, "energy"), (Cause.ALIGNMENT, "alignment")
    for (cause, short), (name, along) in zip(shorts, directions.items(), strict=False):
        if getattr(config.kernels, short) is None:
            advice = None if short in (config.terms or ()) else {"kernels": {short: UNKNOWN}}
            yield _Addition(cause, {name: {"of": "r", "along": along}}, advice=advice)
    if cutoff := config.dynamics.cutoff:
        further = min([_FURTHER * cutoff, *(period / 2 for period in population.box or () if period)])
        beyond = {
            f"far_{name}": {"of": "r", "along": f"({along}) * (r >= {cutoff!r})"}
            for name, along in directions.items()
        }
        if further > cutoff:
            dynamics = {"cutoff": float(f"{further:.15g}")}
            yield _Addition(Cause.REACH, beyond, dynamics, {"dynamics": dynamics})
    if population.d > 1:
        along = "dot(v_j - v_i, x_j - x_i) * (x_j - x_i) / r^2"
        yield _Addition(Cause.APPROACH, {"approach": {"of": "r", "along": along}})
    crowd = {"crowd": {"of": "r", "along": next(iter(axes_of(population.d).values()))}}
    yield _Addition(Cause.SATURATION, crowd, advice={})
    if population.d == 2:
        yield _Addition(Cause.SIDEWAYS, {"swirl": {"of": "r", "along": "[(x_i - x_j)[1], (x_j - x_i)[0]]"}})
    for k in (k for k in _RANKS if k < sum(population.counts) - 1):
        nearest = {"over": {"nearest": k}, "of": "r"}
        yield _Addition(
            Cause.RANK, {f"{name}_{k}": nearest | {"along": along} for name, along in directions.items()}
        )
    seen = {f"{name}_seen": {"of": ["r", "bearing"], "along": along} for name, along in directions.items()}
    yield _Addition(Cause.BEARING, seen)
    if population.d == 1:
        ahead = {
            f"{name}_ahead": {"of": "r", "along": f"({along}) * (x_j - x_i > 0)"}
            for name, along in directions.items()
        }
        yield _Addition(Cause.BEARING, ahead)


def _free(name: str, taken: set[str]) -> str:
    return next(own for k in count() if (own := name + "_" * k) not in taken)


def _built(config: Config, population: Population, addition: _Addition) -> Rival:
    taken = {name.lower() for name in config.terms or ()}
    terms = {_free(name, taken): dict(entry) for name, entry in addition.terms.items()}
    changes = {
        **addition.dynamics,
        "force": None,
        "xi_force": None,
        "diffusion": None,
        "features": ShortForms(),
    }
    changes["parameters"] = config.dynamics.parameters | addition.dynamics.get("parameters", {})
    alone = {
        "dynamics": config.dynamics.model_copy(update=changes),
        "kernels": ShortForms(),
        "terms": {name: entry | {"shared": True} for name, entry in terms.items()},
    }
    system = build_system(config.model_copy(update=alone), population)[0]
    lines = addition.advice
    if lines is None:
        lines = {"dynamics": dict(addition.dynamics), "terms": terms}
    return Rival(addition.cause, tuple(system.terms.values()), system.cutoff, _text(lines))


def _text(lines: Mapping[str, Any]) -> str:
    sections = {name: section for name, section in lines.items() if section}
    return documents.dump(sections).rstrip() if sections else ""
