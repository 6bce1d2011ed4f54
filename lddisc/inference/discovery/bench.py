"""Fits any set of candidates to one sample, and gives its loss on held-out stretches of time."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from lddisc.inference.checks.sample import Pairs, Sample
from lddisc.inference.discovery.hypotheses import Pick
from lddisc.inference.discovery.shapes import prior_roots, trial_basis
from lddisc.inference.motion.schemes import Scheme
from lddisc.inference.regression.couplings import CoupledKernels
from lddisc.model.splines import Basis, Spline
from lddisc.model.system import System
from lddisc.model.terms import Slot, Term
from lddisc.model.trajectories import Array

FOLDS = 12
_STRETCHES, _FEWEST_MOMENTS = 3, 8  # the most in a fold, and in each of those
POINTS = 20_000
# The variance of a kernel's best seen part over that of the noise, from which a prior chooses.
_AMPLITUDES = np.geomspace(1e-2, 1e11, 40)[:, None, None]
_FIRST_AMPLITUDE, _ROUNDING = 1e3, 1e-13
_AT_ONCE = 8  # candidates that share a search for neighbours


class Part(NamedTuple):
    pick: Pick
    is_fine: bool = False


@dataclass(frozen=True)
class Kernel:
    """One of a part's on one type. `columns` are (folds, functions, rows of a fold)."""

    slot: Slot
    term: Term
    basis: Basis
    roots: Array
    columns: Array


Root = tuple[Kernel, Array]


@dataclass(frozen=True)
class Fit:
    """`roots` are those of the priors, by sheet and part. `losses` are held out, by fold."""

    roots: Sequence[Mapping[Part, Sequence[Root]]]
    splines: Mapping[Slot, Spline]
    losses: Array

    @property
    def parts(self) -> tuple[Part, ...]:
        return tuple(self.roots[0])

    @property
    def picks(self) -> tuple[Pick, ...]:
        return tuple(part.pick for part in self.parts)

    @cached_property
    def loss(self) -> float:
        return float(self.losses.sum())


def stretches_of(moments: Array, count: int) -> Array:
    """For each row, which of so many parts its time falls in. Each part has a few stretches."""
    rank = np.unique(moments, return_inverse=True)[1]
    each = int(np.clip((rank.max() + 1) // (count * _FEWEST_MOMENTS), 1, _STRETCHES))
    return rank * count * each // (rank.max() + 1) % count


def scales_of(sample: Sample, scheme: Scheme, target: Array, rows: Array) -> Array:
    """A weight for each of these rows. Without noise an error is relative, so each track counts alike."""
    if scheme.chance or scheme.spacing:
        return np.ones(target.shape[1])
    track = np.unique(sample.labels.track[rows], return_inverse=True)[1]
    sizes = np.bincount(track, np.sum(target**2, axis=0)) / np.bincount(track)
    return (1 / np.sqrt(np.where(sizes > 0, sizes, sizes.max() or 1)))[track]


@dataclass
class _Sheet:
    """The rows of the agents of one type, by fold."""

    coupled: CoupledKernels
    order: Array  # (folds, rows of a fold)
    scales: Array  # likewise, with 0 where a fold has no more rows
    independent: float  # numbers among its rows
    target: Array = field(init=False)
    kernels: dict[Part, list[Kernel]] = field(default_factory=dict)
    _products: dict[tuple[int, int], Array] = field(default_factory=dict)

    def by_fold(self, values: Array) -> Array:
        """From (functions, components, rows)."""
        own = np.empty((FOLDS, *values.shape[:2], self.order.shape[1]))
        for fold, rows, scales in zip(own, self.order, self.scales, strict=True):
            np.multiply(values.take(rows, axis=-1), scales, out=fold)
        return own.reshape(FOLDS, len(values), -1)

    def product(self, a: Array, b: Array) -> Array:
        if (id(b), id(a)) in self._products:
            return self._products[id(b), id(a)].swapaxes(1, 2)
        if (id(a), id(b)) not in self._products:
            self._products[id(a), id(b)] = a @ b.swapaxes(1, 2)
        return self._products[id(a), id(b)]

    def gram(self, kernels: Sequence[Kernel]) -> Array:
        """By fold, with the target last."""
        columns = [*(own.columns for own in kernels), self.target]
        return np.concatenate([np.concatenate([self.product(a, b) for b in columns], 2) for a in columns], 1)


def _tuned(gram: Array, roots: Sequence[Array], k: int, priors: Array, count: float) -> Array:
    """The root of the prior with the most evidence for kernel k, beside the others under theirs."""
    sizes = [len(own) for own in roots]
    outer = block_diag(*(np.eye(len(own)) if n == k else own for n, own in enumerate(roots)), 1.0)
    gram, is_own = outer.T @ gram @ outer, np.append(np.repeat(np.arange(len(roots)) == k, sizes), True)
    both, others = gram[~is_own][:, is_own], gram[~is_own][:, ~is_own]
    left = gram[is_own][:, is_own] - both.T @ np.linalg.solve(others + np.eye(len(others)), both)
    values, vectors = np.linalg.eigh(priors.swapaxes(1, 2) @ left[:-1, :-1] @ priors)
    pulls = (left[:-1, -1] @ priors)[:, None] @ vectors
    # Against all that the kernel's columns hold, so that what the others mimic gets no huge amplitude.
    whole = np.einsum("pab,ac,pcb->p", priors, gram[is_own][:, is_own][:-1, :-1], priors, optimize=True)
    amplitudes = _AMPLITUDES / np.where(whole > 0, whole, np.inf)[:, None]
    growths = 1 + amplitudes * np.maximum(values, 0)
    misfits = left[-1, -1] - np.sum(amplitudes * pulls[:, 0] ** 2 / growths, axis=-1)
    costs = count * np.log(np.maximum(misfits, _ROUNDING * gram[-1, -1] or 1)) + np.log(growths).sum(axis=-1)
    amplitude, prior = np.unravel_index(np.argmin(costs), costs.shape)
    return priors[prior] * np.sqrt(amplitudes[amplitude, prior, 0])


@dataclass(frozen=True)
class Bench:
    """For the motion, or for xi. `system_of` gives a pick's terms."""

    sample: Sample
    scheme: Scheme
    system_of: Callable[[Pick], System]
    changes_xi: bool = False

    @cached_property
    def _sheets(self) -> list[_Sheet]:
        sample, sheets = self.sample, []
        folds = stretches_of(sample.labels.moment, FOLDS)
        for on in np.unique(sample.labels.type).tolist():
            coupled = CoupledKernels(self.changes_xi, (on,), ())
            rows, target = sample.rows_on(coupled), sample.targets(coupled)
            counts = np.bincount(folds[rows], minlength=FOLDS)
            is_row = np.arange(counts.max()) < counts[:, None]
            order = np.zeros(is_row.shape, dtype=int)
            order[is_row] = np.argsort(folds[rows], kind="stable")
            scales = scales_of(sample, self.scheme, target, rows)[order] * is_row
            sheets.append(_Sheet(coupled, order, scales, len(target) * sample.labels.apart[rows].sum()))
            sheets[-1].target = sheets[-1].by_fold(target[None])
        return sheets

    @cached_property
    def independent(self) -> float:
        """About how many numbers of the sample share no noise."""
        return float(sum(own.independent for own in self._sheets))

    def pairs_of(self, picks: Sequence[Pick]) -> Iterator[tuple[Pick, _Sheet, list[Slot], Pairs | None]]:
        systems = {pick: self.system_of(pick) for pick in picks}
        terms = {f"{k} {name}": own for k, p in enumerate(picks) for name, own in systems[p].terms.items()}
        first, wanted = systems[picks[0]], []
        for k, pick in enumerate(picks):
            for sheet in self._sheets:
                slots = [
                    Slot(name, on, by)
                    for name, term in systems[pick].terms.items()
                    for on, by in term.forms
                    if (term.changes_xi, (on,)) == sheet.coupled[:2]
                ]
                named = tuple(slot._replace(term=f"{k} {slot.term}") for slot in slots)
                wanted.append((pick, sheet, slots, sheet.coupled._replace(slots=named)))
        # Each type is fitted apart, even where the model has a kernel that they share.
        terms = {name: replace(own, shared=False) for name, own in terms.items()}
        system = replace(self.sample.known, terms=terms, cutoff=first.cutoff, normalize=first.normalize)
        found = self.sample.pairs(system, [coupled for *_, coupled in wanted if coupled.slots])
        for pick, sheet, slots, _ in wanted:
            yield pick, sheet, slots, next(found) if slots else None

    def prepare(self, parts: Iterable[Part]) -> None:
        lacking = [part for part in dict.fromkeys(parts) if part not in self._sheets[0].kernels]
        for first in range(0, len(lacking), _AT_ONCE):
            batch = lacking[first : first + _AT_ONCE]
            for pick, sheet, slots, pairs in self.pairs_of(list(dict.fromkeys(own.pick for own in batch))):
                for part in (own for own in batch if own.pick == pick):
                    sheet.kernels[part] = list(_kernels(sheet, slots, pairs, part.is_fine)) if pairs else []

    def fit(
        self, parts: Sequence[Part], like: Fit | None = None, anew: bool = False, reach: float = np.inf
    ) -> Fit:
        """Parts keep the priors that they have in `like`, unless all are chosen `anew`. Kernels of the
        distance are 0 beyond the `reach`.
        """
        self.prepare(parts)
        losses, splines, found = np.zeros(FOLDS), {}, []
        for k, sheet in enumerate(self._sheets):
            kept = like.roots[k] if like else {}
            kernels = [own for part in parts for own in sheet.kernels[part]]
            owners = [part for part in parts for _ in sheet.kernels[part]]
            grams = sheet.gram(kernels)
            roots = [
                root
                for part in parts
                for _, root in kept.get(part)
                or [(own, _first_root(sheet, own)) for own in sheet.kernels[part]]
            ]
            total = grams.sum(axis=0)
            for n in (n for n, part in enumerate(owners) if anew or part not in kept):
                roots[n] = _tuned(total, roots, n, kernels[n].roots, sheet.independent)
            by_part = zip(owners, kernels, roots, strict=True)
            found.append(by := {part: list[Root]() for part in parts})
            for part, kernel, root in by_part:
                by[part].append((kernel, root))
            roots = [root * _within(own, reach)[:, None] for own, root in zip(kernels, roots, strict=True)]
            own_losses, coefficients = _held_out(grams, block_diag(*roots, 1.0))
            losses += own_losses
            spans = pairwise(accumulate((own.basis.size for own in kernels), initial=0))
            for own, span in zip(kernels, spans, strict=True):
                splines[own.slot] = Spline(own.basis, coefficients[slice(*span)].reshape(own.basis.shape))
        return Fit(found, splines, losses)


def _kernels(sheet: _Sheet, slots: Sequence[Slot], pairs: Pairs, is_fine: bool) -> Iterator[Kernel]:
    bases = [
        trial_basis(own.variables, pairs.points(k, POINTS), is_fine) for k, own in enumerate(pairs.terms)
    ]
    designs = np.split(pairs.design(bases), np.cumsum([own.size for own in bases])[:-1])
    for slot, term, basis, design in zip(slots, pairs.terms, bases, designs, strict=True):
        if design.any():
            yield Kernel(slot, term, basis, prior_roots(basis, term.variables), sheet.by_fold(design))


def _first_root(sheet: _Sheet, kernel: Kernel) -> Array:
    root, gram = kernel.roots[0], sheet.product(kernel.columns, kernel.columns).sum(axis=0)
    return root * np.sqrt(_FIRST_AMPLITUDE / (np.trace(root.T @ gram @ root) or np.inf))


def is_of_distance(term: Term) -> bool:
    return term.pairwise and bool(term.variables) and term.variables[0].polar == "radius"


def _within(kernel: Kernel, reach: float) -> Array:
    """Which basis functions end before this distance."""
    if not is_of_distance(kernel.term):
        return np.ones(kernel.basis.size, dtype=bool)
    axis = kernel.basis.axes[0]
    return np.repeat(axis.knots[axis.degree + 1 :] <= reach, kernel.basis.size // axis.size)


def _held_out(grams: Array, root: Array) -> tuple[Array, Array]:
    """The loss on each fold with what the others give, and the coefficients from all."""
    grams = root.T @ grams @ root
    total = grams.sum(axis=0)
    each = np.concatenate([total - grams, total[None]])
    fits = np.linalg.solve(each[:, :-1, :-1] + np.eye(len(total) - 1), each[:, :-1, -1:])
    signed = np.concatenate([fits[:-1], -np.ones((FOLDS, 1, 1))], axis=1)
    losses = (signed.swapaxes(1, 2) @ grams @ signed)[:, 0, 0]
    return np.maximum(losses, _ROUNDING * grams[:, -1, -1]), root[:-1, :-1] @ fits[-1, :, 0]
