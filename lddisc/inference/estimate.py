"""A learned model: kernels, the system that they belong to, and what was found on the way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest

import numpy as np

from lddisc.inference.findings import Findings, RandomForce
from lddisc.inference.motion.reconstruction import Derivatives
from lddisc.inference.motion.scheme import Scheme
from lddisc.inference.regression.kernels import Kernel, deviations
from lddisc.model.diffusion import Diffusion
from lddisc.model.expressions import Node, R, S, norm, number, substitute
from lddisc.model.formulas import Scope, build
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
        """The random forces, with the sizes that were given or else found."""
        return self.with_processes(self.known.diffusion)

    def with_processes(self, given: tuple[Diffusion, ...]) -> tuple[Diffusion, ...]:
        """Any given sizes, spread in time as was found."""
        forces = self.findings.random_forces
        sizes = given or tuple(_diffusion(own, self.known.layout) for own in forces)
        each = zip_longest(sizes, forces)
        return tuple(own._replace(process=force.process) if force else own for own, force in each)

    @property
    def scheme(self) -> Scheme:
        """Format 1 has stored none."""
        return self.findings.scheme or Derivatives(method="high_order")

    @property
    def splines(self) -> dict[Slot, Spline]:
        return {slot: kernel.spline for slot, kernel in self.kernels.items()}

    @cached_property
    def continued(self) -> dict[Slot, Kernel]:
        """The kernels, each with any formula that it goes on by."""
        found = self.findings
        laws = {slot: (law, 1.0) for slot, law in found.laws if law}
        if found.shape_law and found.strengths:
            laws |= {slot: (found.shape_law, found.strengths.values[slot.by]) for slot in self.separate or ()}
        kernels = dict(self.kernels)
        for slot, (law, strength) in laws.items():
            names = dict(zip(self.known.terms[slot.term].names, (R, S), strict=False))
            if names and isinstance(formula := build(law.formula, Scope(names)), Node):
                kernels[slot] = replace(kernels[slot], formula=formula * strength)
        return kernels

    @cached_property
    def system(self) -> System:
        """It describes the motion relative to any drift."""
        kernels = {slot: kernel.simulated for slot, kernel in self.continued.items()}
        return replace(self.known, kernels=kernels, diffusion=self.diffusion)

    def without(self, folds: Sequence[int]) -> "Estimate":
        """As if fitted without these folds, whose effects are taken to add up. A formula has seen them."""

        def changed(kernel: Kernel) -> Kernel:
            change = np.sum(deviations(kernel)[..., list(folds)], axis=-1)
            spline, replicates = kernel.spline, kernel.replicates
            return replace(
                kernel,
                spline=replace(spline, coefficients=spline.coefficients + change),
                replicates=replace(replicates, coefficients=replicates.coefficients + change[..., None]),
            )

        kernels = {slot: changed(kernel) for slot, kernel in self.kernels.items()}
        return replace(self, kernels=kernels, findings=replace(self.findings, laws=(), shape_law=None))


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
