"""Refuses, before it starts, a run that the machine cannot hold."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lddisc.config.documents import ConfigError
from lddisc.config.experiment import Experiment
from lddisc.config.schema import Config
from lddisc.inference.blocks import Size
from lddisc.storage import require_space
from lddisc.workers import available_memory

MAX_RUNS = 10**7
_COPIES = 12  # of one run's states that a stage holds at once: rates, tracks, true and predicted
_BYTES_PER_PAIR = 100


def check_counts(config: Config) -> None:
    counts = {
        "observations.M": config.observations and config.observations.M,
        "evaluation.M": config.evaluation.M,
        "evaluation.M_rho": config.evaluation.M_rho,
    }
    for key, count in counts.items():
        if count and count > MAX_RUNS:
            raise ConfigError(
                f"{key}: {count} runs are past the limit of {MAX_RUNS} in one trial. Use several trials."
            )


def check_resources(experiment: Experiment, measured: Sequence[Size]) -> None:
    if measured:
        _check_memory(experiment, max(size.L for size in measured))
        return
    _check_memory(experiment, experiment.observations.L)
    if not (np.diff(experiment.times) > 0).all():
        raise ConfigError(
            "observations.L: the times are too close to tell apart. Lower L, or widen T_0 to T."
        )


def _check_memory(experiment: Experiment, L: int) -> None:
    fields, N = len(experiment.known.layout.fields), sum(experiment.population.counts)
    pairs = 0 if experiment.known.cutoff else _BYTES_PER_PAIR * N**2
    if (needed := 8 * _COPIES * L * N * fields + pairs) > available_memory():
        key, remedy = "observations.L", "Use fewer times or agents."
        if 2 * pairs > needed:
            key, remedy = "dynamics.N", "Set dynamics.cutoff, or use fewer agents."
        raise ConfigError(
            f"{'data' if experiment.config.data else key}: one run of {N} agents at {L} times needs about "
            f"{needed / 1e9:.3g} GB of memory, "
            f"and there is {available_memory() / 1e9:.3g} GB. {remedy}"
        )


def check_space(experiment: Experiment, folder: Path) -> None:
    """`folder` is for a trial's simulated blocks. Those already there may need no writing again."""
    observations, layout = experiment.config.observations, experiment.known.layout
    if observations and experiment.config.storage.trajectories:
        numbers = observations.M * observations.L * sum(experiment.population.counts) * len(layout.fields)
        size = 8 * numbers * (1 + observations.derivatives / layout.order)
        written = sum(path.stat().st_size for path in folder.glob("*.h5") if path.is_file())
        require_space(
            folder, size - written, "a trial's trajectories (storage.trajectories: false keeps none)"
        )
