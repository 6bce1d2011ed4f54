"""Corrects an ensemble forecast by how such forecasts fared on the model's own recording.

These are model output statistics (Glahn and Lowry, Journal of Applied Meteorology 11 (1972) 1203). They make
up for what no equation of motion holds: a gait, and the tracker's errors at the start and at the end. At each
of a few horizons, the error of the ensemble's mean is regressed on the agent's last displacements, along and
across its heading. The draws are then stretched about that mean until their central 90% holds as many
positions.
"""

from dataclasses import dataclass, replace

import numpy as np

from lddisc.model.trajectories import Array

# Of the central interval that is matched. The positions are those that the model was fitted to, so it is made
# to hold a little more of them.
_NOMINAL, _HELD = 0.9, 0.91
_FOLDS, _FEWEST_ROWS = 8, 100
_RIDGES = (1e-3, 1e-2, 0.1, 1.0, np.inf)  # in units of the sum of squares of each regressor
_TAME = 0.99  # the share of the errors that count in full
_STRETCHES = (0.25, 50.0)


@dataclass(frozen=True)
class Calibration:
    """At each of the `horizons`: the `weights` of the regressors, and the `stretch`. The regressors come from
    an agent's mean velocities over the `spans` before the start, and from the `usual` speed and change of it.
    """

    spans: tuple[float, ...]
    horizons: tuple[float, ...]
    usual: tuple[float, ...]
    weights: Array
    stretch: tuple[float, ...] = ()

    @classmethod
    def fitted(cls, spans: Array, horizons: Array, errors: Array, slopes: Array) -> "Calibration":
        """From the errors (horizons, rows, d) of forecasts and the slopes before them, in order of time."""
        changes = np.nan_to_num(np.linalg.norm([slopes[0], slopes[1] - slopes[0]], axis=-1))
        usual = tuple(float(own.mean() or 1) for own in changes)
        columns, weights = _regressors(slopes, usual), []
        wildest = np.linalg.norm(np.nan_to_num(np.diff(slopes, axis=0)), axis=-1).max(axis=0)
        for ahead, own in zip(horizons, errors, strict=True):
            rows = np.isfinite(own[:, 0])
            if rows.sum() < _FEWEST_ROWS:
                weights.append(np.zeros(len(columns)))
                continue
            sizes = np.maximum(np.linalg.norm(own[rows], axis=-1) / ahead, wildest[rows])
            limit = np.quantile(sizes, _TAME)
            tame = np.divide(limit, sizes, np.ones_like(sizes), where=sizes > limit)[:, None]
            weights.append(_ridge(columns[:, rows] * tame, own[rows] / ahead * tame))
        return cls(tuple(spans.tolist()), tuple(horizons.tolist()), usual, np.array(weights))

    def with_stretch(self, misses: Array, slopes: Array) -> "Calibration":
        """From how far each draw (horizons, draws, rows, d) fell from where the agent was seen."""
        found = []
        for ahead, own in zip(self.horizons, misses, strict=True):
            own = (own + self.shift(ahead, slopes))[:, np.isfinite(own.sum(axis=(0, 2)))]
            found.append(_stretch(own) if own.shape[1] >= _FEWEST_ROWS else 1.0)
        return replace(self, stretch=tuple(found))

    def _between(self, values: Array, ahead: float) -> Array:
        place = float(np.interp(np.log(ahead), np.log(self.horizons), np.arange(len(self.horizons))))
        return values[int(place)] + place % 1 * (values[int(np.ceil(place))] - values[int(place)])

    def shift(self, ahead: float, slopes: Array) -> Array:
        """(N, d), to add to a forecast so far ahead. `slopes` are (spans, N, d)."""
        weights = self._between(self.weights, max(ahead, self.horizons[0])) * min(ahead, self.horizons[-1])
        return np.tensordot(weights, _regressors(slopes, self.usual), 1)

    def stretch_at(self, ahead: float) -> float:
        return float(np.exp(self._between(np.log(self.stretch), max(ahead, self.horizons[0]))))


def _regressors(slopes: Array, usual: tuple[float, ...]) -> Array:
    """(regressors, rows, d): the last velocity and what each longer span changes, along the heading and
    across.

    What those foretell depends on the phase of a gait, which the speed and its last change show. A burst may
    go either way, and is followed by a glide, so their sizes count too. All are 0 for an agent with no past.
    """
    each = np.nan_to_num(np.diff(slopes, axis=0, prepend=0))
    velocity = np.cumsum(each, axis=0)[: len(slopes) // 2 + 1].mean(axis=0)
    speed = np.linalg.norm(velocity, axis=-1, keepdims=True)
    heading = velocity / np.maximum(speed, 1e-300)
    along = np.sum(each * heading, axis=-1, keepdims=True)
    parts = np.concatenate([along * heading, each - along * heading])
    phases = 1, np.tanh(speed / usual[0] - 1), np.tanh(along[1] / usual[1])
    sizes = np.concatenate(
        [np.linalg.norm(parts, axis=-1, keepdims=True), usual[0] * np.tanh(speed / usual[1])[None]]
    )
    return np.concatenate([*(parts * own for own in phases), sizes * heading])


def _stretch(misses: Array) -> float:
    """Each draw and the truth are measured from the mean of the other draws, and by the scatter of those."""
    count, mean = len(misses), misses.mean(axis=0)
    gaps = np.abs(misses - mean)
    scatters = np.maximum(gaps.sum(axis=(0, 2)) - gaps.sum(axis=2), 1e-300)[..., None]
    own = np.quantile(gaps * count / (count - 1) / scatters, _NOMINAL)
    return float(np.clip(np.quantile(np.abs(mean) / scatters, _HELD) / (own or 1), *_STRETCHES))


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
