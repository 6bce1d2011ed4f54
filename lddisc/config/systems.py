"""The `dynamics` and `kernels` sections as a system."""

from dataclasses import dataclass
from typing import Any

from lddisc.config.documents import ConfigError
from lddisc.config.schema import MAX_AGENTS, MAX_TYPES, Config
from lddisc.config.values import Names, by_type, expression
from lddisc.dynamics.expressions import Node, R, S
from lddisc.dynamics.state import Group, Layout
from lddisc.dynamics.system import FORCE, PAIR_ROLES, Slot, System
from lddisc.dynamics.trajectories import DEFAULT_TYPE

UNKNOWN = "unknown"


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
                f"There are {len(self.type_names)} types of agent, and the limit is {MAX_TYPES}. Merge some."
            )

    @property
    def group(self) -> Group:
        return Group.in_order(self.counts, self.box)

    def names(self, config: Config) -> Names:
        return Names(config.dynamics.parameters, self.type_names, sum(self.counts))


def counts_of(N: Any, key: str) -> dict[str, int]:
    counts = N if isinstance(N, dict) else {DEFAULT_TYPE: N}
    for name, count in counts.items():
        if (
            isinstance(count, bool)
            or not isinstance(count, int | float)
            or not 1 <= count <= MAX_AGENTS
            or count % 1
        ):
            raise ConfigError(
                f"{key}{'.' + name if isinstance(N, dict) else ''}: {count!r:.40} will not do. Give a whole number from 1 to {MAX_AGENTS}."
            )
    if sum(counts.values()) < 2:
        raise ConfigError(f"{key}: an interaction needs at least two agents. Give more.")
    return {name: int(count) for name, count in counts.items()}


def declared_population(config: Config) -> Population:
    dynamics = config.dynamics
    for key in ("d", "N", "initial"):
        if getattr(dynamics, key) is None:
            raise ConfigError(f"dynamics.{key}: a simulated system needs this key. Add it.")
    assert dynamics.d and dynamics.initial
    counts = counts_of(dynamics.N, "dynamics.N")
    box = None
    if dynamics.box is not None:
        names = Names(dynamics.parameters, tuple(counts), sum(counts.values()))
        box = tuple(names.numbers(dynamics.box, "dynamics.box", dynamics.d).tolist())
        if min(box) < 0:
            raise ConfigError("dynamics.box: a period cannot be negative. Give 0 for an open axis.")
    return Population(tuple(counts), tuple(counts.values()), dynamics.d, dynamics.initial.xi is not None, box)


def check_cutoff(cutoff: float | None, box: tuple[float, ...] | None) -> None:
    if cutoff and box and any(0 < period < 2 * cutoff for period in box):
        half = min(period for period in box if period) / 2
        raise ConfigError(
            f"dynamics.cutoff: an agent would feel two images of one neighbour. Keep it within half the box, {half:.6g}."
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
    types = range(len(population.type_names))
    own = _variables(layout, "own", "")
    pair = _variables(layout, "i", "_i") | _variables(layout, "j", "_j") | {"r": layout.distance}

    def forces(value: Any, key: str, width: int) -> list[tuple[Node, ...]]:
        found = []
        for on, (formula, own_key) in enumerate(
            by_type(0 if value in (None, UNKNOWN) else value, key, names.type_names)
        ):
            neighbours = (
                tuple(names.scope(pair, on, by) for by in types)
                if "sum" in str((formula, names.parameters))
                else ()
            )
            found.append(expression(formula, own_key, names.scope(own, on, neighbours=neighbours), width))
        return found

    features, kernels = {}, {}
    for role in PAIR_ROLES:
        for slot, formula, key in by_pair(
            getattr(dynamics.features, role), f"dynamics.features.{role}", role, population
        ):
            features[slot] = expression(formula, key, names.scope(pair, slot.on, slot.by))[0]
        for slot, formula, key in by_pair(getattr(config.kernels, role), f"kernels.{role}", role, population):
            scope = names.scope({"r": R, "s": S} if slot in features else {"r": R}, slot.on, slot.by)
            try:
                kernels[slot] = None if formula == UNKNOWN else expression(formula, key, scope)[0]
            except ConfigError as error:
                if "name 's' " in str(error):
                    raise ConfigError(
                        f"{key}: it uses s, but has no feature. Define s in dynamics.features.{role}."
                    ) from None
                raise
    if dynamics.force == UNKNOWN:
        kernels |= dict.fromkeys(Slot(FORCE, on, on) for on in types)
    force = tuple(forces(dynamics.force, "dynamics.force", layout.d))
    xi_force = tuple(nodes[0] for nodes in forces(dynamics.xi_force, "dynamics.xi_force", 1))
    masses = _masses(config, population, names)
    return System(
        layout,
        population.type_names,
        masses,
        force,
        xi_force,
        features,
        {},
        dynamics.normalize,
        dynamics.cutoff,
    ), kernels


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
    dynamics, kernels = config.dynamics, config.kernels
    if all(getattr(kernels, role) is None for role in PAIR_ROLES):
        raise ConfigError("kernels: there is nothing to learn. Give energy, alignment or xi.")
    second_order = {"kernels.alignment": kernels.alignment, "dynamics.mass": dynamics.mass}
    second_order |= {
        "dynamics.initial.v": dynamics.initial and dynamics.initial.v,
        "dynamics.force": dynamics.force == UNKNOWN or None,
    }
    with_xi = {"kernels.xi": kernels.xi, "dynamics.xi_force": dynamics.xi_force}
    rules = (
        (
            layout.order == 2,
            second_order,
            "this needs a second-order system. Set dynamics.order: 2, or remove it.",
        ),
        (
            layout.has_xi,
            with_xi,
            "there is no variable xi. Give dynamics.initial.xi, or a column xi in the data.",
        ),
    )
    for allowed, terms, remedy in rules:
        for key, value in terms.items():
            if not allowed and value is not None:
                raise ConfigError(f"{key}: {remedy}")
    for role in PAIR_ROLES:
        if getattr(dynamics.features, role) is not None and getattr(kernels, role) is None:
            raise ConfigError(
                f"dynamics.features.{role}: there is no such kernel. Add kernels.{role}, or remove this."
            )
    if dynamics.xi_force == UNKNOWN:
        raise ConfigError("dynamics.xi_force: only dynamics.force can be unknown. Give a formula.")
