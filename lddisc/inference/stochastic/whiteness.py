"""Tests of what a fit leaves: whether a force stands out from the errors of measurement, and is white."""

from functools import partial

import numpy as np
import scipy

from lddisc.inference.motion.covariances import LONGEST_MEMORY, Covariance
from lddisc.inference.motion.langevin import Innovations
from lddisc.inference.motion.scheme import TAME
from lddisc.inference.regression.gains import LEVEL, UNEXPLAINED
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.stochastic.pilot import Pilot
from lddisc.model.trajectories import Array, norms, totals

# A force stands out where noise does not drown it, smoothing has wiped out none of its frequencies, and D is
# so many standard errors from 0.
MOST_GAIN, _LEAST_FLOOR, _ERRORS = 3.0, 0.008, 4.0
PROMISING = 2.0  # times further from those limits, before the guess has been fitted to such samples
MOST_MISFIT = 2.5  # of a white force: the correlation that is left, over what chance and slight errors give
# Tails are heavy if the first of these quantiles of the kicks, over the second, is so many times a normal's.
_QUANTILES, _HEAVY, _LONG_TRACK = np.array([0.99, 0.5]), 1.25, 10
_APART, _IN_BOUTS = 3, 0.06  # frames that share no kick; a correlation of sizes that counts as bouts
_OWN_MEAN, _SPEED_BINS = 100, 12  # steps of a track: a shorter one's own mean would hide its bouts
_RESOLVED = 0.6  # the most that the rate at which a kick relaxes may be, times the length of a sample


def stands_out(own: Covariance, leeway: float = 1.0) -> bool:
    return own.gain <= MOST_GAIN * leeway and own.sizes[0] > _ERRORS / leeway * own.deviation


def is_white(pilot: Pilot, builder: RowBuilder) -> bool:
    """Whether the innovations are white noise, for most of the steps that show a force."""
    found = [own for own in builder.langevin.found if stands_out(own)]
    white = (own for own in found if own.misfit <= MOST_MISFIT and own.spectral_floor >= _LEAST_FLOOR)
    if not 2 * sum(own.count for own in white) > sum(own.count for own in found):
        return False
    return _is_resolved(pilot, builder) and has_sound_tails(pilot, builder)


def has_sound_tails(pilot: Pilot, builder: RowBuilder) -> bool:
    """In second order, a moving average can whiten much of an animal's motion, but it leaves the bursts as
    heavy tails. So those are believed only where single frames are white with no such average, and then only
    of a D that varies with the speed, or of kicks that come independently. An animal's come in bouts.
    """
    if builder.known.layout.order == 1 or builder.known.diffusion or _are_normal(pilot, builder):
        return True
    if builder.scheme.frames > 1 or builder.scheme.correlation_time or builder.langevin.has_related_errors:
        return False
    return _are_independent(pilot, builder) or _are_normal(pilot, builder, _SPEED_BINS)


def comes_in_bouts(pilot: Pilot, builder: RowBuilder) -> bool:
    """Whether the kicks have heavy tails, and are not shown to come independently."""
    return not (_are_normal(pilot, builder) or _are_independent(pilot, builder))


def _are_independent(pilot: Pilot, builder: RowBuilder) -> bool:
    products, squares, count = np.sum(pilot.each(builder, _size_products), axis=0)
    most = _IN_BOUTS - scipy.special.ndtri(1 - LEVEL) / np.sqrt(count or 1)  # kicks bear the burden of proof
    return bool(products < most * squares)


def _are_normal(pilot: Pilot, builder: RowBuilder, speed_bins: int = 1) -> bool:
    sizes = np.concatenate(pilot.each(builder, partial(_standardised, speed_bins)))
    tail, middle = (
        np.quantile(sizes, _QUANTILES) / scipy.special.ndtri((1 + _QUANTILES) / 2) if len(sizes) else (0, 0)
    )
    return bool(tail <= _HEAVY * middle)


def _size_products(innovations: Innovations) -> tuple[float, float, int]:
    """Of the kicks' log sizes, about the mean of a track that is long: the sums of their products a few
    frames apart and of their squares there, and the number of those pairs.
    """
    (_, rates, weights), layout = innovations.whitened, innovations.guess.layout
    sizes = norms(rates[..., layout.spans[layout.driven]]) * weights
    if not (rows := sizes > 0).any():
        return 0.0, 0.0, 0
    own, track, logs = np.log(sizes[rows]), np.nonzero(rows)[1], np.full(sizes.shape, np.nan)
    logs[rows] = own - _group_means(own, np.where(np.bincount(track)[track] >= _OWN_MEAN, track + 1, 0))
    now, later = logs[:-_APART], logs[_APART:]
    both = np.isfinite(now + later)
    return now[both] @ later[both], now[both] @ now[both], both.sum()


def _group_means(values: Array, group: Array) -> Array:
    """For each value, that of its group."""
    return np.bincount(group, values)[group] / np.bincount(group)[group]


def _is_resolved(pilot: Pilot, builder: RowBuilder) -> bool:
    """Whether a kick outlasts a sample, and in second order the positions have no random walk of their own.

    Else a large drag, or errors of measurement that add up, would let first-order motion pass for second.
    """
    scheme, innovations = builder.langevin, pilot.innovations(builder)[0]
    layout, states = builder.known.layout, innovations.states
    found = max(filter(None, scheme.covariances[layout.driven]), key=lambda own: own.count, default=None)
    if not (found and stands_out(found)):
        return True
    if scheme.order_of(layout.driven) == 2 and found.sizes[1] > 2 * found.sizes[0] * scheme.step:
        return False
    kicks, span = np.zeros_like(states), layout.spans[layout.driven]
    size = np.sqrt(2 * found.sizes[0] * scheme.step)
    kicks[..., span] = np.random.default_rng(0).choice([-size, size], kicks[..., span].shape)
    response = (innovations.rates_at(states + kicks) - innovations.rates_at(states)) * kicks
    return not -np.nanmean(response[..., span]) / size**2 * scheme.step > _RESOLVED


def _standardised(speed_bins: int, innovations: Innovations) -> Array:
    """The sizes of the kicks along the heading and across it, each over its mean in a bin of the speed, and
    in a track that is long.
    """
    (v, kicks), (states, _, weights) = innovations.kicks(), innovations.whitened
    track = np.nonzero((weights > 0) & np.isfinite(states[..., 0]))[1]
    if v.shape[1] > 1:
        kicks = np.einsum("rdc,rd->rc", np.linalg.qr(v[..., None], "complete").Q, kicks)
    sizes = np.abs(kicks[:, kicks.any(axis=0)])
    if not sizes.size:
        return sizes.ravel()
    by_speed = np.argsort(np.argsort(norms(v))) * speed_bins // len(v)
    sizes /= np.transpose([_group_means(own, by_speed) for own in sizes.T]).clip(np.finfo(float).tiny)
    group = np.where(np.bincount(track)[track] >= _LONG_TRACK, track + 1, 0)
    means = _group_means(sizes.mean(axis=1), group)
    return np.ravel(sizes / np.where(means > 0, means, 1)[:, None])


def shows_force(builder: RowBuilder, leeway: float = 1.0, strictly: bool = False) -> bool:
    """A tracker's filter may wipe out the high frequencies, but only of samples that are shorter than it."""
    is_beyond_filter = builder.scheme.frames > LONGEST_MEMORY and not strictly
    return any(
        stands_out(own, leeway) and (is_beyond_filter or own.spectral_floor >= _LEAST_FLOOR)
        for own in builder.langevin.found
    )


def clearest(pilot: Pilot, builder: RowBuilder) -> RowBuilder:
    """With the same guess, and the shortest samples in which a force stands out, or else comes nearest."""
    tried = []
    for frames in pilot.sample_lengths:
        tried.append(pilot.remeasured(builder, frames=frames))
        if shows_force(tried[-1]):
            return tried[-1]
    return min(tried, key=lambda each: min((own.gain for own in each.langevin.found), default=np.inf))


def share_of_force(pilot: Pilot, trial: RowBuilder) -> float:
    """The largest share of a step's variance, beside the model's pull, that a force which stands out has."""
    first, shares = pilot.innovations(trial)[0], [0.0]
    for name, steps in first.samples.steps.items():
        pull = np.sum((steps.change - first.misfits[name]) ** 2 * steps.span[:, None]) / (
            2 * steps.change.size or 1
        )
        found = (own.sizes[0] for own in trial.langevin.covariances[name] if own and stands_out(own))
        shares += [D / (D + pull) for D in found]
    return max(shares)


def cancels(pilot: Pilot, trial: RowBuilder) -> bool:
    """Whether the guess explains the steps between some longer samples, as it does if it has left only errors
    of measurement, however long their memory. A force leaves at least half of any step.
    """

    def sums(own: Innovations) -> list[Array]:
        """A swap of identities leaves a rare kick. That is no force, and no step that was explained."""
        each = ([own.residuals(name), steps.change] for name, steps in own.samples.steps.items())
        return [squares @ _taming(squares[0]) for squares in (totals(np.square(both)) for both in each)]

    longer = (trial.with_scheme(frames=own) for own in pilot.sample_lengths if own >= trial.scheme.frames)
    each = (np.sum(pilot.each(builder, sums), axis=0).T for builder in longer)
    return any((left < UNEXPLAINED * whole).all() for left, whole in each)


def _taming(squares: Array) -> Array:
    """The weights with which the wildest count as no larger than the others."""
    limit = np.quantile(squares, TAME) if len(squares) else 0.0
    return np.divide(limit, squares, np.ones_like(squares), where=squares > limit)
