"""What the learner is asked to find."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from lddisc.inference.findings import Cause
from lddisc.inference.regression.bases import BasisChoice
from lddisc.model.system import System
from lddisc.model.terms import Slot, Term
from lddisc.model.trajectories import Array


@dataclass(frozen=True)
class Rival:
    """Terms that a model may lack, each with one kernel for all types, and the config that would add them."""

    cause: Cause
    terms: tuple[Term, ...]
    cutoff: float | None
    lines: str


@dataclass(frozen=True)
class Specification:
    known: System
    bases: Mapping[Slot, BasisChoice]
    measured: bool = False
    derivatives: str = "auto"
    refine: bool = True
    family: tuple[str, str] | None = None  # the term whose kernels share a shape, and the method
    random: bool | None = False  # whether there are random forces; with None the data decide
    rivals: Callable[[Array], Sequence[Rival]] | None = None  # from the positions, (points, d)

    @property
    def automatic(self) -> bool:
        return any(choice.auto for choice in self.bases.values())
