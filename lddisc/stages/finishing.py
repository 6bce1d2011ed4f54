"""Learns a model, and under random forces goes on by running it: its free runs, and then its forecasts."""

from dataclasses import replace

import numpy as np

from lddisc.inference import learn as learner
from lddisc.inference.blocks import Blocks
from lddisc.inference.estimate import Estimate
from lddisc.inference.findings import Cause, Fault, FreeRuns
from lddisc.inference.motion.autoregression import Autoregression
from lddisc.inference.regression.passes import RowBuilder
from lddisc.inference.specification import Specification
from lddisc.stages.free_runs import mostly_hold
from lddisc.stages.hindcasts import with_calibration
from lddisc.stages.likeness import Film, is_beyond_tolerance
from lddisc.stages.tuning import tuned

_TEST = 100  # the turn whose random forces judge a model, and tune none


def learn_model(spec: Specification, blocks: Blocks) -> Estimate:
    estimate = learner.learn(spec, blocks)
    if not (spec.measured and estimate.scheme.is_stochastic and estimate.diffusion):
        return estimate

    def builder_of(own: Estimate) -> RowBuilder:
        return learner.row_builder_for(replace(spec, known=own.known), blocks, own.scheme, own.splines)

    if film := Film.of(estimate, blocks, builder_of(estimate)):
        estimate = _with_free_runs(estimate, film, spec.tune)
    return with_calibration(estimate, blocks, builder_of(estimate))


def _judged(estimate: Estimate, film: Film) -> FreeRuns:
    sums = film.let_go(estimate.system, _TEST)
    holds = mostly_hold(int(np.isnan(sums[:, 0, 0]).sum()), len(sums))
    return FreeRuns(film.likeness(sums) if holds else (), not holds)


def _with_free_runs(estimate: Estimate, film: Film, may_tune: bool) -> Estimate:
    """Only an effective model is tuned: the kernels of a Langevin fit are consistent estimates. Tuning adds
    the scatter of its runs to the kernels, so a model that is near enough is left alone.
    """
    found, scheme = _judged(estimate, film), estimate.scheme
    is_far = found.fail or any(is_beyond_tolerance(own) for own in found.measures)
    if (
        may_tune
        and is_far
        and isinstance(scheme, Autoregression)
        and (other := tuned(estimate, film, scheme.step))
    ):
        after = _judged(other[0], film)
        if after.distance < found.distance:
            estimate, found = other[0], replace(after, untuned=found.measures, cost=other[1])
    findings = replace(estimate.findings, free_runs=found)
    if found.is_unlike and (judged := findings.adequacy):
        findings = replace(
            findings, adequacy=replace(judged, faults=(*judged.faults, Fault(Cause.FREE_RUNS)))
        )
    return replace(estimate, findings=findings)
