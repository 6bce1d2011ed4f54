"""Tells first order from second.

Random forces show their order in the roughness of the paths. Smooth paths may suit both: a planet's velocity
follows from where it is on its orbit, and the acceleration in a first-order system is a sum of terms in the
velocities. So the first order stands unless it leaves much that is systematic, or the second leaves nothing
and does better or is simpler.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lddisc.inference.discovery.clustering import AgentClustering
from lddisc.inference.discovery.hypotheses import Question
from lddisc.inference.discovery.individuals import found_strengths, with_individuals
from lddisc.inference.discovery.results import FoundKinds, Why
from lddisc.inference.discovery.rounds import Explorer, Round
from lddisc.inference.motion.autoregression import Autoregression
from lddisc.inference.regression.gains import UNEXPLAINED

_SIMPLE = 5.0  # a complexity: an attraction and a trap


class Found(NamedTuple):
    round: Round
    kinds: FoundKinds | None = None


@dataclass(frozen=True)
class Orders:
    question: Question
    explorer: Explorer

    def best(self) -> tuple[Found, Why]:
        question, start = self.question, self.question.start
        if not question.order:
            return self._explored(start.order), Why.GIVEN
        if not self.explorer.language.allows(replace(start, order=1)):
            return self._explored(2), Why.TERMS
        if self.explorer.runs[0].a is not None:
            return self._explored(2), Why.FORCES
        if rough := self.explorer.roughness(replace(start, order=1)):
            return self._explored(rough), (Why.RANDOM_WALK, Why.MEMORY)[rough - 1]
        return self._by_fits()

    def _sorted(self, alike: Round) -> Found:
        question, found = self.question, Found(alike)
        if question.kinds:
            found = Found(*AgentClustering(self.explorer, alike, question.normalize).sorted())
        if not question.roster or found.round.hypothesis.family:
            return found
        own = with_individuals(self.explorer, alike, found.round, question.roster, question.ids_may_differ)
        return Found(own) if own else found

    def _explored(self, order: int) -> Found:
        return self._sorted(self.explorer.settled(replace(self.question.start, order=order)))

    def _is_promising(self, alike: Round) -> bool:
        """Whether differences between the agents explain most of what is left."""
        question = self.question
        if question.kinds and AgentClustering(self.explorer, alike).is_promising():
            return True
        roster = question.roster
        found = roster and found_strengths(self.explorer, alike, roster, question.ids_may_differ)
        return bool(found and np.mean(found.held_out**2) < UNEXPLAINED * np.mean(found.step.targets**2))

    def _by_fits(self) -> tuple[Found, Why]:
        first = Found(alike := self.explorer.settled(replace(self.question.start, order=1)))
        if is_sorted := not _shortfall(alike) or self._is_promising(alike):
            first = self._sorted(alike)
        left = _shortfall(first.round)
        if left >= UNEXPLAINED or (not first.round.is_random and (left or first.round.complexity > _SIMPLE)):
            second = self._explored(2)
            holds = not _shortfall(second.round)
            is_simpler = second.round.complexity < first.round.complexity
            if left >= max(UNEXPLAINED, _shortfall(second.round)) or (
                holds and (second.round.unexplained[0] < left or is_simpler)
            ):
                return second, Why.MEMORY if left else Why.BETTER_FIT
        return first if is_sorted else self._sorted(alike), Why.NO_MEMORY


def _shortfall(found: Round) -> float:
    """The share of the rates that a model leaves beyond noise, or 0 if that is within the method's accuracy.

    A random acceleration mimics any smooth misfit, so it counts as the worst smooth law. In first order, a
    regression on the past stands only if the velocities do not outlast a frame.
    """
    scheme = found.builder.scheme
    if found.is_random and found.hypothesis.order == 2:
        return UNEXPLAINED
    if isinstance(scheme, Autoregression) and scheme.frames > 1:
        return 1.0
    return found.systematic * (found.systematic > scheme.accuracy**2)
