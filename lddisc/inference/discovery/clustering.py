"""Finds the kinds of agent in all runs, and the terms that act between them."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np

from lddisc.inference.blocks import first_runs
from lddisc.inference.comparison.design import Design, Panel
from lddisc.inference.comparison.sample import Sample
from lddisc.inference.discovery.growth import FEWEST_MEMBERS, MOST_KINDS, Partition, partition
from lddisc.inference.discovery.hypotheses import Hypothesis, Kinds
from lddisc.inference.discovery.influences import Influences, Tabulator
from lddisc.inference.discovery.kinds import FEW_KINDS, Sorting, has_few_rows, sort
from lddisc.inference.discovery.mixture import RegressionMixture
from lddisc.inference.discovery.responses import responses_of
from lddisc.inference.discovery.results import FoundKinds
from lddisc.inference.discovery.rounds import Explorer, Round
from lddisc.inference.discovery.sharing import terms_of
from lddisc.inference.discovery.strengths import have_own_strengths
from lddisc.inference.motion.langevin import Langevin
from lddisc.inference.specification import GIVEN, Pick
from lddisc.model.individuals import ids_of
from lddisc.model.trajectories import Array

_FEW_AGENTS = 20  # up to so many, a kernel for each pair of them can be learned
_NOISY, _CLEAN, _LEAST_AMPLITUDE = 30.0, 1e5, 500.0
_FAR_LESS, _EXPLAINED = 0.5, 0.01
_ROUGH = 0.15, 12  # a share of the usual frames, and the most kinds
_MANY_AGENTS = FEWEST_MEMBERS * FEW_KINDS + 1  # in a run, from which they may be of more than a few kinds


def _by_size(labels: Array) -> Array:
    """Numbered with the commonest first."""
    _, firsts, each, counts = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    return np.argsort(np.lexsort((firsts, -counts)))[each]


@dataclass(frozen=True)
class AgentClustering:
    """`alike` is the best round with one kind. Its rows serve to sort the agents."""

    explorer: Explorer
    alike: Round
    may_weigh: bool = False  # whether the weights of the neighbours are left to the data

    @cached_property
    def _firsts(self) -> Array:
        return np.cumsum([0, *(run.N for run in self.explorer.runs)])

    @cached_property
    def _tracks(self) -> list[Array]:
        """By block, (runs, agents): the number of each track."""
        blocks = self.alike.blocks
        return [
            self._firsts[first : first + block.size.M, None] + block.agents
            for block, first in zip(blocks.blocks, first_runs(blocks.sizes), strict=True)
        ]

    @cached_property
    def _ids(self) -> Array:
        """By track."""
        return np.concatenate([ids_of(run) for run in self.explorer.runs])

    @cached_property
    def is_too_short(self) -> bool:
        """Known from the sample, which spares its table of influences."""
        tracks, (run, agent) = (
            [own for block in self._tracks for own in block],
            self.alike.design.sample.whose,
        )
        return has_few_rows(self._ids[np.concatenate(tracks)[np.cumsum([0, *map(len, tracks)])[run] + agent]])

    def _by_run(self, values: Array) -> list[Array]:
        return np.split(values, self._firsts[1:-1])

    def _kinds(self, names: Array) -> Kinds:
        return tuple(tuple(own.tolist()) for own in self._by_run(names))

    def _picks(self, hypothesis: Hypothesis) -> list[Pick]:
        motion = {
            own.name for own in self.explorer.language.candidates(hypothesis.order) if not own.changes_xi
        }
        return [GIVEN, *(pick for pick in hypothesis.picks if pick.name in motion)]

    def with_kinds(self, hypothesis: Hypothesis, labels: Array, pools: bool = False) -> Hypothesis:
        """From the label of each track. With more than a few kinds, a search takes all senders as alike."""
        digits = len(str(labels.max() + 1))  # so that the names sort as their numbers do
        kinds = self._kinds(np.array([f"kind_{k + 1:0{digits}}" for k in labels]))
        found = replace(hypothesis, kinds=kinds, pooled=())
        # The sorting has weighted all neighbours alike, however many there are of their kind.
        is_uneven = len({tuple(sorted(own)) for own in kinds}) > 1
        is_many = pools or labels.max() >= FEW_KINDS - 1 or self.is_too_short
        if self.may_weigh and (is_uneven or is_many):
            found = replace(found, normalize=False)
        if not is_many:
            return found
        language, alike = self.explorer.language, self.alike.hypothesis
        every = tuple(Pick(own.name) for own in language.candidates(hypothesis.order))
        terms = terms_of(language, replace(hypothesis, picks=every, kinds=alike.kinds, pooled=()))
        is_weighted = found.normalize and (is_uneven or len(set(Counter(kinds[0]).values())) > 1)
        pooled = (name for name, own in terms.items() if own.is_mean or own.nearest or not is_weighted)
        return replace(found, pooled=tuple(name for name in pooled if not terms[name].shared))

    def by_response(
        self, hypothesis: Hypothesis, is_rough: bool = False
    ) -> tuple[Partition, FoundKinds] | None:
        """Under its terms, and by track. An id keeps its kind from run to run, unless the data say otherwise.

        A rough sorting takes few frames, and stops at few kinds.
        """
        alike, explorer = self.alike, self.explorer
        if max(run.N for run in explorer.runs) < _MANY_AGENTS:
            return None
        explorer.make_room()
        design = alike.design.under(
            partial(explorer.language.system, replace(hypothesis, kinds=alike.hypothesis.kinds, pooled=()))
        )
        picks, (share, most) = self._picks(hypothesis), _ROUGH if is_rough else (1.0, MOST_KINDS)
        responses = responses_of(design, picks, alike.blocks, alike.builder, self._tracks, share)
        if responses is None:
            return None
        units, is_by_id = np.unique(self._ids, return_inverse=True)[1], True
        is_tied = units.max() + 1 < len(units)
        units = units if is_tied else np.arange(len(units))
        found = partition(responses.of_units(units), design.criterion, most)
        free = partition(responses, design.criterion, most) if is_tied else None
        if free and free.labels.any() and (not found or free.loss < found.loss - free.needed):
            found, units, is_by_id = free, np.arange(len(units)), False
        if not found:
            return None
        found = found._replace(labels=_by_size(found.labels[units]), finest=_by_size(found.finest[units]))
        sure = [own.tolist() for own in self._by_run(found.sureness[units])] if found.labels.any() else []
        return found, FoundKinds(found.ratios, found.is_graded, is_by_id, sure)

    def _tabulator(self, hypothesis: Hypothesis) -> Tabulator:
        self.explorer.make_room()
        picks = self._picks(hypothesis)
        sample, left = self.alike.design.sample, self.alike.unexplained[0]
        ratio = self.alike.design.panels[0].independent / (left or 1)
        # Without chance, the kinds may leave far less than one kind does.
        factor = 2 * (1 - left) if self.alike.is_random else _CLEAN if sample.is_clean else _NOISY
        tracks = [run for own in self._tracks for run in own]
        return Tabulator(picks, self.alike.fit.splines, tracks, max(ratio * factor, _LEAST_AMPLITUDE))

    def is_promising(self) -> bool:
        """Whether kinds explain far more with the usual terms than one kind does with any."""
        if self.is_too_short:
            return False
        usual = self.explorer.with_usual(replace(self.alike.hypothesis, picks=()))
        table = self._tabulator(usual)(self.alike.design)
        sorting = self._sorting(table)[0]
        left = sorting.least / (np.sum(table.target[table.half] ** 2) or 1)
        return bool(left < _FAR_LESS * self.alike.unexplained[0])

    def sorted(self) -> tuple[Round, FoundKinds]:
        """By response alone where that shows many kinds, or the sample has few rows of each agent."""
        explorer, alike = self.explorer, self.alike
        explorer.say("looking for kinds of agent")
        if family := self._with_own_strengths():
            return family, FoundKinds()
        many, kinds = self.by_response(explorer.with_usual(alike.hypothesis)) or (None, FoundKinds())
        count = many.labels.max() + 1 if many else 1
        if count < FEW_KINDS and not self.is_too_short:
            found, few = self._into_few()
            if len(found.design.panels) >= count:
                is_graded = kinds.is_graded and len(found.design.panels) == 1
                return found, replace(few, is_graded=few.is_graded or is_graded)
        if not many or count == 1:
            return alike, kinds
        return explorer.settled(self.with_kinds(replace(alike.hypothesis, picks=()), many.labels)), kinds

    def _into_few(self) -> tuple[Round, FoundKinds]:
        explorer, found = self.explorer, self.alike
        labels = np.zeros(len(self._ids), dtype=int)
        # With one kind, other terms stand in for the kinds. So the agents are sorted again by the right ones.
        for _ in range(2):
            wanted = explorer.with_usual(found.hypothesis)
            tabulate = self._tabulator(wanted)
            sorting, is_by_id = self._sorting(tabulate(self.alike.design))
            before, (labels, sureness) = labels, self._of_all_tracks(sorting, tabulate)
            if not labels.any():
                found = self.alike
                break
            if np.array_equal(before, labels):
                break
            found = explorer.settled(self.with_kinds(replace(found.hypothesis, picks=()), labels))
            if set(explorer.with_usual(found.hypothesis).picks) == set(wanted.picks):
                break
        sure = [own.tolist() for own in self._by_run(sureness)] if labels.any() else []
        kinds = FoundKinds(sorting.ratios, sorting.is_graded, is_by_id, sure)
        return found, kinds

    def _sorting(self, table: Influences) -> tuple[Sorting, bool]:
        """An id keeps its kind from run to run, unless the data say otherwise."""
        by_id, criterion = np.unique(self._ids, return_inverse=True)[1], self.alike.design.criterion
        # Animals all differ in their kicks. Only a white force is a law that kinds may have of their own.
        is_white = isinstance(self.alike.builder.scheme, Langevin)
        tied = sort(table, by_id, is_white, criterion)
        if by_id.max() + 1 == len(by_id):
            return tied, True
        free = sort(table, np.arange(len(by_id)), is_white, criterion)
        is_better = free.labels.any() and free.loss < tied.loss - free.needed
        if not is_better and free.is_graded and not tied.labels.any():
            return free._replace(labels=0 * free.labels), True
        return (free, False) if is_better else (tied, True)

    def _of_all_tracks(self, sorting: Sorting, tabulate: Tabulator) -> tuple[Array, Array]:
        """The labels, with the commonest first, and how sure each is. The sample may have left out runs."""
        mixture, labels = sorting.mixture, sorting.labels.copy()
        if not labels.any():
            return labels[mixture.units], np.ones(len(mixture.units))
        law = mixture.fitted(labels)[0]
        sureness = mixture.sureness(labels, law)
        is_seen = np.isin(np.arange(len(labels)), mixture.units[mixture.table.track])
        labels[~is_seen], run = np.bincount(labels[is_seen]).argmax(), 0
        for block, tracks in zip(self.alike.blocks.blocks, self._tracks, strict=True):
            first, run = run, run + block.size.M
            units = mixture.units[tracks.ravel()]
            if not (new := units[~is_seen[units]]).size:
                continue
            if (sample := Sample.of_block(block.loaded(), self.alike.builder)).parts:
                own = RegressionMixture(
                    tabulate(self._design_on(sample), first), mixture.units, mixture.variance
                )
                labels[new] = own.refined(labels, law)[0][new]
                sureness[new] = own.sureness(labels, law)[new]
                is_seen[own.units[own.table.track]] = True
        return _by_size(labels[mixture.units]), sureness[mixture.units]

    def _design_on(self, sample: Sample) -> Design:
        panel = Panel.of(sample, self.alike.design.panels[0].coupled, is_relative=True)
        return Design.of(sample, [panel], self.alike.design.system_of)

    def _with_own_strengths(self) -> Round | None:
        """One term between agents, with or without the terms of each agent alone."""
        explorer, alike, (names, units) = self.explorer, self.alike, np.unique(self._ids, return_inverse=True)
        if alike.is_random or not 3 < len(names) <= _FEW_AGENTS or alike.unexplained[0] < _EXPLAINED:
            return None
        # A mean or a delay may have stood in for the strengths.
        start = explorer.with_usual(
            replace(alike.hypothesis, picks=tuple(own.plain for own in alike.hypothesis.picks))
        )
        between = {
            pick: [own for own in explorer.language.system(start, pick).terms.values() if own.pairwise]
            for pick in (GIVEN, *start.picks)
        }
        alone = [pick for pick in start.picks if not between[pick]]
        usual = explorer.with_usual(replace(start, picks=())).picks or (GIVEN,)
        for others, pick in product([[], alone][: 1 + bool(alone)], usual):
            if len(terms := between[pick]) != 1 or len(terms[0].variables) != 1 or terms[0].shared:
                continue
            tried = replace(start, picks=tuple(own for own in (pick, *others) if own != GIVEN))
            if have_own_strengths(self._tabulator(tried)(alike.design), units, alike.unexplained[0]):
                each_alone = replace(tried, kinds=self._kinds(self._ids))
                found = explorer.searched(each_alone, explorer.smooth_rows(each_alone), only=True)
                if pick == GIVEN or pick in found.hypothesis.picks:
                    return replace(found, hypothesis=replace(found.hypothesis, family=terms[0].name))
        return None
