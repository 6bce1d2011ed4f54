"""Chooses the figures for a model's kernels."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from lddisc.inference.estimate import Estimate
from lddisc.inference.regression.kernels import Kernel
from lddisc.model.expressions import Node
from lddisc.model.splines import Spline
from lddisc.model.system import FORCE, Slot, System
from lddisc.report.canvas import Picture, picture
from lddisc.report.curves import curve_figure, grid_figure
from lddisc.report.surfaces import sizes_figure, surface_figure
from lddisc.report.views import View

_LARGEST_GRID, _GRID_AMONG_MANY, _MOST_SURFACES = 9, 5, 4
_MOST_TRIALS = 100  # more would not change the look of a band
_SHAPE = Slot("shape", 0, 0)
_MEANINGS = {
    "energy": "It multiplies x_j − x_i, so positive values attract.",
    "alignment": "It multiplies v_j − v_i, so positive values align.",
    "xi": "It drives the auxiliary variable.",
    FORCE: "The force on an agent is f(speed) times its velocity, so positive values propel.",
}
_ALL = "`lddisc export` writes them all."


@dataclass
class Gallery:
    """The first trial's estimate, and of the others only their splines, by variant and slot."""

    truths: Mapping[Slot, Node]
    first: Estimate | None = None
    others: dict[tuple[str, Slot], list[Spline]] = field(default_factory=dict)

    def add(self, estimate: Estimate) -> None:
        if self.first is None:
            self.first = estimate
            return
        for variant, kernels in _variants(estimate).items():
            for slot, kernel in kernels.items():
                if len(own := self.others.setdefault((variant, slot), [])) + 1 < _MOST_TRIALS:
                    own.append(kernel.spline)

    def pictures(self) -> Iterator[Picture]:
        assert self.first
        for variant, kernels in _variants(self.first).items():
            for role in dict.fromkeys(slot.term for slot in kernels):
                views = {
                    slot: View(kernel, self.others.get((variant, slot), ()), self.truths.get(slot))
                    for slot, kernel in kernels.items()
                    if slot.term == role
                }
                if role == _SHAPE.term:
                    yield _shape(views[_SHAPE])
                else:
                    yield from _of_role(self.first.known, role, variant, views)


def _variants(estimate: Estimate) -> dict[str, Mapping[Slot, Kernel]]:
    separate = estimate.separate or {}
    return {
        "": {slot: separate.get(slot, kernel) for slot, kernel in estimate.kernels.items()},
        "cleaned": {slot: estimate.kernels[slot] for slot in separate},
        "shape": {_SHAPE: estimate.shape} if estimate.shape else {},
    }


def _shape(view: View) -> Picture:
    caption = "The shape that all kernels share. Each kernel is the strength of the acting type times this."
    if len(view.kernel.ranges) > 1:
        return picture("shape", caption, surface_figure(view))
    figure = curve_figure(view, "distance r", "shared shape", log_log=True)
    return picture("shape", f"{caption} In log-log, a power law is a straight line.", figure)


def _of_role(known: System, role: str, variant: str, views: Mapping[Slot, View]) -> Iterator[Picture]:
    name = "_".join(filter(None, ["kernel", role, variant]))
    how = ", as a strength times the shared shape" if variant else ""
    x_label, y_label = (
        ("speed |v|", "force f(|v|)") if role == FORCE else ("distance r", f"{role} kernel φ(r)")
    )
    curves = {slot: view for slot, view in views.items() if len(view.kernel.ranges) == 1}
    surfaces = {slot: view for slot, view in views.items() if slot not in curves}
    if len(curves) == 1:
        ((slot, view),) = curves.items()
        caption = f"Kernel: {known.label(slot)}{how}. {_MEANINGS[role]}"
        yield picture(name, caption, curve_figure(view, x_label, y_label))
    elif curves:
        yield _grid(known, name, f"The {role} kernels{how}. {_MEANINGS[role]}", curves, x_label)
    for slot in sorted(surfaces, key=lambda slot: -surfaces[slot].kernel.size)[:_MOST_SURFACES]:
        caption = (
            f"Kernel: {known.label(slot)}{how}. {_MEANINGS[role]} The surfaces span the distances of 99% "
            "of the pairs. Where the data do not determine it, the learned surface is left out and the "
            "map below is hatched."
        )
        if len(surfaces) > _MOST_SURFACES:
            caption += f" The {_MOST_SURFACES} largest of {len(surfaces)} are shown, and {_ALL}"
        own = name if len(views) == 1 else f"{name}_{slot.on}_{slot.by}"
        yield picture(own, caption, surface_figure(surfaces[slot]))
    if role != FORCE and (len(known.type_names) > _LARGEST_GRID or len(surfaces) > _MOST_SURFACES):
        caption = f"The size of the {role} kernel on each type, by each type{how}."
        yield picture(f"{name}_sizes", caption, sizes_figure(_sizes(known, views), known.type_names))


def _sizes(known: System, views: Mapping[Slot, View]) -> np.ndarray:
    sizes = np.full((len(known.type_names),) * 2, np.nan)
    for slot, view in views.items():
        sizes[slot.on, slot.by] = view.kernel.size
    return sizes


def _grid(known: System, name: str, caption: str, views: Mapping[Slot, View], x_label: str) -> Picture:
    types, own_force = list(known.types), next(iter(views)).term == FORCE
    if len(types) > _LARGEST_GRID:
        # The two types of each of the largest kernels, so that no panel need be empty for want of a meeting.
        largest = sorted(views, key=lambda slot: -views[slot].kernel.size)
        types = sorted(list(dict.fromkeys(k for slot in largest for k in slot[1:]))[:_GRID_AMONG_MANY])
        caption += f" Of {len(known.type_names)} types, those with the largest kernels are shown, and {_ALL}"
    placed = {
        (0 if own_force else types.index(slot.on), types.index(slot.by)): view
        for slot, view in views.items()
        if slot.on in types and slot.by in types
    }
    on, by = ([f"{word} {known.type_names[k]}" for k in types] for word in ("on", "by"))
    rows, columns = (["force f(|v|)"], on) if own_force else (on, by)
    return picture(name, caption, grid_figure(placed, rows, columns, x_label))
