"""The individuals of a learned model's runs: who leads, and who is unlike the rest."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lddisc.config.experiment import Experiment
from lddisc.inference.blocks import Blocks, FoldCutter, first_runs, longest_block
from lddisc.inference.estimate import Estimate
from lddisc.inference.individuals.roles import Roles, blocks_of_run
from lddisc.inference.regression.passes import RowBuilder
from lddisc.measures.directional_correlation import leads
from lddisc.model.trajectories import Array


@dataclass(frozen=True)
class Cast:
    """A model with the data that it was learned from. The roles in a run are worked out when asked for."""

    estimate: Estimate
    load: Callable[[], Blocks]
    experiment: Experiment
    _last: dict[int, Roles] = field(default_factory=dict)

    @cached_property
    def blocks(self) -> Blocks:
        return self.load()

    @property
    def runs(self) -> int:
        return int(first_runs(self.blocks.sizes)[-1] + self.blocks.sizes[-1].M)

    def roles(self, run: int) -> Roles:
        if run not in self._last:
            estimate, blocks = self.estimate, blocks_of_run(self.blocks, run)
            builder = RowBuilder(
                estimate.known,
                self.experiment.spec.measured,
                estimate.scheme,
                FoldCutter(1),
                estimate.splines,
            )
            self._last.clear()
            self._last[run] = Roles(
                estimate, blocks, builder, run, ids[run] if (ids := self.experiment.population.ids) else ()
            )
        return self._last[run]


def leads_in(roles: Roles) -> Array:
    """By directional correlation, in the fullest stretch of the run."""
    block, found = roles.blocks.load(longest_block(roles.blocks.sizes)), np.full(len(roles.ids), np.nan)
    data = block.data
    found[block.agents] = leads(data.t, data.x[0], roles.builder.scheme.velocity_frames, data.box)
    return found
