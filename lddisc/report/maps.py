"""A kernel of distance and bearing, as a map round an agent at the origin that heads up the page."""

from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import AsinhNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from lddisc.model.terms import Term
from lddisc.model.trajectories import Array
from lddisc.report.canvas import PAGE_WIDTH, tick_text
from lddisc.report.surfaces import NO_VALUE, log_map
from lddisc.report.symbols import labelled
from lddisc.report.views import View

_RINGS, _SECTORS = 60, 120
_MOSTLY = 0.3  # with less of the map determined, all of it is drawn, or there would be nothing to see
_REACH = 0.9  # the share of the pairs that the map holds: the rest would shrink it to its middle


def map_figure(view: View, term: Term) -> Figure:
    """The kernel above, and below it the error (or with no truth, the band) and the density."""
    variables = term.variables
    radial = [variable.polar for variable in variables].index("radius")
    bins, counts = view.kernel.density.edges, np.moveaxis(view.kernel.density.counts, radial, 0)
    reach = bins[radial][1:][np.searchsorted(np.cumsum(counts.sum(axis=1)), _REACH * counts.sum())]
    rings, sectors = np.linspace(bins[radial][0], reach, _RINGS + 1), view.axis(1 - radial, _SECTORS + 1)
    middles = np.meshgrid(*((own[1:] + own[:-1]) / 2 for own in (rings, sectors)), indexing="ij")
    sampled = view.at(*middles[:: 1 - 2 * radial])
    signed = variables[1 - radial].periodic

    def mesh(r: Array, bearing: Array, values: Array) -> tuple[Array, Array, Array]:
        """A bearing with no sign stands for both sides."""
        if not signed:
            bearing = np.concatenate([-bearing[::-1], bearing])
            values = np.hstack([values[:, ::-1], np.full((len(values), 1), np.nan), values])
        return -np.outer(r, np.sin(bearing)), np.outer(r, np.cos(bearing)), values

    maps = {} if sampled.true is None else {"true": sampled.true}
    if sampled.determined.mean() < _MOSTLY:
        maps[view.curve_name + ", mostly not determined"] = sampled.learned
    else:
        title = view.curve_name + " (grey: not determined)" * (not sampled.determined.all())
        maps[title] = np.where(sampled.determined, sampled.learned, np.nan)
    figure = Figure((PAGE_WIDTH, 6 if len(maps) > 1 else 7), layout="constrained")
    rows = figure.add_gridspec(2, height_ratios=[1 if len(maps) > 1 else 1.6, 1])
    above, below = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    # The cells next to the agent are many, and tiny. A wild value there must not bleach the rest.
    scale = view.scale(view.at(*(own[_RINGS // 20 :] for own in middles[:: 1 - 2 * radial])))
    top = max(-scale.low, scale.high) or 1.0
    norm = Normalize(-top, top) if scale.kind == "linear" else AsinhNorm(scale.knee, -top, top)
    palette = colormaps["RdBu_r"].with_extremes(bad=NO_VALUE)
    upper, lower = above.subplots(1, len(maps), squeeze=False)[0], below.subplots(1, 2)
    for axes, (title, values) in zip(upper, maps.items(), strict=True):
        drawn = axes.pcolormesh(*mesh(rings, sectors, values), norm=norm, cmap=palette, rasterized=True)
        axes.set_title(title)
    bar = above.colorbar(
        drawn,
        ax=upper,
        pad=0.02,
        extend="both",
        label=labelled(f"{term.name} kernel", view.unit),
        format=FuncFormatter(tick_text),
    )
    if scale.kind != "linear":
        bar.set_ticks(replace(scale, low=-top, high=top).decades(7).tolist())
    doubt, name = view.doubt(sampled)
    x, y, values = mesh(rings, sectors, doubt)
    log_map(lower[0], x, y, values.T, name, "magma_r")
    areas = np.outer(np.diff(bins[radial] ** 2) / 2, np.diff(bins[1 - radial]))
    x, y, values = mesh(bins[radial], bins[1 - radial], counts / counts.sum() / areas)
    log_map(lower[1], x, y, values.T, "density of the data", "Blues")
    for axes in (*upper, *lower):
        axes.plot(
            0,
            0,
            marker=[(0, 1.2), (-0.6, -0.8), (0, -0.3), (0.6, -0.8)],
            markersize=8,
            color="black",
            markeredgewidth=0,
        )
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        axes.set_xlabel(
            labelled(f"distance to the {'right' if signed else 'side'}", view.variable_units[radial])
        )
        axes.set_ylabel(labelled("distance ahead", view.variable_units[radial]))
    return figure
