"""The figure of who pulls on whom, and of who leads."""

import numpy as np
from matplotlib.figure import Figure

from lddisc.inference.individuals.roles import Roles
from lddisc.model.trajectories import Array
from lddisc.report.canvas import LEARNED, PAGE_WIDTH, VAGUE, Picture, picture, short
from lddisc.report.dimensions import DURATION
from lddisc.report.symbols import Symbols, labelled


def network_picture(roles: Roles, leads: Array, symbols: Symbols) -> Picture:
    order = np.argsort(-np.nan_to_num(roles.leadership), kind="stable")
    names, places = [short(roles.ids[k], 12) for k in order], np.arange(len(order))
    figure = Figure((PAGE_WIDTH, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[1.15, 1])
    sizes = np.where(np.eye(len(order)), np.nan, roles.influence[np.ix_(order, order)])
    figure.colorbar(left.imshow(sizes, cmap="viridis", vmin=0), label="usual size of the pull", shrink=0.8)
    named = places[:: 1 + (len(order) - 1) // 20]
    left.set_xticks(named, [names[k] for k in named], rotation=90, fontsize=7)
    left.set_yticks(named, [names[k] for k in named], fontsize=7)
    left.set(xlabel="by", ylabel="on")
    shares, has_leads = roles.leadership[order], np.isfinite(leads).any()
    across = leads[order] if has_leads else places + 1
    right.axhline(1 / np.isfinite(shares).sum(), color=VAGUE, linewidth=0.8, linestyle="--")
    right.errorbar(
        across,
        shares,
        np.abs(roles.leadership_interval[:, order] - shares),
        fmt="o",
        color=LEARNED,
        ms=3,
        clip_on=False,
    )
    for k in places[:15]:
        right.annotate(names[k], (across[k], shares[k]), (4, 2), textcoords="offset points", fontsize=7)
    ahead = labelled("time ahead,\nby directional correlation", symbols.unit(DURATION))
    right.set(xlabel=ahead if has_leads else "rank", ylabel="leadership", ylim=(0, None))
    right.margins(x=0.12)
    caption = (
        "Who pulls on whom in the first run, with the leaders first. Beside it is each agent's share of "
        "the influence on the group's course, with its 95% interval. The dashed line is an equal share."
    )
    return picture("network", caption, figure)
