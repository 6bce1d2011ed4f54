"""Runs a learned model from given states, for any time and any number of agents."""

from dataclasses import replace

import numpy as np

from lddisc.config.experiment import Experiment
from lddisc.config.systems import build_system
from lddisc.errors import InputError
from lddisc.inference.blocks import group_of
from lddisc.inference.estimate import Estimate
from lddisc.measures.kernel_errors import PairSums, outside_terms
from lddisc.model.trajectories import Array, Trajectories
from lddisc.simulation.runs import Solution, simulate
from lddisc.stages.evaluate import range_warnings


def forecast(
    experiment: Experiment, estimate: Estimate, start: Trajectories, times: Array
) -> tuple[Solution, list[str]]:
    """The runs from the first frame of `start`, taken to be at times[0], and warnings about them."""
    layout, names = estimate.known.layout, estimate.known.type_names
    if times.ndim != 1 or len(times) < 2 or not np.isfinite(times).all() or not (np.diff(times) > 0).all():
        raise InputError("A prediction needs at least two times, which must increase.")
    if start.x.shape[3] != layout.d or any(getattr(start, name) is None for name in layout.variables):
        raise InputError(
            f"This model starts from {' and '.join(layout.variables)}, in {layout.d} dimensions."
        )
    initial = layout.pack(start)[:, 0]
    if not np.isfinite(initial).all():
        raise InputError("The initial state has missing values. Leave those agents out.")
    group = replace(group_of(start, names), box=start.box or experiment.population.box)
    for name, now, before in zip(names, group.counts, experiment.population.counts, strict=True):
        if before < 2 <= now:
            raise InputError(
                f"The data had only one {name}, so they say nothing of how two act on each other."
            )
    # A force may use N, which is now another number.
    known = build_system(experiment.config, experiment.population, sum(group.counts))[0]
    system = replace(known, kernels=estimate.system.kernels)
    solution = simulate(system, group, initial, times, experiment.learned_tolerance, times[0]).checked()
    outside = PairSums(known, group, outside_terms(known, estimate.kernels))(solution.states).sum(axis=0)
    return solution, range_warnings(estimate, outside, 0)
