"""How a learned function goes on beyond the range of its spline."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from lddisc.model.expressions import ONE, ZERO, Node, R, S, apply, compute, leaf
from lddisc.model.trajectories import Array

# The way from a spline to its formula, as a share of the range. At a jump, a pair could stall a run.
_RAMP = 1e-3
_USUAL = leaf("name", "usual")


@dataclass(frozen=True)
class Seldom:
    """The value of a node whose arguments are a test and then the `LEAVES`. Where the test holds, it is the
    `body`, and elsewhere the first leaf. Compiled code skips the body while no lane needs it.
    """

    LEAVES = (_USUAL, R, S)
    body: Node

    def __call__(self, test: Array, *values: Array) -> Array:
        return np.where(test, compute(self.body, dict(zip(self.LEAVES, values, strict=False))), values[0])


def by_formula(within: Node, spans: Sequence[tuple[float, float] | None], formula: Node) -> Node:
    """An expression in R and S that is the formula beyond their spans, wherever that is a number."""
    beyond, ramps = [], []
    for x, (low, high) in ((x, span) for x, span in zip((R, S), spans, strict=False) if span):
        beyond.append(apply("less", (high - low) / 2, apply("abs", x - (high + low) / 2)))
        below, above = (_RAMP * min(abs(end) or np.inf, high - low) for end in (low, high))
        ramps += [(ONE * low - x) / below, (x - high) / above]
    if not beyond:
        return within
    share = reduce(partial(apply, "max"), ramps, ZERO)
    mixed = apply("where", apply("less", share, 1), _USUAL + share * (formula - _USUAL), formula)
    body = apply("where", apply("less", apply("abs", formula), np.inf), mixed, _USUAL)
    return Node("seldom", (sum(beyond, ZERO), within, *(R, S)[: len(spans)]), Seldom(body))
