"""What the learner finds besides the kernels, as values. The report puts them into words."""

from dataclasses import dataclass, field
from enum import StrEnum

from lddisc.inference.laws import Law
from lddisc.inference.motion.schemes import Scheme
from lddisc.inference.regression.passes import PointCounts
from lddisc.model.terms import Slot


@dataclass(frozen=True)
class Explained:
    """Shares of the held-out rates of the motion or of xi: by the whole model, by the terms of each agent
    alone, and without each kernel.
    """

    channel: str
    whole: float
    alone: float
    without: tuple[tuple[Slot, float], ...]

    @property
    def residual(self) -> float:
        return float(max(1 - self.whole, 0) ** 0.5)


class Outcome(StrEnum):
    """How refinement by whole trajectories ended, or why it did not begin."""

    FITTED = "fitted"
    NO_GAIN = "no gain"
    DERIVATIVES_GIVEN = "derivatives given"
    CLEAN = "clean"
    TAKEN_AS_CLEAN = "taken as clean"
    FAMILY = "family"
    SWITCHED_OFF = "switched off"
    TOO_LARGE = "too large"
    NOISELESS_VARIABLE = "noiseless variable"
    NO_STRETCH = "no stretch"
    NOT_FOLLOWED = "not followed"


@dataclass(frozen=True)
class Refinement:
    outcome: Outcome
    windows: int = 0
    frames: int = 0  # of a window
    lost: int = 0  # windows that the model could not follow
    misfit: float = 0.0  # in units of the noise
    unknowns: tuple[int, int] = (0, 0)  # state variables and coefficients


@dataclass(frozen=True)
class PowerLaw:
    exponent: float
    deviation: float
    misfit: float


@dataclass(frozen=True)
class Strengths:
    """Of each acting type, with standard errors. The `outliers` are kernels that do not fit the family."""

    values: tuple[float, ...]
    deviations: tuple[float, ...]
    power_law: PowerLaw | None = None
    outliers: tuple[Slot, ...] = ()


@dataclass(frozen=True)
class Findings:
    """`penalties` are those of bases that were chosen from the data. A model of format 1 has no scheme."""

    scheme: Scheme | None = None
    window: int = 1
    points: PointCounts = field(default_factory=PointCounts)
    holds_out_runs: bool = True
    explained: tuple[Explained, ...] = ()
    missing: tuple[Slot, ...] = ()
    confounded: tuple[tuple[Slot, ...], ...] = ()
    refinement: Refinement | None = None
    penalties: tuple[tuple[Slot, float], ...] = ()
    strengths: Strengths | None = None
    laws: tuple[tuple[Slot, Law | None], ...] = ()
    shape_law: Law | None = None
