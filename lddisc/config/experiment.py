"""A whole config, checked and turned into the objects that the numerics work with."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lddisc.config import documents
from lddisc.config.bases import build_bases
from lddisc.config.distributions import build_draws
from lddisc.config.documents import ConfigError, at
from lddisc.config.schema import Config, Observations, validated
from lddisc.config.systems import Population, build_system, check_cutoff, declared_population
from lddisc.config.values import Names
from lddisc.dynamics.expressions import Node
from lddisc.dynamics.initial import Draw
from lddisc.dynamics.simulation import Tolerance
from lddisc.dynamics.system import FORCE, Slot, System
from lddisc.dynamics.trajectories import Array, Trajectories
from lddisc.errors import InputError, suggest
from lddisc.inference.blocks import group_of
from lddisc.inference.learner import Task
from lddisc.measures.patterns import PATTERNS, Pattern
from lddisc.workers.cluster_config import check_cluster

# A learned system needs only an integration error well below its own error.
_LEARNED_RTOL = {"with jumps": 1e-5, "smooth": 1e-8}


@dataclass(frozen=True, eq=False)
class Experiment:
    """`truths` holds the true kernels that are known. The learner's `task` does not."""

    config: Config
    population: Population
    task: Task
    truths: Mapping[Slot, Node]
    draws: tuple[tuple[Draw, ...], ...]
    noise: Mapping[str, float]
    pattern: Pattern | None
    constant: float | None  # the factor between a strength and a mass

    @property
    def known(self) -> System:
        return self.task.known

    @cached_property
    def truth(self) -> System:
        return replace(self.known, kernels=self.truths)

    @property
    def observations(self) -> Observations:
        assert self.config.observations is not None
        return self.config.observations

    @property
    def times(self) -> Array:
        return np.linspace(self.observations.T_0, self.observations.T, self.observations.L)

    @property
    def T_f(self) -> float:
        return self.config.evaluation.T_f or 2 * self.observations.T

    @property
    def tolerance(self) -> Tolerance:
        return Tolerance(
            self.config.integrator.rtol, self.config.integrator.atol, self.config.integrator.max_steps
        )

    @property
    def learned_tolerance(self) -> Tolerance:
        rough = any(
            not choice.auto and (not choice.smooth or 0 in choice.degrees)
            for choice in self.task.bases.values()
        )
        rtol = self.config.integrator.learned_rtol or _LEARNED_RTOL["with jumps" if rough else "smooth"]
        return Tolerance(rtol, None, self.config.integrator.max_steps)

    @cached_property
    def text(self) -> str:
        """The resolved config, with every default."""
        return documents.dump(self.config.model_dump(exclude_none=True))


@contextmanager
def in_file(name: object, kind: type[InputError] = InputError) -> Iterator[None]:
    """Name the config in complaints about it."""
    try:
        yield
    except kind as error:
        raise InputError(str(error) if str(error).startswith(str(name)) else f"{name}: {error}") from None


def load_config(source: str | Path | Mapping[str, Any], settings: Iterable[str] = ()) -> Config:
    tree = (
        copy.deepcopy(dict(source)) if isinstance(source, Mapping) else documents.read_document(Path(source))
    )
    if not isinstance(tree, dict):
        raise InputError(
            "a config is a set of sections, such as `dynamics:` and `kernels:`. `lddisc init` has examples."
        )
    documents.override(tree, settings)
    config = validated(Config, tree)
    if config.cluster is not None:
        check_cluster(config.cluster)
    if config.observations and config.data:
        raise ConfigError(
            "data: give either `observations`, to simulate, or `data`, to read a file. Remove one."
        )
    return config


def measured_population(
    config: Config, runs: Sequence[Trajectories], masses: Mapping[str, float] | None
) -> Population:
    dynamics, first = config.dynamics, runs[0]
    names = tuple(dict.fromkeys(name for run in runs for name in run.agent_types))
    for run in runs:
        check_cutoff(dynamics.cutoff, run.box)
        if (
            run.x.shape[3] != (dynamics.d or first.x.shape[3])
            or dict(run.arrays()).keys() != dict(first.arrays()).keys()
        ):
            raise ConfigError(
                "data: the runs differ in their dimension or their quantities, from each other or from dynamics.d."
            )
    counts = np.max([group_of(run, names).counts for run in runs], axis=0).tolist()
    if sum(counts) < 2:
        raise ConfigError(
            "data: no two agents are seen at the same time. Check data.columns, and data.files if each file is one agent."
        )
    own = masses and tuple(masses.get(name, 1.0) for name in names)
    return Population(names, tuple(counts), first.x.shape[3], first.xi is not None, first.box, own or None)


def build_experiment(config: Config, population: Population | None = None) -> Experiment:
    """With no population, the config describes a system to simulate."""
    measured = config.observations is None
    if population is None:
        if measured:
            raise ConfigError(
                "observations: missing. Give `observations: {M, L, T}` to simulate, or `data: {path}` to read a file."
            )
        population = declared_population(config)
    known, kernels = build_system(config, population)
    names, initial = population.names(config), config.dynamics.initial
    truths = {slot: kernel for slot, kernel in kernels.items() if kernel is not None}
    if measured:
        _check_measured(config)
    else:
        _check_simulated(config, [slot for slot in kernels if slot not in truths])
    family, constant = None, None
    if parametric := config.parametric:
        if getattr(config.kernels, parametric.kernel) is None or len(population.type_names) < 2:
            raise ConfigError(
                f"parametric: this needs {parametric.kernel} kernels and several types. Add them, or remove it."
            )
        family = (parametric.kernel, parametric.method)
        if parametric.constant is not None and not (
            constant := names.number(parametric.constant, "parametric.constant")
        ):
            raise ConfigError("parametric.constant: it divides the strengths, so it cannot be 0.")
    bases = build_bases(config.basis, kernels, known, names)
    task = Task(known, bases, measured, config.learning.derivatives, config.learning.refine, family)
    draws = build_draws(initial, known.layout, names) if initial else ()
    return Experiment(
        config,
        population,
        task,
        truths,
        draws,
        _noise(config, known, names),
        _pattern(config, known, names),
        constant,
    )


def _check_measured(config: Config) -> None:
    unused = {
        "dynamics.N": config.dynamics.N,
        "emergent": config.emergent,
        "evaluation.T_f": config.evaluation.T_f,
        "evaluation.M": config.evaluation.M,
    }
    for key, value in (unused | {"evaluation.M_rho": config.evaluation.M_rho}).items():
        if value is not None and config.data:
            raise ConfigError(f"{key}: this applies only to a simulated system. Remove it.")
    if config.trials > 1:
        raise ConfigError(
            "trials: measured data make one trial. Remove this key; the band comes from the data."
        )
    if config.data and config.dynamics.box is not None:
        raise ConfigError("dynamics.box: with measured data, give the box as data.box.")


def _check_simulated(config: Config, unknown: Sequence[Slot]) -> None:
    observations, T_f = config.observations, config.evaluation.T_f
    assert observations
    if unknown:
        key = "dynamics.force" if unknown[0].role == FORCE else f"kernels.{unknown[0].role}"
        raise ConfigError(
            f"{key}: what is unknown cannot be simulated. Give a formula, or `data` in place of `observations`."
        )
    if observations.T_0 >= observations.T:
        raise ConfigError(f"observations.T_0: it must be below T, which is {observations.T:g}.")
    if T_f is not None and T_f < observations.T:
        raise ConfigError(
            f"evaluation.T_f: {T_f:g} is below observations.T. Make it at least {observations.T:g}."
        )
    if (2 if observations.derivatives else 3) > observations.L:
        raise ConfigError(
            "observations.L: too few times. Give at least 3 to differentiate, or 2 with derivatives: true."
        )
    if not observations.velocities and (observations.derivatives or config.dynamics.order == 1):
        raise ConfigError(
            "observations.velocities: false is for a second-order system without derivatives. Remove one."
        )
    if config.evaluation.horizon is not None:
        raise ConfigError("evaluation.horizon: this applies only to measured data. Use evaluation.T_f.")


def _noise(config: Config, known: System, names: Names) -> dict[str, float]:
    if config.observations is None:
        return {}
    noise, variables = config.observations.noise, [*known.layout.variables]
    if config.observations.derivatives:
        variables += ["a" if known.layout.order == 2 else "v", *["dxi"] * known.layout.has_xi]
    elif not config.observations.velocities:
        variables.remove("v")
    levels = {}
    for name, value in noise.items() if isinstance(noise, dict) else dict.fromkeys(variables, noise).items():
        if name not in variables:
            raise ConfigError(f"observations.noise.{name}: this is not observed. {suggest(name, variables)}")
        levels[name] = names.number(value, "observations.noise")
        if levels[name] < 0:
            raise ConfigError("observations.noise: a standard deviation cannot be negative.")
    return {name: levels[name] for name in variables if levels.get(name)}


def _pattern(config: Config, known: System, names: Names) -> Pattern | None:
    if (section := config.emergent) is None:
        return None
    if section.pattern not in PATTERNS:
        raise ConfigError(
            f"emergent: there is no pattern '{section.pattern}'. {suggest(section.pattern, PATTERNS)}"
        )
    kind = PATTERNS[section.pattern]
    given = {}
    for name, value in section.parameters.items():
        key = f"emergent.parameters.{name}"
        if name not in kind.parameters:
            raise ConfigError(f"{key}: unknown key. {suggest(name, kind.parameters)}")
        given[name] = np.array([names.number(value, key, on) for on in known.types])
    with at("emergent"):
        return kind.configured(known, section.threshold, given)
