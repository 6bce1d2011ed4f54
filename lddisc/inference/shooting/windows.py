"""Chooses how long the windows are: as long as the model can follow the data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lddisc.inference.blocks import Block
from lddisc.inference.findings import Outcome, Refinement
from lddisc.inference.shooting.shooter import FEWEST_FRAMES, LOST, Shooter, Window

_FOLLOWS = 1.25  # a model follows the data if its misfit is within this many times the noise
_SHORTEST_SPACINGS = 6  # in a shorter window, a free first state would fit nearly anything
_PILOT_WINDOWS = 5


def longest_windows(shooter: Shooter, block: Block) -> tuple[Shooter | None, Refinement | None]:
    """The shooter with its length, and why it does not follow the data. One that nearly does has both."""
    trials = [replace(shooter, length=length) for length in _lengths(shooter, block)]
    while trials and not (windows := trials[-1].windows(block)):
        trials.pop()
    if not trials:
        return None, Refinement(Outcome.NO_STRETCH)
    *longer, shortest = trials
    # The shortest cost least, and a model that is lost in them is lost in all.
    if (misfit := _misfit(shortest, block, windows)) == np.inf:
        return None, Refinement(Outcome.STALLED)
    if misfit > _FOLLOWS:
        return shortest if misfit < LOST else None, Refinement(Outcome.NOT_FOLLOWED, misfit=misfit)
    return next(
        (own for own in longer if _misfit(own, block, own.windows(block)) <= _FOLLOWS), shortest
    ), None


def _lengths(shooter: Shooter, block: Block) -> list[int]:
    builder = shooter.builder
    longest = max(len(frames) for _, frames in builder.cutter.pieces(block))
    shortest = min(longest, _SHORTEST_SPACINGS * min(builder.derivatives.spacing.values()))
    if builder.cutter.stretches == 1:
        shortest = min(shortest, longest // 4)
    halvings = (longest >> k for k in range(longest.bit_length()))
    return [length for length in halvings if length >= max(shortest, FEWEST_FRAMES)]


def _misfit(shooter: Shooter, block: Block, windows: Sequence[Window]) -> float:
    """Of a few windows, but for the worst."""
    if not windows:
        return np.inf
    chosen = np.unique(np.linspace(0, len(windows) - 1, _PILOT_WINDOWS).astype(int))
    misfits = sorted(shooter.settle(block, windows[k])[2] for k in chosen)
    return misfits[-2] if len(misfits) > 2 else misfits[-1]
