"""The `dynamics` and `kernels` sections as a system."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from lddisc.config.documents import ConfigError, at, refuse_given
from lddisc.config.schema import MAX_AGENTS, MAX_TYPES, Config, Initial
from lddisc.config.values import UNKNOWN, Names, as_formula, by_type, expression
from lddisc.inference.blocks import group_of
from lddisc.model.expressions import Node, R, S, walk
from lddisc.model.state import Group, Layout
from lddisc.model.system import FORCE, PAIR_ROLES, Slot, System
from lddisc.model.trajectories import DEFAULT_TYPE, Trajectories

_ARGUMENTS = {"r": R, "s": S}


@dataclass(frozen=True)
class Population:
    """What a config with `data` learns from the file, and one with `observations` says itself."""

    type_names: tuple[str, ...]
    counts: tuple[int, ...]
    d: int
    has_xi: bool
    box: tuple[float, ...] | None = None
    masses: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if len(self.type_names) > MAX_TYPES:
            raise ConfigError(
                f"dynamics.N or data.types: there are {len(self.type_names)} types, and the limit is "
                f"{MAX_TYPES}. Merge some."
            )

    @property
    def group(self) -> Group:
        return Group.in_order(self.counts, self.box)

    def names(self, config: Config) -> Names:
        return Names(config.dynamics.parameters, self.type_names, sum(self.counts))


def counts_of(N: Any, key: str) -> dict[str, int]:
    counts = N if isinstance(N, dict) else {DEFAULT_TYPE: N}
    for name, count in counts.items():
        if type(count) not in (int, float) or not 1 <= count <= MAX_AGENTS or count % 1:
            own_key = f"{key}.{name}" if isinstance(N, dict) else key
            raise ConfigError(
                f"{own_key}: {count!r:.40} will not do. Give a whole number from 1 to {MAX_AGENTS}."
            )
    if not 2 <= sum(counts.values()) <= MAX_AGENTS:
        raise ConfigError(f"{key}: give from 2 to {MAX_AGENTS} agents in all, not {sum(counts.values()):g}.")
    return {name: int(count) for name, count in counts.items()}


def declared_population(config: Config) -> Population:
    dynamics = config.dynamics
    for key in ("d", "N", "initial"):
        if getattr(dynamics, key) is None:
            raise ConfigError(f"dynamics.{key}: a simulated system needs this key. Add it.")
    assert dynamics.d and dynamics.initial
    counts = counts_of(dynamics.N, "dynamics.N")
    population = Population(
        tuple(counts), tuple(counts.values()), dynamics.d, dynamics.initial.xi is not None
    )
    if dynamics.box is None:
        return population
    box = population.names(config).numbers(dynamics.box, "dynamics.box", dynamics.d)
    if box.min() < 0:
        raise ConfigError("dynamics.box: a period cannot be negative. Give 0 for an open axis.")
    return replace(population, box=tuple(box.tolist()))


def measured_population(
    config: Config, runs: Sequence[Trajectories], masses: Mapping[str, float] | None
) -> Population:
    dynamics, first = config.dynamics, runs[0]
    d, quantities = dynamics.d or first.x.shape[3], dict(first.arrays()).keys()
    for run in runs:
        check_cutoff(dynamics.cutoff, run.box)
        if run.x.shape[3] != d:
            raise ConfigError(
                f"dynamics.d: a run has {run.x.shape[3]} dimensions, not {d}. Correct or remove this key, "
                "or leave that run out."
            )
        if dict(run.arrays()).keys() != quantities:
            raise ConfigError(
                "data: the runs hold different quantities. Keep to those that all have, with data.columns."
            )
    names = tuple(dict.fromkeys(name for run in runs for name in run.agent_types))
    counts = np.max([group_of(run, names).counts for run in runs], axis=0).tolist()
    if sum(counts) < 2:
        raise ConfigError(
            "data: no two agents are seen at the same time. Check data.columns, and data.files if each file "
            "is one agent."
        )
    if dynamics.N not in (None, sum(counts), found := dict(zip(names, counts, strict=True))):
        raise ConfigError(
            f"dynamics.N: the data have {found if names[1:] else counts[0]!r:.200} agents. Remove this key."
        )
    own = tuple(masses.get(name, 1.0) for name in names) if masses else None
    return Population(names, tuple(counts), d, first.xi is not None, first.box, own)


def check_cutoff(cutoff: float | None, box: tuple[float, ...] | None) -> None:
    if cutoff and box and any(0 < period < 2 * cutoff for period in box):
        half = min(period for period in box if period) / 2
        raise ConfigError(
            "dynamics.cutoff: an agent would feel two images of one neighbour. Keep it within half the box, "
            f"{half:.6g}."
        )


def build_system(
    config: Config, population: Population, N: int | None = None
) -> tuple[System, dict[Slot, Node | None]]:
    """The system without its kernels, and each kernel that is to be learned with its truth, if it has one.

    N is what formulas take for the number of agents, if not the population's.
    """
    dynamics = config.dynamics
    names = Names(dynamics.parameters, population.type_names, N or sum(population.counts))
    layout = Layout(dynamics.order, population.d, population.has_xi)
    _check_terms(config, layout)
    check_cutoff(dynamics.cutoff, population.box)
    pair = _variables(layout, "i", "_i") | _variables(layout, "j", "_j") | {"r": layout.distance}
    types = range(len(population.type_names))

    def forces(value: Any, key: str, width: int) -> Iterator[tuple[Node, ...]]:
        for on, (formula, own_key) in enumerate(
            by_type(0 if value is None else value, key, names.type_names)
        ):
            neighbours = [names.scope(pair, on, by) for by in types]
            scope = names.scope(_variables(layout, "own", ""), on, neighbours=neighbours)
            yield expression(formula, own_key, scope, width)

    # Pairs that share a formula share its expression, unless parameters tell them apart.
    alike = not any(isinstance(value, dict) for value in dynamics.parameters.values())
    built: dict[Any, Node] = {}

    def scalar(formula: Any, key: str, slot: Slot, variables: Mapping[str, Any]) -> Node:
        if (which := key if alike else (key, slot)) not in built:
            (built[which],) = expression(formula, key, names.scope(variables, slot.on, slot.by))
        return built[which]

    features: dict[Slot, Node] = {}
    kernels: dict[Slot, Node | None] = {}
    for role in PAIR_ROLES:
        given = getattr(dynamics.features, role)
        for slot, formula, key in by_pair(given, f"dynamics.features.{role}", role, population):
            features[slot] = scalar(formula, key, slot, pair)
        for slot, formula, key in by_pair(getattr(config.kernels, role), f"kernels.{role}", role, population):
            if isinstance(formula, list):
                raise ConfigError(f"{key}: give one formula, not a list. A line that starts '- ' is a list.")
            kernel = kernels[slot] = None if formula == UNKNOWN else scalar(formula, key, slot, _ARGUMENTS)
            if kernel and given is None and _uses_s(kernel):
                raise ConfigError(f"{key}: it uses s, but has no feature. Define dynamics.features.{role}.")
    learned = dynamics.force == UNKNOWN
    if learned:
        kernels |= dict.fromkeys(Slot(FORCE, on, on) for on in types)
    system = System(
        layout,
        population.type_names,
        _masses(config, population, names),
        tuple(forces(None if learned else dynamics.force, "dynamics.force", layout.d)),
        tuple(nodes[0] for nodes in forces(dynamics.xi_force, "dynamics.xi_force", 1)),
        features,
        normalize=dynamics.normalize,
        cutoff=dynamics.cutoff,
    )
    return system, kernels


@lru_cache(maxsize=1)
def _uses_s(kernel: Node) -> bool:
    return S in walk([kernel])


def by_pair(value: Any, key: str, role: str, population: Population) -> list[tuple[Slot, Any, str]]:
    """The value for each ordered pair of types that exists. A lone agent makes no pair with its own type."""
    names, found = population.type_names, []
    if value is None:
        return []
    for on, (row, row_key) in enumerate(by_type(value, key, names)):
        lone = [on] if population.counts[on] < 2 else []
        for by, (entry, entry_key) in enumerate(by_type(row, row_key, names, lone)):
            if by not in lone:
                found.append((Slot(role, on, by), entry, entry_key))
            elif entry not in (None, UNKNOWN):
                # It may stay, for when N is raised, if it is well formed.
                with at(entry_key):
                    as_formula(entry)
    return found


def _variables(layout: Layout, kind: str, suffix: str) -> dict[str, Any]:
    return {
        name + suffix: layout.nodes(kind, name)[0 if name == "xi" else slice(None)]
        for name in layout.variables
    }


def _masses(config: Config, population: Population, names: Names) -> tuple[float, ...]:
    if config.dynamics.mass is None:
        return population.masses or (1.0,) * len(population.type_names)
    entries = by_type(config.dynamics.mass, "dynamics.mass", population.type_names)
    masses = tuple(names.number(value, key, on) for on, (value, key) in enumerate(entries))
    if min(masses) <= 0:
        raise ConfigError("dynamics.mass: every mass must be positive.")
    return masses


def _check_terms(config: Config, layout: Layout) -> None:
    dynamics, kernels, initial = config.dynamics, config.kernels, config.dynamics.initial or Initial()
    if all(getattr(kernels, role) is None for role in PAIR_ROLES):
        raise ConfigError("kernels: there is nothing to learn. Give energy, alignment or xi.")
    if layout.order == 1:
        terms = {
            "kernels.alignment": kernels.alignment,
            "dynamics.mass": dynamics.mass,
            "dynamics.initial.v": initial.v,
            "dynamics.force": UNKNOWN if dynamics.force == UNKNOWN else None,
        }
        refuse_given(terms, "this needs a second-order system. Set dynamics.order: 2, or remove it.")
    if not layout.has_xi:
        refuse_given(
            {
                "kernels.xi": kernels.xi,
                "dynamics.xi_force": dynamics.xi_force,
                "dynamics.initial.xi": initial.xi,
            },
            "there is no variable xi. A simulation needs dynamics.initial.xi, and data need a column xi.",
        )
    for role in PAIR_ROLES:
        if getattr(kernels, role) is None:
            refuse_given(
                {f"dynamics.features.{role}": getattr(dynamics.features, role)},
                f"there is no such kernel. Add kernels.{role}, or remove this.",
            )
