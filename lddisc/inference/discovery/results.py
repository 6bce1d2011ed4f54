"""What discovery has found, as values. The report puts them into words."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from lddisc.inference.comparison.stepwise import Trial
from lddisc.inference.discovery.hypotheses import Hypothesis


class Why(StrEnum):
    """The reason for the order."""

    GIVEN = "given"
    FORCES = "forces"
    TERMS = "terms"
    RANDOM_WALK = "random walk"
    NO_MEMORY = "no memory"
    MEMORY = "memory"
    BETTER_FIT = "better fit"


@dataclass(frozen=True)
class FoundKinds:
    """`ratios` are the held-out gains of a second kind, a third and so on, over what each needs.

    `sureness` is by run and agent. With `is_by_id`, an id has one kind in all runs.
    """

    ratios: tuple[float, ...] = ()
    is_graded: bool = False
    is_by_id: bool = True
    sureness: Sequence[Sequence[float]] = ()


@dataclass(frozen=True)
class Discovery:
    """Beyond the `reach`, the data show no interaction. `kinds` is None if they were not sought."""

    hypothesis: Hypothesis
    why: Why
    is_random: bool
    trials: Sequence[Trial] = ()
    reach: float | None = None
    kinds: FoundKinds | None = None
