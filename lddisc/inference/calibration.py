"""Corrects an ensemble forecast by how such forecasts fared on the model's own recording.

These are model output statistics (Glahn and Lowry, Journal of Applied Meteorology 11 (1972) 1203). They make up
for what no equation of motion holds: a gait, and the tracker's errors at the start and at the end. At each of a
few horizons, the error of the ensemble's mean is regressed on the agent's last displacements, along and across
its heading. The draws are then stretched about that mean until their central 90% holds as many positions.
"""

from dataclasses import dataclass

import numpy as np

from lddisc.model.trajectories import Array

COVERAGE = 0.9
_FOLDS, _FEWEST_ROWS = 8, 100
_RIDGES = (1e-3, 1e-2, 0.1, 1.0, np.inf)  # in units of the sum of squares of each regressor
_TAME = 0.99  # the share of the errors that count in full
_STRETCHES = (0.25, 50.0)


@dataclass(frozen=True)
class Calibration:
    """At each of the `horizons`: the `weights` (along and across, regressors), and the `stretch`. The
    regressors come from the agent's mean velocities over the `spans` before the start.
    """

    spans: tuple[float, ...]
    horizons: tuple[float, ...]
    weights: Array
    stretch: tuple[float, ...]

    def _between(self, values: Array, ahead: float) -> Array:
        place = float(np.interp(np.log(ahead), np.log(self.horizons), np.arange(len(self.horizons))))
        return values[int(place)] + place % 1 * (values[int(np.ceil(place))] - values[int(place)])

    def shift(self, ahead: float, moved: Array, slopes: Array) -> Array:
        """(N, d), to add to a forecast whose mean has `moved` so far. `slopes` are (spans, N, d)."""
        if not ahead > 0:
            return np.zeros_like(moved)
        weights = self._between(self.weights, ahead) * min(ahead, self.horizons[-1])
        return np.tensordot(weights, regressors(moved / ahead, slopes), 2)

    def stretch_at(self, ahead: float) -> float:
        return float(np.exp(self._between(np.log(self.stretch), ahead))) if ahead > 0 else 1.0


def regressors(velocity: Array, slopes: Array) -> Array:
    """(2, spans + 1, rows, d): the forecast's mean velocity, and what each further span changes, along the
    heading and across it. They are 0 for an agent with no past.
    """
    each = np.nan_to_num(np.diff([0 * velocity, velocity, *slopes], axis=0)) * np.isfinite(slopes[0])
    heading = np.nan_to_num(slopes[: len(slopes) // 2 + 1]).sum(axis=0)
    heading /= np.maximum(np.linalg.norm(heading, axis=-1, keepdims=True), 1e-300)
    along = np.sum(each * heading, axis=-1, keepdims=True) * heading
    return np.array([along, each - along])


def fitted(ahead: float, draws: Array, moved: Array, slopes: Array) -> tuple[Array, float]:
    """The weights and the stretch at one horizon, from the displacements (draws, rows, d) that were forecast
    and those (rows, d) that were seen. The rows are in the order of time.
    """
    mean = draws.mean(axis=0)
    columns, errors = regressors(mean / ahead, slopes) * ahead, moved - mean
    weights = np.zeros(columns.shape[:2])
    if len(moved) < _FEWEST_ROWS:
        return weights, 1.0
    sizes = np.maximum(
        np.linalg.norm(errors, axis=-1), np.linalg.norm(columns[:, 1:], axis=-1).max(axis=(0, 1))
    )
    limit = np.quantile(sizes, _TAME)
    tame = np.divide(limit, sizes, np.ones_like(sizes), where=sizes > limit)[:, None]
    for side, own in enumerate(columns):
        weights[side] = _ridge(own * tame, errors * tame)
    errors = errors - np.tensordot(weights, columns, 2)
    # Weibull's positions make the interval exact for one more draw.
    low, high = np.quantile(draws - mean, [(1 - COVERAGE) / 2, (1 + COVERAGE) / 2], axis=0, method="weibull")
    with np.errstate(all="ignore"):
        needed = np.nan_to_num(np.abs(errors / np.where(errors > 0, high, low)))
    return weights, float(np.clip(np.quantile(needed, COVERAGE), *_STRETCHES))


def _ridge(columns: Array, errors: Array) -> Array:
    """With the penalty that predicts held-out stretches best."""
    both = np.concatenate([columns, errors[None]])
    parts = (own.reshape(len(both), -1) for own in np.array_split(both, _FOLDS, axis=1))
    grams = np.array([own @ own.T for own in parts])
    scales = np.diagonal(total := grams.sum(axis=0))[:-1]

    def solution(gram: Array, ridge: float) -> Array:
        if ridge == np.inf:
            return np.zeros(len(scales))
        return np.linalg.lstsq(gram[:-1, :-1] + ridge * np.diag(scales), gram[:-1, -1])[0]

    def loss(ridge: float) -> float:
        steps = np.array([np.append(-solution(total - own, ridge), 1) for own in grams])
        return float(np.einsum("fa,fab,fb", steps, grams, steps))

    return solution(total, min(_RIDGES, key=loss))
