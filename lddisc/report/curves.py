"""Kernels of one variable over the density of their data, alone or in a grid of types, and constants."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from lddisc.model.trajectories import Array
from lddisc.report.canvas import (
    BAND_ALPHA,
    DENSITY,
    LEARNED,
    PAGE_WIDTH,
    TRUE,
    VAGUE,
    label_decades,
    short,
    tick_text,
)
from lddisc.report.digits import number
from lddisc.report.views import Sampled, Scale, View

_POINTS, _POINTS_IN_GRID = 1200, 300
_DENSITY_HEIGHT = 0.45  # of the panel
_NARROW_BULK = 0.4  # of the whole range
_NAMED_TICKS = 40
_DASHES = (0, (4, 2.5))


def _set_scale(axes: Axes, scale: Scale, ticks: int) -> None:
    if scale.kind == "log":
        axes.set(yscale="log", ylim=(scale.low / 1.5, scale.high * 1.5))
        label_decades(axes.yaxis, ticks)
        return
    if scale.kind == "asinh":
        axes.set_yscale("asinh", linear_width=scale.knee)
        axes.set_ylim(min(1.5 * scale.low, -scale.knee / 2), max(1.5 * scale.high, scale.knee / 2))
        axes.yaxis.set_major_locator(FixedLocator(scale.decades(ticks).tolist()))
        axes.yaxis.set_minor_locator(NullLocator())
    else:
        low, high = min(scale.low, 0), max(scale.high, 0)
        margin = 0.08 * (high - low) or 1
        axes.set_ylim(low - margin, high + margin)
        axes.yaxis.set_major_locator(MaxNLocator(ticks - 1, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(FuncFormatter(tick_text))
    axes.axhline(0, color=VAGUE, linewidth=0.4, zorder=1)


def _draw(axes: Axes, view: View, r: Array, sampled: Sampled, scale: Scale, ticks: int) -> None:
    axes.set_xlim(r[0], r[-1])
    _set_scale(axes, scale, ticks)
    upright, (edges,) = axes.get_xaxis_transform(), view.kernel.density.edges
    counts = view.kernel.density.counts
    heights = _DENSITY_HEIGHT * np.append(counts, counts[-1]) / counts.max()
    axes.fill_between(edges, heights, step="post", color=DENSITY, linewidth=0, transform=upright, zorder=0)
    if (vague := sampled.vague).any():
        axes.fill_between(
            r, 0, 1, where=vague.tolist(), transform=upright, facecolor="none", edgecolor=VAGUE, hatch="////",
            linewidth=0, zorder=0.5,
        )  # fmt: skip
    bottom, top = axes.get_ylim()
    low, high = (np.clip(end, bottom, top) for end in (sampled.low, sampled.high))
    axes.fill_between(r, low, high, color=LEARNED, alpha=BAND_ALPHA, linewidth=0)
    axes.plot(r, sampled.learned, color=LEARNED, linewidth=0.7)
    axes.plot(r, np.where(vague, np.nan, sampled.learned), color=LEARNED, linewidth=1.8)
    if sampled.true is not None:
        axes.plot(r, sampled.true, color=TRUE, linewidth=0.9, linestyle=_DASHES)


def _legend(figure: Figure, view: View, vague: bool, place: Any = "outside upper center") -> None:
    entries: dict[str, Artist] = {}
    if view.truth is not None:
        entries["true"] = Line2D([], [], color=TRUE, linewidth=0.9, linestyle=_DASHES)
    entries[view.curve_name] = Line2D([], [], color=LEARNED, linewidth=1.8)
    entries[view.band_name] = Patch(color=LEARNED, alpha=BAND_ALPHA, linewidth=0)
    entries["density of the data"] = Patch(color=DENSITY, linewidth=0)
    if vague:
        name = "too few data" if view.truth is None else "not determined"
        entries[name] = Patch(facecolor="none", edgecolor=VAGUE, hatch="////", linewidth=0)
    figure.legend(
        list(entries.values()), list(entries), loc=place, ncols=5, columnspacing=1, handlelength=1.6,
        handletextpad=0.5,
    )  # fmt: skip


def _shown(view: View, label: str, joint: str) -> tuple[Array, str]:
    """The points to draw, and their label. A few stray ones, as from a tracker's mistakes, must not squeeze
    all the rest into a corner.
    """
    r = view.axis(0, _POINTS)
    if (reach := view.bulk[1] - r[0]) >= _NARROW_BULK * (r[-1] - r[0]):
        return r, label
    label += f"{joint}under 1% of the data lie beyond, up to {number(r[-1])}"
    return np.linspace(r[0], r[0] + 1.2 * reach, _POINTS), label


def curve_figure(view: View, x_label: str, y_label: str, log_log: bool = False) -> Figure:
    """With a truth, a second panel shows the error, since good curves hide each other."""
    log_log = log_log and view.kernel.ranges[0][0] > 0
    r, x_label = (view.axis(0, _POINTS, "log"), x_label) if log_log else _shown(view, x_label, "; ")
    sampled = view.at(r)
    scale = view.scale(sampled)
    if log_log and scale.low > 0:
        scale = Scale("log", scale.low, scale.high, scale.knee)
    errors = np.zeros(0) if sampled.error is None else sampled.error[sampled.error > 0]
    heights = [3.2, 1.2] if len(errors) else [3.6]
    figure = Figure((PAGE_WIDTH, sum(heights)), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    if log_log:
        panels[0].set_xscale("log")
    _draw(panels[0], view, r, sampled, scale, 8)
    if log_log:
        label_decades(panels[0].xaxis)
    panels[0].set_ylabel(y_label + ("" if scale.kind != "asinh" else "\non a signed log scale"))
    panels[-1].set_xlabel(x_label)
    if len(errors):
        limits = np.quantile(errors, 0.05) / 4, errors.max() * 4
        panels[1].set(yscale="log", ylim=limits, ylabel="absolute error")
        panels[1].plot(r, sampled.error, color=LEARNED, linewidth=0.7)
        label_decades(panels[1].yaxis, 5)
    _legend(figure, view, bool(sampled.vague.any()))
    return figure


def side_by_side_figure(panels: Sequence[tuple[View, str, str]]) -> Figure:
    """A panel for each view, with the labels of its own axes."""
    figure, vague = Figure((PAGE_WIDTH, 3.2), layout="constrained"), False
    for axes, (view, x_label, y_label) in zip(figure.subplots(1, len(panels)), panels, strict=True):
        r, x_label = _shown(view, x_label, ";\n")
        scale = view.scale(sampled := view.at(r))
        _draw(axes, view, r, sampled, scale, 8)
        axes.set(xlabel=x_label, ylabel=y_label + "\non a signed log scale" * (scale.kind == "asinh"))
        vague |= bool(sampled.vague.any())
    _legend(figure, panels[0][0], vague)
    return figure


def grid_figure(
    views: Mapping[tuple[int, int], View], rows: Sequence[str], columns: Sequence[str], x_label: str
) -> Figure:
    """A panel for each (row, column) that has a view. The margins are fixed: solving for them is slow."""
    width, height = (
        max(PAGE_WIDTH, 1.5 * len(columns) + 0.5),
        max(3.4, 1.1 * len(rows) + 1, 2.4 * min(len(rows), 2)),
    )
    figure, vague = Figure((width, height)), False
    left, bottom, top = 0.35, 0.3, 0.55
    across, down = (width - left - 0.1) / len(columns), (height - bottom - top) / len(rows)
    for (i, j), view in views.items():
        x, y = left + j * across + 0.5, bottom + (len(rows) - 1 - i) * down + 0.27
        axes = figure.add_axes((x / width, y / height, (across - 0.53) / width, (down - 0.3) / height))
        r = view.axis(0, _POINTS_IN_GRID)
        sampled = view.at(r)
        _draw(axes, view, r, sampled, view.scale(sampled), 4 if len(rows) > 3 else 6)
        # A narrow range far from 0 has long labels.
        bins = (3 if len(columns) > 3 else 5) - (r[0] > 0.9 * r[-1])
        axes.xaxis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10]))
        axes.tick_params(labelsize=6.5 if len(columns) > 3 else 8, length=2, pad=1.5)
        vague |= bool(sampled.vague.any())
    for i, name in enumerate(rows):
        y = bottom + (len(rows) - 0.5 - i) * down + 0.12
        figure.text(
            0.17 / width, y / height, short(name, int(13 * down)), rotation=90, ha="center", va="center"
        )
    for j, name in enumerate(columns):
        x = left + (j + 0.5) * across + 0.23
        figure.text(x / width, 1 - (top - 0.05) / height, short(name, int(13 * across)), ha="center")
    figure.text(0.53, 0.12 / height, x_label, ha="center")
    _legend(figure, next(iter(views.values())), vague, "upper center")
    return figure


def constants_figure(views: Mapping[str, View], y_label: str) -> Figure:
    """A point with its band for each name."""
    figure = Figure((PAGE_WIDTH, 3.6), layout="constrained")
    axes, places = figure.add_subplot(ylabel=y_label), np.arange(len(views))
    sampled, first = [view.at() for view in views.values()], next(iter(views.values()))
    learned, low, high = np.array([[own.learned, own.low, own.high] for own in sampled]).T
    axes.vlines(places, low, high, color=LEARNED, alpha=2 * BAND_ALPHA, linewidth=3, label=first.band_name)
    axes.plot(places, learned, "o", color=LEARNED, markersize=4, label=first.curve_name)
    if first.truth is not None:
        true = [np.nan if own.true is None else float(own.true) for own in sampled]
        axes.plot(places, true, "_", color=TRUE, markersize=12, label="true")
    named, names = places[:: 1 + (len(views) - 1) // _NAMED_TICKS], list(views)
    axes.set_xticks(named, [short(names[k]) for k in named], rotation=90 if len(named) > 6 else 0)
    axes.set_xlim(-0.5, len(views) - 0.5)
    figure.legend(loc="outside upper center", ncols=3)
    return figure
