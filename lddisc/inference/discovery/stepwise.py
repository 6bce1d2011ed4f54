"""Chooses terms one move at a time: add one, drop one, or put one in the place of another."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from lddisc.inference.discovery.bench import Bench, Fit, Part
from lddisc.inference.discovery.hypotheses import Candidate, Pick

# In units of what one coefficient gains by fitting chance. The best of some 50 candidates, each with a dozen
# priors, gains 2 ln(50 * 12 / 0.01) = 22 once in a hundred times where none acts, and less when held out.
BEYOND_CHANCE = 20.0
_STEADY = 2.0  # standard errors of a gain, by its scatter over the folds
# As shares of the model's pull. A term below the first may only mend the errors of the bases and of the
# derivatives, unless it takes half of what is left. Below the second it always may.
_SLIGHT, _NEGLIGIBLE = 0.04, 0.005
# Beyond this cost each term needs more than the last: in real motion, almost anything gains a little.
_FEW_TERMS = 4.5
_PROBES = (0.05, 0.3, 0.6)  # where a varied value is first tried, among its list
_POLISHED = 3  # moves
_MOST_MOVES = 20
_LEEWAY = 3.0  # in needed gains: a swap that seems to lose more is not tried
_WORTH_REFINING = 0.25  # of the motion: a model that leaves more lacks something else than knots
_NEAR, _MOST_NEAR = 0.5, 2  # a difference in merit, and so many fits


def needed_gain(loss: float, whole: float, independent: float) -> float:
    """For a kernel of one variable, in a model that leaves this loss of the whole."""
    pull = max(whole - loss, 0.0)
    floor = np.clip(loss, _NEGLIGIBLE**2 * pull, _SLIGHT**2 * pull)
    return float(max(BEYOND_CHANCE * loss / independent, floor, np.finfo(float).tiny))


def _steadiness(before: Fit, after: Fit) -> float:
    """The fall of the loss in a usual fold, in standard errors. One fold alone cannot make it large."""
    has_rows = (before.losses > 0) & (after.losses > 0)
    falls = np.log(before.losses[has_rows] / after.losses[has_rows])
    return float(falls.mean() * np.sqrt(len(falls)) / falls.std(ddof=1)) if len(set(falls)) > 1 else 0.0


class Trial(NamedTuple):
    """A candidate's held-out gain beside the chosen terms: as a share of the motion, over the gain that it
    needs, and in standard errors.
    """

    pick: Pick
    is_kept: bool
    share: float
    ratio: float
    steadiness: float


@dataclass(frozen=True)
class Search:
    bench: Bench
    candidates: Sequence[Candidate]
    _rungs: dict[str, set[int]] = field(default_factory=dict)  # those that have been polished

    @cached_property
    def _by_name(self) -> Mapping[str, Candidate]:
        return {own.name: own for own in self.candidates}

    @cached_property
    def whole(self) -> float:
        return self.bench.fit(()).loss

    def cost(self, fit: Fit) -> float:
        total = sum(self._by_name[pick.name].cost for pick in fit.picks if pick.name in self._by_name)
        return total + max(total - _FEW_TERMS, 0) ** 2 / 2

    def needed(self, *fits: Fit) -> float:
        return needed_gain(min(own.loss for own in fits), self.whole, self.bench.independent)

    def merit(self, old: Fit, new: Fit) -> float:
        """How far the new fit is to be preferred, in units of the gain that a term needs."""
        extra = self.cost(new) - self.cost(old)
        merit = (old.loss - new.loss) / self.needed(old, new) - extra
        simpler, richer = (old, new) if extra > 0 else (new, old)
        if abs(extra) > _NEAR and _steadiness(simpler, richer) < _STEADY:
            return min(merit, -extra) if extra > 0 else max(merit, -extra)
        return merit

    def _offers(self, fit: Fit) -> Iterator[Part]:
        for own in (own for own in self.candidates if own.name not in dict(fit.picks)):
            probes = range(own.rungs) if own.rungs <= len(_PROBES) else (int(own.rungs * p) for p in _PROBES)
            yield from (Part(Pick(own.name, rung)) for rung in self._rungs.get(own.name) or probes)

    def _instead(self, fit: Fit, dropped: Sequence[Part], *added: Part) -> Fit:
        return self.bench.fit([*(part for part in fit.parts if part not in dropped), *added], fit)

    def _polished(self, fit: Fit, part: Part) -> Fit:
        """With the part's best value, and with a finer basis if that gains."""
        pick, rungs = part.pick, self._by_name[part.pick.name].rungs if part in self._free(fit) else 1
        step = max(rungs // 8, 1)
        while step and rungs > 1:
            near = [pick._replace(rung=k) for k in (pick.rung - step, pick.rung + step) if 0 <= k < rungs]
            best = min((self._instead(fit, [part], Part(own, part.is_fine)) for own in near), key=_loss)
            if best.loss < fit.loss:
                fit, part, pick = best, best.parts[-1], best.picks[-1]
            else:
                step //= 2
        if rungs > len(_PROBES):
            self._rungs[pick.name] = {pick.rung}
        if not part.is_fine and self._is_worth_refining(fit, part):
            fine = self._instead(fit, [part], Part(pick, True))
            if fit.loss - fine.loss > BEYOND_CHANCE * fine.loss / self.bench.independent:
                return fine
        return fit

    def _is_worth_refining(self, fit: Fit, part: Part) -> bool:
        """Otherwise a rule of the nearest would stand in for the knots that a steep kernel lacks."""
        if chance := self.bench.scheme.chance:
            return not chance.forward and fit.variables(part) == 1
        return fit.loss < _WORTH_REFINING * self.whole

    def _settled(self, fit: Fit) -> Fit:
        for part in fit.parts:
            fit = self._polished(fit, part)
        return min(fit, self.bench.fit(fit.parts, fit, anew=True), key=_loss)

    def _free(self, fit: Fit) -> list[Part]:
        """The parts that are no candidates always stay."""
        return [part for part in fit.parts if part.pick.name in self._by_name]

    def _ranked(self, fit: Fit, moves: Sequence[Fit]) -> list[Fit]:
        """Each move has added its last part. The most promising are polished."""

        def rank(moves: Sequence[Fit]) -> list[Fit]:
            return sorted(moves, key=lambda own: -self.merit(fit, own))

        best = list(_each_candidate(rank(moves)))[:_POLISHED]
        others = (own for own in moves if not any(own is each for each in best))
        return rank([*self.bench.spread(lambda own: self._polished(own, own.parts[-1]), best), *others])

    def _additions(self, fit: Fit, but: str = "") -> list[Fit]:
        self.bench.prepare(offers := [own for own in self._offers(fit) if own.pick.name != but])
        return self._ranked(fit, list(self.bench.spread(partial(self._instead, fit, []), offers)))

    def _swaps(self, fit: Fit, additions: Sequence[Fit]) -> list[Fit]:
        """A newcomer takes the place of the term that it makes most dispensable, or of the two."""

        def swap(added: Fit) -> Fit | None:
            weakest = sorted(self._free(fit), key=added.worth.__getitem__)[:2]
            room = fit.loss - added.loss + _LEEWAY * self.needed(fit)
            if not (weakest := [part for part in weakest if added.worth[part] < room + fit.worth[part] / 10]):
                return None
            each = (self._instead(added, own) for k in (1, 2) for own in combinations(weakest, k))
            best = max(each, key=lambda own: self.merit(fit, own))
            return self.bench.fit(best.parts, best.without(best.parts[-1]))

        return self._ranked(fit, [own for own in self.bench.spread(swap, additions) if own])

    def _splits(self, fit: Fit) -> Iterator[Fit]:
        """A kernel of two variables may be the sum of two simpler terms, of which a constant gains nothing
        by itself.
        """

        def simple(start: Fit, but: Part) -> list[Fit]:
            return [own for own in self._additions(start, but.pick.name) if self.cost(own) < self.cost(fit)]

        for part in (part for part in self._free(fit) if fit.variables(part) > 1):
            firsts = simple(self._instead(fit, [part]), part)
            for first in firsts[:1] + [own for own in firsts[1:] if not own.variables(own.parts[-1])]:
                yield from simple(first, part)[:1]

    def run(self, start: Sequence[Pick]) -> "Choice":
        bare = self.bench.fit([Part(pick) for pick in start])
        fit, seen = self._settled(self.bench.fit(bare.parts, bare, anew=True)), set()
        additions: list[Fit] = []
        swaps: list[Fit] = []
        for _ in range(_MOST_MOVES):
            seen.add(frozenset(fit.picks))

            def best(moves: Sequence[Fit], fit: Fit = fit) -> Fit | None:
                new = [own for own in moves if frozenset(own.picks) not in seen and self.merit(fit, own) > 0]
                return max(new, key=lambda own: self.merit(fit, own), default=None)

            drops = [self._instead(fit, [part]) for part in self._free(fit)]
            move = best(drops) or best(additions := self._additions(fit))
            move = move or best(swaps := self._swaps(fit, additions))
            if not (move := move or best(list(self._splits(fit)))):
                break
            fit = self._settled(move)
        near = sorted((*drops, *swaps), key=lambda own: -self.merit(fit, own))
        distinct = {
            frozenset(dict(own.picks)): own for own in reversed(near) if self.merit(fit, own) > -_NEAR
        }
        near = sorted(distinct.values(), key=lambda own: -self.merit(fit, own))[:_MOST_NEAR]
        return Choice(fit, near, self._trials(fit, additions), fit.loss / (self.whole or 1))

    def resumed(self, start: Sequence[Pick], remembered: Callable[[Callable[[], Any]], Any]) -> "Choice":
        """As `run`, but by way of a tree, which `remembered` may have from an earlier process."""

        def outcome() -> dict[str, Any]:
            choice = self.run(start)
            fits, rungs = [own.tree for own in (choice.fit, *choice.near)], self._rungs.items()
            return {"fits": fits, "trials": choice.trials, "rungs": {name: list(own) for name, own in rungs}}

        found = remembered(outcome)
        self._rungs.update({name: set(own) for name, own in found["rungs"].items()})
        fit, *near = map(self.bench.restored, found["fits"])
        trials = [Trial(Pick(*pick), *rest) for pick, *rest in found["trials"]]
        return Choice(fit, near, trials, fit.loss / (self.whole or 1))

    def choice_of(self, fit: Fit) -> "Choice":
        return Choice(fit, (), self._trials(fit, self._additions(fit)), fit.loss / (self.whole or 1))

    def _trials(self, fit: Fit, additions: Sequence[Fit]) -> list[Trial]:
        def trial(pick: Pick, without: Fit, beside: Fit) -> Trial:
            gain, cost = without.loss - beside.loss, self.cost(beside) - self.cost(without)
            share, ratio = gain / (self.whole or 1), gain / (cost * self.needed(beside))
            return Trial(pick, beside is fit, share, ratio, _steadiness(without, beside))

        kept = [trial(part.pick, self._instead(fit, [part]), fit) for part in self._free(fit)]
        rejected = (own for own in _each_candidate(additions) if own.picks[-1].name not in dict(fit.picks))
        return kept + [trial(own.picks[-1], fit, own) for own in rejected]


class Choice(NamedTuple):
    """`near` are fits with other terms that do nearly as well. `left` is the share that the fit leaves."""

    fit: Fit
    near: Sequence[Fit]
    trials: Sequence[Trial]
    left: float


def _loss(fit: Fit) -> float:
    return fit.loss


def _each_candidate(moves: Sequence[Fit]) -> Iterator[Fit]:
    """The first move that adds it."""
    seen = set()
    for own in moves:
        if (name := own.picks[-1].name) not in seen:
            seen.add(name)
            yield own
