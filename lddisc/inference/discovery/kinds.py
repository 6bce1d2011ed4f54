"""How many kinds of agent there are. They are sought on half of each track, and judged on the other half."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lddisc.inference.discovery.influences import Influences
from lddisc.inference.discovery.mixture import Law, RegressionMixture
from lddisc.inference.regression.gains import UNUSUAL, Contrast, Criterion, Gain
from lddisc.model.trajectories import Array

FEW_KINDS, _REFINED = 5, 2
# A further kind must gain this many times what the agents then still differ by. Where they differ by degrees,
# the ratio is at most 3, but what is left is measured from below.
GAP = 7.0
_FEWEST_ROWS = 6  # of a usual unit
_WILD = 50.0  # times a usual row's square: a kernel that is extrapolated may do anything


class Sorting(NamedTuple):
    """`loss` is held out. `ratios` are the gains of each further kind over what it needs, and `is_graded`
    says that the agents differ beyond their kinds, but by degrees.
    """

    mixture: RegressionMixture  # of all the rows
    labels: Array
    loss: float = np.inf
    needed: float = np.inf
    ratios: tuple[float, ...] = ()
    is_graded: bool = False
    least: float = np.inf  # the loss with any number of kinds


class _Tried(NamedTuple):
    labels: Array
    law: Law
    loss: float  # held out
    residuals: Array  # likewise


@dataclass(frozen=True)
class _Halves:
    seen: RegressionMixture
    unseen: RegressionMixture
    most: float  # that a held-out row may lose
    criterion: Criterion

    @cached_property
    def _total(self) -> float:
        return float(np.sum(self.unseen.table.target**2))

    def needed(self, fewer: _Tried, more: _Tried) -> float:
        """The fall of the loss from which the further kinds count."""
        table = self.unseen.table
        contrast = Contrast.of_rows(fewer.residuals, more.residuals, table.fold, table.independent)
        return self.criterion.needed(
            Gain.of([contrast], max(self._total - contrast.other.sum(), 0)), weight=UNUSUAL
        )

    def tried(self, labels: Array) -> _Tried:
        law, unseen = self.seen.fitted(labels)[0], self.unseen
        design = unseen.table.design(labels[unseen.units], len(law.weights))
        left = unseen.residuals(labels, law, design)
        left *= np.sqrt(self.most / np.maximum(np.sum(left**2, axis=1, keepdims=True), self.most))
        return _Tried(labels, law, unseen.loss(labels, law, design, self.most), left)

    def best_of(self, starts: Iterable[Array], to_beat: float) -> _Tried | None:
        """Only what comes near the loss `to_beat` is worth a thorough search."""
        seen, distinct = self.seen, {_in_order(own).tobytes(): own for own in starts}.values()
        ranked = sorted(distinct, key=lambda own: seen.loss(own, *seen.fitted(own)))
        if not ranked:
            return None
        found = self.tried(min(map(seen.refined, ranked[:_REFINED]), key=lambda own: own[1])[0])
        return self.tried(seen.refined(found.labels, thorough=True)[0]) if found.loss < to_beat else found

    def differences(self, tried: _Tried) -> float:
        """The least that a law for each track would still gain. Noise adds nothing, on average, to
        products of the two halves.
        """
        units = self.seen.units
        by_track = (replace(own, units=np.arange(len(units))) for own in (self.seen, self.unseen))
        halves = (own.scores(tried.labels[units], tried.law, self.seen.whiteners) for own in by_track)
        products = (a * b / np.maximum(n, 1)[:, None] for (a, n), (b, _) in zip(*halves, strict=True))
        responding, acting, *kicked = (max(own.sum() - np.linalg.norm(own), 0) for own in products)
        return float(max(responding, acting) + sum(kicked))


def _in_order(labels: Array) -> Array:
    """Numbered as they first appear."""
    _, firsts, each = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[each]


def _merged(labels: Array) -> Iterator[Array]:
    for a, b in combinations(range(labels.max() + 1), 2):
        yield _in_order(np.where(labels == b, a, labels))


def has_few_rows(units: Array) -> bool:
    """From the unit of each row."""
    return len(units) < _FEWEST_ROWS * len(np.unique(units))


def sort(table: Influences, units: Array, is_random: bool, criterion: Criterion) -> Sorting:
    one, plain = np.zeros(units.max() + 1, dtype=int), RegressionMixture(table, units, None)
    variance = plain.loss(one, *plain.fitted(one)) / table.target.size
    whole = RegressionMixture(table, units, variance if is_random else None)
    if table.half.all() or not table.half.any() or not variance or has_few_rows(units[table.track]):
        return Sorting(whole, one)
    seen, unseen = (replace(whole, table=table.where(own)) for own in (~table.half, table.half))
    halves = _Halves(seen, unseen, _WILD * variance * table.target.shape[1], criterion)
    ladder = [halves.tried(one)]

    def ratio(k: int) -> float:
        """A kind may gain only together with the next."""
        fewer, later = ladder[k - 1], enumerate(ladder[k:], 1)
        return max((fewer.loss - own.loss) / (count * halves.needed(fewer, own)) for count, own in later)

    while len(ladder) <= FEW_KINDS:
        is_gaining = len(ladder) == 1 or ratio(-1) >= 1
        starts = seen.splits(*ladder[-1][:2]) if is_gaining else seen.circles(*ladder[0][:2])
        if not ((is_gaining or len(ladder) == 2) and (found := halves.best_of(starts, ladder[-1].loss))):
            break
        ladder.append(found)
        # A further kind may only have led out of a poor sorting into fewer.
        for k in range(len(ladder) - 2, 0, -1) if ratio(-1) >= 1 else ():
            fewer = halves.best_of(_merged(ladder[k + 1].labels), ladder[k].loss)
            if not fewer or fewer.loss >= ladder[k].loss:
                break
            ladder[k] = fewer
    ratios = tuple(map(ratio, range(1, len(ladder))))
    gaining = next((k for k, own in enumerate(ratios) if own < 1), len(ratios))
    least = min(own.loss for own in ladder)

    def is_distinct(k: int) -> bool:
        left = max(halves.differences(ladder[k]), ladder[k].loss - least)
        return k < FEW_KINDS and GAP * left < ladder[k - 1].loss - ladder[k].loss

    distinct = filter(is_distinct, range(gaining, 0, -1))
    best = ladder[count := next(distinct, 0)]
    labels = whole.refined(best.labels, thorough=True)[0]
    return Sorting(
        whole,
        labels,
        best.loss,
        halves.needed(ladder[0], best),
        ratios[: gaining + 1],
        gaining > count,
        least,
    )
