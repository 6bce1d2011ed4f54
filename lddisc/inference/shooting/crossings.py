"""Sharpens the place of each jump by the moments at which pairs cross it.

Rates at the frames place a jump only somewhere in the gap between two pairs. But where an agent is a few
frames after a crossing depends smoothly on the place, and clean data show that to many digits.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lddisc.inference.blocks import Block, Blocks, Standing
from lddisc.inference.regression.kernels import Kernel
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.selection.choosing import Fitted
from lddisc.inference.selection.jumps import Place, with_doubts
from lddisc.inference.shooting.refinement import MOST_STATE
from lddisc.model.splines import Spline
from lddisc.model.system import System
from lddisc.model.terms import Slot
from lddisc.model.trajectories import Array, nearest_image
from lddisc.simulation.runs import Tolerance, simulate

_TOLERANCE = Tolerance(rtol=1e-10, atol=None, max_steps=2000)
_FRAMES, _WINDOWS, _MOST_IN_RUN = 4, 6000, 128
_NUDGE = 1e-5  # of the axis
_CROSSED = 0.1  # of a large response to the nudge: less may be the integrator's error
_LOPSIDED = 0.1
_FEWEST, _SURE = 8, 0.5  # windows with a crossing, and the weight of a state to start from
_DOUBT = 3.0  # times the quartiles' gap over the root of their number: about as many standard errors


class _Jump(NamedTuple):
    slot: Slot
    axis: int
    place: Place


def with_final_places(
    blocks: Blocks, builder: RowBuilder, fitted: Mapping[Slot, Fitted]
) -> dict[Slot, Kernel]:
    """The kernels with their jumps as sharp as can be, and with what doubt is left in their bands."""
    kernels = {slot: own.kernel for slot, own in fitted.items()}
    jumps = [_Jump(slot, *jump) for slot, own in fitted.items() for jump in own.choice.places]
    places: dict[Slot, list[tuple[int, Place]]] = {}
    for (slot, a, _), place in zip(jumps, _sharpened(blocks, builder, kernels, jumps), strict=True):
        own, move = kernels[slot], partial(_moved, a=a, to=place.at)
        unseen = own.unseen and move(own.unseen)
        kernels[slot] = replace(own, spline=move(own.spline), replicates=move(own.replicates), unseen=unseen)
        places.setdefault(slot, []).append((a, place))
    for slot, each in places.items():
        own = kernels[slot]
        kernels[slot] = replace(own, bias=own.bias and with_doubts(own.bias, own.spline, each))
    return kernels


def _sharpened(
    blocks: Blocks, builder: RowBuilder, kernels: Mapping[Slot, Kernel], jumps: Sequence[_Jump]
) -> list[Place]:
    """A jump moves only within its doubt, and only if the crossings leave less."""
    known, places = builder.known, [own.place for own in jumps]
    is_clean = not builder.scheme.is_stochastic and builder.derivatives.method in ("high_order", "given")
    is_small = max(size.N for size in blocks.sizes) * len(known.layout.fields) <= MOST_STATE
    if not (jumps and is_clean and is_small) or known.replayed or known.layout.carried or known.delays:
        return places
    splines, order = (
        {slot: own.spline for slot, own in kernels.items()},
        Standing.of(blocks.sizes).longest_first,
    )
    windows = np.cumsum([blocks.sizes[k].M * min(blocks.sizes[k].L // _FRAMES, _MOST_IN_RUN) for k in order])
    chosen = order[: np.searchsorted(windows, _WINDOWS) + 1]
    nudges = [max(_NUDGE * splines[slot].basis.axes[a].width, place.doubt) for slot, a, place in jumps]
    nudged = (
        splines | {slot: _moved(splines[slot], a, place.at + side * nudge)}
        for (slot, a, place), nudge in zip(jumps, nudges, strict=True)
        for side in (1, -1)
    )
    task = partial(_responses, builder, list(map(known.with_splines, [splines, *nudged])), chosen)
    inputs = [builder.inputs(), list(map(asdict, splines.values())), nudges, chosen]
    overlaps, squares = np.concatenate(list(blocks.map(task, "timing crossings", inputs)), axis=2)
    for k, (place, nudge) in enumerate(zip(places, nudges, strict=True)):
        crossed = squares[k] > _CROSSED**2 * np.sort(squares[k])[-_FEWEST:].min(initial=np.inf)
        if (count := np.count_nonzero(crossed)) >= _FEWEST:
            shifts = nudge * overlaps[k, crossed] / squares[k, crossed]
            low, shift, high = np.quantile(shifts, [0.25, 0.5, 0.75]).tolist()
            if max(abs(shift) / 2, doubt := _DOUBT * (high - low) / count**0.5) < place.doubt:
                places[k] = Place(place.at + shift, doubt)
    return places


def _responses(builder: RowBuilder, systems: Sequence[System], chosen: Sequence[int], block: Block) -> Array:
    """(2, jumps, windows): how far a nudge moves the end, times the gap to the data, and squared.

    The systems are the fitted one, and then each jump nudged up and down.
    """
    found, d = [np.zeros((2, len(systems) // 2, 0))], builder.known.layout.d
    if block.index not in chosen:
        return found[0]
    motion, firsts = builder.motion(block), block.frames[:-_FRAMES:_FRAMES]
    for first in firsts[:: 1 + len(firsts) // _MOST_IN_RUN]:
        t, (start, end) = (
            motion.t[[first, first + _FRAMES]],
            motion.states[:, [first, first + _FRAMES]].swapaxes(0, 1),
        )
        sure = np.isfinite(start + end).all(axis=(1, 2)) & (motion.weights[:, first] > _SURE).all(axis=1)
        if sure.any():
            plain, *others = (
                simulate(own, block.group, start[sure], t[1:], _TOLERANCE, t[0]).states[:, 0]
                for own in systems
            )
            gaps = np.nan_to_num(np.array([end[sure], *others]) - plain)
            gaps[..., :d] = nearest_image(gaps[..., :d], block.group.box)
            odd, even = (gaps[1::2] - gaps[2::2]) / 2, (gaps[1::2] + gaps[2::2]) / 2
            sums = np.sum([odd * gaps[0], odd**2, even**2], axis=(3, 4))
            # A pair that rests just beside the jump answers only one of the nudges.
            found.append(sums[:2] * (sums[2] < _LOPSIDED**2 * sums[1]))
    return np.concatenate(found, axis=2)


def _moved(spline: Spline, a: int, to: float) -> Spline:
    return replace(spline, basis=spline.basis.with_axis(a, spline.basis.axes[a].with_break_at(to)))
