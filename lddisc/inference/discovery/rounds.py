"""One round of discovery makes rows that suit a hypothesis, and chooses terms on them.

The estimator depends on the terms, so rounds follow each other until the choice stands.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import count
from typing import Any

import numpy as np

from lddisc.inference.blocks import BlocksInMemory, FoldCutter, Spread, blocks_of, longest_block
from lddisc.inference.comparison.columns import Regressor
from lddisc.inference.comparison.design import Design, Fit, Panel
from lddisc.inference.comparison.sample import Sample
from lddisc.inference.comparison.stepwise import Choice, Search, Trial
from lddisc.inference.comparison.symptoms import RECENT, Symptoms
from lddisc.inference.discovery.hypotheses import Hypothesis, Kinds, Language, with_kinds
from lddisc.inference.fitting import NO_PAIRS, NoPairs
from lddisc.inference.motion.autoregression import Autoregression
from lddisc.inference.motion.differentiation import choose_derivatives
from lddisc.inference.motion.langevin import Langevin
from lddisc.inference.motion.observed import Observed
from lddisc.inference.motion.roughness import order_of_roughness
from lddisc.inference.regression.couplings import CoupledKernels
from lddisc.inference.regression.gains import UNEXPLAINED, Criterion
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.specification import GIVEN, Pick, Specification
from lddisc.inference.stochastic import detection
from lddisc.inference.stochastic.autoregressive_fit import autoregression_for
from lddisc.inference.stochastic.drift import wandering_share
from lddisc.inference.stochastic.pilot import Pilot
from lddisc.inference.stochastic.rough_fits import plainly
from lddisc.model.digits import roundest
from lddisc.model.individuals import with_track_numbers
from lddisc.model.sparse_runs import SparseRun
from lddisc.model.terms import Term

_MOST_ROUNDS = 3
_WIDER, _MOST_WIDENINGS = 1.4, 2
_NEARLY_ALL = 0.8  # of the largest distance: a cutoff beyond it would spare nothing


@dataclass(frozen=True)
class Round:
    """`builder` made the rows. `searches` and `choices` are for the motion, and then for any xi."""

    hypothesis: Hypothesis
    blocks: BlocksInMemory
    builder: RowBuilder
    searches: Sequence[Search]
    choices: Sequence[Choice]

    @property
    def is_random(self) -> bool:
        return self.builder.scheme.is_stochastic

    @property
    def design(self) -> Design:
        return self.searches[0].design

    @property
    def fit(self) -> Fit:
        return self.choices[0].fit

    @property
    def trials(self) -> list[Trial]:
        return [trial for own in self.choices for trial in own.trials]

    @property
    def complexity(self) -> float:
        """The costs and weights of the terms that were found, summed."""
        return self.searches[0].cost(self.fit) + self.searches[0].weight(self.fit)

    @property
    def unexplained(self) -> list[float]:
        """The held-out share of the rates, of the motion and of any xi."""
        each = zip(self.searches, self.choices, strict=True)
        return [choice.fit.loss / (search.design.whole or 1) for search, choice in each]

    @cached_property
    def systematic(self) -> float:
        """The share of the variance of the rates that the model leaves, and that is no noise.

        That is what the past of the residual predicts, with the acceleration in a smooth first-order model,
        and the changes of any drift that was taken out. It is at least what noise is too small to be.
        """
        design, sample = self.design, self.design.sample
        targets = design.residuals(design.fit([]))
        each = zip(design.panels, targets, strict=True)
        variance = sum(
            np.sum(((own - own.mean(axis=1, keepdims=True)) * panel.scales) ** 2) for panel, own in each
        )
        variance = max(variance, sample.scheme.accuracy**4 * design.whole) or 1  # a steady rate has none
        if sample.is_clean:
            return self.fit.loss / variance
        each = zip(design.panels, design.residuals(self.fit), strict=True)
        parts = [
            design.regressors("past", (Symptoms(sample, panel).past(own, RECENT) for panel, own in each))
        ]
        if self.hypothesis.order == 1 and not self.is_random:
            parts.append(
                design.regressors("inertia", (sample.changes(own.coupled)[None] for own in design.panels))
            )
        gain = design.compare(self.fit, design.fit([*self.fit.parts, *parts], self.fit, retune=True))
        found = gain.size / variance if Criterion().accepts(gain) else 0.0
        found = max(
            found, (self.fit.loss - sum(sample.most_noise(own.coupled) for own in design.panels)) / variance
        )
        if isinstance(scheme := sample.scheme, Langevin) and scheme.drift and self.hypothesis.order == 1:
            found += wandering_share(
                self.builder.innovations(self.blocks.load(longest_block(self.blocks.sizes)))
            )
        return found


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
            search.design.keep_only(choice.fit)
        self.place.give_back()

    def prepared(self, hypothesis: Hypothesis) -> tuple[Specification, BlocksInMemory]:
        spec = self.language.spec(hypothesis)
        if (kinds := hypothesis.kinds) not in self._blocks:
            self._blocks[kinds] = BlocksInMemory(
                blocks_of(with_track_numbers(with_kinds(self.runs, kinds)), spec.known.type_names),
                self.place.spread,
            )
        return spec, self._blocks[kinds]

    def _observed(self, hypothesis: Hypothesis) -> Observed:
        spec, blocks = self.prepared(hypothesis)
        return Observed(blocks.load(longest_block(blocks.sizes)).data, spec.known, True)

    def roughness(self, hypothesis: Hypothesis) -> int | None:
        return order_of_roughness(self._observed(hypothesis))

    def with_usual(self, hypothesis: Hypothesis) -> Hypothesis:
        candidates, has = self.language.candidates(hypothesis.order), {own.name for own in hypothesis.picks}
        usual = (Pick(own.name) for own in candidates if own.usual and own.name not in has)
        return replace(hypothesis, picks=(*hypothesis.picks, *usual))

    def smooth_rows(self, hypothesis: Hypothesis) -> RowBuilder:
        """As if there were no random forces."""
        spec, blocks = self.prepared(hypothesis)
        scheme = choose_derivatives(self._observed(hypothesis), spec.derivatives, "high_order")
        return RowBuilder(spec.known, True, scheme, FoldCutter.for_sizes(blocks.sizes))

    def settled(self, start: Hypothesis) -> Round:
        """The terms, with the estimator that suits them."""
        rows = self.smooth_rows(start := self.with_usual(start))
        smooth = cache(partial(self.searched, start, rows))
        if self.language.spec(start).random is False:
            return smooth()
        is_rough = self.roughness(start) == start.order

        def unexplained() -> float:
            """Paths that are as rough as a random force makes them spare the search for a smooth law."""
            try:
                return 1.0 if is_rough and rows.is_smoothed else max(smooth().unexplained)
            except NoPairs:
                return 1.0

        @cache
        def decided(hypothesis: Hypothesis) -> RowBuilder | None:
            """The delays that a search has found are refined first, or their error would not be white."""
            spec, blocks = self.prepared(hypothesis)
            if any(own.delay for own in hypothesis.picks):
                late = tuple(name for name, own in spec.known.terms.items() if own.delay)
                spec = replace(spec, unknown_delays=late)
            return detection.decide(
                spec, Pilot.of(spec, blocks), rows.derivatives.method, unexplained
            ).builder

        found = self._in_turn(start, decided, smooth)
        if not _has_related_errors(found.builder):
            return found
        # Such errors can mimic a delay. It is the simpler account, if it leaves no need of them.
        (spec, blocks), scheme = self.prepared(start), found.builder.scheme
        pilot = Pilot.of(spec, blocks)
        first = pilot.builder.with_scheme(frames=scheme.frames, drift=scheme.drift)
        other = self.with_usual(self.searched(start, plainly(spec, pilot, first)).hypothesis)
        builder = decided(other) if any(own.delay for own in other.picks) else None
        if builder and isinstance(builder.scheme, Langevin) and not _has_related_errors(builder):
            return self._in_turn(other, decided, smooth)
        return found

    def _in_turn(
        self,
        start: Hypothesis,
        decided: Callable[[Hypothesis], RowBuilder | None],
        smooth: Callable[[], Round],
    ) -> Round:
        """The estimator and the terms, until no new term appears."""
        found = None
        for _ in range(_MOST_ROUNDS):
            if (builder := decided(start)) is None:
                found = smooth()
            elif found and all(isinstance(own.scheme, Autoregression) for own in (builder, found.builder)):
                break
            else:
                found = self.searched(start, builder)
            if {own.form for own in found.hypothesis.picks} <= {own.form for own in start.picks}:
                break
            start = self.with_usual(found.hypothesis)
        assert found
        return found

    def searched(
        self, start: Hypothesis, builder: RowBuilder, sample: Sample | None = None, only: bool = False
    ) -> Round:
        """With `only`, no terms are tried but those of the start."""
        spec, blocks = self.prepared(start)
        self.make_room()
        sample = sample or Sample.of(blocks, builder, plenty=True)
        if not sample.parts:
            raise NoPairs(NO_PAIRS)
        library, searches, choices = self.language.candidates(start.order), [], []
        candidates = [own for own in library if not only or own.name in {pick.name for pick in start.picks}]
        if candidates:
            kinds = f" and {len(spec.known.types)} kinds" * bool(start.kinds and spec.known.type_names[1:])
            forces = "with" if builder.scheme.is_stochastic else "without"
            count = sum(not own.late for own in candidates)  # a late one is tried only among the delays
            self.say(f"trying {count} candidates in order {start.order}, {forces} random forces{kinds}")
        for xi in (False, True)[: 1 + spec.known.layout.has_xi]:
            own, types = {c.name: c for c in candidates if c.changes_xi == xi}, np.unique(sample.labels.type)
            panels = [
                Panel.of(sample, CoupledKernels(xi, (on,), ()), is_relative=True) for on in types.tolist()
            ]
            design = Design.of(sample, panels, partial(self.language.system, start), self.place.spread)
            searches.append(Search(design, list(own.values()), isinstance(builder.scheme, Autoregression)))
            picks = [GIVEN, *(pick for pick in start.picks if pick.name in own)]
            choices.append(searches[-1].run(picks, partial(self.place.remembered, str(next(self._numbers)))))
        self._searched.extend(zip(searches, choices, strict=True))
        order, kept = (
            [own.name for own in library],
            (pick for own in choices for pick in own.fit.picks if pick != GIVEN),
        )
        found = replace(start, picks=tuple(sorted(kept, key=lambda pick: order.index(pick.name))))
        has = (
            {name for pick in (GIVEN, *found.picks) for name in self.language.system(found, pick).terms}
            if found.strengths
            else set()
        )
        found = replace(found, strengths=tuple(own for own in found.strengths if own[0] in has))
        return Round(found, blocks, builder, searches, choices)

    def or_on_the_past(self, found: Round) -> Round:
        """The round, unless it is a smooth law that explains too little. Smoothed tracks lead to one."""
        spec, blocks = self.prepared(start := self.with_usual(replace(found.hypothesis, picks=())))
        if found.is_random or found.builder.derivatives.method not in ("high_order", "weak"):
            return found
        if spec.random is False or found.systematic < UNEXPLAINED:
            return found
        return self.searched(start, autoregression_for(spec, Pilot.of(spec, blocks)))

    def _if_better(self, found: Round, other: Hypothesis) -> Round | None:
        """The search under other dynamics, if the same terms do clearly better there."""
        design = found.design.under(partial(self.language.system, other))
        if not design.criterion.accepts(design.compare(found.fit, design.fit(found.fit.parts))):
            return None
        return self.searched(other, found.builder, design.sample)

    def with_best_weights(self, found: Round) -> Round:
        """Only groups of different sizes can tell whether the pulls add up or are averaged."""
        if len({block.group.counts for block in found.blocks.blocks}) < 2:
            return found
        other = replace(found.hypothesis, normalize=not found.hypothesis.normalize)
        return self._if_better(found, other) or found

    def with_reach(self, found: Round) -> tuple[Round, float | None]:
        """A cutoff is widened while that gains, and then drawn in to where the data show an interaction."""
        limit = min((own / 2 for own in self.runs[0].box or () if own), default=np.inf)
        for _ in range(_MOST_WIDENINGS if found.hypothesis.cutoff else 0):
            wider = min(roundest(_WIDER * (found.hypothesis.cutoff or 0), 0.03), limit)
            if not (better := self._if_better(found, replace(found.hypothesis, cutoff=wider))):
                break
            found = better
        reach = _reach(found)
        # Without random forces, a tail that these coarse bases cannot show may still be far above the noise.
        if reach and found.is_random and reach < (found.hypothesis.cutoff or limit):
            found = replace(found, hypothesis=replace(found.hypothesis, cutoff=reach))
        return found, reach


def _has_related_errors(builder: RowBuilder) -> bool:
    return isinstance(builder.scheme, Langevin) and builder.scheme.has_related_errors


def _is_of_distance(term: Term) -> bool:
    return term.pairwise and bool(term.variables) and term.variables[0].polar == "radius"


def _reach(found: Round) -> float | None:
    fits = [(search.design, choice.fit) for search, choice in zip(found.searches, found.choices, strict=True)]
    between = [(term, basis) for _, fit in fits for _, term, basis in fit.kernels if term.interacts]
    if not between or not all(
        _is_of_distance(term) and not (term.nearest or term.is_mean) for term, _ in between
    ):
        return None
    edges = np.unique(np.concatenate([basis.axes[0].edges for _, basis in between]))
    reach = None
    for edge in edges[edges < _NEARLY_ALL * edges[-1]][::-1].tolist():
        cut = (
            design.compare(design.fit(fit.parts, fit, prior=partial(_within, edge)), fit)
            for design, fit in fits
        )
        # To cut a kernel off is a claim, so the burden of proof is reversed: it may lose no more than noise.
        if any(own.size > 2 * own.dispersion for own in cut):
            break
        reach = edge
    return reach and roundest(1.03 * reach, 0.03)


def _within(reach: float, regressor: Regressor) -> Regressor:
    """With only the basis functions that end before this distance."""
    if not (kernel := regressor.columns.kernel) or not _is_of_distance(kernel[1]):
        return regressor
    axis = kernel[2].axes[0]
    kept = np.repeat(axis.knots[axis.degree + 1 :] <= reach, kernel[2].size // axis.size)
    return Regressor(regressor.columns, regressor.root * kept[:, None])
