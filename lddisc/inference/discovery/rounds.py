"""One round of discovery makes rows that suit a hypothesis, and chooses terms on them.

Under random forces the rows depend on the model, so rounds follow each other until the choice stands.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import count
from typing import Any

import numpy as np

from lddisc.inference.blocks import BlocksInMemory, FoldCutter, Spread, blocks_of, longest_block
from lddisc.inference.chance import settling, telling
from lddisc.inference.chance.correcting import Unsettled
from lddisc.inference.chance.pilot import Pilot
from lddisc.inference.chance.strength import random_forces
from lddisc.inference.checks.roughness import order_of_chance
from lddisc.inference.checks.sample import Sample
from lddisc.inference.discovery.bench import FOLDS, Bench, Fit, is_of_distance
from lddisc.inference.discovery.hypotheses import GIVEN, Hypothesis, Kinds, Language, Pick, with_kinds
from lddisc.inference.discovery.inertia import lasting_share
from lddisc.inference.discovery.stepwise import Choice, Search, Trial
from lddisc.inference.estimate import Estimate
from lddisc.inference.findings import Explained, Findings
from lddisc.inference.fitting import NO_PAIRS, NoPairs
from lddisc.inference.motion.observed import Observed
from lddisc.inference.motion.schemes import choose_scheme
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.specification import Specification
from lddisc.model.digits import roundest
from lddisc.model.sparse_runs import SparseRun
from lddisc.model.splines import Spline
from lddisc.model.system import System
from lddisc.model.terms import Slot
from lddisc.model.trajectories import nearest_image

_MOST_ROUNDS = 3
_FAR_BETTER, _NEARLY_EXACT = 0.6, 5e-4
_WIDTH = 4  # standard deviations
EXPLAINED = 0.01  # of the motion: random forces that leave less have no say in the choice of terms
_UNNOTICED = 0.2  # of what one coefficient must gain
_WIDER, _MOST_WIDENINGS = 1.4, 2
_NEARLY_ALL = 0.8  # of the largest distance: a cutoff beyond it would spare nothing


@dataclass(frozen=True)
class Round:
    """`rows` made the sample, and `builder` is the same with the chosen terms. `searches` and `choices` are
    for the motion, and then for any xi.
    """

    hypothesis: Hypothesis
    blocks: BlocksInMemory
    rows: RowBuilder
    builder: RowBuilder
    searches: Sequence[Search]
    choices: Sequence[Choice]

    @property
    def is_random(self) -> bool:
        return bool(self.builder.scheme.chance)

    @property
    def bench(self) -> Bench:
        return self.searches[0].bench

    @property
    def fit(self) -> Fit:
        return self.choices[0].fit

    @property
    def trials(self) -> list[Trial]:
        return [trial for own in self.choices for trial in own.trials]

    @property
    def splines(self) -> dict[Slot, Spline]:
        """A kernel that types share is that of one of them."""
        terms = self.builder.known.terms
        each = (entry for own in self.choices for entry in own.fit.splines.items())
        return {terms[slot.term].slot(slot.on, slot.by): own for slot, own in each}

    def gains_by_inertia(self) -> bool:
        """Whether some terms do far better, in first order, with the acceleration beside them.

        It can mend a basis too. So where the fit is nearly exact already, it must spare a term.
        """
        search = Search(self.bench, self.searches[0].candidates)
        fit = search.run([GIVEN, self.bench.with_inertia()]).fit
        matters = self.choices[0].left > _NEARLY_EXACT or len(fit.parts) <= len(self.fit.parts)
        return matters and fit.loss < _FAR_BETTER * self.fit.loss

    @property
    def cost(self) -> float:
        return self.searches[0].cost(self.fit)

    @cached_property
    def lasting(self) -> float:
        return lasting_share(self.builder, self.blocks.load(longest_block(self.blocks.sizes)), self.splines)


@dataclass(frozen=True)
class Workplace:
    """Where to show progress and to spread tasks, what keeps each search's outcome under its number, and what
    gives freed memory back to the system.
    """

    say: Callable[[str], None]
    spread: Spread
    remembered: Callable[[str, Callable[[], Any]], Any] = lambda _, compute: compute()
    give_back: Callable[[], None] = lambda: None


@dataclass(frozen=True)
class Explorer:
    language: Language
    runs: Sequence[SparseRun]
    place: Workplace
    _numbers: Iterator[int] = field(default_factory=count)
    _blocks: dict[Kinds | None, BlocksInMemory] = field(default_factory=dict)
    _searched: list[tuple[Search, Choice]] = field(default_factory=list)

    def say(self, text: str) -> None:
        self.place.say(f"Discovery: {text}")

    def make_room(self) -> None:
        """Earlier searches let go of the candidates that they have rejected."""
        while self._searched:
            search, choice = self._searched.pop()
            search.bench.keep_only([choice.fit, *choice.near])
        self.place.give_back()

    def _prepared(self, hypothesis: Hypothesis) -> tuple[Specification, BlocksInMemory]:
        spec = self.language.spec(hypothesis)
        if (kinds := hypothesis.kinds) not in self._blocks:
            self._blocks[kinds] = BlocksInMemory(
                blocks_of(with_kinds(self.runs, kinds), spec.known.type_names), self.place.spread
            )
        return spec, self._blocks[kinds]

    def _observed(self, hypothesis: Hypothesis) -> Observed:
        spec, blocks = self._prepared(hypothesis)
        return Observed(blocks.load(longest_block(blocks.sizes)).data, spec.known, True)

    def order_of_chance(self, hypothesis: Hypothesis) -> int | None:
        observed = self._observed(hypothesis)
        return order_of_chance(observed, observed.data.t)

    def with_usual(self, hypothesis: Hypothesis) -> Hypothesis:
        candidates, has = self.language.candidates(hypothesis.order), dict(hypothesis.picks)
        usual = (Pick(own.name) for own in candidates if own.usual and own.name not in has)
        return replace(hypothesis, picks=(*hypothesis.picks, *usual))

    def smooth(self, start: Hypothesis, only: bool = False) -> Round:
        """As if there were no random forces. With `only`, no terms are tried but those of the start."""
        spec, blocks = self._prepared(start := start if only else self.with_usual(start))
        scheme = choose_scheme(self._observed(start), spec.derivatives, "high_order")
        builder = RowBuilder(spec.known, True, scheme, FoldCutter.for_sizes(blocks.sizes))
        return self.searched(start, builder, only=only)

    def settled(self, start: Hypothesis) -> Round:
        """With random forces or without. Paths that are rough in the right way spare the smooth round."""
        spec, blocks = self._prepared(start := self.with_usual(start))
        if spec.random or (spec.random is None and self.order_of_chance(start) == start.order):
            pilot = Pilot.of(spec, blocks)
            tried = settling.trials(spec, pilot) if spec.random else telling.at_first_sight(spec, pilot)
            if tried and (builder := self._settle(spec, pilot, tried)):
                return self._iterated(start, builder)
        found = self.smooth(start)
        return self.under_chance(found) or found

    def under_chance(self, smooth: Round) -> Round | None:
        """None unless what the smooth round leaves is large enough to matter, and shows random forces."""
        spec, blocks = self._prepared(start := self.with_usual(smooth.hypothesis))
        if spec.random is False or all(own.left < EXPLAINED for own in smooth.choices):
            return None
        shares = [Explained("motion", 1 - own.left, 0.0, ()) for own in smooth.choices]
        pilot = Pilot.of(spec, blocks)
        tried = telling.decide(spec, pilot, smooth.rows.scheme.method, lambda: (smooth.splines, shares)).tried
        builder = None if tried is None else self._settle(spec, pilot, tried)
        return self._iterated(start, builder) if builder else None

    def _iterated(self, start: Hypothesis, builder: RowBuilder) -> Round:
        """The rows of a forward fit owe nothing to a guess."""
        found = self.searched(start, builder)
        for _ in range(_MOST_ROUNDS - 1):
            if builder.chance.forward or set(found.hypothesis.picks) <= set(start.picks):
                break
            found = self.searched(start := found.hypothesis, self._with_guess(found))
        return found

    def _settle(self, spec: Specification, pilot: Pilot, tried: list[RowBuilder]) -> RowBuilder | None:
        with suppress(NoPairs, Unsettled):
            return settling.regress_as_tried(spec, pilot.blocks, pilot, tried).builder
        return None

    def estimate(self, found: Round) -> System:
        """The system that a round has fitted, with its random forces."""
        spec, blocks = self._prepared(found.hypothesis)
        builder, pilot = replace(found.builder, guess=found.splines), Pilot.of(spec, blocks)
        forces = random_forces(pilot.blocks, pilot, builder) if found.is_random else ()
        diffusion = Estimate(spec.known, {}, Findings(random_forces=forces)).diffusion
        return replace(spec.known.with_splines(found.splines), diffusion=diffusion)

    def _with_guess(self, found: Round) -> RowBuilder:
        pilot = Pilot.of(*self._prepared(found.hypothesis))
        return pilot.with_profiles(pilot.remeasured(replace(found.builder, guess=found.splines)))

    def bench_for(
        self, hypothesis: Hypothesis, builder: RowBuilder, sample: Sample, xi: bool = False
    ) -> Bench:
        return Bench(sample, builder.scheme, partial(self.language.system, hypothesis), xi, self.place.spread)

    def is_brief(self, builder: RowBuilder) -> bool:
        """Kicks with a memory keep a group as it is while it crosses the scene. So a field can be told from
        the group's own state only if the group crosses it again in every fold.
        """
        return bool(builder.scheme.chance and builder.chance.forward and self._crossings < FOLDS)

    @cached_property
    def _crossings(self) -> float:
        """The way that a usual agent goes in all the runs, over the width of the scene."""
        way, spreads = 0.0, []
        for run in self.runs:
            now, then = run.chains(1)
            steps = np.linalg.norm(nearest_image(run.x[then] - run.x[now], run.box), axis=-1)
            way += np.nanmedian(steps) * len(np.unique(run.frame[now])) if len(steps) else 0
            spreads += [np.nanstd(run.x, axis=0).max()] if len(run.x) else []
        return float(way / (_WIDTH * np.median(spreads) or 1))

    def searched(
        self, start: Hypothesis, builder: RowBuilder, sample: Sample | None = None, only: bool = False
    ) -> Round:
        spec, blocks = self._prepared(start)
        self.make_room()
        sample = sample or Sample.of(blocks, builder, plenty=True)
        if not sample.parts:
            raise NoPairs(NO_PAIRS)
        candidates, searches, choices = self.language.candidates(start.order), [], []
        candidates = [own for own in candidates if not only or own.name in dict(start.picks)]
        if self.is_brief(builder):
            candidates = [own for own in candidates if not own.outside]
        if candidates:
            kinds = f" and {len(spec.known.types)} kinds" * bool(start.kinds and spec.known.type_names[1:])
            chance = "with" if builder.scheme.chance else "without"
            self.say(
                f"trying {len(candidates)} candidates in order {start.order}, {chance} random forces{kinds}"
            )
        for xi in (False, True)[: 1 + spec.known.layout.has_xi]:
            own = {c.name: c for c in candidates if c.changes_xi == xi}
            searches.append(Search(self.bench_for(start, builder, sample, xi), list(own.values())))
            picks = [GIVEN, *(pick for pick in start.picks if pick.name in own)]
            choices.append(
                searches[-1].resumed(picks, partial(self.place.remembered, str(next(self._numbers))))
            )
        self._searched.extend(zip(searches, choices, strict=True))
        return self.round_of(start, builder, searches, choices)

    def round_of(
        self, start: Hypothesis, rows: RowBuilder, searches: Sequence[Search], choices: Sequence[Choice]
    ) -> Round:
        order = [own.name for own in self.language.candidates(start.order)]
        picks = (pick for own in choices for pick in own.fit.picks if pick != GIVEN)
        found = replace(start, picks=tuple(sorted(picks, key=lambda pick: order.index(pick.name))))
        spec, blocks = self._prepared(found)
        return Round(found, blocks, rows, replace(rows, known=spec.known, guess={}), searches, choices)

    def _gains(self, found: Round, other: Hypothesis) -> Round | None:
        """The search under other dynamics, if the same terms do clearly better there."""
        sample, builder = found.bench.sample, found.rows
        fit = self.bench_for(other, builder, sample).fit(found.fit.parts)
        if found.fit.loss - fit.loss < _UNNOTICED * found.searches[0].needed(fit):
            return None
        return self.searched(other, builder, sample)

    def with_best_weights(self, found: Round) -> Round:
        """Only groups of different sizes can tell whether the pulls add up or are averaged."""
        if len({block.group.counts for block in found.blocks.blocks}) < 2:
            return found
        return (
            self._gains(found, replace(found.hypothesis, normalize=not found.hypothesis.normalize)) or found
        )

    def with_reach(self, found: Round) -> tuple[Round, float | None]:
        """A cutoff is widened while that gains, and then drawn in to where the data show an interaction."""
        limit = min((own / 2 for own in self.runs[0].box or () if own), default=np.inf)
        for _ in range(_MOST_WIDENINGS if found.hypothesis.cutoff else 0):
            wider = min(roundest(_WIDER * (found.hypothesis.cutoff or 0), 0.03), limit)
            if not (better := self._gains(found, replace(found.hypothesis, cutoff=wider))):
                break
            found = better
        reach = _reach(found)
        # Without chance, a tail that these coarse bases cannot show may still be far above the noise.
        if reach and found.is_random and reach < (found.hypothesis.cutoff or limit):
            found = replace(found, hypothesis=replace(found.hypothesis, cutoff=reach))
        return found, reach


def _reach(found: Round) -> float | None:
    fits = [(search.bench, choice.fit) for search, choice in zip(found.searches, found.choices, strict=True)]
    between = [own for _, fit in fits for own in fit.kernels if own.term.interacts]
    if not between or not all(is_of_distance(own.term) and not own.term.nearest for own in between):
        return None
    edges = np.unique(np.concatenate([own.basis.axes[0].edges for own in between]))
    reach = None
    for edge in edges[edges < _NEARLY_ALL * edges[-1]][::-1].tolist():
        if any(_is_lost(bench, fit, edge) for bench, fit in fits):
            break
        reach = edge
    return reach and roundest(1.03 * reach, 0.03)


def _is_lost(bench: Bench, fit: Fit, reach: float) -> bool:
    """Whether a cutoff there loses more than one coefficient gains by chance."""
    return bench.fit(fit.parts, fit, reach=reach).loss - fit.loss > 2 * fit.loss / bench.independent
