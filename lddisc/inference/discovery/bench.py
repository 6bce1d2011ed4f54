"""Fits any set of candidates to one sample, and gives its loss on held-out stretches of time."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from lddisc.inference.blocks import Spread
from lddisc.inference.checks.sample import Labels, Pairs, Sample
from lddisc.inference.discovery.hypotheses import Pick
from lddisc.inference.discovery.shapes import prior_roots, trial_basis
from lddisc.inference.motion.schemes import Scheme
from lddisc.inference.regression.couplings import CoupledKernels
from lddisc.model.splines import Basis, Spline
from lddisc.model.system import System
from lddisc.model.terms import Slot, Term, Wording
from lddisc.model.trajectories import Array

FOLDS, _GAP, _FEWEST_RUNS = 12, 2, 3
_STRETCHES, _FEWEST_MOMENTS = 3, 8  # the most in a fold, and in each of those
POINTS = 20_000
_TAME = 0.97  # of the rows
# The variance of a kernel's best seen part over that of the noise, from which a prior chooses.
_AMPLITUDES = np.geomspace(1e-2, 1e11, 40)[:, None, None]
_FIRST_AMPLITUDE, _FAINT, _ROUNDING = 1e3, 0.02, 1e-13
_AT_ONCE = 8  # candidates that share a search for neighbours
_SKIP = 251  # one number in so many tells nearly any two sets of columns apart
_INERTIA = Pick("the inertia")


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


@dataclass(frozen=True, eq=False)
class Held:
    """A kernel under a prior, whose covariance is `root` times its transpose, over the noise's variance."""

    kernel: Kernel
    root: Array


@dataclass(frozen=True)
class Fit:
    """`held` are by sheet and part. `losses` are held out, by fold. `worth` is about what the loss would rise
    by without each part.
    """

    held: Sequence[Mapping[Part, Sequence[Held]]]
    splines: Mapping[Slot, Spline]
    losses: Array
    worth: Mapping[Part, float]

    @property
    def kernels(self) -> list[Kernel]:
        return [own.kernel for parts in self.held for each in parts.values() for own in each]

    @property
    def parts(self) -> tuple[Part, ...]:
        return tuple(self.held[0])

    @property
    def picks(self) -> tuple[Pick, ...]:
        return tuple(part.pick for part in self.parts)

    @property
    def tree(self) -> dict[str, Any]:
        """Its parts and priors, from which all else follows."""
        roots = [
            [[np.ascontiguousarray(own.root) for own in each] for each in parts.values()]
            for parts in self.held
        ]
        return {"parts": self.parts, "roots": roots}

    def variables(self, part: Part) -> int:
        return max((len(own.kernel.term.variables) for each in self.held for own in each[part]), default=0)

    def without(self, part: Part) -> "Fit":
        """For its priors alone."""
        return replace(self, held=[{p: own for p, own in each.items() if p != part} for each in self.held])

    @cached_property
    def loss(self) -> float:
        return float(self.losses.sum())


def _folds(runs: Array, labels: Labels, has_memory: bool) -> tuple[Array, Array]:
    """The fold of each row, and for each fold those that its fit leaves out.

    Whole runs are left out, if there are a few. Otherwise a fold has a few stretches of time, so that a
    transient lies in more than one. But where the kicks have a memory, it has one stretch and the folds next
    to it are left out too: a group that passes a place once would vouch for a field there.
    """
    run, rank, every = (
        *(np.unique(own, return_inverse=True)[1] for own in (runs, labels.moment)),
        np.arange(FOLDS),
    )
    if rank.max() + 1 < FOLDS:  # a few frames of a large group
        return labels.track % FOLDS, every[:, None] == every
    if (count := run.max() + 1) >= _FEWEST_RUNS:
        starts = np.arange(count + 1) * FOLDS // count
        first = np.array([rank[run == k].min() for k in range(count)] + [rank.max() + 1])
        within = (rank - first[run]) * np.diff(starts)[run] // np.diff(first)[run].clip(1)
        owner = np.searchsorted(starts, every, side="right")
        return starts[run] + within, owner[:, None] == owner
    each = 1 if has_memory else int(np.clip((rank.max() + 1) // (FOLDS * _FEWEST_MOMENTS), 1, _STRETCHES))
    return rank * FOLDS * each // (rank.max() + 1) % FOLDS, np.abs(
        every[:, None] - every
    ) <= _GAP * has_memory


def scales_of(sample: Sample, scheme: Scheme, target: Array, rows: Array) -> Array:
    """A weight for each of these rows. Without noise an error is relative, so each track counts alike.

    Where the kicks are not white they have wild ones among them, which must not decide.
    """
    if scheme.chance and scheme.chance.forward:
        sizes = np.linalg.norm(target, axis=0)
        most = np.quantile(sizes, _TAME)
        return (
            np.divide(most, sizes, np.ones(len(sizes)), where=sizes > most) if most else np.ones(len(sizes))
        )
    if scheme.chance or scheme.spacing:
        return np.ones(target.shape[1])
    track = np.unique(sample.labels.track[rows], return_inverse=True)[1]
    if len(track) < _FEWEST_MOMENTS * (track.max() + 1):  # too few rows to give a track a size
        return np.ones(len(track))
    sizes = np.bincount(track, np.sum(target**2, axis=0)) / np.bincount(track)
    return (1 / np.sqrt(np.where(sizes > 0, sizes, sizes.max() or 1)))[track]


@dataclass
class _Sheet:
    """The rows of the agents of one type, by fold."""

    coupled: CoupledKernels
    order: Array  # (folds, rows of a fold)
    scales: Array  # likewise, with 0 where a fold has no more rows
    independent: float  # numbers among its rows
    precision: type  # of the columns, which are most of a search's memory: chance drowns their rounding
    target: Array = field(init=False)
    kernels: dict[Part, list[Kernel]] = field(default_factory=dict)
    _products: dict[tuple[int, int], Array] = field(default_factory=dict)

    def by_fold(self, values: Array) -> Array:
        """From (functions, components, rows)."""
        own: Array = np.empty((FOLDS, *values.shape[:2], self.order.shape[1]), self.precision)
        for fold, rows, scales in zip(own, self.order, self.scales, strict=True):
            np.multiply(values.take(rows, axis=-1), scales, out=fold)
        return own.reshape(FOLDS, len(values), -1)

    def product(self, a: Array, b: Array) -> Array:
        if (id(a), id(b)) not in self._products:
            # In an order of their own, so that no bit depends on which thread has asked first.
            marks = [own[..., ::_SKIP].tobytes() for own in (a, b)]
            a_first = a is b or (marks[0] < marks[1] if marks[0] != marks[1] else a.tobytes() <= b.tobytes())
            found = _products(a, b) if a_first else _products(b, a).swapaxes(1, 2)
            self._products |= {(id(b), id(a)): found.swapaxes(1, 2), (id(a), id(b)): found}
        return self._products[id(a), id(b)]

    def keep_only(self, parts: set[Part]) -> None:
        self.kernels = {part: own for part, own in self.kernels.items() if part in parts}
        self._products.clear()

    def gram(self, held: Sequence[Held]) -> Array:
        """By fold, with the target last, of coefficients whose prior is a standard normal."""
        roots = [*((own.kernel.columns, own.root) for own in held), (self.target, np.ones((1, 1)))]
        spans = _spans(root.shape[1] for _, root in roots)
        gram = np.empty((FOLDS, spans[-1].stop, spans[-1].stop))
        for k, (columns, root) in enumerate(roots):
            for (others, other), span in zip(roots[: k + 1], spans, strict=False):
                gram[:, spans[k], span] = block = root.T @ self.product(columns, others) @ other
                gram[:, span, spans[k]] = block.swapaxes(1, 2)
        return gram


def _products(a: Array, b: Array) -> Array:
    return np.array([np.asarray(x, float) @ np.asarray(y, float).T for x, y in zip(a, b, strict=True)])


def _spans(sizes: Iterable[int]) -> list[slice]:
    return [slice(*own) for own in pairwise(accumulate(sizes, initial=0))]


def _tuned(sheet: _Sheet, held: Sequence[Held], free: Sequence[int]) -> list[Held]:
    """Each free kernel in turn gets the prior with the most evidence, beside the others under theirs."""
    held = list(held)
    bare = [Held(own.kernel, np.eye(len(own.root))) if k in free else own for k, own in enumerate(held)]
    spans, gram = _spans(own.root.shape[1] for own in bare), sheet.gram(bare).sum(axis=0)
    for k in free:
        roots = (own.root if n in free else np.eye(own.root.shape[1]) for n, own in enumerate(held))
        outer = block_diag(*(own[:, : len(own) * (n != k)] for n, own in enumerate(roots)), np.zeros((1, 0)))
        own = np.r_[spans[k], -1]
        both, others = outer.T @ gram[:, own], outer.T @ gram @ outer
        left = gram[np.ix_(own, own)] - both.T @ np.linalg.solve(others + np.eye(len(others)), both)
        held[k] = Held(held[k].kernel, _likeliest(held[k].kernel.roots, gram[np.ix_(own, own)], left, sheet))
    return held


def _likeliest(priors: Array, gram: Array, left: Array, sheet: _Sheet) -> Array:
    """`left` is the kernel's Gram matrix, with the target last, less what the others mimic."""
    values, vectors = np.linalg.eigh(priors.swapaxes(1, 2) @ left[:-1, :-1] @ priors)
    pulls = (left[:-1, -1] @ priors)[:, None] @ vectors
    # Against all that the kernel's columns hold, so that what the others mimic gets no huge amplitude.
    wholes = np.sum(priors * (gram[:-1, :-1] @ priors), axis=(1, 2))
    amplitudes = _AMPLITUDES / np.where(wholes > 0, wholes, np.inf)[:, None]
    growths = 1 + amplitudes * np.maximum(values, 0)
    misfits = left[-1, -1] - np.sum(amplitudes * pulls[:, 0] ** 2 / growths, axis=-1)
    costs = sheet.independent * np.log(np.maximum(misfits, _ROUNDING * gram[-1, -1] or 1))
    amplitude, prior = np.unravel_index(np.argmin(costs + np.log(growths).sum(axis=-1)), costs.shape)
    root = priors[prior] * np.sqrt(amplitudes[amplitude, prior, 0])
    # Most of its directions are too faint for the data to move them.
    seen, directions = np.linalg.eigh(root.T @ gram[:-1, :-1] @ root)
    return root @ directions[:, seen >= min(_FAINT, seen[-1])]


@dataclass(frozen=True)
class Bench:
    """For the motion, or for xi. `system_of` gives a pick's terms."""

    sample: Sample
    scheme: Scheme
    system_of: Callable[[Pick], System]
    changes_xi: bool = False
    spread: Spread = map

    @cached_property
    def _folds(self) -> tuple[Array, Array]:
        has_memory = bool(self.scheme.chance and self.scheme.chance.forward)
        return _folds(self.sample.runs, self.sample.labels, has_memory)

    @cached_property
    def _sheets(self) -> list[_Sheet]:
        sample, sheets = self.sample, []
        folds = self._folds[0]
        for on in np.unique(sample.labels.type).tolist():
            coupled = CoupledKernels(self.changes_xi, (on,), ())
            rows, target = sample.rows_on(coupled), sample.targets(coupled)
            counts = np.bincount(folds[rows], minlength=FOLDS)
            is_row = np.arange(counts.max()) < counts[:, None]
            order = np.zeros(is_row.shape, dtype=int)
            order[is_row] = np.argsort(folds[rows], kind="stable")
            scales = scales_of(sample, self.scheme, target, rows)[order] * is_row
            independent = len(target) * sample.labels.apart[rows].sum()
            sheets.append(
                _Sheet(coupled, order, scales, independent, np.float32 if self.scheme.chance else float)
            )
            sheets[-1].target = sheets[-1].by_fold(target[None])
        return sheets

    @cached_property
    def independent(self) -> float:
        """About how many numbers of the sample share no noise."""
        return float(sum(own.independent for own in self._sheets))

    def pairs_of(self, picks: Sequence[Pick]) -> Iterator[tuple[Pick, _Sheet, list[Slot], Pairs]]:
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
        found = self.sample.pairs(system, [coupled for *_, coupled in wanted])
        for (pick, sheet, slots, _), pairs in zip(wanted, found, strict=True):
            yield pick, sheet, slots, pairs

    def prepare(self, parts: Iterable[Part]) -> None:
        lacking = [part for part in dict.fromkeys(parts) if part not in self._sheets[0].kernels]
        count = min(2 * -(-len(lacking) // (2 * _AT_ONCE)), len(lacking))  # even, for threads come in pairs
        list(self.spread(self._prepare, [lacking[k::count] for k in range(count)]))

    def _prepare(self, parts: Sequence[Part]) -> None:
        for pick, sheet, slots, pairs in self.pairs_of(list(dict.fromkeys(own.pick for own in parts))):
            for part in (own for own in parts if own.pick == pick):
                sheet.kernels[part] = list(_kernels(sheet, slots, pairs, part.is_fine)) if slots else []

    def restored(self, tree: Mapping[str, Any]) -> Fit:
        """From a fit's `tree`."""
        self.prepare(parts := [Part(Pick(*pick), is_fine) for pick, is_fine in tree["parts"]])
        held = [
            {part: list(map(Held, sheet.kernels[part], own)) for part, own in zip(parts, roots, strict=True)}
            for sheet, roots in zip(self._sheets, tree["roots"], strict=True)
        ]
        return self.fit(parts, Fit(held, {}, np.zeros(0), {}))

    def keep_only(self, fits: Sequence[Fit]) -> None:
        """The columns of all candidates are most of a search's memory. They are made again if needed."""
        parts = {part for fit in fits for part in fit.parts}
        for sheet in self._sheets:
            sheet.keep_only(parts)

    def with_inertia(self) -> Pick:
        """The derivative of the rates, as if it were a term."""
        term = Term(_INERTIA.name, (), {}, Wording(""), pairwise=False)
        for sheet in self._sheets:
            columns, (on,) = sheet.by_fold(self.sample.changes(sheet.coupled)[None]), sheet.coupled.on
            kernels = [Kernel(term.slot(on, on), term, Basis(()), np.ones((1, 1, 1)), columns)]
            sheet.kernels |= {Part(_INERTIA, is_fine): kernels for is_fine in (False, True)}
        return _INERTIA

    def fit(
        self, parts: Sequence[Part], like: Fit | None = None, anew: bool = False, reach: float = np.inf
    ) -> Fit:
        """Parts keep the priors that they have in `like`, unless all are chosen `anew`. Kernels of the
        distance are 0 beyond the `reach`.
        """
        self.prepare(parts)
        losses, splines, found, worth = np.zeros(FOLDS), {}, [], dict.fromkeys(parts, 0.0)
        for k, sheet in enumerate(self._sheets):
            kept = like.held[k] if like else {}
            owners = [part for part in parts for _ in sheet.kernels[part]]
            held = [own for part in parts for own in kept.get(part) or _first(sheet, part)]
            # A constant that gained nothing by itself may be needed beside a newcomer.
            is_new = [anew or part not in kept for part in owners]
            if any(is_new):
                free = [n for n, own in enumerate(held) if is_new[n] or not own.kernel.term.variables]
                held = _tuned(sheet, held, free)
            found.append({p: [own for q, own in zip(owners, held, strict=True) if q == p] for p in parts})
            if reach < np.inf:
                held = [Held(own.kernel, own.root * _within(own.kernel, reach)[:, None]) for own in held]
            own_losses, coefficients, covariance = _held_out(sheet.gram(held), self._folds[1])
            losses += own_losses
            for own, span in zip(held, _spans(own.root.shape[1] for own in held), strict=True):
                basis = own.kernel.basis
                splines[own.kernel.slot] = Spline(basis, (own.root @ coefficients[span]).reshape(basis.shape))
            widths = (sum(own.root.shape[1] for own in each) for each in found[-1].values())
            for part, span in zip(parts, _spans(widths), strict=True):
                values = coefficients[span]
                worth[part] += float(values @ np.linalg.solve(covariance[span, span], values))
        return Fit(found, splines, losses, worth)


def _kernels(sheet: _Sheet, slots: Sequence[Slot], pairs: Pairs, is_fine: bool) -> Iterator[Kernel]:
    bases = [
        trial_basis(own.variables, pairs.points(k, POINTS), is_fine) for k, own in enumerate(pairs.terms)
    ]
    designs = np.split(pairs.design(bases), np.cumsum([own.size for own in bases])[:-1])
    for slot, term, basis, design in zip(slots, pairs.terms, bases, designs, strict=True):
        if design.any():
            yield Kernel(slot, term, basis, prior_roots(basis, term.variables), sheet.by_fold(design))


def _first(sheet: _Sheet, part: Part) -> Iterator[Held]:
    for kernel in sheet.kernels[part]:
        root, gram = kernel.roots[0], sheet.product(kernel.columns, kernel.columns).sum(axis=0)
        yield Held(kernel, root * np.sqrt(_FIRST_AMPLITUDE / (np.trace(root.T @ gram @ root) or np.inf)))


def is_of_distance(term: Term) -> bool:
    return term.pairwise and bool(term.variables) and term.variables[0].polar == "radius"


def _within(kernel: Kernel, reach: float) -> Array:
    """Which basis functions end before this distance."""
    if not is_of_distance(kernel.term):
        return np.ones(kernel.basis.size, dtype=bool)
    axis = kernel.basis.axes[0]
    return np.repeat(axis.knots[axis.degree + 1 :] <= reach, kernel.basis.size // axis.size)


def _held_out(grams: Array, left_out: Array) -> tuple[Array, Array, Array]:
    """The loss on each fold with what the others give; the coefficients from all, and their covariance."""
    total = grams.sum(axis=0)
    total[:-1, :-1] += np.eye(len(total) - 1)
    others = total - np.tensordot(left_out, grams, 1)
    fits = np.linalg.solve(others[:, :-1, :-1], others[:, :-1, -1:])
    signed = np.concatenate([fits, -np.ones((FOLDS, 1, 1))], axis=1)
    losses = np.maximum((signed.swapaxes(1, 2) @ grams @ signed)[:, 0, 0], _ROUNDING * grams[:, -1, -1])
    covariance = np.linalg.inv(total[:-1, :-1])
    return losses, np.linalg.solve(total[:-1, :-1], total[:-1, -1]), covariance
