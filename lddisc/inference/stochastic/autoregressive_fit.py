"""Fits the regression on the past: its step, the rates that count as wild, and the start of a forecast."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lddisc.errors import InputError
from lddisc.inference.blocks import Block, Blocks
from lddisc.inference.fitting import Regression, plan_with_priors, regress
from lddisc.inference.motion.autoregression import SLACK, Autoregression
from lddisc.inference.motion.scheme import TAME
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.specification import Specification
from lddisc.inference.stochastic.pilot import Pilot

_LONGEST = 3.0  # times the persistence: a longer step would miss the response to a pull


def _each(pilot: Pilot, task: Callable[[Block], Any]) -> list[Any]:
    return list(pilot.blocks.map(task, "", ()))


def autoregression_for(spec: Specification, pilot: Pilot, sample: float = 0.0) -> RowBuilder:
    """A builder with the given step, or else with the time for which velocities persist.

    `sample` is the time from which a force stands out. Sooner, errors of measurement would pass for a pull.
    """
    interval, builder = pilot.builder.langevin.interval, pilot.builder
    step = spec.step or max(pilot.persistence, min(sample, _LONGEST * pilot.persistence), pilot.coarsest)
    if pilot.coarsest > SLACK * step:
        raise InputError(
            f"A run has its frames {pilot.coarsest:.4g} apart, and the step is {step:.4g}. "
            "Give a learning.step that is no shorter than the frames of any run."
        )
    builder = replace(builder, scheme=Autoregression(step=step, frames=max(round(step / interval), 1)))
    driven = spec.known.layout.spans[spec.known.layout.driven]
    rates = np.concatenate([own.rates[own.weights > 0][:, driven] for own in _each(pilot, builder.motion)])
    limit = np.quantile(np.linalg.norm(rates, axis=1), TAME) if len(rates) else 0.0
    return builder.with_scheme(limit=float(limit or np.inf))


def fit_autoregression(spec: Specification, blocks: Blocks, pilot: Pilot, builder: RowBuilder) -> Regression:
    """The fit, whose builder has it for its guess and can start a forecast."""
    fit = regress(spec, blocks, builder, plan_with_priors(spec, blocks, builder))
    builder, scheme = replace(builder, guess=fit.splines), builder.scheme
    assert isinstance(scheme, Autoregression)
    if spec.known.layout.order == 2:
        parts = _each(
            pilot, lambda own: scheme.history_moments(builder.observed(own), builder.guessed, own.group)
        )
        moments = np.sum([own for own, _ in parts], axis=0) / max(sum(rows for _, rows in parts), 1)
        builder = builder.with_scheme(moments=tuple(map(tuple, moments.tolist())))
    return replace(fit, builder=builder)
