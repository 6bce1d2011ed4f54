"""Finds the delays of terms and the memory of the random force, each with its interval.

They enter a model nonlinearly. A scan finds the valley of the delays, and Gauss-Newton steps its floor: the
derivative of the fit by each is one more regressor, beside kernels that are free to change. The jackknife of
that regression gives the interval.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from lddisc.inference.blocks import Blocks
from lddisc.inference.comparison.columns import Columns, Regressor, equations_of
from lddisc.inference.comparison.design import Design, Fit, Panel, Part
from lddisc.inference.comparison.ladders import delays_for, longest_delay
from lddisc.inference.comparison.sample import Sample
from lddisc.inference.findings import Timing, Timings
from lddisc.inference.fitting import NO_PAIRS, NoPairs, Regression
from lddisc.inference.motion.coloured import Coloured
from lddisc.inference.regression.couplings import CoupledKernels, coupled_kernels
from lddisc.inference.regression.gains import LEVEL, Criterion
from lddisc.inference.regression.kernels import allowing_for
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.specification import GIVEN, Pick, Specification
from lddisc.model.splines import Spline
from lddisc.model.system import System
from lddisc.model.terms import Slot
from lddisc.model.trajectories import Array

_MOST_STEPS, _SETTLED = 8, 0.3  # Gauss-Newton steps; the move, in standard errors, at which they stop
_LONGEST_MOVE = 0.7  # of a delay, in halves of it or in frames, and of the logarithm of a memory
# Of a step: the accuracy of a delay in data without noise, and with it by the order.
_EXACT, _INTERPOLATED = 1e-3, {1: 0.02, 2: 0.05}
# In standard errors: a delay that is so far off joins an interval, unless it fits worse by so many.
_FAR, _CLEARLY = 3.0, 2.0
_FIRST_MOVE, _LEAST_GAIN = 0.1, 0.2
_FREE = (1e2, 1e8)  # the bounds on the amplitude of a prior that leaves a kernel free to change


def _panels(sample: Sample, slots: Sequence[Slot]) -> list[Panel]:
    """Those of the kernels, or with none of the types: agents that feel no force may still have a memory."""
    coupled = coupled_kernels(sample.known, slots) or [
        CoupledKernels(False, (on,), ()) for on in sample.known.types
    ]
    return [Panel.of(sample, own) for own in coupled if sample.rows_on(own).any()]


class _Profile(NamedTuple):
    """The `fit` to a sample for any delays of some terms, and those delays that are worth trying."""

    design: Design
    fit: Callable[[tuple[float, ...]], Fit]
    ladder: Sequence[float]

    def rivals(self, delays: Array, moved: Sequence[int], reach: float) -> list[float]:
        """The values for the `moved` ones, beyond this reach of their own, that fit not clearly worse."""
        best, is_moved = self.fit(tuple(delays.tolist())), np.isin(range(len(delays)), moved)
        far = (own for own in self.ladder if abs(own - delays[moved[0]]) > reach)
        fits = ((own, self.fit(tuple(np.where(is_moved, own, delays).tolist()))) for own in far)
        return [own for own, other in fits if self.design.compare(other, best).z < _CLEARLY]


def _profile(spec: Specification, blocks: Blocks, builder: RowBuilder, names: Sequence[str]) -> _Profile:
    if not (sample := Sample.of(blocks, builder)).parts:
        raise NoPairs(NO_PAIRS)
    known = builder.known

    def system_of(pick: Pick) -> System:
        terms = {
            name: own for name, own in known.terms.items() if (name if name in names else "") == pick.name
        }
        return replace(known, terms=terms).with_delays({pick.name: pick.delay})

    design = Design.of(sample, _panels(sample, list(spec.bases)), system_of, blocks.spread)

    @cache
    def fit(delays: tuple[float, ...]) -> Fit:
        late = (Part(Pick(name, delay=own)) for name, own in zip(names, delays, strict=True))
        return design.fit([Part(Pick("")), *design.own_past(), *late])

    return _Profile(design, fit, (0.0, *delays_for(sample)))


def scanned(spec: Specification, blocks: Blocks, builder: RowBuilder) -> dict[str, float]:
    """The unknown delays that fit held-out rows best: one for all, unless a term clearly has its own."""
    design, fit, ladder = _profile(spec, blocks, builder, names := spec.unknown_delays)
    best = min(((own,) * len(names) for own in ladder), key=lambda own: fit(own).loss)
    for k in range(len(names) if names[1:] else 0):
        other = min(((*best[:k], own, *best[k + 1 :]) for own in ladder), key=lambda own: fit(own).loss)
        if Criterion(tries=len(ladder)).accepts(design.compare(fit(best), fit(other))):
            best = other
    return dict(zip(names, best, strict=True))


class _Step(NamedTuple):
    """For each delay, and last for the logarithm of any memory: where a step leads, and the covariance of
    that.

    `interval` is that of the frames. A delay under the `least` cannot be told from none, and none is sought
    beyond the `longest`.
    """

    values: Array
    covariance: Array
    folds: int
    interval: float
    least: float
    longest: float
    is_shared: bool = True  # whether the delays may have one value
    is_wandering: bool = False  # whether the step before it led far, and the steps have run out

    @property
    def errors(self) -> Array:
        return np.sqrt(np.diagonal(self.covariance))

    def aims(self, count: int) -> Array:
        """The values, of which the first so many are delays."""
        return np.append(np.clip(self.values[:count], 0, self.longest), self.values[count:])

    def is_near(self, now: Array, count: int, errors: float) -> bool:
        """Whether it leads no further than so many standard errors."""
        moves = (
            np.maximum(self.aims(count), self.values) - now
        )  # to be stopped by the longest is no convergence
        return bool((np.abs(moves) <= errors * self.errors).all())

    def lengthened(self, start: float, gain: float) -> "_Step":
        """With the move of the memory from its start, and its error, divided by the gain."""
        factors, values = np.append(np.ones(len(self.values) - 1), 1 / gain), self.values.copy()
        values[-1] = start + (values[-1] - start) / gain
        return self._replace(values=values, covariance=self.covariance * factors * factors[:, None])

    def pooled(self, count: int) -> "_Step":
        """With one value for the first so many, unless they differ. An agent reacts to all with much the same
        delay, and a weak pull says little of its own.
        """
        if count < 2 or not self.is_shared:
            return self
        gaps = np.diff(np.eye(len(self.values))[:count], axis=0)
        inverse = np.linalg.pinv(gaps @ self.covariance @ gaps.T, hermitian=True)
        ratio = (gaps @ self.values) @ inverse @ (gaps @ self.values) / (count - 1)
        if scipy.special.fdtrc(count - 1, self.folds - 1, ratio) < LEVEL:
            return self._replace(is_shared=False)
        keep = np.eye(len(self.values)) - self.covariance @ gaps.T @ inverse @ gaps
        values = keep @ self.values
        values[:count] = values[0]
        return self._replace(values=values, covariance=keep @ self.covariance @ keep.T)


def _newton_step(
    blocks: Blocks, builder: RowBuilder, splines: Mapping[Slot, Spline], reaches: Mapping[str, float]
) -> _Step:
    """`reaches` say how far each delay may be off."""
    names = list(reaches)
    sample, known, scheme = Sample.of(blocks, builder, plenty=True), builder.known, builder.scheme
    panels, interval = _panels(sample, list(splines)), sample.interval
    late = float(np.max(sample.parts[0].frames.pasts[-1].late))  # rows are the same for any shorter delay

    def pulls(system: System) -> list[Array]:
        """By panel, of each kernel."""
        if not splines:
            return [np.zeros((1, *sample.targets(own.coupled).shape)) for own in panels]
        each = zip(panels, sample.pairs(system, [own.coupled for own in panels]), strict=True)
        return [pairs.pulls([splines[slot] for slot in own.coupled.slots]) for own, pairs in each]

    def slopes(name: str) -> list[Array]:
        """A rough path has no tangent, so its secant is taken over the reach, and over a frame at least."""
        delay = known.terms[name].delay
        half = max(interval / 2, reaches[name]) if scheme.is_stochastic else interval / 100
        low, high = max(delay - half, late), max(delay, late + half) + half
        each = zip(*(pulls(known.with_delays({name: own})) for own in (low, high)), strict=True)
        return [np.sum(after - before, axis=0) / (high - low) for before, after in each]

    present, derivatives = pulls(known), list(map(slopes, names))
    if _seeks_memory(builder):
        derivatives.append([sample.slopes(own.coupled) for own in panels])
    left = (sample.targets(own.coupled) - each.sum(axis=0) for own, each in zip(panels, present, strict=True))
    design = Design.of(sample, panels, lambda _: known, blocks.spread).aiming_at(left)
    design.prepare(parts := [Part(GIVEN, True), *design.own_past()])
    grams = np.zeros(1)
    for n, (panel, target) in enumerate(zip(panels, design.targets, strict=True)):
        noise = target.times(target).sum() / panel.independent or 1.0
        amplitude = float(np.clip(np.sum(present[n].sum(axis=0) ** 2) / noise, *_FREE))
        free = [
            panel.columns("sizes", present[n]),
            *(own for part in parts for own in design.columns[part][n]),
        ]
        timings = panel.columns("timings", np.array([own[n] for own in derivatives]))
        grams = grams + _profiled([own.under(amplitude) for own in free], timings, target) / noise
    solutions = (np.linalg.pinv(grams[:, :-1, :-1], hermitian=True) @ grams[:, :-1, -1:])[..., 0]
    folds, deviations = len(solutions) - 1, solutions[1:] - solutions[1:].mean(axis=0)
    # No estimator is exact: a delay may be off by a share of a step.
    floor = interval * scheme.frames * (_EXACT if sample.is_clean else _INTERPOLATED[known.layout.order])
    floors = np.array([floor] * len(names) + [0.0])[: len(derivatives)]
    covariance = deviations.T @ deviations * (folds - 1) / folds + np.diag(floors**2)
    start = _values(builder, names)
    start[: len(names)] = np.maximum(start[: len(names)], late)
    return _Step(
        start + solutions[0], covariance, folds, interval, late, max(interval, 2 * longest_delay(sample))
    )


def _profiled(free: Sequence[Regressor], timings: Columns, target: Columns) -> Array:
    """The Gram matrix of the timings and the target, less what the free regressors mimic: from all folds, and
    then without each.
    """
    count = timings.values.shape[1]
    grams = equations_of([*free, Regressor(timings, np.eye(count))], target).grams
    grams, k = grams.sum(axis=0) - np.concatenate([0 * grams[:1], grams]), len(grams[0]) - count - 1
    return grams[:, k:, k:] - grams[:, k:, :k] @ np.linalg.solve(
        grams[:, :k, :k] + np.eye(k), grams[:, :k, k:]
    )


def _gain(tried: Sequence[tuple[float, float]]) -> float:
    """The share of an error in the memory that a step removes, from the values and their moves so far.

    A drag trades off against a memory more closely than the rows' few earlier states show, so it is below 1.
    """
    value, move = tried[-1]
    apart = [own for own in tried if abs(own[0] - value) >= _FIRST_MOVE / 2]
    if not apart:
        return 1.0
    other = min(apart, key=lambda own: abs(own[0] - value))
    return float(np.clip((other[1] - move) / (value - other[0]), _LEAST_GAIN, 1))


def _seeks_memory(builder: RowBuilder) -> bool:
    return isinstance(builder.scheme, Coloured) and not builder.scheme.is_given


def _values(builder: RowBuilder, names: Sequence[str]) -> Array:
    memory = [np.log(builder.scheme.correlation_time)] if _seeks_memory(builder) else []
    return np.array([*(builder.known.terms[name].delay for name in names), *memory])


def _memory(builder: RowBuilder, logarithm: float) -> float:
    """Within the range that is sought. A steady force of each agent's own would pass for an endless one."""
    assert isinstance(builder.scheme, Coloured)
    return float(np.exp(np.clip(logarithm, *builder.scheme.log_times)))


def _with_values(builder: RowBuilder, names: Sequence[str], values: Array) -> RowBuilder:
    if _seeks_memory(builder):
        builder = builder.with_scheme(time=_memory(builder, values[-1]))
    return builder.with_delays(
        {name: max(own, 0.0) for name, own in zip(names, values.tolist(), strict=False)}
    )


def _sought(spec: Specification, fit: Regression) -> list[str]:
    return [name for name in spec.unknown_delays if any(slot.term == name for slot in fit.fitted)]


def descended(
    spec: Specification, blocks: Blocks, fit: Regression, refit: Callable[[RowBuilder], Regression | None]
) -> tuple[Regression, _Step | None]:
    """The fit at the best delays and memory, and the step from there if any are sought. `refit` fits a
    builder's rows.
    """
    names, seeks_memory, tried = _sought(spec, fit), _seeks_memory(fit.builder), list[tuple[float, float]]()
    if not (count := len(names)) and not seeks_memory:
        return fit, None
    reaches, moves = _FIRST_MOVE * _values(fit.builder, names)[:count], np.zeros(count + seeks_memory)
    is_shared, was_far = True, False
    for turn in range(_MOST_STEPS):
        now = _values(fit.builder, names)
        step = _newton_step(blocks, fit.builder, fit.splines, dict(zip(names, reaches.tolist(), strict=True)))
        if seeks_memory:
            tried.append((now[-1], step.values[-1] - now[-1]))
            step = step.lengthened(now[-1], _gain(tried))
        # Delays that have parted after a first step stay apart, or a test on its edge would flicker.
        best = (step := step._replace(is_shared=is_shared)).pooled(count)
        is_shared = best.is_shared or not turn
        limits = _LONGEST_MOVE * np.append(np.maximum(now[:count] / 2, step.interval), 1)[: len(now)]
        turned = (best.values - now) * moves < 0  # the last step went too far
        limits = np.where(turned, np.minimum(limits, np.maximum(np.abs(moves) / 2, best.errors)), limits)
        aims = best.aims(count) - now  # shortened as one, for each counts on the moves of the others
        wanted = now + np.clip(aims, -limits, limits)
        wanted[:count] = (now + aims / np.max((np.abs(aims) / limits)[:count], initial=1))[:count]
        moves = wanted - now
        # A wider secant gives a larger error, so for a weak pull the two would grow without end.
        widest = np.maximum(now[:count], step.interval)
        used, reaches = reaches, np.minimum(2 * np.maximum(best.errors, np.abs(moves))[:count], widest)
        is_settled = best.is_near(now, count, _SETTLED)
        is_settled &= bool((reaches <= np.maximum(1.5 * used, step.interval / 2)).all())
        if seeks_memory and not turn:  # far enough to show the gain
            wanted[-1] = now[-1] + np.copysign(max(abs(wanted[-1] - now[-1]), _FIRST_MOVE), tried[0][1])
        elif turn + 1 == _MOST_STEPS or is_settled:
            return fit, step._replace(is_wandering=was_far and not is_settled)
        was_far = not best.is_near(now, count, _FAR)
        if not (other := refit(_with_values(fit.builder, names, wanted))):
            break
        scheme, fit = fit.builder.scheme, other
        if type(fit.builder.scheme) is not type(scheme):  # the Langevin fit has run away
            return descended(spec, blocks, fit, refit)
    return fit, step


def with_timings(
    spec: Specification, blocks: Blocks, fit: Regression, refit: Callable[[RowBuilder], Regression]
) -> tuple[Regression, Timings]:
    """The fit at the best delays and memory, with their doubt in its bands.

    A delay that cannot be told from none is taken to be 0, and only bounded. An interval rests on no pooling.
    """
    fit, step = descended(spec, blocks, fit, refit)
    if not step:
        return fit, Timings()
    count, seeks_memory = len(names := _sought(spec, fit)), _seeks_memory(fit.builder)
    now, best, width = (
        _values(fit.builder, names),
        step.pooled(count),
        scipy.special.stdtrit(step.folds - 1, 0.975),
    )
    lows = np.minimum(step.values - width * step.errors, now - width * best.errors)
    highs = np.maximum(step.values + width * step.errors, now + width * best.errors)
    floors = (now - width * best.errors)[:count]
    # Those intervals are local, and the loss of a weak pull has many valleys.
    profile, delays = _profile(spec, blocks, fit.builder, names) if count else None, list[Timing]()
    for k in range(count):
        assert profile
        together = range(count) if best.is_shared else [k]
        others = profile.rivals(now[:count], [k], _FAR * step.errors[k])
        low, high = float(max(min([lows[k], *others]), 0)), float(max([highs[k], *others, step.least]))
        floor = min([floors[k], *profile.rivals(now[:count], together, _FAR * best.errors[k])])
        is_open = high >= profile.ladder[-1] and bool(others or floor <= step.least)
        estimate, low = (now[k].item(), low) if floor > step.least else (0.0, 0.0)
        delays.append(Timing(estimate, low, high, is_open))
    has_converged = best.is_near(now, count, width) and not step.is_wandering
    memory = None
    if seeks_memory:
        value, low, high = (_memory(fit.builder, own[-1]) for own in (now, lows, highs))
        memory = Timing(value, low, high, high == _memory(fit.builder, np.inf))
    if (found := np.append([own.estimate for own in delays], now[count:])).tolist() != now.tolist():
        fit = refit(_with_values(fit.builder, names, found))
    moves = step.errors
    if seeks_memory and _memory(fit.builder, now[-1] + moves[-1]) == _memory(fit.builder, np.inf):
        moves[-1] *= -1  # there is no room above
    moved = (step._replace(values=now + own).aims(count) for own in np.diag(moves))
    fits = [refit(_with_values(fit.builder, names, own)) for own in moved]
    fits = [own for own in fits if type(own.builder.scheme) is type(fit.builder.scheme)]
    return _with_doubt(fit, fits), Timings(tuple(zip(names, delays, strict=True)), memory, has_converged)


def _with_doubt(fit: Regression, others: Sequence[Regression]) -> Regression:
    """Each of the others has one timing moved by its standard error. Their kernels' changes join the bias."""
    fitted = dict(fit.fitted)
    for slot, own in fit.fitted.items():
        moved = (other.splines[slot] for other in others if slot in other.fitted)
        fitted[slot] = own._replace(kernel=allowing_for(own.kernel, moved))
    return replace(fit, fitted=fitted)
