"""What discovery chooses between, and what it needs of the language in which models are written."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from lddisc.inference.specification import Candidate, Pick, Specification
from lddisc.model.individuals import Roster, Strength
from lddisc.model.sparse_runs import SparseRun
from lddisc.model.system import System

Kinds = tuple[tuple[str, ...], ...]  # by run, a name for each agent


@dataclass(frozen=True)
class Hypothesis:
    """With no `kinds`, the agents have the types of the data. With a `family`, the kernels of that term are
    one shape times a strength for each agent. The kinds share the kernels of the terms in `shared`, and for
    those in `pooled` a kernel differs only by the kind that it acts on.
    """

    order: int
    picks: tuple[Pick, ...] = ()
    cutoff: float | None = None
    normalize: bool = True
    kinds: Kinds | None = None
    family: str | None = None
    shared: tuple[str, ...] = ()
    pooled: tuple[str, ...] = ()
    strengths: tuple[tuple[str, Strength], ...] = ()  # by term


@dataclass(frozen=True)
class Question:
    """What is left to find. `start` has what is given, and a first guess at the rest."""

    start: Hypothesis
    order: bool
    terms: bool
    kinds: bool
    cutoff: bool
    normalize: bool
    roster: Roster | None = None  # if individuals may have strengths
    ids_may_differ: bool = False


class Language(Protocol):
    def candidates(self, order: int) -> Sequence[Candidate]: ...

    def allows(self, hypothesis: Hypothesis) -> bool:
        """Whether what is given has a meaning in its order, and with its kinds."""

    def spec(self, hypothesis: Hypothesis) -> Specification:
        """With the given terms too, and with a state that holds what any candidate reads."""

    def system(self, hypothesis: Hypothesis, pick: Pick) -> System:
        """With the terms of this pick alone."""


def with_kinds(runs: Sequence[SparseRun], kinds: Kinds | None) -> list[SparseRun]:
    if kinds is None:
        return list(runs)
    return [replace(run, types=own) for run, own in zip(runs, kinds, strict=True)]
