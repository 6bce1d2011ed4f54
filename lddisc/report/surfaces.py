"""Functions of two variables: kernels, and the size of each kernel among many types."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from lddisc.model.trajectories import Array
from lddisc.report.canvas import PAGE_WIDTH, label_decades, label_space, short, tick_text
from lddisc.report.symbols import labelled
from lddisc.report.views import Scale, View

_POINTS = 60
NO_VALUE = "#e3e3e3"
_DECADES = 1e-8  # the most that a colour bar spans
_NAMED_TICKS = 30


def _surface(
    axes: Any, r: Array, s: Array, values: Array, scale: Scale, names: Sequence[str], title: str
) -> None:
    low, high = scale.warp(np.array([scale.low, scale.high]))
    high = max(high, low + 1e-9 * (abs(low) or 1e9))
    if np.isfinite(values).any():
        axes.plot_surface(
            r, s, np.clip(scale.warp(values), low, high), cmap="viridis", vmin=low, vmax=high, rstride=1,
            cstride=1, linewidth=0, antialiased=False, rasterized=True,
        )  # fmt: skip
    axes.set(xlim=(r.min(), r.max()), ylim=(s.min(), s.max()), zlim=(low, high), title=title)
    axes.set(xlabel=names[0], ylabel=names[1], zlabel=names[2])
    axes.set_box_aspect(None, zoom=0.92)
    label_space(axes)
    if scale.kind != "linear":
        ticks = scale.decades(6)
        axes.set_zticks(scale.warp(ticks), list(map(tick_text, ticks)))
    axes.view_init(25, -50)


def log_map(axes: Axes, x: Array, y: Array, values: Array, title: str, colours: str) -> None:
    """Positive values on a logarithmic scale of colours."""
    shown = np.ma.masked_where(~(np.isfinite(values) & (values > 0)), values)
    top = float(shown.max()) if shown.count() else 1.0
    bottom = float(np.quantile(shown.compressed(), 0.01)) if shown.count() else 0.0
    norm = LogNorm(float(np.clip(bottom, _DECADES * top, top / 10)), top)
    palette = colormaps[colours].with_extremes(bad=NO_VALUE)
    mesh = axes.pcolormesh(x, y, shown.T, norm=norm, cmap=palette, rasterized=True)
    label_decades(axes.figure.colorbar(mesh, ax=axes, pad=0.02).ax.yaxis)
    axes.set_title(title)


def surface_figure(view: View, names: Sequence[str]) -> Figure:
    """The surfaces above, and below them the error (or with no truth, the band) and the density."""
    names = [labelled(short(name), unit) for name, unit in zip(names, view.variable_units, strict=True)]
    r, s = view.axis(0, _POINTS), view.axis(1, _POINTS)
    r_edges, s_edges = view.kernel.density.edges
    shares = view.kernel.density.counts / view.kernel.density.counts.sum()
    # A singularity beyond the bulk of the data would flatten the whole surface.
    grid_r, grid_s = np.meshgrid(np.linspace(*view.bulk, _POINTS), s, indexing="ij")
    middle, sampled = view.at(grid_r, grid_s), view.at(*np.meshgrid(r, s, indexing="ij"))
    scale = view.scale(middle)
    surfaces = {} if middle.true is None else {"true": middle.true}
    surfaces[view.curve_name] = np.where(middle.determined, middle.learned, np.nan)
    figure = Figure((PAGE_WIDTH, 6), layout="constrained")
    # Apart, or the colour bars below would narrow the surfaces above.
    above, below = figure.subfigures(2, squeeze=False, height_ratios=[1.2, 1])[:, 0]
    for k, (title, values) in enumerate(surfaces.items()):
        axes = above.add_subplot(1, len(surfaces), k + 1, projection="3d")
        _surface(
            axes,
            grid_r,
            grid_s,
            values,
            scale,
            [*names, labelled("φ", view.unit)],
            title + " (signed log scale)" * (scale.kind != "linear"),
        )
    doubt, density = (below.add_subplot(1, 2, k, xlabel=names[0], ylabel=names[1]) for k in (1, 2))
    log_map(doubt, r, s, *view.doubt(sampled), "magma_r")
    if not sampled.determined.all():
        doubt.contourf(r, s, sampled.determined.T * 1.0, [-1, 0.5], colors="none", hatches=["/////"])
    log_map(density, r_edges, s_edges, shares, "density of the data (share in each bin)", "Blues")
    return figure


def sizes_figure(sizes: Array, names: Sequence[str]) -> Figure:
    """sizes[on, by], with NaN where there is no kernel."""
    figure = Figure((PAGE_WIDTH, 6), layout="constrained")
    axes, places = figure.add_subplot(xlabel="by", ylabel="on"), np.arange(len(names))
    log_map(axes, places, places, sizes.T, "root mean square over the data", "viridis")
    named = places[:: 1 + (len(names) - 1) // _NAMED_TICKS]
    labels = [short(names[k], 14) for k in named]
    axes.set_xticks(named, labels, rotation=90, fontsize=7)
    axes.set_yticks(named, labels, fontsize=7)
    axes.invert_yaxis()
    return figure
