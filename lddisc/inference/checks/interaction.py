"""Whether agents act on each other, or only seem to because of where they are and what they share.

It is a test of Granger's kind: the interactions must predict held-out rates beside the agent's own terms,
every outside field of the library, a push of its own, and under random forces its own past.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lddisc.inference.checks.ranking import likeliest
from lddisc.inference.comparison.design import Design, Fit, Part, is_of_positions
from lddisc.inference.comparison.symptoms import RECENT, Symptoms
from lddisc.inference.findings import Adequacy, Cause, Effect, Evidence, Fault, Status
from lddisc.inference.regression.gains import UNUSUAL, Criterion, Gain
from lddisc.inference.specification import GIVEN, Pick, Rivals
from lddisc.model.trajectories import Array

_ROUGH = 0.2  # of the interactions
_USUAL = (Cause.ATTRACTION, Cause.ALIGNMENT)
_TRIES = 50  # it is one test, but of kernels under many priors


@dataclass(frozen=True)
class InteractionTest:
    """`pulls` are those of the learned kernels: by panel, and by whether they interact. `residuals`
    are what they leave.
    """

    design: Design
    pulls: Sequence[Mapping[bool, Array]]
    residuals: Sequence[Array]
    rivals: Rivals

    def _of_model(self, interacts: bool) -> list[Part]:
        """A learned shape has seen the held-out noise. Without random forces that is too small to matter."""
        design = self.design
        design.prepare([Part(GIVEN)])
        columns = (
            [own for own in each if own.interacts == interacts] for each in design.columns[Part(GIVEN)]
        )
        parts = [design.define(f"terms {interacts}", columns)]
        if not (interacts and design.sample.scheme.is_stochastic):
            parts.append(
                design.regressors(f"pulls {interacts}", (own[interacts] for own in self.pulls), interacts)
            )
        return parts

    @property
    def _usual(self) -> list[Part]:
        return [Part(Pick(own.name)) for own in self.rivals.candidates if own.usual and own.interacts]

    def _between(self, judged: Adequacy) -> list[Part]:
        """The model's interactions, with the usual ones if it has none or is seen to lack one."""
        own = self._of_model(True) if any(len(own[True]) for own in self.pulls) else []
        lacks = any(own.matters and own.cause in _USUAL for own in judged.faults)
        return own + self._usual * (lacks or not own)

    @cached_property
    def _alone(self) -> Fit:
        return self.design.fit(self._of_model(False))

    @cached_property
    def _symptoms(self) -> list[tuple[Symptoms, Array]]:
        each = zip(self.design.panels, self.design.residuals(self._alone), strict=True)
        return [(Symptoms(self.design.sample, panel), left) for panel, left in each]

    @property
    def _own_push(self) -> Fault:
        return Fault(Cause.OWN_PUSH, lines=self.rivals.remedy(Cause.OWN_PUSH))

    @cached_property
    def _controls(self) -> dict[Part, Fault]:
        """What may act on each agent alone, and how each would be named."""
        design, outside = self.design, (own for own in self.rivals.candidates if own.outside and own.cause)
        found = {
            Part(pick := Pick(own.name)): Fault(own.cause or Cause.FIELD, lines=self.rivals.lines(pick))
            for own in outside
        }
        pushes = (own.of_each_agent(left, own.axes) for own, left in self._symptoms)
        found[design.regressors("pushes", pushes)] = self._own_push
        if design.sample.scheme.is_stochastic:
            past = (own.past(left, RECENT) for own, left in self._symptoms)
            found[design.regressors("past", past)] = Fault(Cause.LASTING)
        return found

    def _of_positions(self, between: Sequence[Part]) -> list[Part]:
        """The interactions that read no velocity, and the usual attraction."""
        self.design.prepare(usual := self._usual)
        by_panel = zip(
            *(self.design.columns[part] for part in dict.fromkeys([*between, *usual])), strict=True
        )
        each = ([own for some in columns for own in some if is_of_positions(own)] for columns in by_panel)
        return [self.design.define("positions", each)]

    def _with_helpful(self, fit: Fit, parts: Iterable[Part]) -> Fit:
        """A control that predicts held-out rates worse would flatter the interactions."""
        for part in parts:
            fit = min(fit, self.design.fit([*fit.parts, part], fit), key=lambda own: own.loss)
        return fit

    def _gain(self, base: Fit, parts: Sequence[Part]) -> tuple[Gain, Fit]:
        other = self.design.fit([*base.parts, *parts], base)
        other = self.design.fit(other.parts, other, retune=True)
        return self.design.compare(base, other), other

    def applied_to(self, judged: Adequacy, evidence: Evidence | None) -> Adequacy:
        """With what is found. `evidence` is from all the data, of which the design has a sample."""
        design, stand_ins = self.design, dict(self._controls)
        between = every = self._between(judged)
        if not between:
            return judged
        if judged.status == Status.INADEQUATE and not design.sample.scheme.is_stochastic:
            # Smooth motion has no kicks that a mean over the whole track could give away.
            means = (own.track_means(left)[None] for own, left in self._symptoms)
            stand_ins = {design.regressors("means", means): self._own_push} | stand_ins
        controls = self._with_helpful(self._alone, stand_ins)
        gain, whole = self._gain(controls, between)

        # What an inadequate model lacks is an error of the method too.
        least = _ROUGH if judged.status == Status.INADEQUATE else design.criterion.least
        reference = min(gain.reference, controls.loss)  # a well explains nearly all that a sun does

        def accepts(gain: Gain, tries: int = _TRIES) -> bool:
            """As for a fault, the significance and the least effect are asked one by one."""
            is_large = gain.size > least**2 * min(gain.reference, reference)
            return is_large and Criterion(tries=tries).accepts(gain)

        def shows(part: Part, weight: float) -> bool:
            added = design.compare(whole, design.fit([*whole.parts, part], whole))
            rival = Criterion(design.criterion.least, 1)  # the burden of proof lies on the interactions
            return rival.accepts(replace(added, reference=reference, left=np.inf), weight)

        # Tracers in a flow seem to match their velocities, and a trap that moves seems to be an attraction.
        flow = design.regressors("flow", (own.flow(left) for own, left in self._symptoms))
        each = zip(self._symptoms, self.residuals, strict=True)
        common = design.regressors("common", (own.common(values) for (own, _), values in each))
        found: dict[Part, Fault] = {}
        mimics: list[Part] = []
        if design.sample.scheme.drift or shows(common, UNUSUAL):
            moving = design.regressors("moving", (own.towards_the_group() for own, _ in self._symptoms))
            found |= {moving: Fault(Cause.MOVING_TRAP), common: Fault(Cause.COMMON)}
        if shows(flow, 1.0):
            found[flow] = Fault(Cause.NEIGHBOURS)
        if found and design.sample.known.layout.order == 2:
            columns = zip(*(design.columns[part] for part in between), strict=True)
            of_velocities = (
                [own for some in each for own in some if own.kernel and not is_of_positions(own)]
                for each in columns
            )
            mimics.append(design.define("velocities", of_velocities))
            found[mimics[0]] = Fault(Cause.NEIGHBOURS)
            between = self._of_positions(between)
        if found:
            # A control that holds the agents' past can also make an interaction seem to act.
            bases = (self._with_helpful(controls, parts) for parts in (found, mimics))
            gain = min((self._gain(own, between)[0] for own in bases), key=lambda own: own.size)
        judged = replace(judged, pull=(pull := Effect.of(replace(gain, reference=design.whole), _TRIES)))
        is_refuted = evidence and evidence.interactions is not None and not evidence.shows_interaction
        if accepts(gain) and not is_refuted:
            return replace(judged, interacts=True)
        # A control explains the data as well only if the interactions do not even seem to add to it.
        if judged.status == Status.INADEQUATE and not is_refuted and accepts(gain, 1):
            return replace(judged, pull=None)
        gain, whole = self._gain(self._alone, every)
        if is_refuted or not accepts(gain):
            if evidence and evidence.shows_interaction:
                return replace(judged, interacts=True)
            # A bound must hold for what a control could mimic too, and a held-out gain falls short.
            fitted = sum(whole.worth[part] for part in every)
            seeming = Effect.of(replace(gain, size=max(gain.size, fitted), reference=design.whole))
            pull = replace(pull, high=max(pull.high, seeming.high))
            # What only one fold shows cannot be confirmed, but neither is it absent.
            is_open = accepts(replace(gain, size=fitted / 2))
            return replace(judged, pull=None if is_open else pull, blind=min(pull.high, 1.0))
        stand_ins |= found
        in_place = (design.fit([*self._alone.parts, part], self._alone).loss for part in stand_ins)
        shares = (1 - loss / self._alone.loss for loss in in_place)
        named = likeliest(
            replace(own, share=share) for own, share in zip(stand_ins.values(), shares, strict=True)
        )
        return replace(judged, stand_in=named[0])
