"""Many kinds, by how the agents respond: a mixture of regressions that is grown, and then pruned.

With X_i and y_i the rows of unit i, the laws b_k and the labels z_i minimise

    sum_i w_i |y_i - X_i b_{z_i}|^2 + sum_k |b_k|^2

in turn, as in clusterwise regression (Späth, Computing 22, 367, 1979). The weights w_i are Huber's, so a unit
that no law fits moves none. Each new law starts from a unit that is fitted badly.

All that is done on one half of each track. A kind is judged on the other half, by what its members would lose
under their next best laws, each against a law that was fitted to other members.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from lddisc.inference.blocks import FOLDS
from lddisc.inference.discovery.influences import summed
from lddisc.inference.discovery.kinds import GAP
from lddisc.inference.discovery.responses import Responses
from lddisc.inference.regression.gains import UNUSUAL, Contrast, Criterion, Gain
from lddisc.model.trajectories import Array

MOST_KINDS, FEWEST_MEMBERS = 64, 4
_SPARE = 1.5  # times the most kinds: on the way, some are in pieces
_SEEDS = 48  # of a round
_TOLERANCES = (-4.0, -1.0)  # the logarithms of the share of its misfit that a seed may keep
_CIRCLES = (4, 8, 16, 32)  # the units that a new law is fitted to, step by step
_MOST_ROUNDS, _PATIENCE, _REFITS = 30, 2, 4
_WILD = 6.0  # times the median misfit in its kind: a unit with more is weighted down
_MOST_STRAYS, _RIVALS = 128, 16  # such units that are looked at again, and the kinds that each is tried in
_ROUNDING = 1e-10  # of the square of the rates


class Partition(NamedTuple):
    """Arrays are by unit. `ratios` are the held-out gains of the kinds over what they need, and `loss`
    is the held-out sum of squares, of which a fall counts from `needed` on. `finest` are the labels before
    kinds that differ only by degrees were joined, and `unexplained` is the share of the motion they leave.
    """

    labels: Array
    sureness: Array
    ratios: tuple[float, ...]
    is_graded: bool
    loss: float
    needed: float
    finest: Array
    unexplained: float


@dataclass(frozen=True)
class _Units:
    """The normal equations of each unit, and how many independent numbers they rest on."""

    grams: Array
    numbers: Array

    def misfits(self, laws: Array) -> Array:
        """(units, laws): mean squares."""
        steps = _extended(laws)
        squares = self.grams.reshape(len(self.grams), -1) @ _outer(steps).T
        return np.maximum(squares / np.maximum(self.numbers, 1)[:, None], _ROUNDING)

    def odds(self, misfits: Array) -> Array:
        """The probability of each kind, with a unit's variance integrated out. The sizes of the kinds decide
        where its own rows do not.
        """
        sizes = np.bincount(misfits.argmin(axis=1)[self.numbers > 0], minlength=misfits.shape[1])
        return scipy.special.softmax(
            np.log(sizes + _ROUNDING) - self.numbers[:, None] / 2 * np.log(misfits), axis=1
        )

    def products(self, *vectors: Array) -> Array:
        """(vectors, vectors, units): those of the residuals that each unit has with a vector of its own."""
        each = np.stack(vectors, axis=1)
        return np.moveaxis(each @ self.grams @ each.swapaxes(1, 2), 0, -1)

    def sums(self, groups: Array, count: int, weights: Array) -> Array:
        return summed(groups, count, self.grams, weights)

    def laws_for(self, misfits: Array) -> Array:
        """With each unit in the kind that suits it best."""
        labels = misfits.argmin(axis=1)
        weights = _weights(misfits.min(axis=1), labels, self.numbers)
        return _solved(self.sums(labels, misfits.shape[1], weights))

    def refined(self, laws: Array, refits: int = _REFITS) -> tuple[Array, Array]:
        """The laws, and the misfits under them. A law with too few members goes."""
        misfits = self.misfits(laws)
        for _ in range(refits):
            counts = np.bincount(misfits.argmin(axis=1)[self.numbers > 0], minlength=len(laws))
            misfits = misfits[:, counts >= min(FEWEST_MEMBERS, counts.max())]
            misfits = self.misfits(laws := self.laws_for(misfits))
        return laws, misfits

    def with_refits(self, misfits: Array) -> Array:
        """For the units that fit worst, what each would add to the misfit of a kind whose law then changed.

        A law is arbitrary where none of its members has been, such as at the shortest distances.
        """
        labels, count = misfits.argmin(axis=1), misfits.shape[1]
        weights = _weights(now := misfits.min(axis=1), labels, self.numbers)
        usual = np.array([weights[labels == kind].max(initial=1) for kind in range(count)])
        sums, found = self.sums(labels, count, weights), misfits.copy()
        for unit in np.argsort(-now * usual[labels])[: min(np.sum(weights < usual[labels]), _MOST_STRAYS)]:
            kinds, own = np.argsort(misfits[unit])[:_RIVALS], self.grams[unit]
            without = sums[kinds] - (weights[unit] * (kinds == labels[unit]))[:, None, None] * own
            after = _solved(without + usual[kinds, None, None] * own)
            step = after - _solved(without)
            others = np.einsum("ka,kab,kb->k", step, without[:, :-1, :-1], step) + np.sum(step**2, axis=1)
            added = np.sum(_extended(after) @ own * _extended(after), axis=1) + others / usual[kinds]
            found[unit, kinds] = np.maximum(added / max(self.numbers[unit], 1), _ROUNDING)
        return found

    def settled(self, misfits: Array) -> Array:
        """The misfits once strays have found their kinds. The smallest kind goes while its own members are
        as likely without it: it has then only gathered units that went where no other law had data.
        """

        def with_strays(misfits: Array) -> Array:
            for _ in range(2):
                misfits = self.misfits(self.laws_for(self.with_refits(misfits)))
            return misfits

        misfits = with_strays(misfits)
        while (count := misfits.shape[1]) > 2:
            smallest = np.bincount(labels := misfits.argmin(axis=1), minlength=count).argmin()
            fewer = with_strays(np.delete(misfits, smallest, axis=1))
            if (self.numbers * (labels == smallest)) @ np.log(fewer.min(axis=1) / misfits.min(axis=1)) > 0:
                break
            misfits = fewer
        return misfits


def _extended(laws: Array) -> Array:
    """[X y] times this is the residual."""
    return np.concatenate([-laws, np.ones((len(laws), 1))], axis=1)


def _outer(vectors: Array) -> Array:
    return (vectors[:, :, None] * vectors[:, None]).reshape(len(vectors), -1)


def _solved(grams: Array) -> Array:
    return np.linalg.solve(grams[:, :-1, :-1] + np.eye(grams.shape[1] - 1), grams[:, :-1, -1:])[..., 0]


def _cost_of_joining(sums: Array, sizes: Array, heirs: Array) -> Array:
    """By kind: the rise of the loss if it and its heir had one law. Theirs may differ only where one of the
    two has no data. The heir's members count as much as its own, however well each kind is fitted.
    """
    usual = np.maximum(sums[:, -1, -1], _ROUNDING) / np.maximum(sizes, 1)
    both = np.array([sums, sums[heirs] * (usual / usual[heirs])[:, None, None]])
    steps = np.array(list(map(_solved, both))) - _solved(both.sum(axis=0))
    return np.einsum("hka,hkab,hkb->k", steps, both[..., :-1, :-1], steps)


def _weights(misfits: Array, labels: Array, numbers: Array) -> Array:
    usual = np.ones(labels.max() + 1)
    for kind in np.unique(labels[numbers > 0]):
        usual[kind] = np.median(misfits[(labels == kind) & (numbers > 0)])
    return 1 / np.maximum(misfits, _WILD * usual[labels])


class _Standing(NamedTuple):
    """By kind: its gain over what is needed, that gain over what its members differ by, and the kind to which
    most of them would go. `gaps_but_for_noise` leave out the members that noise may have put there.
    `misfits` are held out, by unit.
    """

    ratios: Array
    gaps: Array
    gaps_but_for_noise: Array
    heirs: Array
    sizes: Array
    misfits: Array

    def lenient_gaps(self) -> Array:
        """A broad kind is not merged into a smaller one that stands clear, or it would swallow them all."""
        stays = (self.gaps[self.heirs] >= GAP) & (self.sizes > self.sizes[self.heirs])
        return np.where(stays, np.inf, self.gaps_but_for_noise)


@dataclass(frozen=True)
class _Growth:
    seen: _Units
    unseen: _Units
    criterion: Criterion

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def _proposals(self, laws: Array, misfits: Array) -> Array:
        """Each is bent from a seed's law towards that seed, and then fitted to those that it suits best."""
        seen, now = self.seen, misfits.min(axis=1)
        odds = np.sqrt(np.minimum(now, 1)) * (seen.numbers > 0)
        seeds = self._random.choice(len(now), _SEEDS, p=odds / odds.sum())
        start = laws[misfits[seeds].argmin(axis=1)]
        left = (now * seen.numbers)[seeds] * 10 ** self._random.uniform(*_TOLERANCES, _SEEDS)
        grams = seen.grams[seeds] / left[:, None, None]
        grams[..., -1] = (grams @ _extended(start)[..., None])[..., 0]
        found = start + _solved(grams)
        for count in _CIRCLES:
            own = seen.misfits(found).T
            nearest = np.argsort(own / now, axis=1)[:, :count]
            own = np.take_along_axis(own, nearest, axis=1)
            weights = (own < now[nearest]) / np.maximum(own, np.median(own[:, : count // 2], axis=1)[:, None])
            found = _solved(np.einsum("sm,smab->sab", weights, seen.grams[nearest]))
        return found

    def _added(self, laws: Array, misfits: Array, most: int) -> Array:
        """With the proposals that raise the likelihood most, if each unit has a variance of its own."""
        proposals = self._proposals(laws, misfits)
        logs, now, taken = np.log(self.seen.misfits(proposals)), np.log(misfits.min(axis=1)), []
        for _ in range(most):
            gains = self.seen.numbers @ np.maximum(now[:, None] - logs, 0)
            if gains.max() > 0:
                taken.append(gains.argmax())
                now = np.minimum(now, logs[:, taken[-1]])
        return np.concatenate([laws, proposals[taken]])

    def standing(self, laws: Array, misfits: Array) -> _Standing:
        seen, unseen, count = self.seen, self.unseen, len(laws)
        ranked = np.argsort(misfits, axis=1)
        labels, others = ranked[:, 0], ranked[:, min(count - 1, 1)]
        folds = np.argsort(np.argsort(labels, kind="stable")) % FOLDS
        cells = labels * FOLDS + folds
        sums = seen.sums(cells, count * FOLDS, _weights(misfits.min(axis=1), labels, seen.numbers))
        by_kind = sums.reshape(count, FOLDS, *sums.shape[1:]).sum(axis=1)
        own = _extended(_solved(np.repeat(by_kind, FOLDS, axis=0) - sums))[cells]
        step = _extended(laws)[others] - own
        odds = seen.odds(misfits)
        expected = own + odds @ _extended(laws) - _extended(laws)[labels]
        (left_a, pull_a), (_, size_a) = seen.products(own, step)
        (left, pull, _), (_, size, unexpected), _ = unseen.products(own, step, expected)
        # On either half, a unit may come where no law has had data.
        least = np.minimum(left, left + 2 * pull + size) / np.maximum(unseen.numbers, 1)
        worst = np.maximum(left_a / np.maximum(seen.numbers, 1), least)
        weights = _weights(np.maximum(worst, _ROUNDING), labels, seen.numbers)
        weights *= seen.numbers > 0
        # Along the way to its next best law. Noise adds nothing, on average, to a product of the two halves.
        way = np.divide(pull_a, size_a, out=np.zeros(len(size)), where=size_a > 0)
        losses = left + 2 * pull + size, left, left + pull, unseen.grams[:, -1, -1]
        each = np.column_stack([*losses, way * pull, way * unexpected])
        doubt = odds[np.arange(len(odds)), others]
        chance = size * (left / np.maximum(unseen.numbers, 1) + size * doubt * (1 - doubt))
        errors = np.bincount(labels, (weights * way) ** 2 * chance, count) ** 0.5
        by_fold = summed(cells, count * FOLDS, each, weights).reshape(count, FOLDS, -1)
        numbers = np.bincount(labels, unseen.numbers * (seen.numbers > 0), count)
        heirs = np.bincount(labels * count + others, minlength=count**2).reshape(count, count).argmax(axis=1)
        sizes = np.bincount(labels, seen.numbers > 0, count)
        joined = _cost_of_joining(seen.sums(labels, count, weights), sizes, heirs)
        ratios, gaps = np.zeros(count), np.zeros((2, count))
        for kind, (base, other, crossed, whole, plain, beyond) in enumerate(by_fold.swapaxes(1, 2)):
            variance = max(other.sum() / max(numbers[kind], 1), _ROUNDING * whole.sum())
            gain = Gain.of([Contrast(base, other, crossed, variance)], whole.sum())
            # To be joined to a kind of its own size costs a quarter of what it loses under that kind's law.
            ratios[kind] = min(gain.size, 4 * joined[kind]) / self.criterion.needed(gain, weight=UNUSUAL)
            scatters = plain.sum(), beyond.sum() - 2 * errors[kind]
            gaps[:, kind] = gain.size / 4 / np.maximum(scatters, _ROUNDING * abs(gain.size) or 1)
        left = np.maximum(left / np.maximum(unseen.numbers, 1), _ROUNDING)
        return _Standing(ratios, gaps[0], gaps[1], heirs, sizes, left)

    def pruned(
        self, laws: Array, gaps: Callable[[_Standing], Array | float] = lambda _: np.inf
    ) -> tuple[Array, Array, _Standing]:
        """Without the kinds that gain too little, or whose gaps are too small, the weakest first. Of two
        twins, one stays.
        """
        refits = _REFITS
        while True:
            laws, misfits = self.seen.refined(laws, refits)
            found = self.standing(laws, misfits)
            merits = np.minimum(found.ratios, gaps(found) / GAP)
            gone, heirs, refits = set[int](), set[int](), 2
            for kind in np.argsort(merits)[: min(np.sum(merits < 1), len(laws) // 2)]:
                if kind not in heirs and found.heirs[kind] not in gone:
                    gone.add(kind)
                    heirs.add(found.heirs[kind])
            if not gone:
                return laws, misfits, found
            laws = np.delete(laws, list(gone), axis=0)

    def grown(self, laws: Array, most: int) -> tuple[Array, _Standing]:
        """While the held-out likelihood rises by more than it would by chance."""
        laws, misfits, now = self.pruned(laws)
        best, idle = (laws, now), 0
        for _ in range(_MOST_ROUNDS):
            if idle >= _PATIENCE or _SPARE**0.5 * len(laws) >= most:
                break
            more = self._added(laws, misfits, min(len(laws) + 3, _SEEDS // 3, most - len(laws)))
            laws, misfits, now = self.pruned(more)
            rises = self.unseen.numbers * np.log(best[1].misfits / now.misfits)
            idle = 0 if rises.sum() > 2 * np.linalg.norm(rises) else idle + 1
            best = (laws, now) if rises.sum() > 0 else best
        return best

    def distinct(self, laws: Array) -> tuple[Array, _Standing]:
        """Where noise blurs two kinds, they cannot be told from a range of degrees. They are believed only if
        most agents are of kinds that stand clear.
        """
        laws, _, found = self.pruned(laws, _Standing.lenient_gaps)
        if 2 * found.sizes[found.gaps >= GAP].sum() <= found.sizes.sum():
            laws, _, found = self.pruned(laws, lambda own: own.gaps)
        return (laws, found) if len(laws) <= MOST_KINDS else self.distinct(laws[:1])


def partition(responses: Responses, criterion: Criterion, most: int = MOST_KINDS) -> Partition | None:
    """None if too few units are seen in both halves. Each unit counts alike, however fast it is.

    To that end the `responses` are rescaled in place, since they are large. They serve only once.
    """
    grams = responses.grams
    numbers = responses.numbers * grams[..., :-1, :-1].any(axis=(2, 3))  # on which no law bears: none count
    squares = grams[..., -1, -1].sum(axis=0) / np.maximum(numbers.sum(axis=0), 1)
    if np.sum(numbers.all(axis=0) & (squares > 0)) < 2 * FEWEST_MEMBERS:
        return None
    grams /= np.maximum(squares, criterion.least * np.median(squares[squares > 0]))[:, None, None]
    growth = _Growth(_Units(grams[0], numbers[0]), _Units(grams[1], numbers[1]), criterion)
    finest, fine = growth.grown(np.zeros((1, grams.shape[2] - 1)), int(_SPARE * most))
    laws, found = growth.distinct(finest)
    misfit, least = (np.average(np.minimum(own.misfits, 1), weights=numbers[1]) for own in (found, fine))
    sizes_of_units = squares * numbers[1]
    loss = float(np.minimum(found.misfits, 1) @ sizes_of_units)
    gain = Gain(0.0, loss / numbers[1].sum(), float(sizes_of_units.sum()), loss)
    whole = _Units(grams.sum(axis=0), numbers.sum(axis=0))
    odds = whole.odds(whole.settled(whole.refined(laws)[1]))
    ratios = np.sort((found if laws[1:].size else fine).ratios)[::-1][1 : max(odds.shape[1], 2)]
    return Partition(
        odds.argmax(axis=1),
        odds.max(axis=1),
        tuple(ratios.tolist()) or (0.0,),
        bool(len(finest) > len(laws) and misfit - least > criterion.least**2),
        loss,
        criterion.needed(gain, weight=UNUSUAL),
        whole.misfits(finest).argmin(axis=1),
        float(np.average(np.minimum(fine.misfits, 1), weights=sizes_of_units)),
    )
