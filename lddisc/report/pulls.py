"""What one neighbour does to an agent, summed over the model's terms, as studies of animals report it.

A kernel depends on how its term is written, and this does not. The neighbour is placed all round an agent
that heads along the first axis, with no other near. With F the sum of the terms between them,

    attraction(r) = mean of F . (x_j - x_i) / r      at v_j = v_i
    alignment(r)  = mean of F . u / |u|^2            at v_j = v_i + u, for u either way along each axis
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product

import numpy as np
import scipy

from lddisc.inference.estimate import Estimate
from lddisc.inference.regression.kernels import Kernel
from lddisc.model.expressions import Node, as_end, compute, compute_all, fields_in, reductions_in, walk
from lddisc.model.state import Group
from lddisc.model.system import System
from lddisc.model.terms import Form, Term, TypePair
from lddisc.model.trajectories import Array

_POINTS, _AROUND, _MOST_PAIRS = 200, 90, 4
_SHOWN = 0.995  # of the pairs: a few stray ones must not stretch the axis
_PAST_A_MEAN = 1.25  # its kernel ends with its neighbourhood, and the data do not
_NUDGE = 0.2  # of the usual speed
_ROUND_OFF = 1e-9


class _Unknown(Exception):
    """The pull needs more than learned kernels of a pair's offset and velocities, such as their masses."""


@dataclass(frozen=True)
class Profile:
    """A function of the distance r. Its standard error is infinite where there are no data.

    `pairs` is the density of the data, and `functions` counts those of the largest basis along r.
    """

    r: Array
    value: Array
    error: Array
    pairs: Array
    freedom: int
    functions: int

    def band(self, tries: int = 1) -> tuple[Array, Array]:
        """At 95% for so many places at once, by Bonferroni's rule."""
        half = scipy.special.stdtrit(self.freedom, 1 - 0.025 / tries) * self.error
        return self.value - half, self.value + half


def _around(d: int) -> Array:
    """(directions, d): evenly over the sphere. In three dimensions they are a Fibonacci lattice."""
    k = np.arange(_AROUND) + 0.5
    if d == 2:
        half = np.column_stack([np.cos(np.pi * k / _AROUND), np.sin(np.pi * k / _AROUND)])
    elif d == 3:
        ahead, turns = k / _AROUND, np.pi * (3 - np.sqrt(5)) * k
        half = np.column_stack([ahead, *np.sqrt(1 - ahead**2) * [np.cos(turns), np.sin(turns)]])
    else:
        half = np.eye(d)
    return np.vstack([half, -half])


def _radial_axis(term: Term) -> int | None:
    return next((k for k, own in enumerate(term.variables) if own.polar == "radius"), None)


@dataclass(frozen=True)
class Pull:
    """On an agent of one type, by one of another. `speed` is the agents' usual one, if it is known.

    Where individuals have strengths of their own, it is the pull at a strength of 1.
    """

    estimate: Estimate
    group: Group
    pair: TypePair
    speed: float | None

    @cached_property
    def parts(self) -> list[tuple[Term, Form, Kernel]]:
        known, kernels, found = self.estimate.known, self.estimate.kernels, []
        if reductions_in(as_end(own, "i") for own in known.force[self.pair[0]]):
            raise _Unknown
        for term in (own for own in known.terms.values() if own.interacts and not own.changes_xi):
            form, slot = (term.bare or term.forms).get(self.pair), term.slot(*self.pair)
            if not term.pairwise or (slot in known.kernels and slot not in kernels):
                raise _Unknown
            found += [(term, form, kernels[slot])] if form and slot in kernels else []
        return found

    @property
    def has_strengths(self) -> bool:
        return any(term.strength for term, *_ in self.parts)

    @property
    def neighbourhoods(self) -> set[Node | None]:
        """A neighbour's share in each term that is no plain sum. A crowd weighs unlike ones otherwise."""
        return {form.share if term.nearest or term.is_mean else None for term, form, _ in self.parts}

    @property
    def depends_on_company(self) -> bool:
        return any(self.neighbourhoods)

    @property
    def depends_on_heading(self) -> bool:
        nodes = walk(node for _, form, _ in self.parts for node in form.nodes)
        return any(own.op == "i" and own.value == ("v", 0) for own in nodes)

    @cached_property
    def _distances(self) -> tuple[Array, Array]:
        """And the density of the pairs there, by the kernel that has most."""
        histograms, reach = [], 0.0
        for term, _, kernel in self.parts:
            if (k := _radial_axis(term)) is not None:
                edges, counts = kernel.density.edges[k], np.moveaxis(kernel.density.counts, k, 0)
                counts = counts.reshape(len(counts), -1).sum(axis=1)
                end = edges[1 + np.searchsorted(np.cumsum(counts), _SHOWN * counts.sum())]
                reach = max(reach, end * (_PAST_A_MEAN if term.is_mean else 1))
                histograms.append((edges, np.pad(counts / np.diff(edges), 1)))
        if not histograms or (self.estimate.known.layout.d > 3 and self.depends_on_heading):
            raise _Unknown
        start = min(edges[0] for edges, _ in histograms)
        steps = np.linspace(start, min(reach, self.estimate.known.cutoff or np.inf), _POINTS + 1)
        r = (steps[1:] + steps[:-1]) / 2
        return r, np.max([own[np.searchsorted(edges, r)] for edges, own in histograms], axis=0)

    def _leaves(self, offsets: Array, nudges: Array) -> Mapping[tuple[str, str], Array]:
        leaves = {("delta", "x"): offsets, ("delta", "v"): nudges}
        if self.speed:
            own = self.speed * np.eye(offsets.shape[-1])[0]
            leaves |= {("i", "v"): own, ("j", "v"): own + nudges}
        return leaves

    def along(self, offsets: Array, nudges: Array, onto: Array) -> tuple[Array, Array, int]:
        """The mean of F . onto over places and signs, its jackknife error, and the number of folds.

        The neighbour is at these offsets, and its velocity differs by these nudges. All three arrays
        broadcast to (..., places, signs, d). The places of one mean are equally far.
        """
        known, leaves = self.estimate.known, self._leaves(offsets, nudges)
        shape, probes = np.broadcast_shapes(offsets.shape, nudges.shape, onto.shape)[:-1], (-2, -1)

        def value_of(leaf: Node) -> Array:
            if isinstance(over := leaf.value, Node):  # over all neighbours, and there is one
                is_beyond = over.op == "least" and over.value > 1
                return np.array(np.inf) if is_beyond else compute(over.args[self.pair[1]], value_of)
            if (leaf.op, leaf.value[0]) not in leaves:
                raise _Unknown
            return leaves[leaf.op, leaf.value[0]][..., leaf.value[1]]

        value, size, biases = np.zeros((3, *shape[:-2]))
        shifts = np.zeros(1)
        for term, form, kernel in self.parts:
            share, *direction = compute_all([form.share, *form.direction], value_of)
            weight = known.weight_in(term, self.pair[1], self.group) / known.mass[self.pair[0]]
            with np.errstate(invalid="ignore"):
                parts = [np.where(share != 0, weight * share * own, 0) for own in direction]
            products = [np.broadcast_to(own * onto[..., c], shape) for c, own in enumerate(parts)]
            factor, scale = np.sum(products, axis=0), np.abs(products).sum(axis=0)
            at = [np.broadcast_to(own, shape) for own in compute_all(form.arguments, value_of)]
            if all(own.polar == "radius" for own in term.variables):  # it is the same at every probe
                factor, scale = (own.mean(axis=probes, keepdims=True) for own in (factor, scale))
                at = [own[..., :1, :1] for own in at]
            fitted = kernel.spline(*at)
            value += np.mean(factor * fitted, axis=probes)
            size += np.mean(scale * np.abs(fitted), axis=probes)
            # The terms were fitted together, so their errors are added fold by fold.
            changes = kernel.replicates(*at) - fitted[..., None]
            shifts = shifts + np.mean(factor[..., None] * changes, axis=(-3, -2))
            if kernel.bias:  # it has no sign, so it cannot be taken to cancel between places
                biases += np.abs(np.mean(factor * kernel.bias(*at), axis=-1)).mean(axis=-1) ** 2
            counts = np.abs(factor.mean(axis=-1, keepdims=True)) > _ROUND_OFF * scale
            biases[(counts & np.isinf(kernel.band(*at)[0])).any(axis=probes)] = np.inf
        folds = shifts.shape[-1]
        # Parts that cancel leave round-off, which is no pull.
        value[np.abs(value) <= _ROUND_OFF * size] = 0
        return value, np.sqrt(np.sum(shifts**2, axis=-1) * (folds - 1) / folds + biases), folds

    def _profile(self, directions: Array, nudges: Array, onto: Array) -> Profile | None:
        r, pairs = self._distances
        value, error, folds = self.along(r[:, None, None, None] * directions, nudges, onto)
        if not (np.isfinite(value).all() and value[np.isfinite(error)].any()):
            return None
        sizes = (own.spline.basis.shape[_radial_axis(term) or 0] for term, _, own in self.parts if own.ranges)
        return Profile(r, value, error, pairs, max(folds - 1, 1), max(sizes))

    @cached_property
    def attraction(self) -> Profile | None:
        """Negative for a repulsion. None if no term gives either."""
        directions = _around(self.estimate.known.layout.d)[:, None]
        return self._profile(directions, 0 * directions, directions)

    @cached_property
    def alignment(self) -> Profile | None:
        """The rate at which a difference in velocity is closed. None if no term depends on one."""
        d, nodes = self.estimate.known.layout.d, [node for _, form, _ in self.parts for node in form.nodes]
        if "v" not in fields_in(nodes):
            return None
        size = _NUDGE * (self.speed or 1)
        directions, axes = np.array(list(product(_around(d), np.eye(d)))).swapaxes(0, 1)[:, :, None]
        either_way = axes * [[1], [-1]]
        return self._profile(directions, size * either_way, either_way / size)


def pulls_of(estimate: Estimate, group: Group, speed: float | None) -> list[Pull]:
    """For the few commonest pairs of types, as far as their places and velocities settle the pull."""

    def each() -> Iterator[Pull]:
        counts, types = group.counts, estimate.known.types
        pairs = {(on, by): counts[on] * (counts[by] - (on == by)) for on in types for by in types}
        for pair in sorted(pairs, key=lambda pair: -pairs[pair]):
            pull = Pull(estimate, group, pair, speed)
            try:
                if pairs[pair] and any([pull.attraction, pull.alignment]):
                    yield pull
            except _Unknown:
                continue

    return list(islice(each(), _MOST_PAIRS))


def in_words(known: System, term: str, label: str) -> str:
    """The label of a term, after the usual word for its direction if it has one."""
    if known.terms[term].changes_xi:
        return label
    forms = known.terms[term].bare or known.terms[term].forms
    directions = {tuple(own.direction) for own in forms.values()}
    for field, words in (("x", "attraction or repulsion"), ("v", "alignment"))[: known.layout.order]:
        if directions == {tuple(known.layout.nodes("delta", field))} and term != words:
            return f"{words} ({label})"
    return label


def whose(pull: Pull) -> str:
    """As "sheep responding to dog". Empty where there is one type."""
    names = pull.estimate.known.type_names
    return f"{names[pull.pair[0]]} responding to {names[pull.pair[1]]}" if names[1:] else ""
