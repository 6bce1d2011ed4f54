"""Stepwise selection: adds a term, drops one, or puts one in the place of another, while that is preferred.

A fit is preferred to another if its held-out gain exceeds what the criterion needs for its extra cost. So a
costlier model must be clearly better, and among equals the cheaper one wins.

An effective model has no term that is exactly 0, so to ask of each usual term whether it is there has no
stable answer. Their priors shrink them instead: those of each agent alone always stay, and the interactions
come and go as one.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property, partial
from itertools import combinations
from typing import Any, NamedTuple

from lddisc.inference.comparison import factors
from lddisc.inference.comparison.design import Design, Fit, Part
from lddisc.inference.comparison.ladders import delays_for, radii_for
from lddisc.inference.findings import Effect
from lddisc.inference.regression.gains import UNEXPLAINED, Criterion
from lddisc.inference.specification import Candidate, Pick

_PROBES = (0.05, 0.3, 0.6)  # where a varied value is first tried, among its list
_VARIANT_PROBES, _VARIANT_COST = (0.1, 0.35, 0.6, 0.85), 0.6  # for a delay, and for the radius of a mean
_MOST_EFFORT = 2.0
_BESIDE_OWN_PAST = 0.25**2  # the weight of a delay: only the neighbours' part of a delayed pull is left
_ABSENT, _ERRORS = 0.25, 2.0  # of the least effect, which a pull must be under by so many standard errors
_POLISHED = 3  # moves
_POLISHING = 1.0  # times the worth of a part: the most that polishing is expected to add
_MOST_MOVES = 20
_ROOM = 3e8  # bytes, for the columns that are kept from move to move
_ONE_TRY = 1 / 3  # the gain that is significant in one try, over that in a search of the library
_LEEWAY = 3.0  # in needed gains: a swap that seems to lose more is not tried


def probes(candidate: Candidate) -> list[Pick]:
    """The values at which it is first tried."""
    count = candidate.rungs
    rungs = range(count) if count <= len(_PROBES) else (int(count * share) for share in _PROBES)
    return [Pick(candidate.name, rung) for rung in rungs]


class Trial(NamedTuple):
    """A candidate's held-out gain beside the chosen terms: as a share of the sum of squares of the motion,
    over the gain that it needs, in standard errors, and as a share of the pull.
    """

    pick: Pick
    is_kept: bool
    share: float
    ratio: float
    z: float
    effect: Effect | None = None


class Choice(NamedTuple):
    fit: Fit
    trials: Sequence[Trial]


@dataclass(frozen=True)
class Search:
    design: Design
    candidates: Sequence[Candidate]
    is_effective: bool = False
    _rungs: dict[str, Pick] = field(default_factory=dict)  # those that have been polished

    @cached_property
    def _by_name(self) -> Mapping[str, Candidate]:
        return {own.name: own for own in self.candidates}

    def _standard(self, interacts: bool) -> list[Part]:
        """The usual terms that an effective model does not choose among."""
        usual = (own for own in self.candidates if self.is_effective and own.usual and own.cause)
        return [Part(Pick(own.name)) for own in usual if own.interacts == interacts]

    def _set_of(self, part: Part) -> list[Pick]:
        together = [own.pick for own in self._standard(True)]
        return together if part.pick.plain in together else [part.pick.plain]

    def _chosen(self, fit: Fit) -> Iterator[tuple[Candidate, float]]:
        """Each candidate, and the share of its price that is due."""
        together = [own.pick for own in self._standard(True)]
        for pick in (own for own in fit.picks if own.name in self._by_name):
            yield self._by_name[pick.name], _ONE_TRY / len(together) if pick.plain in together else 1.0

    def _variations(self, fit: Fit, per_delay: float = 1.0) -> float:
        """Each mean and factor counts, and once there is a delay each value that it takes, 0 included."""
        delays = {part.pick.delay for part in self._between(fit)}
        others = sum(bool(pick.radius) + factors.count(pick.factors) for pick in fit.picks)
        return per_delay * len(delays) * any(delays) + others

    def cost(self, fit: Fit) -> float:
        terms = sum(share * own.cost for own, share in self._chosen(fit))
        return terms + _VARIANT_COST * self._variations(fit)

    def weight(self, fit: Fit) -> float:
        terms = sum(share * own.weight for own, share in self._chosen(fit))
        return terms + self._variations(fit, _BESIDE_OWN_PAST if self.is_effective else 1)

    def merit(self, old: Fit, new: Fit, least: float | None = None) -> float:
        """How far the new fit is to be preferred, in units of the gain that a plain term needs.

        `least` replaces the least effect of the design.
        """
        gain = self.design.compare(*sorted((old, new), key=_loss, reverse=True))
        needed = (self.design.criterion if least is None else Criterion(least)).needed
        price = needed(gain, self.cost(new) - self.cost(old), self.weight(new) - self.weight(old))
        return (old.loss - new.loss - price) / needed(gain)

    def _offers(self, fit: Fit) -> Iterator[Part]:
        for own in (own for own in self.candidates if own.name not in fit.names and not own.late):
            yield from map(Part, [self._rungs[own.name]] if own.name in self._rungs else probes(own))

    def _instead(self, fit: Fit, dropped: Sequence[Part], *added: Part) -> Fit:
        """Each part goes or comes with the rest of its set. Those that are `added` stand last."""
        gone, come = ({pick for part in parts for pick in self._set_of(part)} for parts in (dropped, added))
        kept = [own for own in fit.parts if own not in dropped and own.pick.plain not in gone - come]
        there = {own.pick.plain for own in (*kept, *added)}
        return self.design.fit([*kept, *map(Part, sorted(come - there)), *added], fit)

    @cached_property
    def _ladders(self) -> dict[str, Sequence[float]]:
        return {"delay": delays_for(self.design.sample), "radius": radii_for(self.design.sample)}

    def _descended(
        self, fit: Fit, parts: Sequence[Part], key: str, values: Sequence[float]
    ) -> tuple[Fit, Sequence[Part]]:
        """With the best of these values for one field of the parts' picks, from its present one downhill."""
        step = max(len(values) // 8, 1) if values[1:] else 0
        while step:
            at = min(range(len(values)), key=lambda k: abs(values[k] - getattr(parts[0].pick, key)))
            near = (values[k] for k in (at - step, at + step) if 0 <= k < len(values))
            moves = [[_with(part, key, own) for part in parts] for own in near]
            self.design.prepare(part for own in moves for part in own)
            best = min((self._instead(fit, parts, *own) for own in moves), key=_loss)
            if best.loss < fit.loss and self._is_sound(fit, best):
                fit, parts = best, best.parts[-len(parts) :]
            else:
                step //= 2
        return fit, parts

    def _is_sound(self, old: Fit, new: Fit) -> bool:
        """Large pulls that cancel, one of them a little late, make the derivative of any smooth motion."""
        is_at_risk = not self.design.sample.scheme.is_stochastic and any(own.delay for own in new.picks)
        return not is_at_risk or new.effort <= _MOST_EFFORT * max(old.effort, self.design.whole)

    def _between(self, fit: Fit) -> list[Part]:
        return [part for part in self._free(fit) if self._by_name[part.pick.name].interacts]

    def _changed(self, fit: Fit, moves: Sequence[Mapping[Part, Part]], key: str) -> list[Fit]:
        """The best of these changes of parts, with the best value of the field that they vary."""
        self.design.prepare(part for own in moves for part in own.values())
        fits = self.design.spread(lambda own: self._instead(fit, list(own), *own.values()), moves)
        sound = [(own, move) for own, move in zip(fits, moves, strict=True) if self._is_sound(fit, own)]
        if not sound:
            return []
        found, move = max(sound, key=lambda own: self.merit(fit, own[0], 0.0))
        parts = list(move.values())
        is_promising = found.loss <= fit.loss and getattr(parts[0].pick, key)
        return [self._descended(found, parts, key, self._ladders[key])[0] if is_promising else found]

    def _means(self, fit: Fit) -> Iterator[Fit]:
        """An interaction as a mean in place of a sum, or the reverse."""
        for part in (part for part in self._between(fit) if self._by_name[part.pick.name].is_sum):
            pick, radii = part.pick, _spread_over(self._ladders["radius"])
            means = (
                [(0.0, False), (pick.radius, not pick.itself)]
                if pick.radius
                else [(own, True) for own in radii]
            )
            moves = [{part: part._replace(pick=pick._replace(radius=a, itself=b))} for a, b in means]
            yield from self._changed(fit, moves, "radius")

    def _with_factors(self, fit: Fit) -> list[Fit]:
        """A term with one more input as a factor, or one fewer."""
        moves = [
            (part, _with(part, "factors", own))
            for part in self._free(fit) * bool(self.design.sample.known.layout.inputs)
            for own in factors.neighbouring(self.design.sample, part.pick.factors, self._is_pairwise(part))
        ]
        self.design.prepare(new for _, new in moves)
        return list(self.design.spread(lambda own: self._instead(fit, own[:1], own[1]), moves))

    def _is_pairwise(self, part: Part) -> bool:
        return all(own.pairwise for own in self.design.system_of(part.pick).terms.values())

    def _best_delays(self, fit: Fit) -> Fit | None:
        """With an interaction delayed or no longer so, all at one delay, or a late one added, if it pays."""
        if not (between := self._between(fit)) or not (delays := _spread_over(self._ladders["delay"])):
            return None
        controls = self.design.own_past()
        base = self.design.fit([*fit.parts, *controls], fit) if controls else fit
        late = {part.pick.delay for part in between} - {0.0}
        moves = [{part: _with(part, "delay", own) for part in between} for own in late or delays]
        for part in between if late or between[1:] else ():
            moves += [
                {part: _with(part, "delay", own)} for own in [0.0] * bool(part.pick.delay) or (*late, *delays)
            ]
        absent = (own for own in self.candidates if own.late and own.name not in fit.names)
        added = [Part(Pick(own.name)) for own in absent if self.is_effective]
        further = [{part: _with(part, "delay", own)} for part in added for own in delays]
        tried = [own for each in (moves, further) for own in self._changed(base, each, "delay")]
        tried += [self._instead(base, [part]) for part in between if part not in self._droppable(fit)]
        if not (found := max(tried, key=partial(self.merit, base), default=None)):
            return None
        bare = self.design.fit([own for own in found.parts if own not in controls], found)
        is_new = set(bare.picks) != set(fit.picks)
        return bare if is_new and self.merit(base, found) > 0 and self._is_worth_a_delay(fit, bare) else None

    def _is_worth_a_delay(self, old: Fit, new: Fit) -> bool:
        """A centred derivative of random motion goes with any past velocity, which explains little."""
        is_exempt = self.design.sample.scheme.is_stochastic or self._variations(new) <= self._variations(old)
        return is_exempt or new.loss < max(old.loss / 2, UNEXPLAINED * self.design.whole)

    def _polished(self, fit: Fit, part: Part) -> Fit:
        """With the part's best value, and with a finer basis if that gains."""
        rungs = self._by_name[part.pick.name].rungs if part in self._free(fit) else 1
        fit, (part,) = self._descended(fit, [part], "rung", range(rungs))
        if part.pick.radius:
            fit, (part,) = self._descended(fit, [part], "radius", self._ladders["radius"])
        pick = part.pick
        if rungs > len(_PROBES):
            self._rungs[pick.name] = pick.plain
        # Otherwise a rule of the nearest would stand in for the knots that a steep kernel lacks.
        if not part.is_fine and fit.variables(part) in (1, 1 + self.design.sample.is_clean):
            fine = self._instead(fit, [part], Part(pick, True))
            if Criterion(self.design.criterion.least / 2).accepts(self.design.compare(fit, fine)):
                return fine
        return fit

    def _settled(self, fit: Fit) -> Fit:
        for part in fit.parts:
            fit = self._polished(fit, part)
        return min(fit, self.design.fit(fit.parts, fit, retune=True), key=_loss)

    def _free(self, fit: Fit) -> list[Part]:
        """The parts that are no candidates always stay."""
        staying = [own.pick for own in self._standard(False)]
        return [part for part in fit.parts if part.pick.name in self._by_name and part.pick not in staying]

    def _droppable(self, fit: Fit) -> list[Part]:
        """A late part comes and goes with the delays, which have their own controls."""
        return [part for part in self._free(fit) if not self._by_name[part.pick.name].late]

    def _ranked(self, fit: Fit, moves: Sequence[Fit]) -> list[Fit]:
        """Each move has added its last part. The most promising are polished."""

        def rank(moves: Sequence[Fit]) -> list[Fit]:
            return sorted(moves, key=lambda own: -self.merit(fit, own))

        ranked = rank(moves)
        best = [own for own in _each_candidate(ranked) if self._is_promising(fit, own)][:_POLISHED]
        others = (own for own in ranked if not any(own is each for each in best))
        return rank([*self.design.spread(lambda own: self._polished(own, own.parts[-1]), best), *others])

    def _is_promising(self, old: Fit, new: Fit) -> bool:
        """Whether polishing might make it pay, by multiplying what its last part gains."""
        unit = self.design.criterion.needed(self.design.compare(old, new))
        return self.merit(old, new) + _POLISHING * new.worth[new.parts[-1]] / unit > 0

    def _additions(self, fit: Fit, but: str = "") -> list[Fit]:
        self.design.prepare(offers := [own for own in self._offers(fit) if own.pick.name != but])
        return self._ranked(fit, list(self.design.spread(partial(self._instead, fit, []), offers)))

    def _swaps(self, fit: Fit, additions: Sequence[Fit]) -> list[Fit]:
        """A newcomer takes the place of the term that it makes most dispensable, or of the two."""

        def swap(added: Fit) -> Fit | None:
            weakest = sorted(self._droppable(fit), key=added.worth.__getitem__)[:2]
            room = (
                fit.loss
                - added.loss
                + _LEEWAY * self.design.criterion.needed(self.design.compare(fit, added))
            )
            if not (weakest := [part for part in weakest if added.worth[part] < room + fit.worth[part] / 10]):
                return None
            each = (self._instead(added, own) for k in (1, 2) for own in combinations(weakest, k))
            best = max(each, key=lambda own: self.merit(fit, own))
            return self.design.fit(best.parts, best.without(best.parts[-1]))

        return self._ranked(fit, [own for own in self.design.spread(swap, additions) if own])

    def _splits(self, fit: Fit) -> Iterator[Fit]:
        """A kernel of two variables may be the sum of two simpler terms, of which a constant gains nothing
        by itself.
        """

        def simple(start: Fit, but: Part) -> list[Fit]:
            return [
                own for own in self._additions(start, but.pick.name) if self.weight(own) < self.weight(fit)
            ]

        for part in (part for part in self._free(fit) if fit.variables(part) > 1):
            firsts = simple(self._instead(fit, [part]), part)
            for first in firsts[:1] + [own for own in firsts[1:] if not own.variables(own.parts[-1])]:
                for second in sorted(simple(first, part), key=_loss)[:1]:
                    yield self._settled(second)

    def _drops(self, fit: Fit) -> Iterator[Fit]:
        """Those that are preferred. A set stays if one of its terms pays by itself, for the gain of another
        may scatter so widely between the folds that their sum shows nothing.
        """
        each = replace(self, is_effective=False)
        for without in (self._instead(fit, [part]) for part in self._droppable(fit)):
            gone = [own for own in fit.parts if own not in without.parts]
            alone = (each._instead(without, [], own) for own in gone if gone[1:])
            if self.merit(fit, without) > 0 and all(each.merit(without, own) <= 0 for own in alone):
                yield without

    def _best_move(self, fit: Fit, seen: Counter[frozenset[Pick]]) -> Fit | None:
        """Preferences can go in a circle, as each pair of fits has its own dispersion. An addition may
        always lead back to a model that was `seen`, and a drop only on the first visit to the one that it
        leaves. So a search does not stop while a term pays to be added.
        """

        def unseen(moves: Iterable[Fit]) -> Iterator[Fit]:
            return (own for own in moves if frozenset(own.picks) not in seen)

        def best(moves: Iterable[Fit]) -> Fit | None:
            preferred = (own for own in moves if self.merit(fit, own) > 0 and self._is_sound(fit, own))
            return max(preferred, key=partial(self.merit, fit), default=None)

        if varied := best(unseen(self._with_factors(fit))) or best(unseen(self._means(fit))):
            return varied
        if (delayed := self._best_delays(fit)) and frozenset(delayed.picks) not in seen:
            return delayed
        drops = unseen(self._drops(fit)) if seen[frozenset(fit.picks)] > 1 else self._drops(fit)
        if dropped := max(drops, key=partial(self.merit, fit), default=None):
            return dropped
        additions = self._additions(fit)
        return best(additions) or best(unseen(self._swaps(fit, additions))) or best(unseen(self._splits(fit)))

    def _without_the_absent(self, fit: Fit) -> Fit:
        """Ample data can show that one of an effective model's usual interactions pulls next to nothing."""
        together = {own.pick.name for own in self._standard(True)}
        for part in (part for part in fit.parts if part.pick.name in together):
            other = self.design.fit([own for own in fit.parts if own != part], fit)
            if (
                other.names & together
                and self.design.compare(other, fit).share(_ERRORS) < _ABSENT * self.design.criterion.least
            ):
                return other
        return fit

    def _make_room(self, fit: Fit) -> None:
        """Every move asks for the offers again, and for variants of the fit's own parts."""
        variants = sorted((own for own in self.design.columns if own.pick.name in fit.names), key=repr)
        self.design.keep_only(
            fit, [*self._offers(fit), *variants, *sorted(self.design.columns, key=repr)], _ROOM
        )

    def _parts(self, start: Sequence[Pick]) -> dict[str, Any]:
        picks = (pick for part in (*map(Part, start), *self._standard(False)) for pick in self._set_of(part))
        first = {pick.name: pick for pick in (*picks, *start)}
        fit = self._settled(self.design.fit(list(map(Part, first.values()))))
        seen = Counter[frozenset[Pick]]()
        for _ in range(_MOST_MOVES):
            seen[frozenset(fit.picks)] += 1
            self._make_room(fit)
            if not (move := self._best_move(fit, seen)):
                break
            fit = self._settled(move)
        fit = self._without_the_absent(fit)
        return {
            "parts": fit.parts,
            "trials": [[*own[:-1], own.effect and astuple(own.effect)] for own in self._trials(fit)],
        }

    def run(self, start: Sequence[Pick], remembered: Callable[[Callable[[], Any]], Any]) -> Choice:
        """The chosen terms. `remembered` may have the outcome, as a tree, from an earlier process."""
        found = remembered(partial(self._parts, start))
        fit = self.design.fit([Part(Pick(*pick), is_fine) for pick, is_fine in found["parts"]])
        trials = [
            Trial(Pick(*pick), is_kept, share, ratio, z, Effect(*effect))
            for pick, is_kept, share, ratio, z, effect in found["trials"]
        ]
        return Choice(fit, trials)

    def _trials(self, fit: Fit) -> list[Trial]:
        def trial(pick: Pick, without: Fit, beside: Fit) -> Trial:
            gain, own = self.design.compare(without, beside), self._by_name[pick.name]
            share, ratio = (
                gain.size / (self.design.whole or 1),
                gain.size / self.design.criterion.needed(gain, own.cost, own.weight),
            )
            return Trial(pick, beside is fit, share, ratio, gain.z, Effect.of(gain))

        each = replace(self, is_effective=False)
        kept = [trial(part.pick, each._instead(fit, [part]), fit) for part in each._free(fit)]
        return kept + [trial(own.picks[-1], fit, own) for own in _each_candidate(each._additions(fit))]


def _with(part: Part, key: str, value: Any) -> Part:
    return part._replace(pick=part.pick._replace(**{key: value}))


def _spread_over(values: Sequence[float]) -> list[float]:
    return list(dict.fromkeys(values[int(len(values) * share)] for share in _VARIANT_PROBES if values))


def _loss(fit: Fit) -> float:
    return fit.loss


def _each_candidate(moves: Sequence[Fit]) -> Iterator[Fit]:
    """The first move that adds it."""
    seen = set()
    for own in moves:
        if (name := own.picks[-1].name) not in seen:
            seen.add(name)
            yield own
