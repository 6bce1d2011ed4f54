"""Which kernels the kinds have in common.

A kernel is a part for all kinds, plus one for the kind that it acts on, plus one for each pair of kinds. The
last part goes, and then the second, unless held-out rows call for it. The least effect is a share of that
term's own pull, so a weak term is not shared just for being weak.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import numpy as np

from lddisc.inference.blocks import FOLDS
from lddisc.inference.comparison.design import trial_basis
from lddisc.inference.comparison.pairs import Pairs
from lddisc.inference.comparison.sample import Sample
from lddisc.inference.discovery.hypotheses import Hypothesis, Language
from lddisc.inference.discovery.influences import prior_root
from lddisc.inference.discovery.rounds import Round
from lddisc.inference.regression.couplings import CoupledKernels
from lddisc.inference.regression.gains import Contrast, Criterion, Gain
from lddisc.inference.specification import GIVEN
from lddisc.model.terms import Term
from lddisc.model.trajectories import Array

_PARTS = 4  # of the rows: each is predicted from the others
_MOST_COLUMNS, _BY_SENDER = 48, 160  # of a kernel, and of its parts for all senders together
_SIZES = (1.0, 0.1, 0.01)  # that the part for a pair of kinds may have, against the kernel's
_FIRST_NOISE, _LEAST_NOISE = 1e-3, 1e-8  # of the square of the rates


class Differs(IntEnum):
    NOT = 0
    BY_RECEIVER = 1
    BY_PAIR = 2

    @classmethod
    def of(cls, term: Term) -> "Differs":
        return cls(0 if term.shared else 1 + (term.pairwise and term.differs_by_sender))


class _Columns(NamedTuple):
    """Of one term, (rows, components, columns): by all neighbours, and by those of each kind."""

    whole: Array
    by_sender: Array


@dataclass(frozen=True)
class _Regression:
    target: Array
    columns: Mapping[str, _Columns]
    kind: Array
    fold: Array
    independent: float

    @classmethod
    def of(cls, sample: Sample, terms: Mapping[str, Term], like: Hypothesis) -> "_Regression":
        """Each kind counts alike, however fast it is."""
        labels, changes_xi = sample.labels, next(iter(terms.values())).changes_xi
        types, kind = np.unique(labels.type, return_inverse=True)
        everyone = CoupledKernels(changes_xi, tuple(types.tolist()), ())
        target = sample.targets(everyone)
        sizes = np.bincount(kind, np.sum(target**2, axis=0)) / np.bincount(kind)
        scales = np.where(sizes > 0, sizes, sizes.max() or 1)[kind] ** -0.5
        shared = {name: replace(own, shared=True) for name, own in terms.items()}
        system = replace(sample.known, terms=shared, cutoff=like.cutoff, normalize=like.normalize)
        couplings = [everyone._replace(slots=(own.slot(0, 0),)) for own in shared.values()]
        each = zip(terms.items(), sample.pairs(system, couplings), strict=True)
        columns = {name: _columns(sample, pairs, scales, Differs.of(own)) for (name, own), pairs in each}
        # An agent that hardly moves keeps its misfit, so a large kind has whole tracks held out.
        _, first, track = np.unique(labels.track, return_index=True, return_inverse=True)
        turns = np.argsort(np.argsort(kind[first], kind="stable")) % FOLDS
        is_large = np.bincount(kind[first]) >= FOLDS
        fold = np.where(is_large[kind], turns[track], labels.fold)
        return cls((target * scales).T, columns, kind, fold, target.size / sample.overlap)

    def _residuals(self, differs: Mapping[str, Differs], noise: float, size: float) -> Array:
        """Held out. Each kind's own coefficients are eliminated first, by their Schur complement."""
        each = [(own, differs[name]) for name, own in self.columns.items()]
        common = sum(own.whole.shape[2] for own, _ in each)

        def design(rows: Array) -> Array:
            parts = [own.whole[rows] for own, how in each if how >= Differs.BY_RECEIVER]
            parts += [size * own.by_sender[rows] for own, how in each if how == Differs.BY_PAIR]
            both = [*parts, *(own.whole[rows] for own, _ in each), self.target[rows, :, None]]
            return np.concatenate(both, axis=2)

        ridge, left = noise / self.independent, np.zeros((len(self.target), self.target.shape[1], common + 1))
        reduced = np.zeros((_PARTS, common + 1, common + 1))
        for rows in (np.flatnonzero(self.kind == own) for own in range(self.kind.max() + 1)):
            part, X = self.fold[rows] % _PARTS, design(rows)
            grams = np.array(
                [np.tensordot(own := X[part == k], own, ([0, 1], [0, 1])) for k in range(_PARTS)]
            )
            grams, n = grams.sum(axis=0) - grams, X.shape[2] - common - 1
            mimics = np.linalg.solve(grams[:, :n, :n] + ridge * np.eye(n), grams[:, :n, n:])
            reduced += grams[:, n:, n:] - grams[:, n:, :n] @ mimics
            for k in range(_PARTS):
                left[rows[part == k]] = X[part == k, :, n:] - X[part == k, :, :n] @ mimics[k]
        found = np.linalg.solve(reduced[:, :-1, :-1] + ridge * np.eye(common), reduced[:, :-1, -1:])
        return left[..., -1] - (left[..., :-1] @ found[self.fold % _PARTS])[..., 0]

    def _pull(self, name: str, noise: float) -> float:
        """The sum of squares of a term's pull, with a kernel for each kind that it acts on."""
        found, widths = 0.0, [own.whole.shape[2] for own in self.columns.values()]
        is_own = np.repeat([key == name for key in self.columns], widths)
        for rows in (self.kind == own for own in range(self.kind.max() + 1)):
            X = np.concatenate([own.whole[rows] for own in self.columns.values()], axis=2)
            X = X.reshape(self.target[rows].size, -1)
            A = X.T @ X + noise / self.independent * np.eye(len(is_own))
            found += np.sum((X @ (np.linalg.solve(A, X.T @ self.target[rows].ravel()) * is_own)) ** 2)
        return found

    def simplest(
        self, most: Mapping[str, Differs], least: Mapping[str, Differs], criterion: Criterion
    ) -> dict[str, Differs]:
        pooled = {name: min(own, Differs.BY_RECEIVER) for name, own in most.items()}
        noise = max(float(np.mean(self._residuals(pooled, _FIRST_NOISE, 0) ** 2)), _LEAST_NOISE)

        def residuals(differs: Mapping[str, Differs], noise: float) -> Array:
            sizes = _SIZES if Differs.BY_PAIR in differs.values() else _SIZES[:1]
            return min(map(partial(self._residuals, differs, noise), sizes), key=np.linalg.norm)

        differs, now = dict(most), residuals(most, noise)
        if (left := max(float(np.mean(now**2)), _LEAST_NOISE)) < noise / 2:
            now = residuals(most, noise := left)
        for simpler in (Differs.BY_RECEIVER, Differs.NOT):
            for name in [name for name, own in differs.items() if own == simpler + 1 > least[name]]:
                other = residuals(differs | {name: simpler}, noise)
                contrast = Contrast.of_rows(other, now, self.fold, self.independent)
                if not criterion.accepts(Gain.of([contrast], self._pull(name, noise))):
                    differs[name], now = simpler, other
        return differs


def _columns(sample: Sample, pairs: Pairs, scales: Array, differs: Differs) -> _Columns:
    """Standard normal coefficients give a pull whose sum of squares is 1."""
    basis, priors = trial_basis(pairs, 0, len(pairs.terms[0].variables) < 2)
    design = pairs.design([basis]) * scales
    root = prior_root(np.tensordot(design, design, ([1, 2], [1, 2])), priors)[0][:, -_MOST_COLUMNS:]
    senders = sample.known.types if differs == Differs.BY_PAIR else ()
    coarse = root[:, -max(_BY_SENDER // (len(senders) or 1), 2) :]
    parts = [(own.design([basis]) * scales).T @ coarse for own in _by_sender(sample, pairs, senders)]
    whole = design.T @ root
    return _Columns(whole, np.concatenate([whole[..., :0], *parts], axis=2))


def _by_sender(sample: Sample, pairs: Pairs, types: Sequence[int]) -> Iterator[Pairs]:
    """With only the pulls by each type in turn."""
    senders = []
    for part, rows, samples in zip(sample.parts, pairs.rows, pairs.samples, strict=True):
        by_bundle = part.group.type_array[rows.j.astype(int) // samples % len(part.group.types)]
        by_pair = np.repeat(by_bundle, np.diff(rows.starts))
        senders.append(np.pad(by_pair, (0, rows.direction.shape[1] - len(by_pair))))
    for by in types:
        each = zip(pairs.rows, senders, strict=True)
        yield replace(pairs, rows=[own._replace(direction=own.direction * (at == by)) for own, at in each])


def terms_of(language: Language, hypothesis: Hypothesis) -> dict[str, Term]:
    picks = (GIVEN, *hypothesis.picks)
    return {name: own for pick in picks for name, own in language.system(hypothesis, pick).terms.items()}


def _simplest(language: Language, found: Round, apart: Hypothesis) -> dict[str, Differs]:
    """Of the terms whose sharing a config can say, and has not."""
    terms, differs = terms_of(language, apart), dict[str, Differs]()
    most = {name: Differs.of(own) for name, own in terms.items()}
    least = {n: Differs.of(own) for n, own in terms_of(language, replace(apart, shared=tuple(terms))).items()}
    for changes_xi in (False, True):
        own = {name: term for name, term in terms.items() if term.changes_xi == changes_xi}
        if any(least[name] < most[name] for name in own):
            regression = _Regression.of(found.design.sample, own, apart)
            differs |= regression.simplest({name: most[name] for name in own}, least, found.design.criterion)
    return {name: own for name, own in differs.items() if own < most[name]}


def with_sharing(language: Language, found: Round, may_weigh: bool) -> Hypothesis:
    """Weights of 1 / N for each kind make senders differ where their numbers do. If the weights are left to
    the data, and all groups are alike, pulls that add up may share more.
    """
    apart = replace(found.hypothesis, shared=(), pooled=())
    differs, counts = _simplest(language, found, apart), {own.group.counts for own in found.blocks.blocks}
    if may_weigh and apart.normalize and len(counts) == 1 and len(set(*counts)) > 1:
        other = _simplest(language, found, added := replace(apart, normalize=False))
        if len(other) > len(differs):
            apart, differs = added, other
    shared, pooled = (tuple(name for name, own in differs.items() if own == how) for how in list(Differs)[:2])
    return replace(apart, shared=shared, pooled=pooled)
