"""The interface of every way to turn tracks into the rows of a regression."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from lddisc.inference.motion.observed import Observed
from lddisc.model.state import Group
from lddisc.model.system import System
from lddisc.model.trajectories import Array

TAME = 0.95  # the share of the rates that always count in full
WILD = 2.0  # times that quantile of the kicks, or four to five standard deviations: none counts as larger


@dataclass(frozen=True)
class Motion:
    """states, rates: (M, L, N, fields), NaN where unknown. weights: (M, L, N), 0 where a rate is unusable."""

    t: Array
    states: Array
    rates: Array
    weights: Array
    jumps: int = 0
    bridged: int = 0
    contacts: int = 0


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
    def filtered_state(self, observed: Observed, guess: System, group: Group) -> tuple[float, Array]:
        """A time at or just before the last frame of one run, and the states (N, fields) at that time."""


def frame_interval(t: Array) -> float:
    return float(np.median(np.diff(t))) if len(t) > 1 else 1.0
