"""States and rates under random forces: each state knows only the past, and each rate's error is new.

A rate that is centred in time shares its random kick with the state, which erases the forces. Here the misfit
of each step to an earlier guess is filtered until it is independent of all that came before. The rate is that
remainder plus the guess at the state, so a fit to these rates is the next guess.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lddisc.caching import cached_property
from lddisc.inference.motion.covariances import LagSums, lag_sums
from lddisc.inference.motion.reconstruction import Motion
from lddisc.inference.motion.schemes import Chance
from lddisc.inference.motion.steps import Samples, Steps
from lddisc.inference.motion.tracks import as_runs
from lddisc.inference.motion.whitening import Whitening, vector_surprises
from lddisc.model.state import Group
from lddisc.model.system import System
from lddisc.model.trajectories import Array
from lddisc.simulation.evaluator import rates_of

_CROWD = 5  # agents, from which a frame's mean step shows the drift better than the run's does


class Surprises(NamedTuple):
    """In the shape of tracks: what the past says of each state, and the part of each rate that is new.

    Times its weight, a surprise of the motion has the variance 1. A weight is 0 where there is none.
    """

    states: Array
    rates: Array
    weights: Array


@dataclass(frozen=True)
class Innovations:
    samples: Samples
    guess: System
    group: Group
    chance: Chance

    @cached_property
    def states(self) -> Array:
        """Those of the samples, with velocities relative to any drift."""
        if not (self.chance.drift and self.guess.layout.order == 2):
            return self.samples.states
        states = self.samples.states.copy()
        states[..., self.guess.layout.spans["v"]] -= self.chance.drift
        return states

    def rates_at(self, states: Array) -> Array:
        """Of the guess, in the shape of tracks."""
        by_run = states.reshape(len(states), -1, len(self.group.types), states.shape[-1])
        return rates_of(self.guess, self.group)(by_run).reshape(states.shape)

    @cached_property
    def misfits(self) -> dict[str, Array]:
        rates, spans = self.rates_at(self.states), self.guess.layout.variables
        return {
            name: np.nan_to_num(steps.change - steps.mean_of(rates[..., spans[name]]))
            for name, steps in self.samples.steps.items()
        }

    def under(self, chance: Chance) -> "Innovations":
        """With other covariances, or another drift. What those do not change is not computed again."""
        if chance == self.chance:
            return self
        other = replace(self, chance=chance)
        if chance.drift == self.chance.drift:
            vars(other).update(states=self.states, misfits=self.misfits)
        return other

    def types_of(self, steps: Steps) -> Array:
        return self.group.type_array[steps.track % len(self.group.types)]

    @property
    def _runs(self) -> Array:
        return self.samples.steps["x"].track // len(self.group.types)

    def means_by_moment(self, values: Array) -> tuple[Array, Array]:
        """In first order, for each row: the mean over its run's rows at its time, and their number."""
        return _means(values, self._runs * len(self.states) + self.samples.steps["x"].frame)

    def common(self) -> tuple[Array, Array]:
        """In first order, for each row: the mean misfit at its time, and how many rows that rests on."""
        misfits = self.misfits["x"]
        now, count = self.means_by_moment(misfits)
        steady, rows = _means(misfits, self._runs)
        return np.where(count[:, None] >= _CROWD, now, steady), np.where(count >= _CROWD, count, rows)

    def residuals(self, name: str, whole: bool = False) -> Array:
        """The misfits less any common drift. That takes some of their variance, which `whole` gives back."""
        if not (self.chance.drift and name == "x"):
            return self.misfits[name]
        drift, count = self.common()
        return (self.misfits[name] - drift) / (np.sqrt(1 - 1 / np.maximum(count, 2))[:, None] if whole else 1)

    def lag_sums(self, frames: range | None = None) -> dict[str, list[LagSums]]:
        """By variable and type."""
        found = {}
        for name, steps in self.samples.steps.items():
            residuals, types = self.residuals(name, whole=True), self.types_of(steps)
            if frames:
                inside = (frames.start <= steps.frame) & (steps.frame < frames.stop)
                steps, residuals, types = steps.without(~inside), residuals[inside], types[inside]
            own_rows = ((types == on) & (on not in self.guess.replayed) for on in self.guess.types)
            found[name] = [
                lag_sums(steps.where(rows), residuals[rows], self.samples.own) for rows in own_rows
            ]
        return found

    def _whitening(self, name: str) -> tuple[Whitening, Array]:
        """And the rows that it has started up for."""
        steps, (sizes, start_up) = self.samples.steps[name], self.chance.table(name, len(self.group.counts))
        types = self.types_of(steps)
        return Whitening.of(steps, sizes[types]), steps.age >= start_up[types]

    def present(self) -> Array:
        """The best guess at each true state, (L, tracks, fields), from its sample and the earlier ones.

        It is where the path leads, once what the past says of the next misfits has played out.
        """
        d, states = self.guess.layout.d, self.states.copy()
        for name, steps in self.samples.steps.items():
            coming = self._whitening(name)[0].foreseen(self.residuals(name)) * steps.after[:, None]
            rows = ~np.isin(self.types_of(steps), self.guess.replayed)
            at, span = (steps.ahead[rows], steps.track[rows]), self.guess.layout.spans[name]
            if steps.order == 1:
                states[(*at, span)] += coming.sum(axis=0)[rows]
                continue
            # From the centred velocity to the slope of the last step, and on to its end.
            push = steps.change * steps.span[:, None] - self.misfits[name] * steps.after[:, None] / 2
            states[(*at, span)] = (self.states[steps.frame, steps.track, span] + push + coming.sum(axis=0))[
                rows
            ]
            delays = np.tensordot(np.arange(len(coming)), coming, 1) * steps.after[:, None]
            states[(*at, slice(d))] -= delays[rows]
        return states

    @cached_property
    def surprises(self) -> Surprises:
        layout = self.guess.layout
        states, rates, weights = (
            self.states.copy(),
            np.zeros_like(self.states),
            np.zeros(self.states.shape[:2]),
        )
        for name, steps in self.samples.steps.items():
            whiten, started = self._whitening(name)
            gain = whiten(np.ones((len(started), 1)))
            own = layout.spans["xi"] if name == "xi" else slice(layout.order * layout.d)
            past = whiten(self.states[steps.frame, steps.track, own])
            if steps.order == 2:  # a centred velocity has seen the next position
                past[:, layout.d :] -= whiten(steps.change * steps.after[:, None] / 2)
            usable = started & (gain[:, 0] > 0) & ~np.isin(self.types_of(steps), self.guess.replayed)
            rows = steps.frame[usable], steps.track[usable]
            states[(*rows, own)] = (past / gain)[usable]
            rates[(*rows, layout.spans[name])] = (whiten(self.residuals(name)) / gain)[usable]
            sure = np.zeros_like(weights)
            sure[rows] = (gain[:, 0] / np.sqrt(whiten.variances))[usable]
            # The motion sets the weights. Those of xi would be in other units.
            weights = np.where(sure > 0, weights, 0) if name == "xi" else sure
        return Surprises(states, rates, weights * self.samples.own)

    def kicks(self, on: int | None = None) -> tuple[Array, Array]:
        """Of a type or of all: the driven variable as the past shows it, and its surprises of variance 1."""
        (states, rates, weights), span = self.surprises, self.guess.layout.spans[self.guess.layout.driven]
        rows = (weights > 0) & np.isfinite(states[..., 0])
        if on is not None:
            rows &= np.resize(self.group.type_array, weights.shape[1]) == on
        return states[rows][:, span], rates[rows][:, span] * weights[rows, None]

    def motion(self, t: Array) -> Motion:
        (states, surprises, weights), samples = self.surprises, self.samples
        if (steps := samples.steps.get("v")) and not steps.forward:
            at, v = (steps.frame, steps.track, self.guess.layout.spans["v"]), self.guess.layout.spans["v"]
            states, surprises, usable = states.copy(), surprises.copy(), weights[at[:2]][:, None] > 0
            if any(self.chance.profiles):
                surprises[at] = self._by_direction(steps, states[..., v][at[:2]]) * usable
            # Carried to the middle of the step, a velocity is nearer to the one that the misfit was taken at.
            states[at] += np.nan_to_num(self.rates_at(states)[at]) * steps.after[:, None] / 2 * usable
        rates = self.rates_at(states) + surprises
        weights = np.where(np.isfinite(rates.sum(axis=-1)), weights, 0)
        M = states.shape[1] // len(self.group.types)
        states, rates, weights = (as_runs(own, M) for own in (states, rates, weights))
        return Motion(t, states, rates, weights, samples.jumps, samples.bridged, samples.contacts)

    def _by_direction(self, steps: Steps, v: Array) -> Array:
        """The surprises where D varies. Beside the same noise, each D needs a filter of its own."""
        types, speeds = self.types_of(steps), np.nan_to_num(np.linalg.norm(v, axis=1))
        factors = np.ones((2, len(v)))
        for on, profile in enumerate(self.chance.profiles):
            if profile and (own := self.chance.covariances["v"][on]):
                factors[:, types == on] = np.maximum(profile.at(speeds[types == on]), 1 - 0.9 * own.spare)
        heading = np.divide(v, speeds[:, None], np.zeros_like(v), where=speeds[:, None] > 0)
        along, (ahead, across) = heading[:, :, None] * heading[:, None], factors[..., None, None]
        sizes = self.chance.table("v", len(self.group.counts))[0][types]
        return vector_surprises(
            steps, sizes, across * np.eye(v.shape[1]) + (ahead - across) * along, self.residuals("v")
        )


def _means(values: Array, keys: Array) -> tuple[Array, Array]:
    counts = np.bincount(keys)[keys]
    return np.column_stack([np.bincount(keys, own)[keys] / counts for own in values.T]), counts
