"""Refines a fit to noisy data by Gauss-Newton steps on whole trajectories, where held-out data show a gain.

Noise in the states biases any fit to derivatives, and more data do not cure that. Fitting trajectories does,
but only if a deterministic model follows the data, and only over windows too short for chaos.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lddisc.dynamics.splines import Spline
from lddisc.dynamics.system import Slot
from lddisc.dynamics.trajectories import Array
from lddisc.inference.blocks import Blocks
from lddisc.inference.equations import Equations, embedding
from lddisc.inference.passes import Reading
from lddisc.inference.selection import Fit, Selector, clearly_better, simplest_good
from lddisc.inference.shooting import Shooter

# Each of these unknowns costs one more simulation of every window.
_MOST_STATE, _MOST_COEFFICIENTS = 500, 250
_FOLLOWS = 1.25  # a model follows the data if its misfit is within this many times the noise
_SHORTEST_SPACINGS = 6  # in a shorter window, a free first state would fit nearly anything
_PILOT_WINDOWS, _STEPS = 5, 3
_SETTLED = 10.0  # a step that gains less than this in chi-squared is within the noise


@dataclass(frozen=True)
class Refined:
    fit: Fit
    replicates: Array
    bias: list[Spline]


def refine(
    blocks: Blocks, reading: Reading, slots: Sequence[Slot], selector: Selector, start: Fit, replicates: Array
) -> tuple[Refined | None, str]:
    """The refined fit if it is better, and what happened in words."""
    state = max(size.N for size in blocks.sizes) * len(reading.known.layout.fields)
    finer = selector.finer(start.bases)
    if sum(basis.size for basis in finer) > _MOST_COEFFICIENTS // 2:
        finer = start.bases
    embed = embedding(start.bases, finer)
    if state > _MOST_STATE or len(embed) > _MOST_COEFFICIENTS:
        return None, (
            f"skipped: it takes up to {_MOST_STATE} state variables and {_MOST_COEFFICIENTS} coefficients, "
            f"and here are {state} and {len(embed)}"
        )
    coefficients, refined, used = embed @ start.coefficients, None, ""
    for _ in range(_STEPS):
        shooter, misfit = _longest_windows(Shooter(reading, slots, finer, coefficients, 0), blocks)
        if shooter is None:
            if refined:
                break
            if misfit is None:
                return None, "skipped: there is no stretch of time in which every agent can be followed"
            return (
                None,
                f"skipped: no deterministic model follows the data (the misfit is {misfit:.3g} times the noise)",
            )
        fine, (windows, lost) = _equations(shooter, blocks)
        if not windows:
            break
        fit = simplest_good([selector.refit(fine, start, start.bases), *selector.grown_within(fine, start)])
        own = selector.within(fine, start, fit.bases)
        fit = selector.fit(own, fit.level, tune=True)
        if refined is None and not clearly_better(fit.losses, fine.losses(replicates @ embed.T)):
            return None, "tried and not kept: held-out trajectories showed no clear gain"
        refined = Refined(fit, own.replicates(fit.penalties), selector.bias(fine, fit))
        used = f"{windows} windows of {shooter.length} frames" + (
            f", leaving out {lost} that it could not follow" if lost else ""
        )
        before, coefficients = coefficients, embedding(fit.bases, finer) @ fit.coefficients
        if np.sum(fine.losses(before) - fine.losses(coefficients)) < _SETTLED * len(fit.coefficients):
            break
    return (
        refined,
        f"fitted to whole trajectories in {used}" if refined else "skipped: no window could be followed",
    )


def _longest_windows(shooter: Shooter, blocks: Blocks) -> tuple[Shooter | None, float | None]:
    block, misfit = blocks.load(0), None
    length = max(len(frames) for _, frames in shooter.reading.cutter.pieces(0, *block.data.x.shape[:2]))
    shortest = min(length, _SHORTEST_SPACINGS * min(shooter.reading.scheme.spacing.values()))
    if shooter.reading.cutter.stretches == 1:
        shortest = min(shortest, length // 4)
    while length >= max(shortest, 8):
        trial = replace(shooter, length=length)
        if windows := trial.windows(block):
            chosen = np.unique(np.linspace(0, len(windows) - 1, _PILOT_WINDOWS).astype(int))
            misfits = sorted(trial.settle(block, windows[k])[1] for k in chosen)
            misfit = misfits[-2] if len(misfits) > 2 else misfits[-1]
            if misfit <= _FOLLOWS:
                return trial, misfit
        length //= 2
    return None, misfit


def _equations(shooter: Shooter, blocks: Blocks) -> tuple[Equations, Array]:
    folds, n = shooter.reading.cutter.folds(blocks.sizes), len(shooter.coefficients)
    grams, counts = np.zeros((max(map(max, folds)) + 1, n + 1, n + 1)), np.zeros(2, dtype=int)
    inputs = [shooter.reading.inputs([shooter.bases]), shooter.coefficients, shooter.length]
    for own, result in zip(folds, blocks.map(shooter, "fitting trajectories", inputs), strict=True):
        np.add.at(grams, own, result["grams"])
        counts += result["counts"]
    return Equations(tuple(shooter.bases), grams, shooter.coefficients), counts
