"""The pairs of agents behind a sample's rows, and their sums under any basis or kernel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lddisc.inference.regression.assembly import columns_of, summed
from lddisc.inference.regression.rows import Rows
from lddisc.model.splines import Basis, Spline
from lddisc.model.terms import Term
from lddisc.model.trajectories import Array


@dataclass(frozen=True)
class Pairs:
    """The pairs of some kernels. For each part, `places` says where in its `rows` those of the sample are,
    and `samples` how many states each of its `agents` has.
    """

    terms: Sequence[Term]
    rows: Sequence[Rows]
    places: Sequence[Array]
    samples: Sequence[int]
    agents: Sequence[int]

    def _summed(self, bases: Sequence[Basis], into: Array, factors: Array) -> Array:
        columns, each = columns_of(bases), zip(self.rows, self.places, strict=True)
        parts = [summed(columns, rows, into, factors).take(at, axis=2) for rows, at in each]
        return np.concatenate(parts, axis=2) if parts[1:] else parts[0]

    def design(self, bases: Sequence[Basis]) -> Array:
        """The pull of each basis function."""
        size = sum(basis.size for basis in bases)
        return self._summed(bases, np.arange(size), np.ones(size))

    def pulls(self, splines: Sequence[Spline]) -> Array:
        """The pull of each kernel."""
        bases = [own.basis for own in splines]
        into = np.repeat(np.arange(len(bases)), [basis.size for basis in bases])
        return self._summed(bases, into, np.concatenate([own.coefficients.ravel() for own in splines]))

    def points(self, k: int, about: int) -> Array:
        """(axes, points): the arguments of so many of the pairs of a kernel that count."""
        found = []
        for rows in self.rows:
            own = rows.pairs_of(k)
            thinned = slice(own.start, own.stop, max((own.stop - own.start) * len(self.rows) // about, 1) | 1)
            found.append(rows.points[:, thinned][:, rows.direction[:, thinned].any(axis=0)])
        return np.concatenate(found, axis=1)

    def listed(self, k: int) -> tuple[Array, Array, Array, Array]:
        """For each pair of a kernel that counts: its row, acting agent, arguments and direction."""
        found, done = [], 0
        for rows, places, samples, N in zip(self.rows, self.places, self.samples, self.agents, strict=True):
            bundles = slice(rows.bounds[rows.firsts[k], 0], rows.bounds[rows.firsts[k + 1] - 1, -1])
            starts, own = rows.starts[bundles.start : bundles.stop + 1], rows.pairs_of(k)
            numbers, lengths = np.full(rows.target.shape[1], -1), np.diff(starts)
            numbers[places], done = done + np.arange(len(places)), done + len(places)
            row = numbers[
                np.repeat(rows.row[bundles] - starts[:-1], lengths) + np.arange(own.start, own.stop)
            ]
            actor = np.repeat(rows.j[bundles].astype(int) // samples % N, lengths)
            counts = (row >= 0) & rows.direction[:, own].any(axis=0)
            found.append(
                [each[..., counts] for each in (row, actor, rows.points[:, own], rows.direction[:, own])]
            )
        row, actor, points, direction = (np.concatenate(own, axis=-1) for own in zip(*found, strict=True))
        return row, actor, points, direction
