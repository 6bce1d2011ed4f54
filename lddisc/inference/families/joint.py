"""Fits strengths and one free shape straight to the observed motion, by Gauss-Newton steps.

The equations are assembled as if each acting type had a shape of its own. A step then lies in the subspace
that is tangent to `strength * shape`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lddisc.inference.families.family import Family
from lddisc.inference.regression.couplings import CoupledKernels
from lddisc.inference.regression.equations import Equations, embedding, splines_of
from lddisc.inference.regression.rows import Rows
from lddisc.inference.selection.knots import envelope, sorted_points
from lddisc.inference.selection.search import PROBE_QUANTILES, BasisSearch
from lddisc.inference.selection.selector import Selector
from lddisc.model.splines import Basis
from lddisc.model.terms import Term
from lddisc.model.trajectories import Array

_STARTING_POWERS = range(5)
_STEPS, _HALVINGS, _ROUNDS = 25, 8, 3
_PROBE_PENALTY = 1e-12
_SMALLEST_MISFIT = 1e-12  # of a type's motion: exact data must not give one type all the weight


@dataclass(frozen=True)
class _Joint:
    couplings: Sequence[CoupledKernels]
    folds: Sequence[Sequence[Sequence[Rows]]]
    weights: Array

    def apart(self, basis: Basis, shape: Array, strengths: Array) -> list[Equations]:
        found = []
        for coupled, folds in zip(self.couplings, self.folds, strict=True):
            base = np.outer(strengths[[slot.by for slot in coupled.slots]], shape).ravel()
            found.append(Equations.assemble(folds, [basis] * len(coupled.slots), base))
        return found

    def tangent(self, apart: Sequence[Equations], shape: Array, strengths: Array, free: Array) -> Equations:
        """The equations for the shape, then for the change in each `free` strength."""
        bases, base = (
            (apart[0].bases[0], *[Basis(())] * len(free)),
            np.concatenate([shape, np.zeros(len(free))]),
        )
        grams = []
        for coupled, equations, weight in zip(self.couplings, apart, self.weights, strict=True):
            acting = np.array([slot.by for slot in coupled.slots])[:, None]
            embed = np.hstack(
                [np.kron(strengths[acting], np.eye(len(shape))), np.kron(acting == free, shape[:, None])]
            )
            grams.append(weight * equations.within(bases, embed, base).grams)
        return Equations(bases, np.sum(grams, axis=0), base)

    def linearised(self, apart: Sequence[Equations], shape: Array, strengths: Array, penalty: float) -> tuple:
        # Only the product is determined, so the largest strength stays as it is.
        free = np.delete(np.arange(len(strengths)), np.abs(strengths).argmax())
        return self.tangent(apart, shape, strengths, free), [penalty, *[0.0] * len(free)], free

    def descend(
        self, basis: Basis, shape: Array, strengths: Array, penalty: float
    ) -> tuple[Array, Array, float]:
        apart = [replace(own, grams=own.total[None]) for own in self.apart(basis, shape, strengths)]
        equations, penalties, free = self.linearised(apart, shape, strengths, penalty)
        for _ in range(_STEPS):
            step, loss = equations.solution(penalties) - equations.base, equations.total[-1, -1]
            for share in 0.5 ** np.arange(_HALVINGS):
                new_shape, new_strengths = shape + share * step[: len(shape)], strengths.copy()
                new_strengths[free] += share * step[len(shape) :]
                tried = self.linearised(apart, new_shape, new_strengths, penalty)
                if tried[0].total[-1, -1] < loss:
                    shape, strengths, (equations, penalties, free) = new_shape, new_strengths, tried
                    break
            if not 0 < equations.total[-1, -1] < loss * (1 - 1e-9):
                break
        return shape, strengths, abs(equations.total[-1, -1])

    def weakest_share(self, basis: Basis, shape: Array, strengths: Array) -> float:
        """The least squared pull of any type that acts, over that of all."""
        everyone = np.arange(len(strengths))
        gram = self.tangent(self.apart(basis, shape, strengths), shape, strengths, everyone).total
        gram = gram[len(shape) : -1, len(shape) : -1]
        pulls, whole = (np.diagonal(gram) * strengths**2)[np.diagonal(gram) > 0], strengths @ gram @ strengths
        return float(pulls.min() / whole) if whole > 0 else 1.0

    def search(self, strengths: Array, selector: Selector) -> BasisSearch:
        def assemble(bases: Sequence[Basis], shape: Array | None) -> Equations:
            shape = np.zeros(bases[0].size) if shape is None else shape
            return self.tangent(self.apart(bases[0], shape, strengths), shape, strengths, np.zeros(0))

        return BasisSearch.of(assemble, selector)


def fit_jointly(
    couplings: Sequence[CoupledKernels],
    folds: Sequence[Sequence[Sequence[Rows]]],
    start: Basis,
    term: Term,
    K: int,
) -> Family:
    """`folds[coupling][fold]` are rows of the family's kernels alone. `start` spans all their ranges."""
    sizes = np.array([sum(np.sum(rows.target**2) for fold in own for rows in fold) or 1.0 for own in folds])
    joint = _Joint(couplings, folds, 1 / sizes)
    chunks = [
        (rows, k) for own in folds for fold in own for rows in fold for k in range(len(rows.firsts) - 1)
    ]
    selector = Selector([sorted_points(chunks, len(start.axes))], [start], [None])
    powers = _STARTING_POWERS if start.axes[0].edges[0] > 0 else [0]
    basis, shape, strengths, _ = min(
        (_first_guess(joint, selector, p, K) for p in powers), key=lambda guess: guess[-1]
    )
    for round_ in range(_ROUNDS):
        # What the shape misses of the strongest pull is taken up by the weakest strengths.
        selector = replace(selector, weakest_share=joint.weakest_share(basis, shape, strengths))
        fit = joint.search(strengths, selector).choose([term])
        basis, shape, penalty = fit.bases[0], fit.coefficients, fit.penalties[0]
        for _ in range(2):  # the second assembly recovers the digits that cancelled in the first
            shape, strengths, _ = joint.descend(basis, shape, strengths, penalty)
        apart = joint.apart(basis, shape, strengths)
        if round_ < _ROUNDS - 1:  # each type counts by how well its motion is explained
            misfits = np.array([own.total[-1, -1] for own in apart])
            joint = replace(joint, weights=1 / np.maximum(misfits, _SMALLEST_MISFIT**2 * sizes))

    equations, penalties, free = joint.linearised(apart, shape, strengths, penalty)
    solutions = np.vstack(
        [equations.base, equations.replicates(penalties) - equations.solution(penalties) + equations.base]
    )
    all_strengths = np.tile(strengths, (len(solutions), 1))
    all_strengths[:, free] += solutions[:, len(shape) :]
    finer = selector.finer([basis])
    embedded = embedding([basis], finer) @ shape
    fine = joint.search(strengths, selector).assemble(finer, embedded)
    return Family(
        basis,
        solutions[:, : len(shape)],
        all_strengths,
        envelope(splines_of(finer, fine.solution([penalty]) - embedded)[0]),
    )


def _first_guess(joint: _Joint, selector: Selector, power: int, K: int) -> tuple[Basis, Array, Array, float]:
    """A coarse shape and strengths, reached from r^-power and from equal strengths, and their misfit."""
    basis = selector.form(3, [power], PROBE_QUANTILES)[0]
    flat, everyone = np.ones(basis.size), np.arange(K)
    apart = joint.apart(basis, flat, np.zeros(K))
    from_power = joint.tangent(apart, flat, np.zeros(K), everyone).solution([0.0] * (K + 1))[basis.size :]
    from_equal = joint.tangent(apart, 0 * flat, np.ones(K), np.zeros(0)).solution([_PROBE_PENALTY])
    results = [
        joint.descend(basis, shape, strengths, _PROBE_PENALTY)
        for shape, strengths in ((flat, from_power), (from_equal, np.ones(K)))
    ]
    shape, strengths, loss = min(results, key=lambda result: result[2])
    scale = np.abs(strengths).max() or 1
    return basis, shape * scale, strengths / scale, loss
