"""A learned model: kernels, the system that they belong to, and what was found on the way."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from lddisc.inference.findings import Findings
from lddisc.inference.regression.kernels import Kernel
from lddisc.model.splines import Spline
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
    def system(self) -> System:
        return self._system({slot: kernel.spline for slot, kernel in self.kernels.items()})

    def system_without(self, fold: int) -> System:
        replicates = {slot: kernel.replicates for slot, kernel in self.kernels.items()}
        return self._system(
            {slot: replace(own, coefficients=own.coefficients[..., fold]) for slot, own in replicates.items()}
        )

    def _system(self, splines: Mapping[Slot, Spline]) -> System:
        return with_splines(self.known, splines)


def with_splines(known: System, splines: Mapping[Slot, Spline]) -> System:
    return replace(
        known, kernels={slot: spline.continuous().expression() for slot, spline in splines.items()}
    )
