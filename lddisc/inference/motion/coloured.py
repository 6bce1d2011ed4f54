"""Rows for a Langevin equation whose random force has a memory.

Each residual is cleaned of what the earlier ones predict, by an autoregressive filter. That filter reaches
too far back for one state to stand for all, so it is applied to the regressors too: a row is the present
state, as the past shows it, and a few earlier ones with the filter's weights.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, ClassVar

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from lddisc.caching import cached_property
from lddisc.inference.motion.covariances import Covariance, clipped
from lddisc.inference.motion.langevin import Innovations, Langevin, WhitenedResiduals, taming
from lddisc.inference.motion.lasting import LASTING, Sampling, WindowSums, predictors
from lddisc.inference.motion.observed import Observed
from lddisc.inference.motion.scheme import Motion, Taps
from lddisc.inference.motion.steps import Samples, Steps
from lddisc.inference.motion.tracks import as_runs
from lddisc.model.state import Group
from lddisc.model.system import System
from lddisc.model.trajectories import Array, totals

DEPTH = 24  # the most samples that the filter reaches back
_TAPS, _TAIL = np.array([0, 1, 2, 3, 5, 8, 13]), 0.1  # lags; and the weight that may lie beyond the last
_UNEVEN = 0.1  # of a step
_SHORTEST, _LONGEST, _TIMES = 0.2, 500, 12  # a memory that is tried, in samples; and how many at first
_NUDGE = 0.02  # of the logarithm of the memory
_FEWEST_WINDOWS = 10  # for each weight of the filter


@dataclass(frozen=True, kw_only=True)
class Coloured(Langevin):
    """The force on the variable `driven` has the correlation `time`, which `refitted` keeps if it `is_held`.
    Nothing changes it if it `is_given`.

    `nudged` are its covariances for a slightly longer time. `advantage` is how far the information criterion
    prefers it to a white force.
    """

    driven: str = "x"
    time: float = 0.0
    is_held: bool = False
    is_given: bool = False
    depth: int = DEPTH
    nudged: tuple[Covariance | None, ...] = ()
    advantage: float = 0.0

    takes_profiles: ClassVar[bool] = False

    @property
    def correlation_time(self) -> float:
        return self.time

    @property
    def sampling(self) -> Sampling:
        return Sampling(self.order_of(self.driven), self.frames, self.interval, self.depth)

    def autocovariances(self, nudge: bool = False) -> Array:
        """(types, lags). The unknown is taken to be like the first that is known, or else white."""
        found, time = (
            self.nudged if nudge else self.covariances[self.driven],
            self.time * np.exp(_NUDGE * nudge),
        )
        usual = next(filter(None, found), Covariance((1.0,), 0.0))
        return np.array([self.sampling.autocovariance(time, own or usual) for own in found])

    @cached_property
    def tap_weights(self) -> Array:
        """(types, taps): the filter's weights, each shared between the taps on either side of its lag."""
        weights = np.array([predictors(own)[0][-1] for own in self.autocovariances()])
        beyond = np.abs(weights)[:, ::-1].cumsum(axis=1)[:, ::-1].max(axis=0)
        needed = int(np.flatnonzero(beyond > _TAIL)[-1])
        lags = _TAPS[: max(int(np.searchsorted(_TAPS, needed)) + 1, 2)]
        lags = lags[lags <= self.depth]
        return (
            weights
            @ np.array([np.interp(np.arange(self.depth + 1), lags, own) for own in np.eye(len(lags))]).T
        )

    @property
    def states_per_row(self) -> int:
        return self.tap_weights.shape[1]

    def _innovations_of(self, samples: Samples, guess: System, group: Group) -> Innovations:
        return ColouredInnovations(samples, guess, group, self)

    @property
    def log_times(self) -> Array:
        """The logarithms of the shortest and the longest memory that is sought."""
        return np.log(self.step * np.array([_SHORTEST, _LONGEST]))

    def _samples(self, observed: Observed) -> Samples:
        found = super()._samples(observed)

        def even(steps: Steps) -> Steps:
            gaps = np.array([steps.after, steps.before][: steps.order])
            return steps.without((np.abs(gaps / self.step - 1) > _UNEVEN).any(axis=0))

        return replace(found, steps={name: even(own) for name, own in found.steps.items()})

    def _suited_to(self, innovations: Innovations) -> Langevin:
        return self

    def refitted(self, sums: Mapping[str, Sequence[Sequence[Array]]], lowest: float = 0.0) -> "Coloured":
        sampling, time = self.sampling, self.time
        windows = [own if self._is_ample(own := WindowSums(*each)) else None for each in sums[self.driven]]

        def cost(log_time: float) -> float:
            return sum(sampling.best(own, float(np.exp(log_time))).cost for own in windows if own)

        if any(windows) and not self.is_held:
            grid = np.linspace(self.log_times[0], self.log_times[1], _TIMES)
            k = int(np.argmin(list(map(cost, grid))))
            bounds = grid[max(k - 1, 0)], grid[min(k + 1, _TIMES - 1)]
            time = float(
                np.exp(scipy.optimize.minimize_scalar(cost, bounds=bounds, options={"xatol": _NUDGE}).x)
            )
        found: list[Covariance | None] = [None] * len(windows)
        nudged, advantage, longer = list(found), 0.0, time * np.exp(_NUDGE)
        for on, own in ((on, own) for on, own in enumerate(windows) if own):
            best = sampling.best(own, time)
            other = sampling.fitted(own, longer, np.flatnonzero(best.sizes).tolist())
            found[on], nudged[on] = (
                sampling.covariance(own, time, best),
                sampling.covariance(own, longer, other),
            )
            advantage += sampling.best(own, 0.0).cost - best.cost
        covariances = {self.driven: tuple(found)}
        return replace(self, time=time, covariances=covariances, nudged=tuple(nudged), advantage=advantage)

    def _is_ample(self, sums: WindowSums) -> bool:
        return bool(sums.windows >= _FEWEST_WINDOWS * self.depth * self.frames and sums.products[-1, -1] > 0)


@dataclass(frozen=True)
class ColouredInnovations(Innovations):
    scheme: Coloured

    @property
    def _steps(self) -> Steps:
        return self.samples.steps[self.scheme.driven]

    @cached_property
    def _residuals(self) -> Array:
        return self.residuals(self.scheme.driven)

    def lag_sums(self) -> dict[str, list[Any]]:
        steps, depth, name, found = self._steps, self.scheme.depth, self.scheme.driven, []
        values = np.pad(clipped(steps, self.residuals(name, whole=True)), ((depth + 1, 0), (0, 0)))
        windows = sliding_window_view(values, depth + 1, axis=0)[1:]
        is_whole = (steps.age >= depth) & self.samples.own[steps.frame, 0]
        for on in self.guess.types:
            own = windows[is_whole & (self.types_of(steps) == on) & (on not in self.guess.replayed)]
            own = own.reshape(-1, depth + 1)
            found.append(WindowSums(np.array(float(len(own))), own.T @ own))
        return {name: found}

    def _filtered(self, nudge: bool = False) -> tuple[Array, Array]:
        """By row: the innovation, and its deviation."""
        each = map(predictors, self.scheme.autocovariances(nudge))
        filters, variances = map(np.array, zip(*each, strict=True))
        at = self.types_of(self._steps), np.minimum(self._steps.age, self.scheme.depth)
        return _applied(filters[at], self._residuals), np.sqrt(variances[at])

    @cached_property
    def whitened(self) -> WhitenedResiduals:
        steps, states, (new, deviations) = self._steps, self.states.copy(), self._filtered()
        rates, weights = np.zeros_like(states), np.zeros(states.shape[:2])
        at = steps.frame, steps.track, self.guess.layout.spans[self.scheme.driven]
        rates[at], has_taps = new, steps.age >= _TAPS[self.scheme.states_per_row - 1]
        if steps.order == 2:  # a centred velocity has seen the next position
            half = steps.after[:, None] / 2
            states[at] -= steps.change * half
            states[at] += (np.nan_to_num(self.rates_at(states)[at]) + self._residuals - new) * half
        weights[at[:2]] = has_taps * ~np.isin(self.types_of(steps), self.guess.replayed) / deviations
        return WhitenedResiduals(states, rates, weights * self.samples.own)

    def motion(self, t: Array) -> Motion:
        (states, innovations, weights), scheme, samples = self.whitened, self.scheme, self.samples
        at = self._steps.frame, self._steps.track, self.guess.layout.spans[scheme.driven]
        factors, M = scheme.tap_weights[self.group.type_array].T, states.shape[1] // len(self.group.types)
        lags = _TAPS[1 : len(factors)] * scheme.frames_in(t)
        rates, earlier = self.rates_at(states) + innovations, self.rates_at(self.states)
        for lag, factor in zip(lags, factors[1:], strict=True):
            rates[lag:] += np.tile(factor, M)[:, None] * earlier[: max(len(t) - lag, 0)]
        weights = np.where(np.isfinite(totals(rates)), weights, 0)
        weights *= taming(innovations[..., at[2]], weights)
        slopes = np.zeros_like(rates)
        slopes[at] = (innovations[at] - self._filtered(nudge=True)[0]) / _NUDGE
        states, rates, weights, raw, slopes = (
            as_runs(own, M) for own in (states, rates, weights, self.states, slopes)
        )
        taps = Taps(lags[::-1], factors[:0:-1], (raw,), slopes)
        counts = samples.jumps, samples.bridged, samples.contacts
        return Motion(t, states, rates, weights, *counts, late=self.late, taps=taps)

    def _foreseen(self, name: str) -> tuple[Array, Array]:
        """From the row ahead that errors of measurement no longer reach, the force is followed back."""
        steps, scheme, autocovariances = self._steps, self.scheme, self.scheme.autocovariances()
        reach = steps.order + 1
        depth = scheme.depth + 1 - reach
        weights = np.zeros((reach, len(autocovariances), depth, depth))
        for (on, own), known in product(enumerate(autocovariances), range(1, depth + 1)):
            wanted = np.array([own[ahead : ahead + known] for ahead in range(1, reach + 1)]).T
            weights[:, on, known - 1, :known] = scipy.linalg.solve_toeplitz(own[:known], wanted).T
        at = self.types_of(steps), np.minimum(steps.age, depth - 1)
        coming = np.array([_applied(own[at], self._residuals) for own in weights])
        fading = np.exp(-(np.arange(reach) + (2 - steps.order) / 2) * scheme.step / scheme.time)
        force = coming[-1] / fading[-1]
        return coming - fading[:, None, None] * force, force

    def unknown_share(self) -> Array:
        scheme, found = self.scheme, []
        reach, unit = scheme.sampling.order + 1, scheme.sampling.sources(scheme.time)[LASTING, 0]
        for own, whole in zip(scheme.covariances[scheme.driven], scheme.autocovariances(), strict=True):
            known = whole[reach:] @ scipy.linalg.solve_toeplitz(whole[:-reach], whole[reach:])
            known *= np.exp(reach * scheme.step / scheme.time)
            found.append(1 - known / (unit * own.sizes[0] * own.lasting) if own else 1.0)
        return np.clip(found, 0, 1)[self.group.type_array]


def _applied(weights: Array, series: Array) -> Array:
    """Each row's weights (rows, lags) on it and the rows before it."""
    found = weights[:, :1] * series
    for lag in range(1, min(weights.shape[1], len(series))):
        found[lag:] += weights[lag:, lag, None] * series[:-lag]
    return found
