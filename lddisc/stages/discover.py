"""Completes a config that leaves the order, the terms or the types to the data."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from lddisc.config.cameras import aligned
from lddisc.config.candidates import library, mentions
from lddisc.config.completion import (
    AUTO,
    DISCOVERED_FROM,
    Completion,
    as_text,
    changed,
    has_conditions,
    seeks_kinds,
)
from lddisc.config.language import ConfigLanguage
from lddisc.config.population import Population, measured_population
from lddisc.config.schema import Config
from lddisc.config.values import UNKNOWN
from lddisc.inference.discovery.arena.walls import NoWall
from lddisc.inference.discovery.hypotheses import Hypothesis, Kinds, Question
from lddisc.inference.discovery.rounds import Explorer, Workplace
from lddisc.inference.discovery.search import discover
from lddisc.inference.motion.wraps import wraps_in
from lddisc.model.digits import roundest
from lddisc.model.individuals import ids_of
from lddisc.model.sparse_runs import SparseRun
from lddisc.model.trajectories import DEFAULT_TYPE
from lddisc.readers import Recording
from lddisc.readers.clips import is_dummy_axis
from lddisc.workers.blas import limit_blas

# With more agents in view, a search starts from a cutoff that holds so many neighbours.
_MANY_AGENTS, _NEIGHBOURS = 150, 64
_MANY_TYPES = 8  # with more, the terms are sought as if the types were not known
IN_FRAMES = "The data give no frame rate, so time is counted in frames. For other units, set data.fps."

Reader = Callable[[Config], tuple[Recording, Path | None]]  # and any file that lacks a frame rate


def complete(config: Config, read: Reader, place: Workplace, is_file: bool = True) -> Completion:
    wants_kinds = seeks_kinds(config)
    config, recording, notes = _as_read(config, read, is_file)
    runs = list(aligned(config, recording).runs)
    if wants_kinds:
        runs = [replace(run, types=None) for run in runs]
    config, population, no_wall = _with_arena(config, runs, None if wants_kinds else recording.masses)
    language = ConfigLanguage(config, population, runs)
    language.candidates(config.dynamics.order or 2)  # refuses a faulty one of the user's before any work
    question = _question(language, wants_kinds)
    with limit_blas():
        found = discover(question, Explorer(language, runs, place))
    hypothesis, ids = found.hypothesis, [ids_of(run) for run in runs]
    if question.start.kinds:  # the types that were set aside
        is_each_alone = all(run.types == own for run, own in zip(runs, ids, strict=True))
        hypothesis = replace(hypothesis, kinds=None, family=hypothesis.family if is_each_alone else None)
        found = replace(found, hypothesis=hypothesis, kinds=None)
    if hypothesis.family and question.normalize:
        hypothesis = replace(hypothesis, normalize=False)
    config = language.written(hypothesis, is_final=True)
    if found.is_random and config.dynamics.diffusion is None:
        config = changed(config, "dynamics", diffusion=UNKNOWN)
    if any(not own.roster.by_id for _, own in hypothesis.strengths):
        config = changed(config, "data", individuals="by_run")
    if wants_kinds:
        config = changed(config, "data", types=None)
    if hypothesis.kinds or (wants_kinds and recording.runs[0].types):
        kinds = hypothesis.kinds or tuple((DEFAULT_TYPE,) * len(own) for own in ids)
        config = changed(config, "data", types=_types_entry(ids, kinds))
    about = [language.entries[own.pick.name].about_at(own.pick.rung) for own in found.trials]
    tried = (term for own in found.trials for term in language.entries[own.pick.name].terms.values())
    has_tried_pairs = any(term.get("over") != "self" for term in tried)
    return Completion(
        as_text(_only_found(config)),
        found,
        about,
        question.terms,
        has_tried_pairs,
        ids if hypothesis.kinds else (),
        notes,
        no_wall,
    )


def _only_found(config: Config) -> Config:
    """The other sections, and the path, may change with no new search."""
    pathless = changed(config, "data", path="")
    return Config(**{name: getattr(pathless, name) for name in DISCOVERED_FROM})


def _as_read(config: Config, read: Reader, is_file: bool) -> tuple[Config, Recording, list[str]]:
    """With what the data show of their own space and time. Arrays keep their dimension."""
    (recording, lacks_rate), given, notes = read(config), config, []
    runs, d = recording.runs, recording.runs[0].d
    if lacks_rate:
        config = changed(config, "data", fps=1.0)
        notes.append(IN_FRAMES)
    if is_file and not config.dynamics.d and d == 3 and all(is_dummy_axis(run, 2) for run in runs):
        config, d = changed(config, "dynamics", d=2), 2
        notes.append("No agent moves along z, so the data are taken as two-dimensional.")
    if config.data and config.data.box is None and any(box := wraps_in(runs)[:d]):
        config = changed(config, "data", box=list(box))
        periods = " by ".join(f"{own:g}" if own else "open" for own in box)
        notes.append(f"Tracks leave by one side and come back by the other: a periodic box of {periods}.")
    return config, recording if config is given else read(config)[0], notes


def _with_arena(
    config: Config, runs: Sequence[SparseRun], masses: Any
) -> tuple[Config, Population, NoWall | None]:
    """And why a wall was refused, if it was. Walls are sought if a candidate needs them."""
    population = measured_population(config, runs, masses)
    if config.has_terms or config.dynamics.arena is not None:
        return config, population, None
    terms = [dict(own.terms) for own in library(config, population).values()]
    if not any(mentions(terms, name) for name in ("wall_distance", "wall_normal")):
        return config, population, None
    walled = changed(config, "dynamics", arena=AUTO)
    within = measured_population(walled, runs, masses)
    return (walled, within, None) if within.walls.arena else (config, population, within.walls.reason)


def _question(language: ConfigLanguage, wants_kinds: bool) -> Question:
    config, population, runs = language.config, language.population, language.runs
    dynamics, terms = config.dynamics, not config.has_terms
    start = Hypothesis(dynamics.order or 2, cutoff=dynamics.cutoff, normalize=dynamics.normalize)
    cutoff, normalize = terms and not dynamics.cutoff, terms and "normalize" not in dynamics.model_fields_set
    if cutoff and sum(population.counts) > _MANY_AGENTS:
        start = replace(start, cutoff=_first_cutoff(runs))
    is_passing = any(sum(population.counts) < run.N for run in runs)
    if normalize and (start.cutoff or population.box or is_passing or runs[0].a is not None):
        start = replace(start, normalize=False)
    # Kinds and individuals would take up the effect of a treatment.
    may_split = terms and not has_conditions(config)
    kinds = wants_kinds or (may_split and not runs[0].types)
    if len(population.type_names) > _MANY_TYPES and not config.parametric:
        alike = replace(start, kinds=tuple((DEFAULT_TYPE,) * run.N for run in runs))
        if len(set(population.masses or (1,))) == 1 and language.allows(alike):
            start, kinds = alike, True
    is_one_type = len(population.type_names) == 1
    roster = population.roster(config) if may_split and is_one_type and not config.parametric else None
    may_differ = not (config.data and config.data.individuals)
    return Question(start, dynamics.order is None, terms, kinds, cutoff, normalize, roster, may_differ)


def _first_cutoff(runs: Sequence[SparseRun]) -> float | None:
    run = max(runs, key=lambda own: own.N).complete()
    x = run.x[run.frame == run.in_view.argmax()]
    distances = scipy.spatial.KDTree(x).query(x[:: len(x) // 1000 + 1], k=[min(_NEIGHBOURS + 1, len(x))])[0]
    reach = roundest(float(np.median(distances)), 0.03)
    reach = min([reach, *(period / 2 for own in runs for period in own.box or () if period)])
    return reach if 0 < reach < math.inf else None


def _types_entry(ids: Sequence[Sequence[str]], kinds: Kinds) -> Any:
    """As `data.types` has it: one mapping if it can serve all runs."""
    by_run = [dict(zip(*own, strict=True)) for own in zip(ids, kinds, strict=True)]
    merged = {agent: kind for own in by_run for agent, kind in own.items()}
    if any(merged[agent] != kind for own in by_run for agent, kind in own.items()):
        return by_run
    return "per_agent" if all(agent == kind for agent, kind in merged.items()) else merged
