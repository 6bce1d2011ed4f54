"""Errors of learned kernels in the norm of the data: sums over the pairs themselves, with no histogram."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from lddisc.inference.regression.kernels import Kernel
from lddisc.model.expressions import ONE, ZERO, Node, R, S, apply, dot
from lddisc.model.state import Group
from lddisc.model.system import System
from lddisc.model.terms import Form, Slot
from lddisc.model.trajectories import Array
from lddisc.simulation.totals import Summand, totals


def _weighted(function: Node, form: Form) -> Node:
    """The paper weighs each pair by the square of what its kernel multiplies."""
    return form.at(function) * dot(form.direction, form.direction)


def error_sums(
    system: System, group: Group, truths: Mapping[Slot, Node], kernels: Sequence[tuple[Slot, Kernel | None]],
    states: Array,
) -> Array:  # fmt: skip
    """For each kernel: its squared error, the truth squared, and their weight. None is a kernel of 0."""
    quantities: list[Summand] = []
    for slot, kernel in kernels:
        true, learned = truths[slot], kernel.spline.expression() if kernel else ZERO
        quantities += [(slot, partial(_weighted, own)) for own in ((learned - true) ** 2, true**2, ONE)]
    return totals(system, group, quantities, states)


def errors_from(sums: Array) -> list[tuple[float, bool]]:
    """Each kernel's error and whether it is relative. It is absolute where the true kernel is 0."""
    with np.errstate(all="ignore"):
        return [
            (float(np.sqrt(gap / (true or weight))), bool(true)) for gap, true, weight in sums.reshape(-1, 3)
        ]


def outside_sums(system: System, group: Group, kernels: Mapping[Slot, Kernel], states: Array) -> Array:
    """For each kernel: the pairs for which it is extrapolated, and all its pairs."""
    quantities: list[Summand] = []
    for slot, kernel in kernels.items():
        inside = ONE
        for x, (low, high) in ((x, span) for x, span in zip((R, S), kernel.spans, strict=False) if span):
            inside *= apply("less_equal", low, x) * apply("less_equal", x, high)
        quantities += [(slot, partial(Form.at, kernel=own)) for own in (ONE - inside, ONE)]
    return totals(system, group, quantities, states)
