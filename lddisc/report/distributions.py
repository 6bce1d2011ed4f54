"""The behaviour of a group beside that of its models: distributions, pair correlation and displacement."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lddisc.measures.behaviour import DISPLACEMENT, PAIR_CORRELATION
from lddisc.model.trajectories import Array
from lddisc.report.canvas import DENSITY, LEARNED, PAGE_WIDTH, TRUE, VAGUE, label_decades
from lddisc.report.dimensions import DURATION, LENGTH
from lddisc.report.symbols import NO_SYMBOLS, Symbols, labelled
from lddisc.report.table_units import MEASURES

Curves = Mapping[str, Mapping[str, Array]]  # by whose they are, and then by measure

_BINS, _COLUMNS = 24, 3
_TALLEST = 3  # times the first distribution's peak: a spike beyond that runs off the plot
_SHARES = ("polarisation", "milling")
_LOOKS: dict[str, dict[str, Any]] = {
    "data": {"color": DENSITY, "linewidth": 4},
    "data, same stretch": {"color": TRUE, "linewidth": 1},
    "true": {"color": DENSITY, "linewidth": 4},
    "true, other draws": {"color": TRUE, "linewidth": 1},
    "learned model": {"color": LEARNED, "linewidth": 1.6},
    "no interactions": {"color": VAGUE, "linestyle": "--"},
}


def _densities(axes: Any, name: str, curves: Mapping[str, Array], symbols: Symbols) -> None:
    low, high = (extreme([own[1, k] for own in curves.values()]) for extreme, k in ((min, 0), (max, -2)))
    margin = max(0.04 * (high - low), 1e-3 * abs(high)) or 1  # all values may be the same
    low, high = (low - margin if low < 0 else max(low - margin, 0)), high + margin
    edges = np.linspace(low, min(high, 1) if name in _SHARES else high, _BINS + 1)
    peaks: list[float] = []
    for whose, (levels, quantiles) in curves.items():
        shares = np.interp(edges, quantiles, levels, left=0, right=1)
        shares[0] *= quantiles[0] < edges[0]  # a value on the first edge belongs to the first bin
        density = np.diff(shares) / np.diff(edges)
        if peaks:
            axes.plot((edges[1:] + edges[:-1]) / 2, density, **_LOOKS[whose])
        else:
            axes.stairs(density, edges, fill=True, color=_LOOKS[whose]["color"])
        peaks.append(density.max())
    top = 1.05 * min(max(peaks), _TALLEST * peaks[0])
    axes.set(
        xlabel=labelled(name, symbols.unit(MEASURES.get(name))),
        ylabel="density",
        xlim=edges[[0, -1]],
        ylim=(0, top or 1),
        yticks=[],
    )
    axes.locator_params(axis="x", nbins=4)


def _lines(axes: Any, name: str, curves: Mapping[str, Array], symbols: Symbols) -> None:
    for whose, own in curves.items():
        axes.plot(*own[:, own[1] > 0 if name == DISPLACEMENT else np.isfinite(own[1])], **_LOOKS[whose])
    if name == PAIR_CORRELATION:
        axes.axhline(1, color=VAGUE, linewidth=0.5, zorder=0)
        axes.set(
            xlabel=labelled("distance r", symbols.unit(LENGTH)), ylabel=name, xlim=(0, None), ylim=(0, None)
        )
        axes.locator_params(nbins=4)
    elif any((own[1] > 0).any() for own in curves.values()):
        axes.set(
            xlabel=labelled("time apart", symbols.unit(DURATION)),
            ylabel=labelled("mean squared\ndisplacement", symbols.unit(MEASURES[name])),
            xscale="log",
            yscale="log",
        )
        label_decades(axes.xaxis, 4)
        label_decades(axes.yaxis, 5)


def distributions_figure(curves: Curves, symbols: Symbols = NO_SYMBOLS) -> Figure | None:
    """A panel for each measure of which the first entry has values. That entry is shaded."""
    first = next(iter(curves.values()))
    if not (names := [name for name, own in first.items() if (np.abs(own[1]) > 0).any()]):
        return None
    rows = -(-len(names) // _COLUMNS)
    figure = Figure((PAGE_WIDTH, 1.9 * rows + 0.3), layout="constrained")
    # Each row fills the width, and makes room for its own labels.
    strips = figure.subfigures(rows, squeeze=False)[:, 0]
    counts = map(len, np.array_split(names, rows))
    panels = [
        axes for own, n in zip(strips, counts, strict=True) for axes in own.subplots(1, n, squeeze=False)[0]
    ]
    for axes, name in zip(panels, names, strict=True):
        known = {whose: own[name] for whose, own in curves.items() if np.isfinite(own[name][1]).any()}
        draw = _lines if name in (PAIR_CORRELATION, DISPLACEMENT) else _densities
        draw(axes, name, known, symbols)
    drawn = {whose: any(np.isfinite(own[name][1]).any() for name in names) for whose, own in curves.items()}
    keys = [
        Line2D([], [], label=whose if drawn[whose] else f"{whose}: n/a", **_LOOKS[whose]) for whose in curves
    ]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys))
    return figure
