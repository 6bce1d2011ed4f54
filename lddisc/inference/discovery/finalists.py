"""Among models that held-out data can hardly tell apart, prefers one whose free run stays like the data."""

from collections.abc import Callable, Sequence

from lddisc.inference.blocks import Block, longest_block
from lddisc.inference.discovery.hypotheses import Hypothesis
from lddisc.inference.discovery.rounds import Explorer, Round
from lddisc.inference.discovery.stepwise import Trial
from lddisc.inference.regression.passes import RowBuilder
from lddisc.model.system import System

# For each system, how far its free runs are from the block's data, as a relative difference.
Unlikeness = Callable[[Sequence[System], Block, RowBuilder], Sequence[float]]

_CLEARLY = 0.1  # two ensembles of one model may differ by this much


def likest(explorer: Explorer, found: Round, unlikeness: Unlikeness) -> tuple[Hypothesis, list[Trial], bool]:
    """And whether it is another than the one that was found."""
    best, *others = found.choices
    if not best.near or found.hypothesis.family:
        return found.hypothesis, found.trials, False
    explorer.say(f"letting {len(best.near) + 1} models run that do about equally well")
    rounds = [
        explorer.round_of(found.hypothesis, found.rows, found.searches, [best._replace(fit=fit), *others])
        for fit in (best.fit, *best.near)
    ]
    block = found.blocks.load(longest_block(found.blocks.sizes))
    gaps = unlikeness([explorer.estimate(own) for own in rounds], block, found.rows)
    k = next(k for k, gap in enumerate(gaps) if gap <= min(gaps) + _CLEARLY)
    if not k:
        return found.hypothesis, found.trials, False
    choices = [found.searches[0].choice_of(rounds[k].fit), *others]
    return rounds[k].hypothesis, [trial for own in choices for trial in own.trials], True
