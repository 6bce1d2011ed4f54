"""Trajectories coloured by time, and their animation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from lddisc.model.arenas import Arena
from lddisc.model.trajectories import Array
from lddisc.report.canvas import PAGE_WIDTH, VAGUE, label_space, short
from lddisc.report.dimensions import DURATION, LENGTH
from lddisc.report.outlines import outline
from lddisc.report.symbols import NO_SYMBOLS, Symbols, labelled

_MOST_PATHS, _MOST_POINTS, _MOST_DOTS = 150, 40_000, 5000
_COLOUR_STEPS = 48
_TYPE_COLOURS = ("C1", "C0", "C3", "C6", "C9", "C5", "C2", "C4", "C7", "white")
_WALLS: dict[str, Any] = {"color": "#555555", "linewidth": 1.2, "zorder": 1}
_ENDS = "ends of all"
_LEAST_SIDES = {1: [0.0], 2: [0.85, 0.3], 3: [0.6] * 3}  # by dimension, over the longest side
_FLAT = 0.55  # panels of less height over width go one above the other
_LABELS, _TITLES = 0.6, 0.7  # inches beside a panel, and above and below it
_RUNAWAY = 1  # a prediction is followed for this many widths of the truth beyond it


@dataclass(frozen=True)
class Scene:
    """Runs (L, N, d) of the same agents at times t, in the one to three coordinates that are drawn.

    The first run sets the projection and the limits. `types` names each agent's type, if that is known.
    """

    t: Array
    runs: Mapping[str, Array]
    labels: Sequence[str]
    periods: Array
    types: Sequence[str] | None
    walls: Array  # (points, coordinates): a line along them, which NaN breaks
    ends: Array  # (1, points, coordinates): where the agents of a whole ensemble end, if there is one
    symbols: Symbols

    @classmethod
    def of(
        cls,
        t: Array,
        runs: Mapping[str, Array],
        box: Sequence[float] | None,
        types: Sequence[str] | None,
        arena: Arena | None = None,
        ends: Array | None = None,
        symbols: Symbols = NO_SYMBOLS,
    ) -> Self:
        first = next(iter(runs.values()))
        d = first.shape[2]
        periods, directions, walls = np.array(box or (0.0,) * d, dtype=float), None, np.zeros((0, 2))
        labels: Sequence[str]
        if d <= 3:
            labels, walls = "xyz"[:d], outline(arena, periods)
        elif periods.any():  # a rotation would scatter the walls
            labels = "x₁", "x₂"
        else:
            points = first[np.isfinite(first).all(axis=2)]
            directions = np.linalg.eigh(np.cov(points.T))[1][:, :-3:-1]
            labels = [f"{order} principal axis, of {d}" for order in ("first", "second")]

        def drawn(x: Array) -> Array:
            x = np.where(periods > 0, np.mod(x, np.where(periods > 0, periods, 1)), x)
            return x[..., : len(labels)] if directions is None else x @ directions

        cloud = drawn(np.zeros((1, 0, d)) if ends is None else ends.reshape(1, -1, d)[:, :_MOST_DOTS])
        return cls(
            t,
            {name: drawn(x) for name, x in runs.items()},
            [labelled(label, symbols.unit(LENGTH)) for label in labels],
            periods[: len(labels)],
            types,
            walls,
            cloud,
            symbols,
        )

    @property
    def time_label(self) -> str:
        return labelled("time t", self.symbols.unit(DURATION))

    def limits(self) -> Array:
        """(coordinates, 2)"""
        drawn = [x for x in (*self.runs.values(), self.ends) if x.size]
        ends = np.array([[np.fmin.reduce(x, (0, 1)), np.fmax.reduce(x, (0, 1))] for x in drawn])
        for wall in self.walls:
            ends[0] = np.fmin(ends[0, 0], wall), np.fmax(ends[0, 1], wall)
        low, high = np.nan_to_num(ends[0])
        reach = _RUNAWAY * (high - low).max()
        low = np.fmax(np.fmin.reduce(ends[:, 0]), low - reach)
        high = np.fmin(np.fmax.reduce(ends[:, 1]), high + reach)
        widest = (high - low).max() or 1
        # Equal scales would squeeze a long, thin track into a sliver.
        least = widest * np.array(_LEAST_SIDES[len(low)])
        margin = 0.04 * widest + np.maximum(least - (high - low), 0) / 2
        boxed = self.periods > 0
        return np.stack(
            [np.where(boxed, 0, low - margin), np.where(boxed, self.periods, high + margin)], axis=1
        )

    def arrangement(self, width: float, may_stack: bool = True) -> tuple[int, int, float]:
        """The rows and columns of its panels, and the height in inches at which they fill this width."""
        sides = np.diff(self.limits())[:, 0]
        tall = min(sides[1] / sides[0], 1.5) if len(sides) == 2 else 1.0 if len(sides) == 3 else 0.75
        rows, columns = (len(self.runs), 1) if may_stack and tall < _FLAT else (1, len(self.runs))
        return rows, columns, rows * ((width / columns - _LABELS) * tall + _TITLES)

    def panel(self, figure: Figure, place: Any, title: str) -> Any:
        d, limits = len(self.labels), self.limits()
        axes: Any = figure.add_subplot(place, projection="3d" if d == 3 else None, title=title)
        if d == 1:
            axes.set(xlabel=self.time_label, ylabel=self.labels[0], xlim=self.t[[0, -1]], ylim=limits[0])
            axes.hlines(self.walls[:, 0], *self.t[[0, -1]], **_WALLS)
            return axes
        for name, label, ends in zip("xyz", self.labels, limits, strict=False):
            axes.set(**{f"{name}label": label, f"{name}lim": ends})
        axes.plot(*self.walls.T, **_WALLS)
        sides = limits[:, 1] - limits[:, 0]
        if d == 2:
            axes.set_aspect("equal")
            for name, side in zip("xy", sides, strict=True):
                bins = int(np.clip(10 * side / sides.max(), 1, 5))
                axes.locator_params(name, nbins=bins, steps=[1, 2, 5, 10])
        else:
            axes.set_box_aspect(sides, zoom=0.95)
            label_space(axes)
        return axes

    def points(self, x: Array, frames: Array, agents: Array) -> Array:
        """(frames, agents, axes of the plot)"""
        own = x[np.ix_(frames, agents)]
        if len(self.labels) > 1:
            return own
        return np.concatenate([np.broadcast_to(self.t[frames, None, None], own.shape), own], axis=2)

    def strokes(self, x: Array, frames: Array) -> Array:
        """(axes, points): the paths as one line, which NaN breaks between agents, at gaps and at walls."""
        agents = spread(x.shape[1], _MOST_PATHS)
        points = self.points(x, frames, agents)
        steps = np.abs(np.diff(x[np.ix_(frames, agents)], axis=0))
        crossing = ((self.periods > 0) & (steps > self.periods / 2)).any(axis=2)
        breaks = np.flatnonzero(np.vstack([crossing, np.ones(len(agents), bool)]).T) + 1
        return np.insert(points.transpose(1, 0, 2).reshape(-1, points.shape[2]), breaks, np.nan, axis=0).T

    def groups(self, N: int) -> dict[str, Array]:
        """The agents that get a dot, by type where the types are few enough for a legend."""
        agents, names = spread(N, _MOST_DOTS), list(dict.fromkeys(self.types or ()))
        if not self.types or not 1 < len(names) <= len(_TYPE_COLOURS):
            return {"": agents}
        return {name: agents[[self.types[k] == name for k in agents]] for name in names}

    def dots(self, axes: Any, x: Array, frame: int) -> dict[str, Any]:
        size, groups = float(np.clip(25 / np.sqrt(x.shape[1]), 1, 4.5)), self.groups(x.shape[1])
        look = {"markersize": size, "markeredgewidth": size / 10, "markeredgecolor": "black"}
        return {
            name: axes.plot(*self.points(x, np.array([frame]), agents)[0].T, "o", color=colour, **look)[0]
            for (name, agents), colour in zip(groups.items(), _TYPE_COLOURS, strict=False)
        }


def spread(count: int, most: int) -> Array:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def add_legend(figure: Figure, dots: Mapping[str, Any]) -> None:
    if len(dots) > 1:
        # A label that begins with an underscore would be dropped.
        labels = [" " + short(name or "this run", 12) for name in dots]
        figure.legend(list(dots.values()), labels, loc="outside upper center", ncols=5, handletextpad=0)


def caption_of(scene: Scene) -> str:
    N = next(iter(scene.runs.values())).shape[1]
    thinned = f" The paths of {_MOST_PATHS} of the {N} agents are drawn." if N > _MOST_PATHS else ""
    return f"Colour is time, and dots mark the end.{thinned}"


def paths_figure(scenes: Sequence[Scene], learned_until: float | None = None) -> Figure:
    """A panel for each run of each scene. The scenes share their times."""
    t, width = scenes[0].t, PAGE_WIDTH if len(scenes[0].runs) > 1 else 5
    arrangements = [scene.arrangement(width, may_stack=len(scenes) == 1) for scene in scenes]
    (rows, columns, _), heights = arrangements[0], [height for *_, height in arrangements]
    figure = Figure((width, sum(heights) + _TITLES), layout="constrained")
    ratios = np.repeat(heights, rows) / rows - _TITLES
    places = figure.add_gridspec(len(ratios), columns, height_ratios=ratios)
    for i, scene in enumerate(scenes):
        for j, (title, x) in enumerate(scene.runs.items()):
            axes = scene.panel(figure, places[i * len(scene.runs) + j], title)
            paths = min(x.shape[1], _MOST_PATHS)
            frames = spread(len(t), _MOST_POINTS // paths)
            # One line for each shade is far quicker than a colour for each segment.
            cuts = spread(len(frames), _COLOUR_STEPS + 1)
            for first, last in pairwise(cuts):
                own = frames[first : last + 1]
                shade = colormaps["viridis"]((t[own].mean() - t[0]) / (t[-1] - t[0]))
                axes.plot(*scene.strokes(x, own), color=shade, linewidth=0.8 if paths < 50 else 0.5)
            dots = scene.dots(axes, x, len(t) - 1)
            if scene.ends.size:
                ends = scene.points(scene.ends, np.array([-1]), np.arange(scene.ends.shape[1]))[0]
                # In one dimension the ends lie on the frame of the plot.
                look = {"zorder": 3, "clip_on": False} if len(scene.labels) == 1 else {"zorder": 1.5}
                (dots[_ENDS],) = axes.plot(*ends.T, ".", color=VAGUE, markersize=4, markeredgewidth=0, **look)
    add_legend(figure, dots)
    gap = 0.3 if len(scenes[0].labels) == 3 else 0.1  # inches
    bar = figure.colorbar(
        ScalarMappable(Normalize(t[0], t[-1]), "viridis"), ax=figure.axes, label=scenes[0].time_label,
        location="bottom", aspect=40, pad=gap / sum(heights), shrink=0.6,
    )  # fmt: skip
    if learned_until is not None and learned_until < t[-1]:
        bar.ax.axvline(learned_until, color="white", linewidth=1.5)
        bar.ax.annotate("T", (learned_until, 1.2), xycoords=bar.ax.get_xaxis_transform(), ha="center")
    return figure
