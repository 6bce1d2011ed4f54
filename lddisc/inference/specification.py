"""What the learner is asked to find."""

from collections.abc import Mapping
from dataclasses import dataclass

from lddisc.inference.regression.bases import BasisChoice
from lddisc.model.system import System
from lddisc.model.terms import Slot


@dataclass(frozen=True)
class Specification:
    known: System
    bases: Mapping[Slot, BasisChoice]
    measured: bool = False
    derivatives: str = "auto"
    refine: bool = True
    family: tuple[str, str] | None = None  # the term whose kernels share a shape, and the method
    random: bool | None = False  # whether there are random forces; with None the data decide

    @property
    def automatic(self) -> bool:
        return any(choice.auto for choice in self.bases.values())
