"""The interface of every way to turn tracks into the rows of a regression."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from lddisc.inference.motion.observed import Observed
from lddisc.inference.motion.past import Past
from lddisc.model.state import Group
from lddisc.model.system import System
from lddisc.model.trajectories import Array

TAME = 0.95  # the share of the rates that always count in full
WILD = 2.0  # times that quantile of the kicks, or four to five standard deviations: none counts as larger


class Taps(NamedTuple):
    """The rate of agent i is that at its state, plus factors[k, i] times that at `states`, lags[k] frames
    before: one array for all, or one for each. That is `gain` times the rate. `slopes` is what it would fall
    by for each unit in the logarithm of the force's memory.
    """

    lags: Array
    factors: Array
    states: tuple[Array, ...]
    slopes: Array
    gain: float = 1.0


@dataclass(frozen=True)
class Motion:
    """states, rates: (M, L, N, fields), NaN where unknown. weights: (M, L, N), 0 where a rate is unusable.

    `points` and `late` are those of its `Past`.
    """

    t: Array
    states: Array
    rates: Array
    weights: Array
    jumps: int = 0
    bridged: int = 0
    contacts: int = 0
    points: int = 2
    late: Array | float = 0.0
    taps: Taps | None = None

    @property
    def past(self) -> Past:
        return Past(self.t, self.states, self.points, self.late)


class Filtered(NamedTuple):
    """For each frame: a time at or just before it, and the states (L, tracks, fields) that it and the earlier
    frames show. With a memory, the lasting `forces` (L, tracks, d), and by agent the share of their variance
    that is `unknown`.
    """

    t: Array
    states: Array
    forces: Array | None = None
    unknown: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Scheme(ABC):
    """`noise` is the error of measurement by variable, where it is known. `drift` is the mean velocity of a
    drift that carries all agents. A step spans so many `frames`, so rows that are closer overlap.
    """

    is_stochastic: ClassVar[bool] = True

    noise: Mapping[str, float] = field(default_factory=dict)
    drift: tuple[float, ...] = ()
    frames: int = 1

    @property
    @abstractmethod
    def accuracy(self) -> float:
        """The share of a pull by which the rows of a right model may be off, however many there are."""

    @property
    def memory(self) -> int:
        """The frames over which a displacement is distorted by errors of measurement, or by a kick."""
        return self.frames

    @property
    def velocity_frames(self) -> int:
        """Those over which a displacement is taken as a velocity, to compare a model's runs with the data."""
        return self.memory

    @property
    def correlation_time(self) -> float:
        """Of the random force."""
        return 0.0

    @property
    def states_per_row(self) -> int:
        return 1

    @property
    def takes_velocities(self) -> bool:
        """Whether velocities that come with the positions may be used, in second order."""
        return True

    def window(self, L: int, system: System) -> int:
        """The frames that a row is averaged over, in a run of L."""
        return 1

    @abstractmethod
    def motion(self, observed: Observed, guess: System, group: Group) -> Motion:
        """The states and their rates. `guess` has the kernels of the last fit, if there is one."""

    @abstractmethod
    def filtered(self, observed: Observed, guess: System, group: Group) -> Filtered:
        """The states to start a forecast from."""


def frame_interval(t: Array) -> float:
    return float(np.median(np.diff(t))) if len(t) > 1 else 1.0
