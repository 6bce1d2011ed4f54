"""Refuses, before it starts, a run that the machine cannot hold."""

import numpy as np

from lddisc.config.documents import ConfigError
from lddisc.stages.study import Study
from lddisc.storage import require_space
from lddisc.workers import available_memory

MAX_RUNS = 10**7
_COPIES = 12  # of one run's states that a stage holds at once: rates, tracks, true and predicted
_BYTES_PER_PAIR = 100


def check_resources(study: Study) -> None:
    experiment, config = study.experiment, study.experiment.config
    fields, N = len(experiment.known.layout.fields), sum(experiment.population.counts)
    L = max(len(run.t) for run in study.recording.runs) if study.recording else experiment.observations.L
    pairs = 0 if config.dynamics.cutoff else _BYTES_PER_PAIR * N**2
    if (needed := 8 * _COPIES * L * N * fields + pairs) > available_memory():
        remedy = (
            "Set dynamics.cutoff, or use fewer agents."
            if 2 * pairs > needed
            else "Use fewer agents or times."
        )
        raise ConfigError(
            f"dynamics.N: one run of {N} agents at {L} times needs about {needed / 1e9:.3g} GB of memory, "
            f"and there is {available_memory() / 1e9:.3g} GB. {remedy}"
        )
    if observations := config.observations:
        if config.storage.trajectories:
            size = (
                8.0 * observations.M * L * N * fields * (1 + observations.derivatives / config.dynamics.order)
            )
            require_space(
                study.folder,
                int(size),
                "the trajectories of one trial (storage.trajectories: false keeps none)",
            )
        runs = {
            "observations.M": observations.M,
            "evaluation.M": config.evaluation.M,
            "evaluation.M_rho": config.evaluation.M_rho,
        }
        for key, count in runs.items():
            if (count or 0) > MAX_RUNS:
                raise ConfigError(
                    f"{key}: {count} runs are past the limit of {MAX_RUNS} in one trial. Use several trials."
                )
        if not (np.diff(experiment.times) > 0).all():
            raise ConfigError(
                "observations.L: the times are too close to tell apart. Lower L, or widen T_0 to T."
            )
