"""Measures the learner on noisy and incomplete data. Usage: python -m scripts.accuracy [PART]..."""

import re
import sys
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import yaml
from scipy.signal import savgol_filter

import lddisc
from lddisc.config.documents import locate
from lddisc.config.experiment import Experiment, build_experiment
from lddisc.config.loading import load_config
from lddisc.inference.blocks import BlocksInMemory, blocks_of
from lddisc.inference.estimate import Estimate
from lddisc.inference.learn import learn
from lddisc.measures.kernel_errors import error_sums, errors_from
from lddisc.model.expressions import R, compute
from lddisc.model.sparse_runs import sparse_runs
from lddisc.model.trajectories import Trajectories
from lddisc.simulation.initial import Purpose
from lddisc.stages.sources import observe, run_ranges, true_runs
from lddisc.workers.blas import limit_blas
from scripts import artefacts, conditions, networks
from scripts.many_kinds import many_kinds
from tests import judged_systems, late_systems, noisy_systems, unknown_systems
from tests import sighted_systems as sighted

FRESH_RUNS = 256
WINDOWS = (11, 21, 41, 75, 125, 201)
SEEDS, WINDOW_SEEDS, POSITION_SEEDS = 20, 4, 5
FIRST_CHANCE_SEED, FIRST_VERDICT_SEED, FIRST_TIMING_SEED = 4000, 300, 8000
WELL_SAMPLED = 0.05  # a bin with at least this share of the fullest bin's pairs

_BOX = {"uniform": [-2, 2]}
PIXEL = 0.04
SYSTEMS: dict[str, dict[str, Any]] = {
    "first order": {
        "dynamics": {"order": 1, "d": 2, "N": 12, "initial": {"x": _BOX}},
        "kernels": {"energy": "exp(-r / 2) - 3 * exp(-2 * r^2)"},
        "observations": {"M": 30, "L": 300, "T": 3, "noise": 0.02},
    },
    "second order": {
        "dynamics": {"order": 2, "d": 2, "N": 12, "initial": {"x": _BOX, "v": {"uniform": [-1, 1]}}},
        "kernels": {"energy": "1 / (1 + r^2) - 2 * exp(-r^2)", "alignment": "exp(-r^2 / 4)"},
        "observations": {"M": 30, "L": 300, "T": 6, "noise": 0.02, "velocities": False},
    },
}
SMALL_FLOCK = {
    "dynamics": SYSTEMS["second order"]["dynamics"] | {"N": 8},
    "kernels": {"alignment": "(1 + r^2)^-0.5"},
    "observations": {"M": 24, "L": 150, "T": 4, "noise": 0.01, "velocities": False},
}


def experiment_of(source: Any, *settings: str) -> Experiment:
    return build_experiment(load_config(source, settings))


def observed(experiment: Experiment) -> Trajectories:
    return observe(experiment, 0, range(experiment.observations.M))


def fitted(experiment: Experiment, data: Trajectories, measured: bool = False) -> Estimate:
    blocks = BlocksInMemory(blocks_of(sparse_runs(data), experiment.known.type_names))
    return learn(replace(experiment.spec, measured=measured), blocks)


def errors(experiment: Experiment, estimate: Estimate) -> list[float]:
    kernels = list(estimate.kernels.items())
    sums = partial(error_sums, experiment.known, experiment.population.group, experiment.truths, kernels)
    fresh = (
        true_runs(experiment, 0, Purpose.DENSITY, runs, experiment.times)[1]
        for runs in run_ranges(experiment, FRESH_RUNS)
    )
    return [error for error, _ in errors_from(np.sum([sums(own.states) for own in fresh], axis=0))]


def listed(values: list[float]) -> str:
    return ", ".join(f"{value:.2e}" for value in values)


def positions() -> Iterator[str]:
    settings = (
        "basis=auto",
        "observations.M=100",
        "observations.noise=0.01",
        "observations.velocities=false",
    )
    for seed in range(POSITION_SEEDS):
        experiment = experiment_of(locate("cucker_smale"), *settings, f"seed={seed}")
        found = errors(experiment, fitted(experiment, observed(experiment)))
        yield f"Cucker-Smale from noisy positions, seed {seed}: {listed(found)}"


def windows() -> Iterator[str]:
    """The rival smooths by local quartics, uses the same automatic basis, and may look at the truth."""
    for name, system in SYSTEMS.items():
        ours, rivals = [], []
        for seed in range(WINDOW_SEEDS):
            experiment = experiment_of(system, f"seed={seed}")
            data = observed(experiment)
            ours.append(errors(experiment, fitted(experiment, data)))
            rivals.append(
                [errors(experiment, fitted(experiment, own)) for own in smoothings(data, experiment)]
            )
        yield f"{name}, no tuning: {listed(np.mean(ours, axis=0))}"
        yield f"{name}, the best window for each kernel: {listed(np.mean(rivals, axis=0).min(axis=0))}"
        yield f"{name}, the best for each kernel and seed: {listed(np.min(rivals, axis=1).mean(axis=0))}"


def smoothings(data: Trajectories, experiment: Experiment) -> Iterator[Trajectories]:
    names, step = ("x", "v", "a")[: experiment.known.layout.order + 1], data.t[1] - data.t[0]
    for window in WINDOWS:
        smoothed = {name: savgol_filter(data.x, window, 4, k, step, axis=1) for k, name in enumerate(names)}
        for trim in (0, window // 2):
            yield replace(data, **smoothed).select(times=slice(trim, len(data.t) - trim))


def well_sampled(kernel: lddisc.Kernel) -> np.ndarray:
    (edges,), counts = kernel.density.edges, kernel.density.counts
    return ((edges[1:] + edges[:-1]) / 2)[counts >= WELL_SAMPLED * counts.max()]


def coverage() -> Iterator[str]:
    for name, system in {"small flock": SMALL_FLOCK, "first order": SYSTEMS["first order"]}.items():
        covered = []
        for seed in range(SEEDS):
            experiment = experiment_of(system, f"seed={seed}")
            for slot, kernel in fitted(experiment, observed(experiment)).kernels.items():
                r = well_sampled(kernel)
                (low, high), true = kernel.band(r), compute(experiment.truths[slot], {R: r})
                covered.append((low <= true) & (true <= high))
        yield f"{name}: the 95% band covers {100 * np.concatenate(covered).mean():.1f}% over {SEEDS} seeds"


def gaps() -> Iterator[str]:
    cases = {"first order": experiment_of(SYSTEMS["first order"], "observations.noise=0")}
    cases["opinion"] = experiment_of(locate("opinion"), "basis=auto")
    for name, experiment in cases.items():
        data, rng = observed(experiment), np.random.default_rng(0)
        lost = rng.random(data.x.shape[:3]) < 0.05
        losses = {
            "nothing": data,
            "5% of the points": replace(data, x=np.where(lost[..., None], np.nan, data.x)),
            "25% of the frames": data.select(times=np.flatnonzero(rng.random(len(data.t)) >= 0.25)),
        }
        for what, own in losses.items():
            found = errors(experiment, fitted(experiment, own, measured=True))
            yield f"{name}, losing {what}: {listed(found)}"


def pixels() -> Iterator[str]:
    for seed in range(WINDOW_SEEDS):
        experiment = experiment_of(SYSTEMS["first order"], "observations.noise=0", f"seed={seed}")
        data = observed(experiment)
        rounded = replace(data, x=np.round(data.x / PIXEL) * PIXEL)
        found = errors(experiment, fitted(experiment, rounded, measured=True))
        yield f"first order on pixels of {PIXEL}, seed {seed}: {listed(found)}"


def _under_chance(name: str, **changes: Any) -> Iterator[tuple[noisy_systems.Recording, lddisc.Model]]:
    for seed in range(FIRST_CHANCE_SEED, FIRST_CHANCE_SEED + SEEDS):
        recording = noisy_systems.record(name, seed, **changes)
        yield recording, lddisc.learn(recording.config, recording.t, recording.x, box=recording.box)


def chance_bands() -> Iterator[str]:
    for name in noisy_systems.SYSTEMS:
        covered: dict[str, list[np.ndarray]] = {}
        ratios = []
        for recording, model in _under_chance(name):
            ratios.append(model.diffusion() / recording.D)
            for term, truth in recording.kernels.items():
                r = well_sampled(kernel := model.kernel(term))
                low, high = kernel.band(r)
                covered.setdefault(term, []).append((low <= truth(r)) & (truth(r) <= high))
        shares = ", ".join(f"{term} {100 * np.concatenate(own).mean():.1f}%" for term, own in covered.items())
        yield f"{name}: the band covers {shares}; D over the truth is {min(ratios):.3f} to {max(ratios):.3f}"


def chance_alone() -> Iterator[str]:
    for name, system in noisy_systems.SYSTEMS.items():
        claims = 0
        for _, model in _under_chance(name, kernels=dict.fromkeys(system.kernels, np.zeros_like)):
            laws = [law for law in model.summary()["laws"] if law.split(":")[0] in system.kernels]
            evidence = model._estimate.findings.evidence
            claims += not evidence or evidence.shows_interaction or not all("from 0" in law for law in laws)
        yield f"{name} with no interaction: {claims} of {SEEDS} seeds claim one"


def _late_models(name: str, config: dict[str, Any] | None = None) -> Iterator[lddisc.Model]:
    system = late_systems.SYSTEMS[name]
    t, recordings = late_systems.record(system, range(FIRST_TIMING_SEED, FIRST_TIMING_SEED + SEEDS))
    return (
        lddisc.learn(system.config if config is None else config, t, x, box=system.base.box)
        for x in recordings
    )


def timings(names: Sequence[str] = ()) -> Iterator[str]:
    for name in names or [name for name in late_systems.SYSTEMS if not name.startswith("plain")]:
        system, errors, holds = late_systems.SYSTEMS[name], [], []
        covered: dict[str, list[np.ndarray]] = {}
        statuses = Counter[str]()
        for model in _late_models(name):
            found = model._estimate.findings
            statuses[model.summary()["status"]] += 1
            for _, own in found.timings.delays:
                errors.append((own.estimate - system.delay) / system.base.dt)
                holds.append(own.low <= system.delay <= own.high)
            if system.memory:
                errors.append(model.memory() / system.memory - 1)
                holds.append(bool((own := found.timings.memory) and own.low <= system.memory <= own.high))
            if system.kicks:
                errors.append(found.random_forces[0].process.rate / system.kicks - 1)
            for term, truth in system.base.kernels.items():
                r = well_sampled(kernel := model.kernel(term))
                low, high = kernel.band(r)
                covered.setdefault(term, []).append((low <= truth(r)) & (truth(r) <= high))
        shares = ", ".join(f"{term} {100 * np.concatenate(own).mean():.1f}%" for term, own in covered.items())
        unit = "frames" if system.delay else "of the truth"
        yield (
            f"{name}: off by {min(errors):.3f} to {max(errors):.3f} {unit}; {sum(holds)} of {len(holds)} "
            f"intervals cover; the band covers {shares}; {dict(statuses)}"
        )


def no_timings() -> Iterator[str]:
    """From bare positions."""
    for name in (name for name in late_systems.SYSTEMS if name.startswith("plain")):
        claims = [(any(map(own.delay, own.terms)), own.memory() > 0) for own in _late_models(name, {})]
        delays, memories = np.sum(claims, axis=0)
        yield f"{name}: of {SEEDS} seeds, {delays} claim a delay and {memories} a memory"


def forms(seeds: range = range(201, 209)) -> Iterator[str]:
    """What is gained by declaring the form of a kernel of the distance and the bearing."""
    for keys in ((), ("symmetric",), ("symmetric", "product")):
        config, rows = sighted.config(sighted.STEER | dict.fromkeys(keys, True), {"diffusion": "unknown"}), []
        for t, x, v in (sighted.film(seed, 16, 200, sighted.D) for seed in seeds):
            kernel, at = lddisc.learn(config, t, x).kernel("steer"), sighted.pairs(x, v)
            rows.append(sighted.measured(kernel, sighted.steering(*at), *at))
        (error, half, covered), least = np.mean(rows, axis=0), np.min(rows, axis=0)[2]
        yield (
            f"{' and '.join(keys) or 'nothing'}: error {error:.1%}, half the band's width {half:.1%}, "
            f"pairs covered {covered:.0%} (at least {least:.0%})"
        )


def _judged(systems: dict[str, judged_systems.System]) -> Iterator[tuple[str, str, list[str]]]:
    """The status of each, and the causes that are named."""
    for seed, (name, system) in enumerate(systems.items(), FIRST_VERDICT_SEED):
        model = lddisc.learn(system.config, *judged_systems.record(system, seed), box=system.box)
        judged = model._estimate.findings.adequacy
        causes = [str(own.cause) for own in (judged.stand_in, *judged.faults) if own and own.matters]
        yield name, judged.status, causes


def wrong_models() -> Iterator[str]:
    caught = named = 0
    for name, status, causes in _judged(judged_systems.WRONG):
        is_named = bool(set(causes) & set(judged_systems.WRONG[name].causes))
        caught, named = caught + bool(causes), named + is_named
        yield f"{name}: {status}; {', '.join(causes) or 'missed'}" + " (not its cause)" * bool(
            causes and not is_named
        )
    yield f"of {len(judged_systems.WRONG)} wrong models, {caught} are caught, and {named} with their cause"


def right_models() -> Iterator[str]:
    found = list(_judged(judged_systems.RIGHT))
    yield from (
        f"{name}: {status}; {', '.join(causes)}" for name, status, causes in found if status != "adequate"
    )
    counts = Counter(status for _, status, _ in found)
    yield f"of {len(found)} right models, " + ", ".join(f"{n} are {status}" for status, n in counts.items())


_FORCES = {
    "energy": "attraction",
    "follow": "attraction",
    "drag": "self",
    "propulsion": "self",
    "thrust": "self",
}


def _forces_in(config: dict[str, Any]) -> set[str]:
    """As `unknown_systems` labels them."""
    found = set()
    for name, term in ({name: {} for name in config.get("kernels", ())} | config.get("terms", {})).items():
        stem, _, rest = name.partition("_")
        label = _FORCES.get(stem, stem)
        if rest == "nearest":
            label += f" nearest {term['over']['nearest']}"
        elif rest in ("in_view", "in_soft_view"):
            label += " cone " + re.findall(r"[<-] (\d+)", term["along"])[0]
        elif name == "follow":
            label += " ahead"
        elif stem not in ("trap", "well", "field") and rest:
            label = name
        found.add(label)
    return found


def discovery(seed: int = 0) -> Iterator[str]:
    """The forces are listed for the reader to compare, since the angle of a cone is an estimate."""
    for name, system in unknown_systems.SYSTEMS.items():
        t, seen, x, v = unknown_systems.record(system, seed)
        model, frames = lddisc.learn({}, t, seen), slice(None, None, max(len(t) // 200, 1))
        x, v = x[:, frames], None if v is None else v[:, frames]
        true, error = system.rates(x, v), np.inf
        if model.order == system.order:
            error = np.linalg.norm(model.rates(x, v) - true) / np.linalg.norm(true)
        pairs = set(zip(model.agent_types, system.kinds, strict=True))
        is_sorted = len(pairs) == len(model.types) == len(set(system.kinds))
        said = model.summary()
        is_carried = any("carried along" in line for line in said["discovered"])
        forces = sorted(_forces_in(yaml.safe_load(said["config"])) | ({"field"} if is_carried else set()))
        yield (
            f"{name}: order {model.order} ({system.order}); {len(model.types)} kinds, "
            f"{'rightly' if is_sorted else 'WRONGLY'} sorted; "
            f"{forces} ({sorted(system.forces)}); error {error:.3f}"
        )


PARTS = {
    part.__name__: part
    for part in (
        positions,
        windows,
        coverage,
        gaps,
        pixels,
        chance_bands,
        chance_alone,
        timings,
        no_timings,
        forms,
        wrong_models,
        right_models,
        discovery,
        *networks.PARTS,
        many_kinds,
        *conditions.PARTS,
        *artefacts.PARTS,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"There is no part {min(unknown)}. Choose from {', '.join(PARTS)}.")
    warnings.simplefilter("ignore")
    with limit_blas():
        for part in sys.argv[1:] or PARTS:
            for line in PARTS[part]():
                print(line, flush=True)
