"""What the learner finds besides the kernels, as values. The report puts them into words."""

import math
from dataclasses import dataclass, field, replace
from enum import StrEnum

import scipy

from lddisc.inference.calibration import Calibration
from lddisc.inference.laws import Law
from lddisc.inference.motion.langevin import Profile
from lddisc.inference.motion.scheme import Scheme
from lddisc.inference.regression.gains import LEVEL, TRIES, Gain
from lddisc.inference.regression.passes import PointCounts
from lddisc.model.diffusion import Process
from lddisc.model.individuals import Strength
from lddisc.model.terms import Slot
from lddisc.model.trajectories import Array

# Tests have no power if they would miss a fault of this share of the interactions, or, where none show, of
# the motion. That is mostly noise, so the share is smaller.
_BLIND, _BLIND_ALONE = 0.5, 0.15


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
    NO_KERNELS = "no kernels"
    RANDOM = "random"
    SWITCHED_OFF = "switched off"
    TOO_LARGE = "too large"
    NOISELESS_VARIABLE = "noiseless variable"
    NO_STRETCH = "no stretch"
    NOT_FOLLOWED = "not followed"
    STALLED = "stalled"
    DELAYED = "delayed"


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


@dataclass(frozen=True, eq=False)
class OwnStrengths:
    """Those of one term, as `Strength` has them, with 95% intervals. Where the data say nothing, the interval
    is NaN and the value is the mean.
    """

    term: str
    by_id: bool
    values: Array
    low: Array
    high: Array
    has_converged: bool = True

    def like(self, strength: Strength) -> Strength:
        return Strength(strength.by, replace(strength.roster, by_id=self.by_id), self.values)


class Case(StrEnum):
    """Why the model has random forces, or has none."""

    DECLARED = "declared"
    ASSUMED = "assumed"
    ALLOWED = "allowed"
    DERIVATIVES_GIVEN = "derivatives given"
    EXPLAINED = "explained"
    NO_SIGN = "no sign"
    DOUBTFUL = "doubtful"
    RANDOM = "random"
    DIFFERENCED = "differenced"
    SHORT_TRACKS = "short tracks"
    TOO_SHORT = "too short"


@dataclass(frozen=True)
class Effect:
    """The root mean square of a pull that held-out data call for, as a share of a reference, with its 95%
    interval and its adjusted p-value.
    """

    share: float
    low: float
    high: float
    p: float

    @classmethod
    def of(cls, gain: Gain, tries: int = TRIES) -> "Effect":
        errors = float(scipy.special.stdtrit(gain.freedom, 0.975))
        return cls(gain.share(), gain.share(-errors), gain.share(errors), gain.p(tries))


@dataclass(frozen=True)
class Evidence:
    """Under random forces: the p-value of each kernel against 0, and that of all the interactions."""

    kernels: tuple[tuple[Slot, float], ...]
    interactions: float | None

    def shows(self, slot: Slot) -> bool:
        return dict(self.kernels).get(slot, 1) < LEVEL

    @property
    def shows_interaction(self) -> bool:
        return self.interactions is not None and self.interactions < LEVEL


@dataclass(frozen=True)
class Timing:
    """A time, with its 95% interval. One that the frames cannot resolve is 0, and has only a bound. If it
    `is_open`, no longer time was tried, and the truth may lie beyond.
    """

    estimate: float
    low: float
    high: float
    is_open: bool = False


@dataclass(frozen=True)
class Timings:
    """Those that were left to the data: the delay of each such term, and the memory of the random force."""

    delays: tuple[tuple[str, Timing], ...] = ()
    memory: Timing | None = None
    has_converged: bool = True


@dataclass(frozen=True)
class RandomForce:
    """On one type. D is that of the motion, averaged over directions and states."""

    D: float
    deviation: float
    xi: float = 0.0
    profile: Profile | None = None
    given: tuple[float, ...] = ()  # the means of the user's D and xi's, which the model then uses
    coloured: tuple[str, ...] = ()  # the variables whose force is not white, so that D holds for one step
    is_drowned: bool = False  # by noise, so that D is no more than an order of magnitude
    process: Process = field(default_factory=Process)

    @property
    def used(self) -> float:
        return self.given[0] if self.given else self.D


RandomForces = tuple[RandomForce | None, ...]  # by type, or none at all


class Cause(StrEnum):
    """What a model may lack, the simplest first."""

    WRAPS = "wraps"
    DEGREES = "degrees"
    SCALES = "scales"
    AXES = "axes"
    UNEVEN_FRAMES = "uneven_frames"
    JITTER = "jitter"
    SHAKE = "shake"
    BASIS = "basis"
    FORM = "form"
    NO_INERTIA = "no inertia"
    PUSH = "push"
    TRAP = "trap"
    MOVING_TRAP = "moving trap"
    DRAG = "drag"
    TURNING = "turning"
    ATTRACTION = "attraction"
    ALIGNMENT = "alignment"
    REACH = "reach"
    INERTIA = "inertia"
    WALL = "wall"
    APPROACH = "approach"
    SIDEWAYS = "sideways"
    RANK = "rank"
    BEARING = "bearing"
    FIELD = "field"
    TIME = "time"
    SATURATION = "saturation"
    DELAY = "delay"
    OWN_RESPONSE = "own response"
    OWN_PUSH = "own push"
    COMMON = "common"
    NEIGHBOURS = "neighbours"
    LASTING = "lasting"
    MEMORY = "memory"
    SHORT_TRACKS = "short tracks"
    FAMILY = "family"
    FREE_RUNS = "free runs"
    SHIFTED = "shifted"  # only in format 2


@dataclass(frozen=True)
class Fault:
    """Something beyond chance in what a model leaves of the motion, or of xi, of some types.

    `stake` is its size, or how far it would move the interactions, as a share of the pull. `share` is that of
    the held-out misfit that it accounts for. Some faults have no measure. One that is within the accuracy of
    the method does not matter. `lines` of config would add it.
    """

    cause: Cause
    stake: float | None = None
    share: float = 0.0
    on: tuple[int, ...] = ()
    changes_xi: bool = False
    lines: str = ""
    matters: bool = True
    p: float | None = None


class Status(StrEnum):
    ADEQUATE = "adequate"
    INADEQUATE = "inadequate"
    INCONCLUSIVE = "inconclusive"


class Interaction(StrEnum):
    SHOWN = "shown"
    ABSENT = "absent"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Adequacy:
    """The likeliest fault comes first. A fault below the share `blind` of the pull would not have shown.

    `pull` is what the interactions add to all that may act on each agent alone, as a share of the motion. If
    they only seem to act, the `stand_in` explains the data as well.
    """

    faults: tuple[Fault, ...] = ()
    interacts: bool = False
    stand_in: Fault | None = None
    blind: float = 0.0
    pull: Effect | None = None

    @property
    def status(self) -> Status:
        if any(own.matters for own in self.faults):
            return Status.INADEQUATE
        is_blind = self.blind > (_BLIND if self.interacts else _BLIND_ALONE)
        return Status.INCONCLUSIVE if self.stand_in or is_blind else Status.ADEQUATE

    @property
    def stake(self) -> float:
        """The greatest of a fault that matters, or 0 if none has one."""
        return max((own.stake or 0.0 for own in self.faults if own.matters), default=0.0)

    @property
    def interaction(self) -> Interaction:
        """Only a model that accounts for the motion can show that nothing else acts."""
        if self.interacts:
            return Interaction.SHOWN
        return Interaction.ABSENT if self.pull and self.status == Status.ADEQUATE else Interaction.UNKNOWN


@dataclass(frozen=True)
class Bursts:
    """What the speeds show, or else None: the bursts of an agent in a unit of time, the median rise in speed
    that one brings, and the share of the time that is spent at rest.
    """

    rate: float | None = None
    size: float | None = None
    rest: float | None = None


@dataclass(frozen=True)
class Likeness:
    """One measure of the group: its mean and standard deviation in the recording, the half width of that
    mean's 95% interval, the same two in the model's free runs, and whether each of those is clearly off.
    """

    measure: str
    mean: float
    deviation: float
    doubt: float
    model_mean: float
    model_deviation: float
    mean_differs: bool
    deviation_differs: bool


@dataclass(frozen=True)
class FreeRuns:
    """How a model behaves once let go, unless most of its runs `fail`. If it was tuned to these measures,
    `cost` is the share that this added to the misfit of a step, and `untuned` are the measures before.
    """

    measures: tuple[Likeness, ...] = ()
    fail: bool = False
    untuned: tuple[Likeness, ...] = ()
    cost: float | None = None

    @property
    def is_unlike(self) -> bool:
        return self.fail or any(own.mean_differs or own.deviation_differs for own in self.measures)

    @property
    def distance(self) -> float:
        """The sum of the squared relative gaps between the means."""
        return math.inf if self.fail else sum((own.model_mean / own.mean - 1) ** 2 for own in self.measures)


@dataclass(frozen=True)
class Findings:
    """`penalties` are those of bases that were chosen from the data. Format 1 has no scheme and no case."""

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
    case: Case | None = None
    random_forces: RandomForces = ()
    evidence: Evidence | None = None  # under random forces
    adequacy: Adequacy | None = None  # for measured data
    is_flat: bool = False  # whether an axis never changes, which lowers D
    timings: Timings = field(default_factory=Timings)
    calibration: Calibration | None = None  # of its forecasts
    free_runs: FreeRuns | None = None
    bursts: tuple[Bursts, ...] = ()  # by type, under random forces in second order
    individuals: tuple[OwnStrengths, ...] = ()

    @property
    def drift(self) -> tuple[float, ...]:
        """The mean velocity of a drift that carries all agents, if there is one."""
        return self.scheme.drift if self.scheme else ()

    @property
    def has_converged(self) -> bool:
        return self.timings.has_converged and all(own.has_converged for own in self.individuals)

    @property
    def is_effective(self) -> bool:
        """Whether the kernels stand in for something that the model lacks."""
        judged = self.adequacy
        return judged is not None and bool(judged.stand_in or judged.status == Status.INADEQUATE)

    def with_fault(self, fault: Fault) -> "Findings":
        judged = self.adequacy
        return replace(self, adequacy=judged and replace(judged, faults=(fault, *judged.faults)))

    def doubts(self, slot: Slot, interacts: bool) -> bool:
        """Whether this kernel has failed a test against 0 on held-out data."""
        if interacts and self.adequacy and self.adequacy.pull and not self.adequacy.interacts:
            return True
        return self.evidence is not None and not self.evidence.shows(slot)
