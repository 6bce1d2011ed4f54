"""Whether agents act on each other, or only seem to because of where they are."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lddisc.inference.checks.ranking import likeliest
from lddisc.inference.checks.remainder import ERRORS, Refit
from lddisc.inference.checks.structure import Baseline
from lddisc.inference.findings import Adequacy, Cause, Evidence, Fault
from lddisc.inference.specification import Rival
from lddisc.model.trajectories import Array

_OF_ORDER = (Cause.INERTIA, Cause.NO_INERTIA)  # in the wrong order, no term is what it seems
_UNIQUE = 0.04  # of the squared pull: in an inadequate model, less may only stand in for what it lacks
_EACH = 2.0  # standard errors: they must beat every rival, so many tries do not make that easier
_ROUNDING = 1e-6  # of the squared pull


def tested(
    judged: Adequacy,
    refits: Sequence[Refit],
    outside: Sequence[tuple[Rival, Array]],
    evidence: Evidence | None,
) -> Adequacy:
    """Against no interactions, against the same terms with neighbours shifted in time, and against all that
    may act from `outside`. An inadequate model must add to all of those together.
    """
    if not refits or any(own.cause in _OF_ORDER for own in judged.faults[:1]):
        return judged
    if evidence and not evidence.shows_interaction:
        return replace(judged, interacts=False)
    causes, sample = [own.cause for own in judged.faults], refits[0].sample
    lacked = [(rival, own) for rival, own in outside if rival.cause in causes[:1]]
    if not (claims := [own for own in refits if _gains(own, lacked)]):
        # Under random forces, all the data have shown what a sample of them does not.
        return replace(judged, interacts=evidence is not None)
    # In a short run, much of any misfit passes for a push. Only one that leaves nothing lasting is a rival.
    stand_ins = list(judged.faults[: causes[:1] == [Cause.OWN_PUSH] and Cause.LASTING not in causes])
    own_pushes = bool(stand_ins)
    for refit, pairs in zip(
        claims, sample.pairs(sample.known, [own.coupled for own in claims], True), strict=True
    ):
        shifted = refit.columns_on(pairs)[refit.interacts]
        rivals = _acting_on(refit, outside)
        if _adds_to(refit, sorted([shifted, *(own for _, own in rivals)], key=len), own_pushes, judged.holds):
            return replace(judged, interacts=True)
        if judged.holds:
            rivals = [(rival, own) for rival, own in rivals if not _adds_to(refit, [own])]
            if not rivals and _adds_to(refit, [shifted]):
                return replace(judged, interacts=True)
        stand_ins += _in_place(refit, rivals)
    return replace(judged, interacts=False, stand_in=(*likeliest(stand_ins), Fault(Cause.SHIFTED))[0])


def _acting_on(refit: Refit, outside: Sequence[tuple[Rival, Array]]) -> list[tuple[Rival, Array]]:
    return [(rival, refit.own_rows(own)) for rival, own in outside if not refit.coupled.changes_xi]


def _gains(refit: Refit, lacked: Sequence[tuple[Rival, Array]]) -> bool:
    """Alone, or beside what the model lacks, which may drown the gain."""
    designs = [own for _, own in _acting_on(refit, lacked)]
    return _adds_to(refit, []) or bool(designs and _adds_to(refit, designs))


def _adds_to(
    refit: Refit, others: Sequence[Array], own_pushes: bool = False, is_adequate: bool = True
) -> bool:
    """Whether the interactions gain beside the terms of each agent alone, these columns, and pushes."""
    columns, own = refit.baseline.columns, refit.remainder
    fitting = np.cumsum([len(each) for each in others]) <= refit.room
    ordered = [columns[refit.interacts], columns[~refit.interacts], *others[: fitting.sum()]]
    both = Baseline(np.concatenate(ordered), refit.target)
    if own_pushes:
        both = both.within(own.axes, own.labels.track)
    between, alone = np.split(both.columns, [refit.interacts.sum()])
    gain = Baseline(alone, both.target).gain(between)
    floor = 0.0 if is_adequate else min(_UNIQUE * own.pull_size, float(np.sum(gain.left**2)))
    errors = _EACH if others else ERRORS
    return gain.found.size > max(errors * gain.found.error, floor, own.floor, _ROUNDING * own.pull_size)


def _in_place(refit: Refit, rivals: Sequence[tuple[Rival, Array]]) -> Iterator[Fault]:
    """How much each would explain in place of the interactions."""
    alone = Baseline(refit.baseline.columns[~refit.interacts], refit.target)
    own = refit.leaving(alone.residual)
    for rival, design in rivals:
        if own.shows(found := alone.gain(design).found):
            yield own.fault(rival.cause, found.size, lines=rival.lines)
