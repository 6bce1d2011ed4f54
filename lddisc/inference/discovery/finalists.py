"""Among models that held-out data can hardly tell apart, prefers one whose free run stays like the data."""

from collections.abc import Callable

from lddisc.inference.blocks import Block, longest_block
from lddisc.inference.discovery.hypotheses import Hypothesis
from lddisc.inference.discovery.rounds import Explorer, Round
from lddisc.inference.discovery.stepwise import Trial
from lddisc.inference.regression.passes import RowBuilder
from lddisc.model.system import System

# How far a system's free runs are from the block's data, as a relative difference.
Unlikeness = Callable[[Block, RowBuilder, System], float]

_CLEARLY = 0.1  # two ensembles of one model may differ by this much


def likest(explorer: Explorer, found: Round, unlikeness: Unlikeness) -> tuple[Hypothesis, list[Trial], bool]:
    """And whether it is another than the one that was found."""
    best, *others = found.choices
    if not best.near:
        return found.hypothesis, found.trials, False
    explorer.say("letting models run that do about equally well")
    rounds = [
        explorer.round_of(found.hypothesis, found.rows, found.searches, [best._replace(fit=fit), *others])
        for fit in (best.fit, *best.near)
    ]
    block = found.blocks.load(longest_block(found.blocks.sizes))
    gaps = []
    for own in rounds:
        gaps.append(unlikeness(block, found.rows, explorer.estimate(own)))
        if gaps[-1] <= _CLEARLY:
            break
    k = next(k for k, gap in enumerate(gaps) if gap <= min(gaps) + _CLEARLY)
    if not k:
        return found.hypothesis, found.trials, False
    choices = [found.searches[0].choice_of(rounds[k].fit), *others]
    return rounds[k].hypothesis, [trial for own in choices for trial in own.trials], True
