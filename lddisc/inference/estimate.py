"""A learned model: kernels, the system that they belong to, and what was found on the way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lddisc.inference.findings import Findings, RandomForce
from lddisc.inference.regression.kernels import Kernel, deviations
from lddisc.model.diffusion import Diffusion
from lddisc.model.expressions import R, norm, number, substitute
from lddisc.model.splines import Axis, Basis, Spline
from lddisc.model.state import Layout
from lddisc.model.system import System
from lddisc.model.terms import Slot, Term


@dataclass(frozen=True, eq=False)
class Estimate:
    """Learned kernels, and the system without them."""

    known: System
    kernels: Mapping[Slot, Kernel]
    findings: Findings = field(default_factory=Findings)
    separate: Mapping[Slot, Kernel] | None = None  # with a parametric family, the kernels before it
    shape: Kernel | None = None

    @property
    def family_term(self) -> Term:
        assert self.separate
        return self.known.terms[next(iter(self.separate)).term]

    @cached_property
    def diffusion(self) -> tuple[Diffusion, ...]:
        """The random forces that were given, or else those that were found."""
        layout = self.known.layout
        return self.known.diffusion or tuple(_diffusion(own, layout) for own in self.findings.random_forces)

    @property
    def splines(self) -> dict[Slot, Spline]:
        return {slot: kernel.spline for slot, kernel in self.kernels.items()}

    @cached_property
    def system(self) -> System:
        """It describes the motion relative to any drift."""
        return replace(self.known.with_splines(self.splines), diffusion=self.diffusion)

    def without(self, folds: Sequence[int]) -> "Estimate":
        """As if fitted without these folds. Their effects are taken to add up."""

        def changed(kernel: Kernel) -> Kernel:
            coefficients = kernel.spline.coefficients + np.sum(deviations(kernel)[..., list(folds)], axis=-1)
            return replace(kernel, spline=Spline(kernel.spline.basis, coefficients))

        return replace(self, kernels={slot: changed(kernel) for slot, kernel in self.kernels.items()})


def _diffusion(force: RandomForce | None, layout: Layout) -> Diffusion:
    if force is None:
        return Diffusion()
    if not (profile := force.profile):
        return Diffusion(number(force.D), number(force.D), xi=number(force.xi))
    v, basis = (
        layout.nodes("own", "v"),
        Basis((Axis(np.array(profile.speeds), 1),) * (len(profile.speeds) > 1)),
    )
    along, across = (
        substitute(Spline(basis, force.D * np.reshape(own, basis.shape)).expression(), {R: norm(v)}.get)
        for own in (profile.along, profile.across)
    )
    return Diffusion(along, across, v, number(force.xi))
