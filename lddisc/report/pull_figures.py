"""The pull of one neighbour: against its distance on linear axes, and as maps round a focal agent."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from lddisc.report.canvas import BAND_ALPHA, DENSITY, LEARNED, PAGE_WIDTH, VAGUE, Picture, picture, short
from lddisc.report.dimensions import LENGTH, RATE
from lddisc.report.pulls import Profile, Pull, whose
from lddisc.report.surfaces import NO_VALUE
from lddisc.report.symbols import Symbols, labelled

_DENSITY_HEIGHT = 0.16
_RINGS, _SECTORS = 40, 72
_REACH = 0.75  # the share of the pairs that a map holds
_FEW = 1e-3  # of the pairs: a steep core or a wild end with fewer runs off the plot
_FIRST_ROWS = 2  # pairs of types: more would be too small on the first screen
_VISIBLE = 0.02  # of an axis
_NO_DATA: dict[str, Any] = {"facecolor": "none", "edgecolor": VAGUE, "hatch": "////", "linewidth": 0}


def _draw(axes: Axes, profile: Profile, title: str) -> None:
    r, (low, high), seen = profile.r, profile.band(), np.isfinite(profile.error)
    upright, shares = axes.get_xaxis_transform(), np.cumsum(profile.pairs) / profile.pairs.sum()
    guide = seen & (shares > _FEW) if (seen & (shares > _FEW)).any() else seen
    bottom, top = min(low[guide].min(), 0), max(high[guide].max(), 0)
    axes.set(xlim=(0, r[-1]), ylim=(bottom - 0.08 * (top - bottom), top + 0.08 * (top - bottom)))
    strip = axes.inset_axes((0, 1, 1, _DENSITY_HEIGHT), xlim=(0, r[-1]), ylim=(0, profile.pairs.max()))
    strip.fill_between(r, profile.pairs, color=DENSITY, linewidth=0)
    strip.set_axis_off()
    strip.set_title(short(title, 48), pad=2)
    axes.fill_between(r, 0, 1, where=(~seen).tolist(), transform=upright, **_NO_DATA)
    axes.axhline(0, color="black", linewidth=0.5)
    axes.fill_between(r, low, high, where=seen.tolist(), color=LEARNED, alpha=BAND_ALPHA, linewidth=0)
    axes.plot(r, np.where(seen, profile.value, np.nan), color=LEARNED, linewidth=1.8)


def _curves(pulls: Sequence[Pull], symbols: Symbols) -> Figure:
    labels = {
        "attraction": labelled("← repulsion    attraction →", symbols.pull(pulls[0].estimate.known)),
        "alignment": labelled("alignment rate", symbols.unit(RATE)),
    }
    names = [name for name in labels if any(getattr(own, name) for own in pulls)]
    figure = Figure((PAGE_WIDTH, 0.4 + 2.5 * len(pulls)), layout="constrained")
    panels = figure.subplots(len(pulls), len(names), squeeze=False, gridspec_kw={"hspace": 0.08})
    has_gaps = False
    for row, pull in zip(panels, pulls, strict=True):
        for axes, name in zip(row, names, strict=True):
            if not (profile := getattr(pull, name)):
                axes.set_axis_off()
                continue
            _draw(axes, profile, whose(pull))
            has_gaps |= bool(np.isinf(profile.error).mean() > _VISIBLE)
            axes.set(xlabel=labelled("distance to the neighbour", symbols.unit(LENGTH)), ylabel=labels[name])
    entries = {
        "95% confidence band": Patch(color=LEARNED, alpha=BAND_ALPHA, linewidth=0),
        "how often pairs are this far apart": Patch(color=DENSITY, linewidth=0),
    } | ({"too few data": Patch(**_NO_DATA)} if has_gaps else {})
    figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=3)
    return figure


def _maps(pull: Pull, profile: Profile, symbols: Symbols) -> Figure:
    """The speeding and turning forces of Katz et al., PNAS 108 (2011) 18720."""
    reach = profile.r[np.searchsorted(np.cumsum(profile.pairs), _REACH * profile.pairs.sum())]
    rings, sectors = np.linspace(profile.r[0], reach, _RINGS + 1), np.linspace(-np.pi, np.pi, _SECTORS + 1)
    r, bearing = ((own[1:] + own[:-1]) / 2 for own in (rings, sectors))
    offsets = np.multiply.outer(r, np.column_stack([np.cos(bearing), np.sin(bearing)]))[:, :, None, None]
    figure, unit = Figure((PAGE_WIDTH, 3.9), layout="constrained"), symbols.unit(LENGTH)
    forces = {"← brakes    speeds up →": (1.0, 0.0), "← turns left    turns right →": (0.0, -1.0)}
    for axes, (label, onto) in zip(figure.subplots(1, 2), forces.items(), strict=True):
        value, error, _ = pull.along(offsets, np.zeros(2), np.array(onto))
        top = float(np.quantile(np.abs(value[_RINGS // 10 :]), 0.99)) or 1.0
        drawn = axes.pcolormesh(
            -np.outer(rings, np.sin(sectors)), np.outer(rings, np.cos(sectors)),
            np.where(np.isfinite(error), value, np.nan), vmin=-top, vmax=top,
            cmap=colormaps["RdBu_r"].with_extremes(bad=NO_VALUE), rasterized=True,
        )  # fmt: skip
        label = labelled(label, symbols.pull(pull.estimate.known))
        figure.colorbar(drawn, ax=axes, location="top", label=label, extend="both")
        axes.plot(0, 0, "^", color="black")
        axes.set(xlabel=labelled("neighbour to the right", unit), ylabel=labelled("neighbour ahead", unit))
        axes.set_aspect("equal")
    return figure


def _caption(pulls: Sequence[Pull]) -> str:
    caption = "What one neighbour does to an agent, averaged over the directions in which it may be."
    if any(own.alignment for own in pulls):
        caption += " An alignment rate of 0.1 closes a tenth of a difference in velocity per unit of time."
    if any(own.depends_on_company for own in pulls):
        caption += " In a crowd it may count for less: the model takes a mean, or heeds only the nearest."
    return caption + " Strengths differ, and this is for their root mean square." * pulls[0].has_strengths


def pull_pictures(pulls: Sequence[Pull], symbols: Symbols) -> Iterator[Picture]:
    if not pulls:
        return
    first, known = pulls[0], pulls[0].estimate.known
    for name, own in (("pull", pulls[:_FIRST_ROWS]), ("pull-other-pairs", pulls[_FIRST_ROWS:])):
        if own:
            yield picture(name, _caption(own), _curves(own, symbols))
    if known.layout.d == 2 and first.depends_on_heading and first.attraction:
        named = f"({whose(first)}) " * bool(whose(first))
        caption = (
            f"The pull {named}for each place of a neighbour at the same velocity. "
            "The agent is at the centre and heads up the page. Grey places have too few data."
        )
        yield picture("pull-maps", caption, _maps(first, first.attraction, symbols))
