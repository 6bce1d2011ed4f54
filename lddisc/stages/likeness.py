"""How far the free runs of a model are from a recording, in how the group behaves."""

import numpy as np

from lddisc.inference.blocks import Block
from lddisc.inference.regression.passes import RowBuilder
from lddisc.measures.behaviour import Behaviour, Gauge
from lddisc.model.system import System
from lddisc.simulation.initial import Purpose, kicks
from lddisc.simulation.runs import Tolerance
from lddisc.stages.free_runs import Runner, can_start, fullest_frame, mostly_hold, scale_of

_RUNNER = Runner(Tolerance(1e-4, None, 100_000), 5e6)
_SIZES = ("nearest neighbour", "speed", "group size")


def unlikeness(block: Block, builder: RowBuilder, system: System) -> float:
    """The largest relative difference in a mean. It is infinite for a model that diverges."""
    if not can_start(builder, block):
        return 0.0
    motion, chance, d = builder.motion(block), builder.scheme.chance, system.layout.d
    periods, first = block.group.periods(d), fullest_frame(builder, block, motion)
    x = (block.data.x if chance else motion.states[..., :d])[0, first:]
    draws, length = _RUNNER.ensemble(system, block.group, motion.states[0, first], len(x))
    streams = kicks(0, 0, Purpose.FREE, range(draws)) if system.diffusion else []
    run = _RUNNER.from_frame(
        system, block, motion, 0, range(first, first + length), streams, scale_of(block.data)
    )
    if not run:
        return 0.0
    t, failed = run.solution.t, [own.run for own in run.solution.failures]
    if len(t) < 2 or not mostly_hold(len(failed), len(run.solution.states)):
        return np.inf
    seen = x[None, : len(t), run.agents]
    # A model's agent counts only while its twin is seen.
    free = np.delete(run.solution.states, failed, axis=0)[..., :d] + 0 * seen
    gauge = Gauge.suiting(motion.t, block.data.x, periods, system.arena, chance.memory if chance else 1)
    return _gap(gauge(t, seen, periods), gauge(t, free, periods))


def _gap(data: Behaviour, model: Behaviour) -> float:
    gaps = [abs(np.log(b / a)) for name in _SIZES if (a := data.mean(name)) and (b := model.mean(name))]
    return float(max([*gaps, abs((data.mean("polarisation") or 0) - (model.mean("polarisation") or 0))]))
