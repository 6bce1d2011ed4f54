"""Refines a fit to noisy data by Gauss-Newton steps on whole trajectories, where held-out data show a gain.

Noise in the states biases any fit to derivatives, and more data do not cure that. Fitting trajectories does,
but only if a deterministic model follows the data, and only over windows too short for chaos.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lddisc.inference.blocks import Blocks
from lddisc.inference.findings import Outcome, Refinement
from lddisc.inference.regression.equations import Equations, embedding, splines_of
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.selection.choosing import Fitted
from lddisc.inference.selection.fits import Fit, clearly_better
from lddisc.inference.selection.selector import FIRST_PENALTY, Selector
from lddisc.inference.shooting.shooter import Shooter
from lddisc.model.splines import Spline
from lddisc.model.terms import Slot
from lddisc.model.trajectories import Array

# Each of these unknowns costs one more simulation of every window.
MOST_STATE, MOST_COEFFICIENTS = 500, 250
_ROOMY = 120  # coefficients, up to which finer bases are tried
_FOLLOWS = 1.25  # a model follows the data if its misfit is within this many times the noise
_SHORTEST_SPACINGS = 6  # in a shorter window, a free first state would fit nearly anything
_PILOT_WINDOWS, _STEPS = 5, 5
# In chi-squared. Knots are picked with every fold in view, so validation alone would flatter them.
_KNOT_PRICE = 2.0
_LEEWAY = 0.05  # of a kernel's size: how far it is expected to move from the first fit
_SETTLED = 10.0  # a step that gains less than this in chi-squared is within the noise


@dataclass(frozen=True)
class _Refined:
    fit: Fit
    replicates: Array
    bias: list[Spline]


def refine(
    blocks: Blocks, builder: RowBuilder, fitted: Mapping[Slot, Fitted]
) -> tuple[dict[Slot, Fitted], Refinement]:
    """The kernels, refined if that makes them better."""
    kernels = [own.kernel for own in fitted.values()]
    bases = tuple(kernel.spline.basis for kernel in kernels)
    coefficients = np.concatenate([kernel.spline.coefficients.ravel() for kernel in kernels])
    replicates = np.concatenate(
        [kernel.replicates.coefficients.reshape(kernel.spline.basis.size, -1) for kernel in kernels]
    )
    choices = [own.choice for own in fitted.values()]
    fixed = [None if choice.sample else float(choice.penalty) for choice in choices]
    selector = Selector([choice.sample for choice in choices], bases, fixed, builder.points_per_sample)
    start = Fit(bases, coefficients, FIRST_PENALTY, selector.penalties(FIRST_PENALTY), np.zeros(1), False)
    refined, outcome = _descend(blocks, builder, list(fitted), selector, start, replicates.T)
    if not refined:
        return dict(fitted), outcome
    fit, found = refined.fit, {}
    splines = splines_of(fit.bases, fit.coefficients), splines_of(fit.bases, refined.replicates.T)
    for (slot, old), penalty, bias, spline, spread in zip(
        fitted.items(), fit.penalties, refined.bias, *splines, strict=True
    ):
        choice = replace(old.choice, penalty=penalty, bias=bias)
        kernel = replace(old.kernel, spline=spline, replicates=spread, bias=choice.basis_error(spline))
        found[slot] = Fitted(kernel, choice)
    return found, outcome


def _descend(
    blocks: Blocks,
    builder: RowBuilder,
    slots: Sequence[Slot],
    selector: Selector,
    start: Fit,
    replicates: Array,
) -> tuple[_Refined | None, Refinement]:
    """The refined fit if it is better, and what happened."""
    state = max(size.N for size in blocks.sizes) * len(builder.known.layout.fields)
    if state > MOST_STATE or len(start.coefficients) > MOST_COEFFICIENTS:
        return None, Refinement(Outcome.TOO_LARGE, unknowns=(state, len(start.coefficients)))
    if not all(builder.scheme.noise.values()):
        return None, Refinement(Outcome.NOISELESS_VARIABLE)
    first, refined, outcome = start, None, Refinement(Outcome.NO_STRETCH)
    for _ in range(_STEPS):
        # Trajectories say more than their derivatives do, so they may support more knots.
        spaces = [start.bases, once := selector.finer(start.bases), selector.finer(once)]
        finer = [own for own in spaces if own is start.bases or sum(b.size for b in own) <= _ROOMY][-1]
        embed = embedding(start.bases, finer)
        shooter, misfit = _longest_windows(
            Shooter(builder, slots, finer, embed @ start.coefficients, 0), blocks
        )
        if shooter is None:
            return refined, outcome if refined or misfit is None else Refinement(
                Outcome.NOT_FOLLOWED, misfit=misfit
            )
        fine, (windows, lost) = _equations(shooter, blocks)
        if not windows:
            return refined, outcome
        fine = _anchored(fine, embedding(first.bases, finer) @ first.coefficients)
        fit = selector.best_within(fine, start, _KNOT_PRICE)
        own = selector.within(fine, start, fit.bases)
        if refined is None and not clearly_better(fit.losses, fine.losses(replicates @ embed.T)):
            return None, Refinement(Outcome.NO_GAIN)
        refined = _Refined(fit, own.replicates(fit.penalties), _bias(selector, fine, fit))
        outcome = Refinement(Outcome.FITTED, int(windows), shooter.length, int(lost))
        gain = np.sum(fine.losses(fine.base) - own.losses(fit.coefficients))
        if len(fit.coefficients) == len(start.coefficients) and gain < _SETTLED * len(fit.coefficients):
            break
        start = fit
    return refined, outcome


def _anchored(equations: Equations, anchor: Array) -> Equations:
    """With a weak pull towards the first fit. A pair seen only as a window ends hardly moves any trajectory,
    so without it the far end of a kernel would swing freely.
    """
    information, leeway = np.diagonal(equations.total)[:-1], np.abs(anchor)
    for span in equations.spans:
        leeway[span] += np.sqrt(np.average(anchor[span] ** 2, weights=information[span] + 1e-300))
    rows = np.column_stack([np.eye(len(anchor)), anchor - equations.base])
    rows /= _LEEWAY * np.where(leeway > 0, leeway, np.inf)[:, None]
    return replace(equations, grams=equations.grams + rows.T @ rows / len(equations.grams))


def _bias(selector: Selector, fine: Equations, fit: Fit) -> list[Spline]:
    """From bases with one more knot in each cell, as far as the equations have one there."""
    bases = []
    for coarse, finest in zip(fit.bases, fine.bases, strict=True):
        axes = []
        for axis, available in zip(coarse.axes, finest.axes, strict=True):
            places = np.searchsorted(available.edges, axis.edges)
            axes.append(
                replace(axis, edges=available.edges[np.union1d(places, (places[1:] + places[:-1]) // 2)])
            )
        bases.append(replace(coarse, axes=tuple(axes)))
    return selector.bias(selector.within(fine, fit, bases), fit)


def _longest_windows(shooter: Shooter, blocks: Blocks) -> tuple[Shooter | None, float | None]:
    block, misfit = blocks.load(0), None
    length = max(len(frames) for _, frames in shooter.builder.cutter.pieces(0, *block.data.x.shape[:2]))
    shortest = min(length, _SHORTEST_SPACINGS * min(shooter.builder.scheme.spacing.values()))
    if shooter.builder.cutter.stretches == 1:
        shortest = min(shortest, length // 4)
    while length >= max(shortest, 8):
        trial = replace(shooter, length=length)
        if windows := trial.windows(block):
            chosen = np.unique(np.linspace(0, len(windows) - 1, _PILOT_WINDOWS).astype(int))
            misfits = sorted(trial.settle(block, windows[k])[2] for k in chosen)
            misfit = misfits[-2] if len(misfits) > 2 else misfits[-1]
            if misfit <= _FOLLOWS:
                return trial, misfit
        length //= 2
    return None, misfit


def _equations(shooter: Shooter, blocks: Blocks) -> tuple[Equations, Array]:
    folds, n = shooter.builder.cutter.folds(blocks.sizes), len(shooter.coefficients)
    grams, counts = np.zeros((max(map(max, folds)) + 1, n + 1, n + 1)), np.zeros(2, dtype=int)
    inputs = [shooter.builder.inputs([shooter.bases]), shooter.coefficients, shooter.length]
    for own, result in zip(folds, blocks.map(shooter, "fitting trajectories", inputs), strict=True):
        np.add.at(grams, own, result["grams"])
        counts += result["counts"]
    return Equations(tuple(shooter.bases), grams, shooter.coefficients), counts
