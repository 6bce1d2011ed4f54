"""Sorts a crowd into kinds before anything else is chosen.

What one kind leaves of the motion of many passes for a random force, or for further terms, and to follow
either up is slow among so many agents. So they are first sorted as if their motion were smooth.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from lddisc.inference.discovery.clustering import AgentClustering
from lddisc.inference.discovery.growth import Partition
from lddisc.inference.discovery.hypotheses import Hypothesis, Question
from lddisc.inference.discovery.kinds import FEW_KINDS
from lddisc.inference.discovery.ranges import with_best_range
from lddisc.inference.discovery.results import FoundKinds, Why
from lddisc.inference.discovery.rounds import Explorer
from lddisc.inference.fitting import NoPairs
from lddisc.inference.regression.gains import UNEXPLAINED

_CROWD = 150  # agents in view
_SCOUTS = 3  # the kinds on which the range is sought
_MUCH = 0.5  # of the motion: if rough kinds leave more, the order is wrong


class Crowd(NamedTuple):
    """`question` has the order and the kinds, and what is left to find."""

    question: Question
    kinds: FoundKinds
    why: Why


def sorted_crowd(question: Question, explorer: Explorer) -> Crowd | None:
    """None where the usual search can do better: for random paths, and for few kinds with many rows each."""
    if (
        not question.kinds
        or question.start.kinds
        or max(run.in_view.max() for run in explorer.runs) <= _CROWD
    ):
        return None
    for order, why in _orders(question, explorer):
        start = replace(question.start, order=order, picks=())
        rows = explorer.smooth_rows(explorer.with_usual(start))
        if rows.is_smoothed and explorer.roughness(start):
            return None
        try:
            clustering = AgentClustering(
                explorer, explorer.searched(start, rows, only=True), question.normalize
            )
        except NoPairs:
            return None
        explorer.say("looking for kinds of agent")
        scouted, found = _sorted(clustering, question)
        if not found or found[0].unexplained >= UNEXPLAINED:
            continue
        labels = found[0].labels
        if labels.max() < FEW_KINDS - 1 and not clustering.is_too_short:
            return None
        if question.terms and found[1].is_graded and not labels.any():  # other terms may yet show kinds
            return None
        start = clustering.with_kinds(scouted, labels) if labels.any() else scouted
        return Crowd(replace(question, start=start, order=False, kinds=False), found[1], why)
    return None


def _orders(question: Question, explorer: Explorer) -> Iterator[tuple[int, Why]]:
    if not question.order:
        yield question.start.order, Why.GIVEN
    elif not explorer.language.allows(replace(question.start, order=1)):
        yield 2, Why.TERMS
    elif explorer.runs[0].a is not None:
        yield 2, Why.FORCES
    else:
        yield from ((1, Why.NO_MEMORY), (2, Why.MEMORY))


def _sorted(
    clustering: AgentClustering, question: Question
) -> tuple[Hypothesis, tuple[Partition, FoundKinds] | None]:
    """With no terms given, the kinds and the range of the usual terms are found in turn. Under a wrong range
    kinds seem to differ by degrees, so the finest ones serve.
    """
    explorer = clustering.explorer
    start = explorer.with_usual(clustering.alike.hypothesis)
    if not (question.terms and start.cutoff):
        return start, clustering.by_response(start)
    found = clustering.by_response(start, is_rough=True)
    for is_near in (False, True):
        if not found or found[0].unexplained >= _MUCH:
            return start, None
        scouts = clustering.with_kinds(start, found[0].finest.clip(max=_SCOUTS), pools=True)
        design = explorer.searched(replace(scouts, picks=()), explorer.smooth_rows(scouts), only=True).design
        design = replace(design, panels=design.panels[:_SCOUTS], targets=design.targets[:_SCOUTS])
        best = with_best_range(explorer.language, design, scouts, question.cutoff, is_near)
        if is_near and best == scouts:
            break
        found = clustering.by_response(start := replace(start, picks=best.picks, cutoff=best.cutoff))
    return start, found
