"""What a model leaves of the rates on a sample, and when a part of that counts as a fault."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lddisc.inference.checks.designs import coarse_bases
from lddisc.inference.checks.sample import Labels, Pairs, Sample
from lddisc.inference.checks.structure import Baseline, Found
from lddisc.inference.findings import Cause, Fault
from lddisc.inference.regression.couplings import CoupledKernels
from lddisc.model.splines import Basis, Spline
from lddisc.model.trajectories import Array

ERRORS = 4.5  # some thirty tests are made of every model
_ROWS_PER_COLUMN = 3
_ARITHMETIC = 1e-13  # of the rates: on exact data with no pull, only rounding is left
_LEAST_SHOWN = 50  # times the variance of a row: the gain of a rival of a few dozen columns that passes


@dataclass(frozen=True)
class Precision:
    """Of the rows, whatever the model: as a share of the pull, and as the error of one rate."""

    share: float
    rate: float = 0.0


@dataclass(frozen=True)
class Remainder:
    """`pull` is that of the interactions, or of all the kernels if none interacts. A sum of squares below
    `floor` may be the method's own error.
    """

    coupled: CoupledKernels
    labels: Labels
    values: Array
    pull: Array
    floor: float

    @classmethod
    def pooled(cls, parts: Sequence["Remainder"]) -> "Remainder":
        labels = Labels(*map(np.concatenate, zip(*(own.labels for own in parts), strict=True)))
        values, pull = (
            np.hstack(own) for own in zip(*((own.values, own.pull) for own in parts), strict=True)
        )
        coupled = parts[0].coupled._replace(on=tuple(on for own in parts for on in own.coupled.on))
        return cls(coupled, labels, values, pull, sum(own.floor for own in parts))

    @cached_property
    def size(self) -> float:
        return float(np.sum(self.values**2))

    @cached_property
    def pull_size(self) -> float:
        return float(np.sum(self.pull**2))

    @cached_property
    def axes(self) -> Array:
        """(components, components, rows): a unit rate along each."""
        return np.eye(len(self.values))[..., None] * self.labels.weight

    @property
    def blind(self) -> float:
        """The share of the pull below which a fault would not show."""
        least = max(self.floor, _LEAST_SHOWN * self.size / self.values.size)
        return (least / max(self.pull_size, least)) ** 0.5 if least else 0.0

    def shows(self, found: Found) -> bool:
        return found.size > max(ERRORS * found.error, self.floor)

    def fault(self, cause: Cause, size: float, moved: float = 0.0, lines: str = "") -> Fault:
        """Of this size, and with the interactions `moved` so far, both as sums of squares."""
        stake = (max(size, moved) / max(self.pull_size, size, moved)) ** 0.5
        share = min(size / self.size, 1.0) if self.size else 1.0
        return Fault(cause, stake, share, self.coupled.on, self.coupled.changes_xi, lines)


@dataclass(frozen=True)
class Refit:
    """Coupled kernels as they were learned, each free to change in size and in a coarse basis."""

    sample: Sample
    coupled: CoupledKernels
    pairs: Pairs
    splines: Sequence[Spline]
    precision: Precision

    @cached_property
    def bases(self) -> list[Basis]:
        return coarse_bases(self.pairs)

    def columns_on(self, pairs: Pairs) -> Array:
        """The pull of each kernel comes first."""
        if not self.splines:
            return np.zeros((0, *self.target.shape))
        return np.concatenate([pairs.pulls(self.splines), pairs.design(self.bases)])

    def of_columns(self, by_kernel: Sequence[bool]) -> Array:
        return (
            np.concatenate([by_kernel, np.repeat(by_kernel, [basis.size for basis in self.bases] or 0)]) > 0
        )

    @cached_property
    def interacts(self) -> Array:
        """By column."""
        return self.of_columns([term.interacts for term in self.pairs.terms])

    @cached_property
    def target(self) -> Array:
        return self.sample.targets(self.coupled)

    @cached_property
    def baseline(self) -> Baseline:
        columns = self.columns_on(self.pairs)
        return Baseline(columns, self.target - columns[: len(self.splines)].sum(axis=0))

    @cached_property
    def remainder(self) -> Remainder:
        count, known = len(self.splines), self.sample.known
        pull = self.baseline.columns[:count][self.interacts[:count] | ~self.interacts.any()].sum(axis=0)
        labels = self.sample.labels.where(self.sample.rows_on(self.coupled))
        mass = np.ones(len(known.mass)) if self.coupled.changes_xi else np.array(known.mass)
        floor = self.precision.rate**2 * len(pull) * np.sum(mass[labels.type] ** 2)
        floor += self.precision.share**2 * np.sum(pull**2)
        floor += _ARITHMETIC**2 * np.sum(self.sample.rates(self.coupled) ** 2)
        return Remainder(self.coupled, labels, self.baseline.residual, pull, float(floor))

    @cached_property
    def room(self) -> float:
        """The most columns that a rival may have. More would fit the noise that close rows share."""
        independent = len(self.target) * self.remainder.labels.apart.sum()
        return float(independent / _ROWS_PER_COLUMN - len(self.baseline.columns))

    def own_rows(self, values: Array) -> Array:
        """Of values for all rows of the sample."""
        rows = self.sample.rows_on(self.coupled)
        return values if rows.all() else values.compress(rows, axis=-1)

    def against(self, cause: Cause, columns: Array, lines: str = "", alone: bool = False) -> list[Fault]:
        """The fault, if these columns show one. A term of each agent `alone` may take over from the
        interactions, so that more is at stake than it adds.
        """
        if len(columns) > self.room:
            return []
        gain = self.baseline.gain(columns)
        if not self.remainder.shows(gain.found):
            return []
        moved = np.tensordot(gain.change * self.interacts * alone, self.baseline.columns, 1)
        return [self.remainder.fault(cause, gain.found.size, float(np.sum(moved**2)), lines)]

    def leaving(self, values: Array) -> Remainder:
        return replace(self.remainder, values=values)
