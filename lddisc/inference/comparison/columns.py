"""Regressors on the rows of one panel, their products by fold, and their Gaussian priors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from weakref import WeakKeyDictionary

import numpy as np

from lddisc.inference.comparison.products import products
from lddisc.inference.regression.equations import Equations
from lddisc.model.splines import Basis
from lddisc.model.terms import Slot, Term
from lddisc.model.trajectories import Array

# The sum of squares of a pull over the variance of the noise, from which a prior chooses.
_AMPLITUDES = np.geomspace(1e-2, 1e11, 40)[:, None, None]
_FIRST_AMPLITUDE, _FAINT, _ROUNDING = 1e3, 0.02, 1e-13


@dataclass(frozen=True, eq=False)
class Columns:
    """`values` are (sheets, functions, rows of a sheet), in each function's `units`. `firsts` has the sheet
    with which each fold begins. `priors` are the roots of the covariances that their coefficients may have,
    (priors, functions, functions). Those of a kernel have its slot, term and basis.
    """

    name: str
    values: Array
    units: Array
    firsts: Array
    priors: Array
    interacts: bool = False
    kernel: tuple[Slot, Term, Basis] | None = None
    _products: "WeakKeyDictionary[Columns, Array]" = field(default_factory=WeakKeyDictionary)
    _totals: "WeakKeyDictionary[Columns, Array]" = field(default_factory=WeakKeyDictionary)

    def times(self, other: "Columns") -> Array:
        """(folds, functions, the other's), in double precision."""
        if other.name < self.name:  # so that no bit depends on which thread has asked first
            return other.times(self).swapaxes(1, 2)
        if (found := self._products.get(other)) is None:
            sums = np.add.reduceat(products(self.values, other.values), self.firsts)
            found = self._products[other] = sums * np.outer(self.units, other.units)
        return found

    def combined(self, coefficients: Array) -> Array:
        """(sheets, rows of a sheet)"""
        return np.einsum("f,sfr->sr", coefficients * self.units, self.values)

    def total_times(self, other: "Columns") -> Array:
        """The same for all folds together."""
        if (found := self._totals.get(other)) is None:
            found = self._totals[other] = self.times(other).sum(axis=0)
        return found

    def under(self, amplitude: float = _FIRST_AMPLITUDE) -> "Regressor":
        """With the first of its priors."""
        root, gram = self.priors[0], self.total_times(self)
        return Regressor(self, root * np.sqrt(amplitude / (np.trace(root.T @ gram @ root) or np.inf)))


@dataclass(frozen=True, eq=False)
class Regressor:
    """Columns whose coefficients are `root` times standard normals, in units of the noise."""

    columns: Columns
    root: Array
    _products: "WeakKeyDictionary[Regressor, Array]" = field(default_factory=WeakKeyDictionary, init=False)

    def times(self, other: "Regressor") -> Array:
        """(folds, normals, the other's)"""
        if (found := self._products.get(other)) is None:
            found = self._products[other] = self.root.T @ self.columns.times(other.columns) @ other.root
        return found


def spans_of(sizes: Iterable[int]) -> list[slice]:
    return [slice(*own) for own in pairwise(accumulate(sizes, initial=0))]


def equations_of(regressors: Sequence[Regressor], target: Columns) -> Equations:
    """For those standard normals."""
    each = [*regressors, Regressor(target, np.ones((1, 1)))]
    grams = _symmetric([[own.times(other) for other in each[: k + 1]] for k, own in enumerate(each)])
    return Equations((), grams, np.zeros(grams.shape[1] - 1))


def _symmetric(lower: Sequence[Sequence[Array]]) -> Array:
    """From its blocks up to the diagonal, along the last two axes."""
    spans = spans_of(row[0].shape[-2] for row in lower)
    found = np.empty((*lower[0][0].shape[:-2], spans[-1].stop, spans[-1].stop))
    for row, own in zip(lower, spans, strict=True):
        for block, other in zip(row, spans, strict=False):
            found[..., own, other], found[..., other, own] = block, block.mT
    return found


def tuned(
    regressors: Sequence[Regressor], free: Sequence[int], target: Columns, independent: float
) -> list[Regressor]:
    """Empirical Bayes: each free regressor in turn gets the prior with the greatest marginal likelihood,
    beside the others under theirs. The rows hold so many `independent` numbers.
    """
    found = list(regressors)
    each = [*(own.columns for own in found), target]
    spans = spans_of(own.values.shape[1] for own in each)
    gram = _symmetric([[own.total_times(other) for other in each[: k + 1]] for k, own in enumerate(each)])
    for k in free:
        roots = [own.root[:, : len(own.root) * (n != k)] for n, own in enumerate(found)]
        places = spans_of(own.shape[1] for own in roots)
        outer = np.zeros((len(gram), places[-1].stop))
        for root, span, place in zip(roots, spans, places, strict=False):
            outer[span, place] = root
        own, columns = np.r_[spans[k], -1], found[k].columns
        both, others = outer.T @ gram[:, own], outer.T @ gram @ outer
        left = gram[np.ix_(own, own)] - both.T @ np.linalg.solve(others + np.eye(len(others)), both)
        found[k] = Regressor(columns, _likeliest(columns.priors, gram[np.ix_(own, own)], left, independent))
    return found


def _likeliest(priors: Array, gram: Array, left: Array, independent: float) -> Array:
    """`left` is the Gram matrix, with the target last, less what the other regressors mimic."""
    values, vectors = np.linalg.eigh(priors.swapaxes(1, 2) @ left[:-1, :-1] @ priors)
    pulls = (left[:-1, -1] @ priors)[:, None] @ vectors
    # Against all that the columns hold, so that what the others mimic gets no huge amplitude.
    wholes = np.sum(priors * (gram[:-1, :-1] @ priors), axis=(1, 2))
    amplitudes = _AMPLITUDES / np.where(wholes > 0, wholes, np.inf)[:, None]
    growths = 1 + amplitudes * np.maximum(values, 0)
    misfits = left[-1, -1] - np.sum(amplitudes * pulls[:, 0] ** 2 / growths, axis=-1)
    costs = independent * np.log(np.maximum(misfits, _ROUNDING * gram[-1, -1] or 1))
    amplitude, prior = np.unravel_index(np.argmin(costs + np.log(growths).sum(axis=-1)), costs.shape)
    root = priors[prior] * np.sqrt(amplitudes[amplitude, prior, 0])
    # Most of its directions are too faint for the data to move them.
    seen, directions = np.linalg.eigh(root.T @ gram[:-1, :-1] @ root)
    return root @ directions[:, seen >= min(_FAINT, seen[-1])]
