"""Whether agents act on each other, or only seem to because of where they are."""

from collections.abc import Iterator, Sequence

import numpy as np

from lddisc.inference.checks.remainder import Refit
from lddisc.inference.checks.sample import Pairs
from lddisc.inference.checks.structure import Baseline, Gain
from lddisc.inference.findings import Fault
from lddisc.inference.specification import Rival
from lddisc.model.trajectories import Array

_ROWS_PER_COLUMN = 3  # with fewer, a fit would leave nothing to explain


def gain_beside(refit: Refit, others: Sequence[Array] = (), own_pushes: bool = False) -> Gain:
    """Of the interactions, beside the terms of each agent alone and these columns, or pushes of its own."""
    columns, room = refit.baseline.columns, refit.target.size / _ROWS_PER_COLUMN
    fitting = np.cumsum([len(own) for own in others]) <= room - len(columns)
    both = Baseline(
        np.concatenate([columns[refit.interacts], columns[~refit.interacts], *others[: fitting.sum()]]),
        refit.target,
    )
    if own_pushes:
        both = both.within(refit.remainder.axes, refit.remainder.labels.track)
    between, alone = np.split(both.columns, [refit.interacts.sum()])
    return Baseline(alone, both.target).gain(between)


def gain_beside_all(
    refit: Refit, shifted: Pairs, outside: Sequence[tuple[Rival, Array]], own_pushes: bool
) -> Gain:
    """Beside the same terms with neighbours `shifted` in time, and beside all that may act from outside."""
    designs = [refit.own_rows(own) for _, own in outside if not refit.coupled.changes_xi]
    return gain_beside(
        refit, sorted([refit.columns_on(shifted)[refit.interacts], *designs], key=len), own_pushes
    )


def stand_ins(refit: Refit, outside: Sequence[tuple[Rival, Array]]) -> Iterator[Fault]:
    """How much each of these would explain in place of the interactions."""
    alone = Baseline(refit.baseline.columns[~refit.interacts], refit.target)
    own = refit.leaving(alone.residual)
    for rival, design in () if refit.coupled.changes_xi else outside:
        if own.shows(found := alone.gain(refit.own_rows(design)).found):
            yield own.fault(rival.cause, found.size, lines=rival.lines)
