"""How the unexplained parts of neighbouring steps vary together: D, and the errors of measurement."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lddisc.inference.motion.steps import Steps
from lddisc.inference.motion.whitening import banded_factor, shapes
from lddisc.model.trajectories import Array

COLOURED = 25.0  # the misfit from which a covariance says nothing of D, nor of the noise
LONGEST_MEMORY, _LAGS = 5, 12
_FREQUENCIES = np.pi * (np.arange(64) + 0.5) / 64
_FEWEST_ROWS = 20  # of a track, to have a typical size of its own
OUTLIER = 8.0  # in typical sizes: a residual counts as no larger
_FEWEST_PRODUCTS = 0.2  # of those at lag 0, for a lag to count
_ROUNDS, _DEEPEST = 12, 1e-4  # of the fit to a spectrum, which stays above this share of its mean
_NOISY = 0.97  # the force's share in an innovation, below which the rest is more than chance
_NEGLIGIBLE = 4e-4  # the sum of squared correlations that a filter may leave
_SETTLED = 1.02  # a filter has started up once it leaves no more than this times its final variance


class LagSums(NamedTuple):
    """By lag: the number of products of residuals, their sum, and that of each shape."""

    counts: Array
    products: Array
    shapes: Array


def added(parts: Iterable[Sequence[Array]]) -> LagSums:
    return LagSums(*(np.sum(own, axis=0) for own in zip(*parts, strict=True)))


def clipped(steps: Steps, residuals: Array) -> Array:
    """With outliers drawn in. A lively agent among calm ones is no outlier."""
    if not residuals.size:
        return residuals
    rows, sizes = np.bincount(steps.track)[steps.track], np.abs(residuals)
    usual = np.bincount(steps.track, sizes.mean(axis=1))[steps.track] / rows * (rows >= _FEWEST_ROWS)
    limits = OUTLIER * np.maximum(np.quantile(sizes, 0.68), usual)[:, None]
    return np.where(limits > 0, np.clip(residuals, -limits, limits), residuals)


def misfit_of(left: float, spare: int, count: float) -> float:
    """A sum of so many squared correlations, over what chance and a slight error explain."""
    return float(left / (_NEGLIGIBLE + (spare + 3 * np.sqrt(2 * spare)) / count))


def lag_sums(steps: Steps, residuals: Array, counted: Array) -> LagSums:
    """A product belongs to the frame of its later row. `counted`, (L, 1), are the frames to sum over."""
    weights, width, counts = np.sqrt(steps.span), residuals.shape[1], counted[steps.frame, 0]
    scaled = clipped(steps, residuals * weights[:, None])
    sums = LagSums(np.zeros(_LAGS + 1), np.zeros(_LAGS + 1), np.zeros((_LAGS + 1, LONGEST_MEMORY + 1)))
    for lag in range(min(_LAGS + 1, len(scaled))):
        old, end = (steps.age[lag:] >= lag) & counts[lag:], len(scaled) - lag
        sums.counts[lag], sums.products[lag] = (
            old.sum() * width,
            np.einsum("rc,rc->r", scaled[lag:], scaled[:end]) @ old,
        )
        if lag <= LONGEST_MEMORY:
            own, both = shapes(steps, lag, LONGEST_MEMORY + 1), width * old * weights[lag:] * weights[:end]
            sums.shapes[lag] = own[:, 0] * both.sum() if steps.is_even else own[:, lag:] @ both
    return sums


@dataclass(frozen=True)
class Covariance:
    """`sizes` are those of the shapes, so the first is D, whose standard error is `deviation`."""

    sizes: tuple[float, ...]
    deviation: float
    gain: float = 1.0  # an innovation over the force's kick: above 1 with noise, below after smoothing
    spectral_floor: float = 1.0  # the least power at any frequency, over the force's
    spare: float = 1.0  # the share of D that could go, and leave some power at every frequency
    left: float = 0.0  # the sum of the squared correlations that the filter leaves
    misfit: float = 0.0  # the same, over what chance and a slight error explain
    share: float = 1.0  # the force's, in the variance of an innovation
    start_up: int = 0  # rows at the start of a chain that the filter cannot yet clean
    count: float = 0.0  # of the independent numbers that it rests on
    lasting: float = 0.0  # the share of D that has a memory

    @property
    def is_noisy(self) -> bool:
        return self.share < _NOISY


def fit_covariance(sums: LagSums, order: int, overlap: int, memory: int, lowest: float) -> Covariance | None:
    """The moving average with the shortest memory, up to `memory` rows, that leaves no correlation.

    It maximises Whittle's likelihood, -sum(log S + I / S) for the spectrum S and the periodogram I, over the
    frequencies from `lowest` on. Each step is in `overlap` rows. None if there are too few lags.
    """
    lags = np.flatnonzero(sums.counts > _FEWEST_PRODUCTS * sums.counts[0])
    if len(lags) <= order or not sums.products[0] > 0:
        return None
    frequencies, n = _FREQUENCIES[lowest <= _FREQUENCIES], sums.counts[0] / overlap
    waves = np.where(lags, 2, 1) * np.cos(np.outer(frequencies, lags)) / sums.counts[lags]
    if lowest:  # or the power below it would leak upwards
        waves *= np.cos(np.pi / 2 * lags / (lags[-1] + 1)) ** 2
    seen, all_parts = waves @ sums.products[lags], waves @ sums.shapes[lags]
    # Between long samples, a long memory could pass for the forces themselves.
    memory = min(max(memory, order), max(LONGEST_MEMORY + 1 - overlap, order + 1))
    for count in range(order + 1, min(memory + 1, len(lags)) + 1):
        sizes, spectrum = _whittle(seen, parts := all_parts[:, :count])
        spare, left = len(lags) - count, np.mean((seen / spectrum - 1) ** 2) / 2
        if (misfit := misfit_of(left, spare, n)) <= 1:
            break
    design = parts / spectrum[:, None]
    scales = np.abs(design).max(axis=0)
    variance = 2 / n * len(design) * np.sum(np.linalg.pinv(design / scales)[0] ** 2) / scales[0] ** 2
    gain = np.sqrt(np.exp(np.log(spectrum).mean()) / (2 * sizes[0])) if sizes[0] > 0 else np.inf
    share = np.mean(design[:, 0] * sizes[0])
    steady = sums.shapes[:count, :count] / sums.counts[:count, None] @ sizes
    force = sums.shapes[:count, 0] / sums.counts[:count] * sizes[0]
    cosines = np.where(lags, 2, 1)[:count] * np.cos(np.outer(_FREQUENCIES, lags[:count]))
    floor = np.min(cosines @ steady) / (2 * sizes[0]) if sizes[0] > 0 else np.inf
    return Covariance(
        tuple(sizes.tolist()),
        math.sqrt(variance),
        float(gain),
        float(floor),
        float(np.clip(np.min(cosines @ steady / np.maximum(cosines @ force, 1e-300)), 0, 1)),
        float(left),
        float(misfit),
        float(share),
        _start_up(steady),
        float(n),
    )


def _whittle(seen: Array, parts: Array) -> tuple[Array, Array]:
    """The sizes of the parts whose sum is likeliest to give this spectrum, and that sum."""
    scales, spectrum = np.abs(parts).max(axis=0), np.full(len(seen), level := np.abs(seen).mean())
    for _ in range(_ROUNDS):
        sizes = np.linalg.lstsq(parts / scales / spectrum[:, None], seen / spectrum)[0] / scales
        spectrum = np.sqrt(spectrum * np.maximum(parts @ sizes, _DEEPEST * level))
    return sizes, spectrum


def plain_covariance(sums: LagSums, overlap: int) -> Covariance | None:
    """With all that is left taken for a white force."""
    if not sums.products[0] > 0:
        return None
    D = float(sums.products[0] / sums.shapes[0, 0])
    return Covariance((D,), D * (2 * overlap / float(sums.counts[0])) ** 0.5)


def _start_up(covariances: Array) -> int:
    """The rows that the filter takes to settle."""
    band = np.tile(covariances, (40, 1))
    factor = banded_factor(band, np.arange(len(band)))
    return int(np.argmax(factor[:, 0] <= _SETTLED * factor[-1, 0]))
