"""Fits any set of terms to one sample, each under its Gaussian prior, and compares two such fits."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from lddisc.compiler.compiled import compiled
from lddisc.compiler.lanes import padded
from lddisc.inference.blocks import Spread
from lddisc.inference.comparison.columns import Columns, Regressor, equations_of, spans_of, tuned
from lddisc.inference.comparison.ladders import lags_of_errors
from lddisc.inference.comparison.pairs import Pairs
from lddisc.inference.comparison.sample import Labels, Sample
from lddisc.inference.regression.bases import CIRCLE, BasisChoice, thickened
from lddisc.inference.regression.couplings import CoupledKernels
from lddisc.inference.regression.gains import Contrast, Criterion, Gain
from lddisc.inference.selection.priors import FEW_PAIRS, generous_basis, prior_roots
from lddisc.inference.specification import Pick
from lddisc.model.expressions import fields_in
from lddisc.model.splines import Basis, Spline
from lddisc.model.system import System
from lddisc.model.terms import Slot, Term
from lddisc.model.trajectories import Array

_POINTS = 20_000  # of a kernel's pairs, which give its range
_RESOLUTIONS = (0.4, 1.2)  # of a coarse basis and a fine one, against that of the final fit
_AT_ONCE = 8  # candidates that share a search for neighbours
_MOST_SHEETS, _SHEET_COST = 8, 64  # of the largest fold; and what a sheet costs by itself, in rows
_FEWEST_ROWS = 8  # of a track, to give it a size
_ROUNDING = 1e-13  # of a sum of squares


class Part(NamedTuple):
    pick: Pick
    is_fine: bool = False


def trial_basis(pairs: Pairs, k: int, is_fine: bool) -> tuple[Basis, Array]:
    """For a kernel of these pairs: its basis, and the roots of its priors."""
    variables, points = pairs.terms[k].variables, pairs.points(k, _POINTS)
    points = (points if points.size else np.zeros((len(points), 1)))[: len(variables)]
    ranges = thickened(np.column_stack([points.min(axis=1), points.max(axis=1)]))
    ranges[[own.periodic for own in variables]] = CIRCLE
    basis = generous_basis(BasisChoice.automatic(variables).over(ranges), variables, _RESOLUTIONS[is_fine])
    first = np.sort(points[0])[:FEW_PAIRS][-1] if variables else 0.0
    return basis, prior_roots(basis, variables, first)


@dataclass(frozen=True, eq=False)
class Panel:
    """The rows of the types that are fitted together. Each is multiplied by its entry of `scales`."""

    coupled: CoupledKernels
    rows: Array
    labels: Labels
    scales: Array
    independent: float  # numbers among its rows
    # Columns are most of a search's memory. Under random forces they are kept in 16 bits, which moves each by
    # a few thousandths of its norm at worst.
    is_rounded: bool
    folds: int

    @classmethod
    def of(cls, sample: Sample, coupled: CoupledKernels, is_relative: bool = False) -> "Panel":
        """Without noise an error `is_relative`, and each track may count alike however fast it is."""
        rows, target = sample.rows_on(coupled), sample.targets(coupled)
        labels, scales = sample.labels.where(rows), np.ones(target.shape[1])
        track = np.unique(labels.track, return_inverse=True)[1]
        if is_relative and sample.is_clean and len(track) >= _FEWEST_ROWS * (track.max() + 1):
            sizes = np.bincount(track, np.sum(target**2, axis=0)) / np.bincount(track)
            scales = (1 / np.sqrt(np.where(sizes > 0, sizes, sizes.max() or 1)))[track]
        independent, folds = target.size / sample.overlap, int(sample.labels.fold.max() + 1)
        return cls(coupled, rows, labels, scales, independent, sample.scheme.is_stochastic, folds)

    @cached_property
    def _layout(self) -> tuple[Array, Array, Array]:
        """(sheets, rows of a sheet): which row is at each place, and whether there is one. And each fold's
        first sheet. A fold has as many as it needs, since held-out runs may differ widely in length.
        """
        counts = np.bincount(self.labels.fold, minlength=self.folds)
        heights = (padded(max(-(-counts.max() // parts), 1)) for parts in range(1, _MOST_SHEETS + 1))
        height = min(heights, key=lambda own: np.sum(-(-counts // own)) * (own + _SHEET_COST))
        sheets = np.maximum(-(-counts // height), 1)
        is_row = np.concatenate([np.arange(n * height) < own for n, own in zip(sheets, counts, strict=True)])
        order = np.zeros(is_row.shape, dtype=int)
        order[is_row] = np.argsort(self.labels.fold, kind="stable")
        return order.reshape(-1, height), is_row.reshape(-1, height), np.cumsum(sheets) - sheets

    def by_fold(self, values: Array) -> tuple[Array, Array, Array]:
        """The values, units and firsts of `Columns`, from (functions, components, rows)."""
        (order, is_row, firsts), units = self._layout, np.ones(len(values))
        if self.is_rounded:
            sizes = np.maximum(values.max(axis=(1, 2)), -values.min(axis=(1, 2))) * self.scales.max()
            units = np.where(sizes == 0, 1, sizes / np.iinfo(np.int16).max)
        flat = np.ascontiguousarray(values, float).reshape(-1, values.shape[2])
        found = np.empty((len(order), len(flat), order.shape[1]), np.int16 if self.is_rounded else float)
        factors = np.repeat(1 / units, values.shape[1])
        _gather(flat, order, self.scales[order] * is_row, factors, self.is_rounded, found)
        return found.reshape(len(order), len(values), -1), units, firsts

    def by_row(self, values: Array) -> Array:
        """The inverse, from (sheets, rows of a sheet) to (components, rows)."""
        order, is_row, _ = self._layout
        values = values.reshape(len(order), -1, order.shape[1]).swapaxes(0, 1)
        found = np.empty((len(values), len(self.scales)))
        found[:, order[is_row]] = values[:, is_row]
        return found / self.scales

    def columns(self, name: str, values: Array, interacts: bool = False) -> Columns:
        """Of regressors that are no kernel's. Each may be expected to pull as hard as any other."""
        sizes = np.linalg.norm(values, axis=(1, 2))
        return Columns(
            name, *self.by_fold(values), np.diag(1 / np.where(sizes > 0, sizes, 1))[None], interacts
        )


@compiled
def _gather(values: Array, order: Array, scales: Array, factors: Array, rounds: bool, found: Array) -> None:
    """found[sheet, k] = values[k, order[sheet]] * scales[sheet] * factors[k]"""
    for k in range(len(values)):
        for sheet in range(len(order)):
            for place in range(order.shape[1]):
                value = values[k, order[sheet, place]] * scales[sheet, place] * factors[k]
                found[sheet, k, place] = np.rint(value) if rounds else value


class Solution(NamedTuple):
    """On one panel. The coefficients are those of the regressors' standard normals: from all folds, and
    without each. `pulls` are the sums of squares of the whole prediction, and of that by the interactions.
    """

    by_part: Mapping[Part, Sequence[Regressor]]
    coefficients: Array
    replicates: Array
    pulls: Array

    @property
    def regressors(self) -> list[Regressor]:
        return [own for each in self.by_part.values() for own in each]

    def terms(self) -> Iterator[tuple[Columns, Array]]:
        """Each set of columns, with its coefficients."""
        spans = spans_of(own.root.shape[1] for own in self.regressors)
        for own, span in zip(self.regressors, spans, strict=True):
            yield own.columns, own.root @ self.coefficients[span]


@dataclass(frozen=True, eq=False)
class Fit:
    """`loss` is held out. `worth` is about what it would rise by without each part. `effort` adds up the sum
    of squares of each part's pull, which is far above that of the motion where they cancel.
    """

    solutions: Sequence[Solution]
    loss: float
    worth: Mapping[Part, float]
    effort: float
    _gains: "WeakKeyDictionary[Fit, Gain]" = field(default_factory=WeakKeyDictionary)

    @property
    def parts(self) -> tuple[Part, ...]:
        return tuple(self.solutions[0].by_part)

    @property
    def picks(self) -> tuple[Pick, ...]:
        return tuple(part.pick for part in self.parts)

    @property
    def names(self) -> set[str]:
        return {part.pick.name for part in self.parts}

    @property
    def splines(self) -> dict[Slot, Spline]:
        each = ((own.kernel, values) for solution in self.solutions for own, values in solution.terms())
        return {own[0]: Spline(own[2], values.reshape(own[2].shape)) for own, values in each if own}

    @property
    def kernels(self) -> list[tuple[Slot, Term, Basis]]:
        return [
            own.columns.kernel for each in self.solutions for own in each.regressors if own.columns.kernel
        ]

    def variables(self, part: Part) -> int:
        kernels = (own.columns.kernel for each in self.solutions for own in each.by_part[part])
        return max((len(own[1].variables) for own in kernels if own), default=0)

    def without(self, part: Part) -> "Fit":
        """For its priors alone."""
        kept = ({p: own for p, own in each.by_part.items() if p != part} for each in self.solutions)
        return replace(
            self, solutions=[a._replace(by_part=b) for a, b in zip(self.solutions, kept, strict=True)]
        )


@dataclass(frozen=True)
class Design:
    """Of the motion, or of xi. `system_of` gives a pick's terms, and `targets` are by panel."""

    sample: Sample
    panels: Sequence[Panel]
    targets: Sequence[Columns]
    system_of: Callable[[Pick], System]
    spread: Spread = map
    columns: dict[Part, list[list[Columns]]] = field(default_factory=dict)  # by panel

    @classmethod
    def of(
        cls,
        sample: Sample,
        panels: Sequence[Panel],
        system_of: Callable[[Pick], System],
        spread: Spread = map,
    ) -> "Design":
        return cls(sample, panels, (), system_of, spread).aiming_at(
            sample.targets(own.coupled) for own in panels
        )

    def aiming_at(self, targets: Iterable[Array]) -> "Design":
        """With the same columns, and these targets (components, rows)."""
        each = zip(self.panels, targets, strict=True)
        return replace(self, targets=[panel.columns("", own[None]) for panel, own in each])

    def under(self, system_of: Callable[[Pick], System]) -> "Design":
        """With the same rows, and terms of another cutoff or other weights."""
        return replace(self, system_of=system_of, columns={})

    @property
    def criterion(self) -> Criterion:
        return Criterion(self.sample.scheme.accuracy)

    @cached_property
    def whole(self) -> float:
        return float(sum(own.times(own).sum() for own in self.targets))

    def pairs_of(self, picks: Sequence[Pick]) -> Iterator[tuple[Pick, int, list[Slot], Pairs]]:
        """For each pick and panel."""
        systems = {pick: self.system_of(pick) for pick in picks}
        terms = {f"{k} {name}": own for k, p in enumerate(picks) for name, own in systems[p].terms.items()}
        first, wanted = systems[picks[0]], []
        for k, pick in enumerate(picks):
            for n, (changes_xi, types, _) in enumerate(own.coupled for own in self.panels):
                own = (term for term in systems[pick].terms.values() if term.changes_xi == changes_xi)
                slots = list({term.slot(*pair): 0 for term in own for pair in term.forms if pair[0] in types})
                named = tuple(slot._replace(term=f"{k} {slot.term}") for slot in slots)
                wanted.append((pick, n, slots, CoupledKernels(changes_xi, types, named)))
        system = replace(self.sample.known, terms=terms, cutoff=first.cutoff, normalize=first.normalize)
        found = self.sample.pairs(system, [coupled for *_, coupled in wanted])
        for (pick, n, slots, _), pairs in zip(wanted, found, strict=True):
            yield pick, n, slots, pairs

    def prepare(self, parts: Iterable[Part]) -> None:
        lacking = [part for part in dict.fromkeys(parts) if part not in self.columns]
        count = min(2 * -(-len(lacking) // (2 * _AT_ONCE)), len(lacking))  # even, for threads come in pairs
        for found in self.spread(self._columns_of, [lacking[k::count] for k in range(count)]):
            for part, own in found.items():
                self.columns.setdefault(part, own)

    def _columns_of(self, parts: Sequence[Part]) -> dict[Part, list[list[Columns]]]:
        found: dict[Part, list[list[Columns]]] = {part: [] for part in parts}
        for pick, n, slots, pairs in self.pairs_of(list(dict.fromkeys(own.pick for own in parts))):
            for part in (own for own in parts if own.pick == pick):
                found[part].append(list(_kernels(self.panels[n], part, slots, pairs)) if slots else [])
        return found

    def define(self, name: str, columns: Iterable[Iterable[Columns]]) -> Part:
        """A part that is no candidate, from its columns on each panel."""
        self.columns[part := Part(Pick(name, -1))] = [list(own) for own in columns]
        return part

    def regressors(self, name: str, values: Iterable[Array], interacts: bool = False) -> Part:
        """The same, from arrays (functions, components, rows)."""
        each = zip(self.panels, values, strict=True)
        return self.define(
            name, ([panel.columns(name, own, interacts)] if own.any() else [] for panel, own in each)
        )

    def own_past(self) -> list[Part]:
        """The controls for a delay. Where an agent's earlier steps predict its residuals, a delayed pull that
        reads its state would stand in for that.
        """
        if not self.sample.scheme.is_stochastic:
            return []
        if (part := Part(Pick("own past", -1))) not in self.columns:
            lags = lags_of_errors(self.sample)
            self.regressors(part.pick.name, (self.sample.own_past(own.coupled, lags) for own in self.panels))
        return [part]

    def keep_only(self, fit: Fit, spared: Iterable[Part] = (), room: float = 0) -> None:
        """The columns of all candidates are most of a search's memory, and are made again if needed. Those of
        the fit stay, and so do the first of the `spared` that fit into so many bytes.
        """
        staying = set(fit.parts)
        for part in (own for own in dict.fromkeys(spared) if own in self.columns and own not in staying):
            if (room := room - sum(own.values.nbytes for each in self.columns[part] for own in each)) >= 0:
                staying.add(part)
        for part in self.columns.keys() - staying:
            del self.columns[part]

    def fit(
        self, parts: Sequence[Part], like: Fit | None = None, retune: bool = False,
        prior: Callable[[Regressor], Regressor] | None = None,
    ) -> Fit:  # fmt: skip
        """Parts keep the priors that they have in `like`, unless all are to be retuned. With `prior`, each
        has what that makes of it, and none is tuned.
        """
        self.prepare(parts)
        solutions, loss, effort, worth = [], 0.0, 0.0, dict.fromkeys(parts, 0.0)
        for n, (panel, target) in enumerate(zip(self.panels, self.targets, strict=True)):
            kept = like.solutions[n].by_part if like else {}
            owners = [part for part in parts for _ in self.columns[part][n]]
            each = (kept.get(part) or map(Columns.under, self.columns[part][n]) for part in parts)
            regressors = [own for some in each for own in some]
            new = [k for k, part in enumerate(owners) if retune or part not in kept]
            if prior:
                regressors = list(map(prior, regressors))
            elif new:
                # A constant that gained nothing by itself may be needed beside a newcomer.
                constants = [k for k, own in enumerate(regressors) if _is_constant(own.columns)]
                for _ in range(1 if like else 2):
                    regressors = tuned(regressors, sorted({*new, *constants}), target, panel.independent)
            equations = equations_of(regressors, target)
            replicates, A = equations.ridge_replicates(), equations.total[:-1, :-1]
            loss += np.maximum(equations.losses(replicates), _ROUNDING * equations.grams[:, -1, -1]).sum()
            covariance = np.linalg.inv(A + np.eye(len(A)))
            c = np.linalg.solve(A + np.eye(len(A)), equations.total[:-1, -1])
            by_part = {p: [own for q, own in zip(owners, regressors, strict=True) if q == p] for p in parts}
            widths = (sum(own.root.shape[1] for own in some) for some in by_part.values())
            for part, span in zip(parts, spans_of(widths), strict=True):
                worth[part] += float(c[span] @ np.linalg.solve(covariance[span, span], c[span]))
                effort += float(c[span] @ A[span, span] @ c[span])
            between = c * [own.columns.interacts for own in regressors for _ in range(own.root.shape[1])]
            solutions.append(Solution(by_part, c, replicates, np.array([c @ A @ c, between @ A @ between])))
        return Fit(solutions, float(loss), worth, effort)

    def contrast(self, base: Fit, other: Fit, n: int) -> Contrast:
        """On one panel."""
        both = base.solutions[n], other.solutions[n]
        union = list(dict.fromkeys(own for each in both for own in each.regressors))
        spans = dict(zip(union, spans_of(own.root.shape[1] for own in union), strict=True))
        equations = equations_of(union, self.targets[n])
        replicates = np.zeros((2, len(equations.grams), len(equations.base)))
        for found, each in zip(replicates, both, strict=True):
            found[:, np.r_[(*(spans[own] for own in each.regressors), slice(0))]] = each.replicates
        return Contrast.on(equations, replicates[0], replicates[1], self.panels[n].independent)

    def reference(self, pulls: Array, interacts: bool) -> float:
        """What a gain is a share of: the whole pull, or for an interaction the pull of the interactions.

        The errors of the other terms can pass for one, so that is never taken to be far below the whole.
        """
        whole, between = pulls
        return float(max(between, self.criterion.least * whole) if interacts else whole)

    def compare(self, base: Fit, other: Fit) -> Gain:
        """What the other gains on held-out folds."""
        if (gain := other._gains.get(base)) is None:
            a, b = (
                {own.columns for each in fit.solutions for own in each.regressors} for fit in (base, other)
            )
            pulls = np.max(
                [np.sum([own.pulls for own in fit.solutions], axis=0) for fit in (base, other)], axis=0
            )
            # Pulls that cancel may be far larger than the motion, which is all that there is to gain.
            reference = min(self.reference(pulls, any(own.interacts for own in a ^ b)), self.whole)
            contrasts = (self.contrast(base, other, n) for n in range(len(self.panels)))
            gain = other._gains[base] = Gain.of(contrasts, reference)
        return gain

    def prediction(self, fit: Fit, n: int, only_interactions: bool = False) -> Array:
        """(components, rows) on one panel, from all folds."""
        terms = (own for own in fit.solutions[n].terms() if own[0].interacts or not only_interactions)
        zero = np.zeros(self.targets[n].values[:, 0].shape)
        return self.panels[n].by_row(sum((own.combined(values) for own, values in terms), zero))

    def residuals(self, fit: Fit) -> list[Array]:
        """By panel, (components, rows)."""
        each = enumerate(zip(self.panels, self.targets, strict=True))
        return [panel.by_row(own.combined(np.ones(1))) - self.prediction(fit, n) for n, (panel, own) in each]


def is_of_positions(columns: Columns) -> bool:
    """Whether they are a kernel's, and its term reads no velocity."""
    return bool(columns.kernel and "v" not in fields_in(columns.kernel[1].nodes()))


def _is_constant(columns: Columns) -> bool:
    return bool(columns.kernel and not columns.kernel[1].variables)


def _kernels(panel: Panel, part: Part, slots: Sequence[Slot], pairs: Pairs) -> Iterator[Columns]:
    bases, priors = zip(*(trial_basis(pairs, k, part.is_fine) for k in range(len(slots))), strict=True)
    designs = np.split(pairs.design(bases), np.cumsum([own.size for own in bases])[:-1])
    for slot, term, basis, roots, design in zip(slots, pairs.terms, bases, priors, designs, strict=True):
        if design.any():
            yield Columns(
                f"{part} {slot}", *panel.by_fold(design), roots, term.interacts, (slot, term, basis)
            )
