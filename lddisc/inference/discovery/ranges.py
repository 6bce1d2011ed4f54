"""One range for all the usual interactions, within which their pulls add up or are averaged.

The stepwise search varies one term at a time, and a radius to 3%. Many kinds need a closer fit.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from lddisc.inference.comparison.design import Design, Fit, Part
from lddisc.inference.comparison.ladders import radii_for
from lddisc.inference.discovery.hypotheses import Hypothesis, Language
from lddisc.model.digits import roundest

_WIDEST, _COARSE, _NEAR, _FINEST = 1.5, 1.25, 1.03, 1.002  # factors on a radius


def with_best_range(
    language: Language, design: Design, start: Hypothesis, seeks_cutoff: bool, is_near: bool
) -> Hypothesis:
    """The start, unless another does clearly better. With `is_near`, its range is only refined."""
    assert start.cutoff
    candidates = {own.name: own for own in language.candidates(start.order) if not own.changes_xi}
    halves = [own / 2 for own in design.sample.parts[0].group.box or () if own]
    high = min([_WIDEST * start.cutoff, *halves]) if seeks_cutoff else start.cutoff

    def within(radius: float, is_mean: bool) -> Hypothesis:
        picks = (
            own._replace(radius=radius * is_mean)
            if own.name in candidates and candidates[own.name].is_sum
            else own
            for own in start.picks
        )
        return replace(start, picks=tuple(picks), cutoff=radius if seeks_cutoff else start.cutoff)

    @cache
    def fit(hypothesis: Hypothesis) -> Fit:
        own = design.under(partial(language.system, hypothesis))
        return own.fit([Part(pick, True) for pick in hypothesis.picks if pick.name in candidates])

    def best_of(tries: list[tuple[float, bool]]) -> tuple[float, bool]:
        losses = list(design.spread(lambda own: fit(within(*own)).loss, tries))
        return tries[int(np.argmin(losses))]

    mean = max(own.radius for own in start.picks)
    radius, is_mean, step = mean or start.cutoff, bool(mean), _NEAR
    if not is_near:
        low, step = 2 * min(radii_for(design.sample), default=high), _COARSE**0.5
        radii = [
            roundest(high / _COARSE**k, 0.01)
            for k in range(max(int(np.log(high / low) / np.log(_COARSE)), 0) + 1)
        ]
        radius, is_mean = best_of([(radius, False), (high, False), *((own, True) for own in radii)])
    while step > _FINEST:
        near = (min(roundest(radius * own, (step - 1) / 3), high) for own in (step, 1 / step))
        radius, step = best_of([(own, is_mean) for own in (radius, *near)])[0], step**0.6
    found = within(radius, is_mean)
    return found if design.criterion.accepts(design.compare(fit(start), fit(found)), 0.0) else start
