"""Who pulls on whom in one run, whose moves the group follows, and who moves unlike the rest."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy

from lddisc.errors import InputError
from lddisc.inference.blocks import Block, Blocks, BlocksInMemory, first_runs, longest_block
from lddisc.inference.comparison.sample import Sample
from lddisc.inference.estimate import Estimate
from lddisc.inference.individuals.distinctness import divergences
from lddisc.inference.individuals.links import LinkedRows, Links
from lddisc.inference.individuals.results import strengths_in
from lddisc.inference.regression.gains import LEVEL
from lddisc.inference.regression.passes import RowBuilder
from lddisc.model.expressions import Node, dot, walk
from lddisc.model.splines import Spline
from lddisc.model.terms import EVERY, Form, Slot
from lddisc.model.trajectories import Array
from lddisc.simulation.totals import totals

MOST_TRACKS = 6000  # of a run: a matrix of them takes 0.3 GB
_PAIRS = 1e6  # each is held for every term
_DRAWS = 200
_LEAK = 1e-3  # of a usual agent's heed: parts of a group that never meet then lead by their sizes
_SIGNED = -0.2  # with no strength clearly below this, all have one sign
_FRAMES = 200  # that show a sign
CLEAR_LEAD = 1.5  # times an equal share: the least that makes a leader


def leadership_in(heed: Array) -> Array:
    """The left null vector of the Laplacian of weights (..., receiver, sender), with a sum of 1.

    It is each agent's share in the consensus that such a network reaches (Olfati-Saber and Murray, IEEE
    Transactions on Automatic Control 49, 1520, 2004).
    """
    sums = heed.sum(axis=-1)
    leak = _LEAK * sums.mean(axis=-1, keepdims=True)
    laplacian = (sums + np.where(leak > 0, leak, 1))[..., None] * np.eye(heed.shape[-1]) - heed
    found = np.linalg.solve(laplacian.swapaxes(-1, -2), np.ones((*sums.shape, 1)))[..., 0]
    return found / found.sum(axis=-1, keepdims=True)


def blocks_of_run(blocks: Blocks, run: int) -> BlocksInMemory:
    firsts, counts = first_runs(blocks.sizes), np.array([own.M for own in blocks.sizes])
    found: list[Block] = []
    for index in np.flatnonzero((firsts <= run) & (run < firsts + counts)).tolist():
        block = blocks.load(index)
        found.append(
            replace(block, index=len(found), data=block.data.select(np.array([run - firsts[index]])))
        )
    return BlocksInMemory(found, blocks.spread)


@dataclass(frozen=True)
class Roles:
    """`blocks` hold the one run of this number. A replayed agent has no leadership or distinctness."""

    estimate: Estimate
    blocks: BlocksInMemory
    builder: RowBuilder
    run: int
    listed: Sequence[str] = ()  # the run's ids: a block of several runs has only those of its first

    def _labels(self, of: Callable[[Block], Iterable[str]]) -> list[str]:
        found: dict[int, str] = {}
        for block in (own.loaded() for own in self.blocks.blocks):
            found |= zip(block.agents.tolist(), of(block), strict=True)
        return [found[k] for k in sorted(found)]

    @cached_property
    def ids(self) -> list[str]:
        return list(self.listed) or self._labels(lambda own: own.data.ids or map(str, own.agents))

    @property
    def types(self) -> list[str]:
        return self._labels(lambda own: (self.estimate.known.type_names[k] for k in own.group.types))

    @cached_property
    def _sample(self) -> Sample:
        return Sample.of_every_run(self.blocks, self.builder, _PAIRS)

    @property
    def has_rows(self) -> bool:
        return bool(self._sample.parts)

    @cached_property
    def _rows(self) -> LinkedRows:
        if len(self.ids) > MOST_TRACKS:
            raise InputError(
                f"This run has {len(self.ids)} tracks, and individuals are compared among at most "
                f"{MOST_TRACKS}. Join the tracks of each animal, or take a part of the run."
            )
        if not self.has_rows:
            raise InputError(f"run={self.run}: no agent has usable motion in this run. Choose another.")
        return LinkedRows(self._sample, self.estimate.known, list(self.estimate.kernels))

    def _strengths(self, term: str) -> Array:
        """(3, N, N): with the ends of their intervals. One that is not known is taken as none."""
        N, strength = len(self.ids), self.estimate.known.strengths.get(term)
        if not strength:
            return np.broadcast_to(1.0, (3, N, N))
        found = np.nan_to_num(strengths_in(self.estimate, term, self.run))
        if found.ndim == 2:
            found = found[:, None] if strength.by == "sender" else found[..., None]
        return np.broadcast_to(found, (3, N, N))

    @cached_property
    def _between(self) -> dict[Slot, Spline]:
        """The kernels between agents. Those on xi count only if there are no others."""
        splines, terms = self.estimate.splines, self.estimate.known.terms
        between = {slot: own for slot, own in splines.items() if terms[slot.term].pairwise}
        return {slot: own for slot, own in between.items() if not terms[slot.term].changes_xi} or between

    def _pulls(self) -> Iterator[tuple[Slot, Array, Links, Array]]:
        """Of each of those: the sample's row of each link, and its pull without any strength."""
        for panel, slot, links in self._rows.each(self._between):
            yield slot, np.flatnonzero(panel.rows)[links.row], links, links.pulls(self._between[slot])

    @cached_property
    def _weights(self) -> Array:
        """(folds, N): the sums of the squared weights of each agent's rows."""
        rows = self._rows
        found = np.zeros((rows.folds.max() + 1, len(self.ids)))
        np.add.at(found, (rows.folds, rows.receivers), rows.sample.labels.weight**2)
        return found

    @cached_property
    def influence(self) -> Array:
        """[receiver, sender]: the root mean square over time of the whole pull."""
        N, receivers, keys, pulls = len(self.ids), self._rows.receivers, [np.zeros(0, int)], []
        for slot, row, links, own in self._pulls():
            keys.append(row * N + links.sender)
            pulls.append(own * self._strengths(slot.term)[0, receivers[row], links.sender])
        distinct, link = np.unique(np.concatenate(keys), return_inverse=True)
        squares = sum((np.bincount(link, own) ** 2 for own in np.hstack(pulls)), 0.0) if pulls else distinct
        sums = np.bincount(receivers[distinct // N] * N + distinct % N, squares, N * N).reshape(N, N)
        weights = self._weights.sum(axis=0)
        return np.sqrt(sums / np.where(weights > 0, weights, np.inf)[:, None])

    def _heed(self, counts: Array, normals: Callable[[tuple[int, ...]], Array]) -> Array:
        """(draws, N, N), with the folds taken so many times. `normals` gives, in a shape, how many standard
        errors the strengths and the sizes of the kernels are off.

        A term's pull counts by its strength, and not at all where that has the wrong sign.
        """
        rows, N = self._rows, len(self.ids)
        shifts = normals((len(counts), N, N))
        offs = {slot: own.size_error * normals((len(counts),)) for slot, own in self.estimate.kernels.items()}
        weights, squares = counts @ self._weights, dict[str, Array]()
        for slot, row, links, own in self._pulls():
            pairs, sizes = rows.receivers[row] * N + links.sender, np.sum(own**2, axis=0)
            by_fold = (
                np.bincount(pairs, sizes * (rows.folds[row] == k), N * N) for k in range(counts.shape[1])
            )
            scaled = counts.T * (1 + np.abs(offs[slot])) ** (2 * np.sign(offs[slot]))  # a size stays positive
            squares[slot.term] = sum(map(np.outer, scaled, by_fold), squares.get(slot.term, np.zeros(1)))
        found = np.zeros((len(counts), N, N))
        for term, own in squares.items():
            value, low, high = self._strengths(term)
            by = strength.by if (strength := self.estimate.known.strengths.get(term)) else None
            z = shifts[:, :1] if by == "sender" else shifts[..., :1] if by == "receiver" else shifts
            drawn = value + z * np.where(z > 0, high - value, value - low) / 1.96
            sizes = np.sqrt(own.reshape(-1, N, N) / np.where(weights > 0, weights, np.inf)[..., None])
            is_signed = (high < _SIGNED).any()
            found += np.maximum(drawn * (self._sign(term) if is_signed else 1), 0) * sizes
        return found

    def _sign(self, name: str) -> float:
        """That of the strengths under which this term draws an agent to another, or to its velocity."""
        known, block = self.estimate.known, self.blocks.load(longest_block(self.blocks.sizes))
        system, term = known.with_strengths({name: None}), known.terms[name]
        slots = [own for own in self.estimate.splines if own.term == name]

        def towards(slot: Slot, form: Form) -> Node:
            aligns = any(own.op in ("j", "delta") and own.value[0] == "v" for own in walk(form.direction))
            field = "xi" if term.changes_xi else "v" if aligns else "x"
            kernel = form.at(self.estimate.splines[slot].expression())
            return kernel * dot(form.direction, known.layout.nodes("delta", field))

        states = self.builder.motion(block).states
        quantities = [(own, partial(towards, own)) for own in slots]
        found = totals(system, block.group, quantities, states[:, :: states.shape[1] // _FRAMES + 1])
        return float(np.copysign(1, np.nansum(found)))

    def _leadership(self, counts: Array, normals: Callable[[tuple[int, ...]], Array]) -> Array:
        known = np.flatnonzero(self._weights.any(axis=0))
        found = np.full((len(counts), len(self.ids)), np.nan)
        found[:, known] = leadership_in(self._heed(counts, normals)[:, known[:, None], known])
        return found

    @cached_property
    def leadership(self) -> Array:
        return self._leadership(np.ones((1, len(self._weights))), np.zeros)[0]

    @cached_property
    def _leadership_draws(self) -> Array:
        """By a bootstrap of the stretches of time, with strengths and kernels drawn from their errors."""
        rng, folds = np.random.default_rng(0), len(self._weights)
        counts = rng.multinomial(folds, np.ones(folds) / folds, _DRAWS).astype(float)
        return self._leadership(counts, rng.standard_normal)

    @property
    def leadership_interval(self) -> Array:
        """(2, N), at 95%. It holds the estimate, which may lie at an end of all that is possible."""
        low, high = np.quantile(self._leadership_draws, [0.025, 0.975], axis=0)
        return np.array([np.minimum(low, self.leadership), np.maximum(high, self.leadership)])

    @property
    def leaders(self) -> list[int]:
        """Those whose share is clearly above an equal one, allowing for their number, and who are heeded.
        In order.
        """
        shares, count = self.leadership, np.isfinite(self.leadership).sum()
        errors = scipy.special.stdtrit(max(len(self._weights) - 1, 1), 1 - 5 * LEVEL / count)
        least = shares * np.exp(-errors * np.log(self._leadership_draws).std(axis=0))
        is_clear = (least * count > 1) & (shares * count > CLEAR_LEAD) & self._are_heeded(errors)
        return [k for k in np.argsort(-shares).tolist() if is_clear[k]]

    def _are_heeded(self, errors: float) -> Array:
        """By agent: whether most others respond to its type, directly or through other types, by kernels that
        are so many standard errors in size. Else a bystander who follows nobody would lead by their noise.
        """
        names, kernels = self.estimate.known.type_names, self.estimate.kernels
        types, follows = np.array(list(map(names.index, self.types))), np.zeros((len(names),) * 2, bool)
        for slot in self._between:
            if not names[1:] or (kernels[slot].size and errors * kernels[slot].size_error < 1):
                follows[tuple(slice(None) if own == EVERY else own for own in (slot.on, slot.by))] = True
        is_seen = self._weights.sum(axis=0) > 0
        for through in np.unique(types[is_seen]):
            follows |= np.outer(follows[:, through], follows[through])
        others = is_seen[:, None] & ~np.eye(len(types), dtype=bool)
        return 2 * np.sum(others & follows[np.ix_(types, types)], axis=0) > others.sum(axis=0)

    @cached_property
    def distinctness(self) -> Array:
        """(3, N): with the ends of its 95% interval."""
        return divergences(self._rows, len(self.ids))
