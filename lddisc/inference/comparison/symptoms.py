"""Regressors that are made of a residual itself. If one predicts that residual, it is no independent noise.

Values are (components, rows) of one panel, and have been multiplied by the rows' weights. Each function
returns (functions, components, rows). A regressor never holds the noise of the row that it predicts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lddisc.inference.comparison.design import Panel
from lddisc.inference.comparison.sample import Sample
from lddisc.model.trajectories import Array

RECENT, SLOW = (1, 4, 16), (8, 32)  # spans of the past, in the frames over which rows share their noise
_MOST_COEFFICIENTS = 64  # that the agents may have of their own
_GRIDS = ((1, 0.0), (4, 0.0), (4, 0.5), (8, 0.0), (8, 0.5))  # cells along an axis, and their shift
_HATS = (0, 0.2, 0.5, 0.8, 1)  # quantiles


@dataclass(frozen=True)
class Symptoms:
    sample: Sample
    panel: Panel

    def _slopes(self, values: Array, along: Array, span: float, groups: Array) -> Array:
        """(series, rows), from values (series, components, rows): the least-squares multiple of `along` in
        the earlier rows of the same group, within the span. One that rests on few rows is shrunk.
        """
        frame, reach = self.panel.labels.frame, self.sample.reach
        starts = np.unique(groups, return_inverse=True)[1] * (frame.max() + 2.0)
        order = np.argsort(starts + frame, kind="stable")
        keys = (starts + frame)[order]
        ends = np.searchsorted(keys, np.maximum(starts + frame - reach, starts - 0.5), side="right")
        firsts = np.searchsorted(keys, np.maximum(keys[ends - 1] - span * reach, starts - 0.5), side="right")
        products = np.sum(np.concatenate([values, along[None]]) * along, axis=1)[:, order]
        sums = np.cumsum(np.insert(products, 0, 0, axis=1), axis=1)
        *scores, sizes = sums[:, ends] - sums[:, np.minimum(firsts, ends)]
        return np.array(scores) / (sizes + (sizes.mean() / 4 or 1))

    def past(self, values: Array, spans: tuple[float, ...], groups: Array | None = None) -> Array:
        """The mean over each span, in the agent's own track or else in its group of rows."""
        weight, groups = self.panel.labels.weight, self.panel.labels.track if groups is None else groups
        return np.array([weight * self._slopes(values[:, None], weight[None], own, groups) for own in spans])

    def track_means(self, values: Array) -> Array:
        """(components, rows): the mean over each track, with the row itself."""
        labels = self.panel.labels
        groups = np.unique(labels.track, return_inverse=True)[1]
        sums = np.array([np.bincount(groups, own * labels.weight) for own in values])
        return (sums / np.bincount(groups, labels.weight**2))[:, groups] * labels.weight

    def at_this_place(self, values: Array) -> Array:
        """The mean over the SLOW spans, of whoever was in the same cell of a grid: a flow that lasts."""
        x, found = self.sample.places[self.panel.rows, :3], []
        for count, shift in _GRIDS:
            cells = np.floor(x / np.where(x.any(axis=0), 1.001 * x.max(axis=0), 1) * count + shift).astype(
                int
            )
            groups = np.ravel_multi_index(
                (self.panel.labels.run, *cells.T), (2**31, *[count + 2] * x.shape[1])
            )
            found.append(self.past(values, SLOW, groups))
        return np.concatenate(found)

    def flow(self, residual: Array) -> Array:
        """What others had at this place: their residual, and in second order their velocity less its own."""
        found = self.at_this_place(residual)
        if len(self.headings):
            v = self.sample.velocities(self.panel.coupled)
            slip = self.at_this_place(v) - v
            # A drag that the model lacks is no flow.
            slip -= np.sum(slip * v, axis=(1, 2), keepdims=True) / (np.sum(v**2) or 1) * v
            found = np.concatenate([found, slip])
        return in_common(found, residual)

    def of_each_agent(self, residual: Array, directions: Array) -> Array:
        """Multiples of each direction, (directions, components, rows), that vary by agent: as each track has
        shown so far, and in a small group as coefficients of its own, which hold from run to run.
        """
        agents = np.unique(self.panel.labels.agent)
        found = [
            self._slopes(residual[None], own, np.inf, self.panel.labels.track) * own for own in directions
        ]
        if 1 < len(agents) <= _MOST_COEFFICIENTS / len(directions):
            found += [own * (self.panel.labels.agent == agent) for own in directions for agent in agents]
        return np.array(found)

    @cached_property
    def axes(self) -> Array:
        """A unit rate along each axis."""
        layout = self.sample.known.layout
        return np.eye(1 if self.panel.coupled.changes_xi else layout.d)[..., None] * self.panel.labels.weight

    @cached_property
    def headings(self) -> Array:
        """One direction in second order, and else none."""
        layout = self.sample.known.layout
        if layout.order == 1 or self.panel.coupled.changes_xi:
            return self.axes[:0]
        v = self.sample.states[layout.spans["v"], self.panel.rows]
        speeds = np.linalg.norm(v, axis=0)
        return (v / np.where(speeds > 0, speeds, 1) * self.panel.labels.weight)[None]

    def of_the_others(self, values: Array) -> Array:
        """The mean over all other agents at the same moment. It keeps the leading axes of `values`."""
        moment, weight = np.unique(self.panel.labels.moment, return_inverse=True)[1], self.panel.labels.weight
        rows = (values * weight).reshape(-1, len(weight))
        sums = np.array([np.bincount(moment, own)[moment] - own for own in rows]).reshape(values.shape)
        sizes = np.bincount(moment, weight**2)[moment] - weight**2
        return (
            weight
            * sums
            / np.where(np.bincount(moment)[moment] > 1, np.maximum(sizes, 1e-9 * weight**2), np.inf)
        )

    def common(self, residual: Array) -> Array:
        """What all the others share, now and over the SLOW spans."""
        return in_common(self.of_the_others(np.array([residual, *self.past(residual, SLOW)])), residual)

    def of_neighbours(self, values: Array) -> Array:
        """For each function in `values`: that of the nearest agent, and the mean of the few nearest."""
        rows, weight = self.panel.rows, self.panel.labels.weight
        whole, sizes = np.zeros((*values.shape[:2], len(rows) + 1)), np.zeros(len(rows) + 1)
        whole[..., :-1][..., rows], sizes[:-1][rows] = values * weight, weight**2
        nearest = self.sample.neighbours[1][rows]
        each = ((whole[..., own].sum(axis=-1), sizes[own].sum(axis=-1)) for own in (nearest[:, :1], nearest))
        return np.concatenate([weight * sums / np.where(size > 0, size, 1) for sums, size in each])

    def towards_the_group(self) -> Array:
        """From the agent's position, and velocity, to the others' mean."""
        layout, weight = self.sample.known.layout, self.panel.labels.weight
        names = ["xi"] if self.panel.coupled.changes_xi else ["x", "v"][: layout.order]
        own = np.array([self.sample.states[layout.spans[name], self.panel.rows] * weight for name in names])
        others = self.of_the_others(own)
        return np.where(others != 0, others - own, 0)

    def scaled(self, pull: Array, by: Array) -> Array:
        """The pull times a piecewise linear function of a number for each row."""
        by = np.nan_to_num(by, posinf=np.max(by, where=np.isfinite(by), initial=0))
        knots = np.unique(np.quantile(by, _HATS))
        return np.array([np.interp(by, knots, own) * pull for own in np.eye(len(knots))])


def in_common(regressors: Array, residual: Array) -> Array:
    """Those that go with the residual. One that goes against it only shows a sum that is conserved."""
    return regressors * (np.sum(regressors * residual, axis=(1, 2)) > 0)[:, None, None]
