"""The pulls of a model's kernels and of its rivals' on a sample, in bases coarse enough to fit at once."""

from collections import ChainMap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from lddisc.inference.checks.sample import Pairs, Sample
from lddisc.inference.regression.bases import CIRCLE, thickened
from lddisc.inference.regression.couplings import CoupledKernels
from lddisc.inference.specification import Rival
from lddisc.model.splines import Axis, Basis
from lddisc.model.terms import EVERY, Slot
from lddisc.model.trajectories import Array
from lddisc.model.variables import Variable

# The shares of the pairs below each knot. They crowd towards a distance of 0, where most kernels change most.
_ALONE, _RADIUS, _EVEN = (0, 0.01, 0.05, 0.15, 0.35, 0.65, 1), (0, 0.1, 0.4, 1), (0, 0.2, 0.5, 0.8, 1)
_ROUND_CELLS, _POINTS = 6, 20_000


def coarse_axis(points: Array, shares: Sequence[float] = _EVEN, degree: int = 1) -> Axis:
    ends = thickened(np.array([[points.min(), points.max()]]))[0]
    inner = np.quantile(points, shares[1:-1])
    apart = np.diff(inner, prepend=ends[0]) > 1e-4 * np.ptp(ends)
    return Axis(np.array([ends[0], *inner[apart & (ends[1] - inner > 1e-4 * np.ptp(ends))], ends[1]]), degree)


def _basis(variables: Sequence[Variable], points: Array) -> Basis:
    def axis(variable: Variable, own: Array) -> Axis:
        if variable.periodic:
            return Axis(np.linspace(*CIRCLE, _ROUND_CELLS + 1), 1, periodic=True)
        if len(variables) == 1:
            return coarse_axis(own, _ALONE, 2)
        return coarse_axis(own, _RADIUS if variable.polar == "radius" else _EVEN)

    return Basis(tuple(map(axis, variables, points if points.size else np.zeros((len(points), 1)))))


def coarse_bases(pairs: Pairs) -> list[Basis]:
    return [_basis(term.variables, pairs.points(k, _POINTS)) for k, term in enumerate(pairs.terms)]


def with_rivals(
    sample: Sample, couplings: Sequence[CoupledKernels], rivals: Sequence[Rival]
) -> tuple[list[Pairs], Iterator[tuple[Rival, Array]]]:
    """The pairs of the model's kernels, and each rival's design. They share the search for neighbours."""
    known = sample.known
    everyone = tuple(on for on in known.types if on not in known.replayed)

    def of(cutoff: float | None, first: Sequence[CoupledKernels] = ()) -> Iterator[Pairs]:
        named = [
            {f"{k} {term.name}": term for term in own.terms}
            for k, own in enumerate(rivals)
            if own.cutoff == cutoff
        ]
        system = replace(known, terms=dict(ChainMap(dict(known.terms), *named)), cutoff=cutoff)
        others = [
            CoupledKernels(False, everyone, tuple(Slot(name, EVERY, EVERY) for name in own)) for own in named
        ]
        return sample.pairs(system, [*first, *others])

    def designs() -> Iterator[tuple[Rival, Array]]:
        by_cutoff = {own.cutoff: of(own.cutoff) for own in rivals} | {known.cutoff: usual}
        for rival in rivals:
            pairs = next(by_cutoff[rival.cutoff])
            yield rival, pairs.design(coarse_bases(pairs))

    usual = of(known.cutoff, couplings)
    return list(islice(usual, len(couplings))), designs()
