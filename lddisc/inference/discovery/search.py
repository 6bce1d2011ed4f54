"""Discovery, on one page: the order, the way to make rows, the terms, the kinds, and the range."""

from dataclasses import replace

from lddisc.inference.discovery.census import Census
from lddisc.inference.discovery.finalists import Unlikeness, likest
from lddisc.inference.discovery.hypotheses import Question
from lddisc.inference.discovery.results import Discovery, FoundKinds, Why
from lddisc.inference.discovery.rounds import EXPLAINED, Explorer, Round

_LASTING = 0.01  # of the variance of the velocities: less may be the error of a basis
_MOSTLY = 0.1  # a first-order model that leaves less may only lack a term
_HOPELESS = 0.5


def discover(question: Question, explorer: Explorer, unlikeness: Unlikeness) -> Discovery:
    def sorted_into_kinds(found: Round) -> tuple[Round, FoundKinds | None]:
        return Census(explorer, found).sorted() if question.kinds else (found, None)

    def explored(order: int) -> tuple[Round, FoundKinds | None]:
        return sorted_into_kinds(explorer.settled(replace(question.start, order=order)))

    order, why = _known_order(question, explorer)
    if order:
        found, kinds = explored(order)
    else:
        alike = explorer.smooth(replace(question.start, order=1))
        # Kinds cannot make a first-order model of paths that are as rough as random accelerations make them.
        is_inertial = explorer.order_of_chance(alike.hypothesis) == 2 and alike.choices[0].left > _HOPELESS
        found, kinds = (alike, None) if is_inertial else sorted_into_kinds(alike)
        why = Why.NO_MEMORY
        if (lasting := found.lasting_share()) >= _LASTING:
            second = explored(2)
            if lasting > _MOSTLY or second[0].is_random or second[0].lasting_share() < 2 * lasting:
                (found, kinds), why = second, Why.MEMORY
        elif found.choices[0].left > EXPLAINED and (random := explorer.under_chance(alike)):
            found, kinds = sorted_into_kinds(random)
    if question.normalize:
        found = explorer.with_best_weights(found)
    found, reach = explorer.with_reach(found) if question.cutoff else (found, None)
    hypothesis, trials, is_by_free_run = likest(explorer, found, unlikeness)
    return Discovery(hypothesis, why, trials, reach, kinds, is_by_free_run)


def _known_order(question: Question, explorer: Explorer) -> tuple[int | None, Why]:
    """Where no fit is needed to tell."""
    if not question.order:
        return question.start.order, Why.GIVEN
    allowed = [order for order in (1, 2) if explorer.language.allows(replace(question.start, order=order))]
    if len(allowed) < 2:
        return (*allowed, 2)[0], Why.TERMS
    if explorer.runs[0].a is not None:
        return 2, Why.FORCES
    is_walk = explorer.order_of_chance(replace(question.start, order=1)) == 1
    return 1 if is_walk else None, Why.RANDOM_WALK
