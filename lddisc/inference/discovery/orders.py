"""Tells first order from second.

Both can fit the same paths. A planet's velocity follows from where it is on its orbit, and the acceleration
in a first-order system is a sum of terms in the velocities. So the first order stands only if it is simple,
or simpler than the second.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from lddisc.inference.discovery.census import Census
from lddisc.inference.discovery.hypotheses import Question
from lddisc.inference.discovery.results import FoundKinds, Why
from lddisc.inference.discovery.rounds import EXPLAINED, Explorer, Round

# Shares of the variance of the rates that outlast the noise. Less than the first may be the error of a basis,
# and less than the second a term that the library lacks.
_LASTING, _MUCH = 0.01, 0.2
_FAR_BETTER = 0.1
_SIMPLE = 3.0  # a cost: an attraction and a trap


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
        if self._roughness == 1:
            return self._explored(1), Why.RANDOM_WALK
        return self._by_fits()

    @cached_property
    def _roughness(self) -> int | None:
        return self.explorer.order_of_chance(replace(self.question.start, order=1))

    def _sorted(self, alike: Round) -> Found:
        return (
            Found(*Census(self.explorer, alike, self.question.normalize).sorted())
            if self.question.kinds
            else Found(alike)
        )

    def _explored(self, order: int) -> Found:
        return self._sorted(self.explorer.settled(replace(self.question.start, order=order)))

    def _has_memory(self, first: Round) -> bool:
        return first.lasting > (0 if self._roughness == 2 else _LASTING) or first.gains_by_inertia()

    def _by_fits(self) -> tuple[Found, Why]:
        explorer, is_rough = self.explorer, self._roughness == 2
        first = Found(alike := explorer.smooth(replace(self.question.start, order=1)))
        has_memory = self._has_memory(alike)
        if has_memory and not is_rough and self.question.kinds and Census(explorer, alike).is_promising():
            has_memory = self._has_memory((first := self._sorted(alike)).round)
        if has_memory or first.round.cost > _SIMPLE:
            second = self._explored(2)
            holds = second.round.is_random or second.round.lasting < _LASTING
            # Agents that differ by degrees leave a misfit that may pass for inertia.
            is_far_better = second.round.choices[0].left < _FAR_BETTER * first.round.choices[0].left
            holds &= is_rough or is_far_better or not (first.kinds and first.kinds.is_graded)
            is_simpler = second.round.cost < first.round.cost - 1
            if (holds and (has_memory or is_simpler)) or first.round.lasting > _MUCH:
                return second, Why.MEMORY if first.round.lasting else Why.BETTER_FIT
        is_settled = first.round.is_random or first.round.choices[0].left <= EXPLAINED
        if not is_settled and (random := explorer.under_chance(alike)):
            return self._sorted(random), Why.NO_MEMORY
        return first if first.kinds else self._sorted(alike), Why.NO_MEMORY
