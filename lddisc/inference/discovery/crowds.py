"""Sorts a crowd into kinds before anything else is chosen.

What one kind leaves of the motion of many passes for a random force, or for further terms, and to follow
either up is slow among so many agents. So they are first sorted as if their motion were smooth.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from lddisc.inference.comparison.sample import Sample
from lddisc.inference.discovery.clustering import AgentClustering
from lddisc.inference.discovery.hypotheses import Hypothesis, Question
from lddisc.inference.discovery.kinds import FEW_KINDS
from lddisc.inference.discovery.results import FoundKinds, Why
from lddisc.inference.discovery.rounds import Explorer
from lddisc.inference.fitting import NoPairs
from lddisc.inference.regression.gains import UNEXPLAINED
from lddisc.model.trajectories import Array

_CROWD = 150  # agents in view
_SCOUTS, _MOST_TURNS = 3, 2  # the kinds on which terms are first sought, and how often
_FEW_FRAMES, _MUCH = 0.15, 0.5  # shares of the usual frames, and of the motion


class Crowd(NamedTuple):
    """`question` has the order and the kinds, and what is left to find."""

    question: Question
    kinds: FoundKinds
    why: Why


def sorted_crowd(question: Question, explorer: Explorer) -> Crowd | None:
    """None where the usual search can do better: for random paths, and for a few kinds with many rows each."""
    if not question.kinds or question.start.kinds or max(run.in_view.max() for run in explorer.runs) <= _CROWD:
        return None
    for order, why in _orders(question, explorer):
        start = replace(question.start, order=order, picks=())
        rows = explorer.smooth_rows(explorer.with_usual(start))
        if rows.is_smoothed and explorer.roughness(start):
            return None
        try:
            clustering = AgentClustering(explorer, explorer.searched(start, rows, only=True), question.normalize)
        except NoPairs:
            return None
        explorer.say("looking for kinds of agent")
        if question.terms and not (start := _scouted(clustering, question.cutoff)):
            continue
        found = clustering.by_response(start)
        if not found or found[0].unexplained >= UNEXPLAINED:
            continue
        labels = found[0].labels
        if labels.max() < FEW_KINDS - 1 and not clustering.is_too_short:
            return None
        start = clustering.with_kinds(start, labels) if labels.any() else start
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


def _scouted(clustering: AgentClustering, widens: bool) -> Hypothesis | None:
    """The terms and the kinds in turn, on a few frames. None if no kinds explain much in this order.

    Under the wrong terms kinds seem to differ by degrees, so the finest ones serve.
    """
    start = clustering.explorer.with_usual(clustering.alike.hypothesis)
    for _ in range(_MOST_TURNS):
        found = clustering.by_response(start, _FEW_FRAMES)
        if not (found and found[0].finest.any() and found[0].unexplained < _MUCH):
            return None
        before, start = start, _with_terms(clustering, start, found[0].finest, widens)
        if {own.form for own in start.picks} <= {own.form for own in before.picks}:
            break
    return start


def _with_terms(clustering: AgentClustering, start: Hypothesis, labels: Array, widens: bool) -> Hypothesis:
    """The terms and the cutoff for the commonest of these kinds, on which all agents act."""
    explorer = clustering.explorer
    tried = clustering.with_kinds(start, labels.clip(max=_SCOUTS), pools=True)
    rows = explorer.smooth_rows(tried)
    sample = Sample.of(explorer._prepared(tried)[1], rows, plenty=True)
    others = tuple(k for k, name in enumerate(rows.known.type_names) if name == f"kind_{_SCOUTS + 1}")
    found = explorer.searched(tried, rows, replace(sample, known=replace(sample.known, replayed=others)))
    found = explorer.with_reach(found)[0] if widens else found
    return replace(start, picks=found.hypothesis.picks, cutoff=found.hypothesis.cutoff)
