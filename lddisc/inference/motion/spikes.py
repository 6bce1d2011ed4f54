"""Finds spikes: up to three sightings in a row that leave a path, which then goes on as if they had not been.

A kick or a swap of identities changes the path for good, and is none.
"""

from typing import NamedTuple

import numpy as np

from lddisc.inference.motion.paths import MEDIAN_SIZE, Paths, running_median
from lddisc.model.trajectories import Array


class _Caution(NamedTuple):
    limit: float  # in deviations of the noise
    window: int  # the sightings that give the noise round a point
    at_ends: bool  # of a track, where nothing tells a spike from a kick


# Normal noise never reaches the first limit, and the short window follows motion that is briefly lively.
# Where that shows spikes to be common, smaller ones are likely, and they may fill a short window.
_PLAIN, _LIKELY = _Caution(7.0, 11, at_ends=False), _Caution(4.0, 41, at_ends=True)
_COMMON, _FEWEST = 1e-3, 3  # the share of the points, and their number, from which spikes are common
_ROUNDS = 2  # a spike can hide a smaller one beside it
_SUSPECT, _MEDIAN_WIDTH = 0.75, 7  # of the limit, by running medians, which are cruder than a fit
_NEIGHBOURS, _DEGREE = 8, 3
_BEYOND_MISFIT = 4.0  # times what the cubic misses its own points by, as it does in a turn or a burst
_LINE, _AGREEMENT = 3, 0.5  # the sightings that give a line, and the share of the cubic's miss that it needs
_SAMPLE = 1000
_LEAST_NOISE = 0.5  # in pixels, so that flickering between two is no spike
_ROUNDING = _RIDGE = 1e-12


def find_spikes(paths: Paths, pixel: float) -> Array:
    """(L, tracks)"""
    spikes = paths.marked(found := _spikes(paths, pixel, _PLAIN))
    if found.sum() >= max(_COMMON * len(paths), _FEWEST):
        for _ in range(_ROUNDS):
            paths = paths.without(found)
            spikes |= paths.marked(found := _spikes(paths, pixel, _LIKELY))
    return spikes


def _spikes(paths: Paths, pixel: float, caution: _Caution) -> Array:
    found = np.zeros(len(paths), dtype=bool)
    if len(paths) <= _NEIGHBOURS:
        return found
    noise, is_end = _noise(paths, pixel, caution.window), ~(paths.follows & np.roll(paths.follows, -1))
    suspects = np.linalg.norm(_excursions(paths) / noise, axis=0) > _SUSPECT * caution.limit
    suspects &= ~is_end
    if not (suspects.any() or caution.at_ends):
        return found
    # Under random forces, a cubic misses every point by more than the second differences suggest.
    sample = np.flatnonzero(~is_end)[:: len(paths) // _SAMPLE + 1]
    usual = np.abs(_Surroundings.of(paths, sample, ~suspects, noise).cubic()[0])
    noise *= max(np.median(usual) / MEDIAN_SIZE, 1) if usual.size else 1
    around = _Surroundings.of(paths, np.flatnonzero(suspects), ~suspects, noise)
    found[around.points] = around.stand_out(caution.limit) & around.are_left_and_regained(caution.at_ends)
    if caution.at_ends:
        around = _Surroundings.of(paths, np.flatnonzero(is_end), ~found, noise)
        # A turn at an end looks like a spike, however smooth the path was, but misses by less than a step.
        misses = np.linalg.norm(around.miss() * noise[:, around.points].T, axis=1)
        found[around.points] = around.stand_out(caution.limit) & (misses > paths.lengths.mean())
    return found


def _noise(paths: Paths, pixel: float, window: int) -> Array:
    """(d, n): from the usual second difference, of all tracks or round each point, whichever is larger."""
    spans = np.minimum(paths.elapsed, np.roll(paths.elapsed, 1)) * paths.follows
    bends = np.abs(np.diff(paths.velocities, axis=1, prepend=0)) * spans / (MEDIAN_SIZE * 6**0.5)
    least = max(_LEAST_NOISE * pixel, _ROUNDING * np.abs(paths.x).max(), 1e-100)
    overall = np.maximum(np.median(bends, axis=1, keepdims=True), least)
    return np.maximum(running_median(bends, window), overall)


def _excursions(paths: Paths) -> Array:
    """(d, n). One running median follows the velocity through its kinks, and another the path's jumps."""
    usual_steps = running_median(paths.velocities, _MEDIAN_WIDTH) * paths.elapsed * paths.follows
    rest = np.cumsum(paths.steps - usual_steps, axis=1)
    return rest - running_median(rest, _MEDIAN_WIDTH)


class _Surroundings(NamedTuple):
    """The nearest trusted sightings in each point's track, as seen from that point.

    times: (points, neighbours), within ±1. offsets: (points, neighbours, d), in units of the noise.
    """

    points: Array
    times: Array
    offsets: Array

    @classmethod
    def of(cls, paths: Paths, points: Array, trusted: Array, noise: Array) -> "_Surroundings":
        """Of those points whose tracks are long enough."""
        known, (first, last) = np.flatnonzero(trusted), paths.ends(points)
        low = np.searchsorted(known, first)
        high = np.searchsorted(known, last, "right") - _NEIGHBOURS - trusted[points]
        points, low, high = (own[low <= high] for own in (points, low, high))
        places = np.searchsorted(known, points)
        ranks = np.clip(places - _NEIGHBOURS // 2, low, high)[:, None] + np.arange(_NEIGHBOURS)
        near = known[ranks + ((ranks >= places[:, None]) & trusted[points, None])]
        times = paths.t[near] - paths.t[points, None]
        # Across a gap, a path has room to stray further.
        nearest = [np.fmin.reduce(np.where(own > 0, own, np.nan), axis=1) for own in (times, -times)]
        room = np.maximum(np.nanmean(nearest, axis=0) / paths.usual_elapsed, 1)
        offsets = (paths.x[:, near] - paths.x[:, points, None]) / (noise[:, points] * room)[..., None]
        return cls(points, times / np.abs(times).max(axis=1, keepdims=True), np.moveaxis(offsets, 0, -1))

    def _fitted(self, degree: int, used: Array) -> tuple[Array, Array, Array]:
        """Of a polynomial through the used neighbours: its offset from the point, the variance of that under
        white noise, and its offsets from them.
        """
        powers = np.vander(self.times.ravel(), degree + 1, increasing=True).reshape(*used.shape, degree + 1)
        powers *= used[..., None]
        inverse = np.linalg.inv(powers.mT @ powers + _RIDGE * np.eye(degree + 1))
        coefficients = inverse @ (powers.mT @ self.offsets)
        return coefficients[:, 0], 1 + inverse[:, 0, 0], self.offsets - powers @ coefficients

    def cubic(self) -> tuple[Array, Array]:
        """How far it misses each point, (points, d), and its neighbours, both in deviations of the noise."""
        miss, variance, left = self._fitted(_DEGREE, np.ones_like(self.times))
        squares = np.mean(np.sum(left**2, axis=1), axis=1) / (_NEIGHBOURS - _DEGREE - 1)
        return miss / np.sqrt(variance)[:, None], np.sqrt(squares)

    def miss(self) -> Array:
        """(points, d): the cubic's offset from each point, in units of the noise."""
        return self._fitted(_DEGREE, np.ones_like(self.times))[0]

    def stand_out(self, limit: float) -> Array:
        miss, misfit = self.cubic()
        return np.linalg.norm(miss, axis=1) > np.maximum(limit, _BEYOND_MISFIT * misfit)

    def are_left_and_regained(self, at_ends: bool) -> Array:
        """Whether the lines from the past and the future miss the point as the cubic does. At a kick or a
        jump, one of them hits it.
        """
        miss, agree = self.miss(), np.ones(len(self.points), dtype=bool)
        rank = np.arange(_NEIGHBOURS) - np.sum(self.times < 0, axis=1, keepdims=True)
        for side in ((rank >= -_LINE) & (rank < 0), (rank >= 0) & (rank < _LINE)):
            excess = np.vecdot(self._fitted(1, side)[0] - _AGREEMENT * miss, miss)
            agree &= np.where(side.sum(axis=1) > 1, excess > 0, at_ends)
        return agree
