"""Errors of learned kernels in the norm of the data: sums over the pairs themselves, with no histogram."""

from collections.abc import Mapping, Sequence

import numpy as np

from lddisc.inference.regression.kernels import Kernel
from lddisc.model.expressions import ONE, ZERO, Node, R, S, apply, dot
from lddisc.model.formulas import over_neighbours
from lddisc.model.state import Group
from lddisc.model.system import FORCE, Slot, System
from lddisc.model.trajectories import Array
from lddisc.simulation.evaluator import Evaluator

Term = tuple[Slot, Node]


class PairSums:
    """Adds up expressions of the state over the pairs of each term's kernel."""

    def __init__(self, system: System, group: Group, terms: Sequence[Term]) -> None:
        results: list[list[Node]] = [[] for _ in system.types]
        self.places = []
        for slot, term in terms:
            self.places.append((group.type_array == slot.on, len(results[slot.on])))
            by_type = (term if by == slot.by else ZERO for by in system.types)
            results[slot.on].append(term if slot.term == FORCE else over_neighbours(*by_type))
        width = max(map(len, results))
        self.evaluator = Evaluator.of([own + [ZERO] * (width - len(own)) for own in results], system, group)

    def __call__(self, states: Array) -> Array:
        """(runs, terms) from (runs, L, N, fields)."""
        by_agent = np.zeros((len(states), states.shape[2], self.evaluator.plan.result_count))
        for total, run in zip(by_agent, states, strict=True):
            values = self.evaluator(run)
            values[np.isnan(run[..., 0])] = 0
            total[:] = values.sum(axis=0)
        return np.stack([by_agent[:, own, k].sum(axis=1) for own, k in self.places], axis=1)


def error_terms(
    system: System, truths: Mapping[Slot, Node], kernels: Sequence[tuple[Slot, Kernel | None]]
) -> list[Term]:
    """For each kernel: its squared error, the truth squared, and their weight. None is a kernel of 0."""
    terms = []
    for slot, kernel in kernels:
        weight = dot(system.direction(slot.term), system.direction(slot.term))
        true = system.strength(slot, truths[slot])
        learned = system.strength(slot, kernel.spline.expression()) if kernel else ZERO
        terms += [(slot, (learned - true) ** 2 * weight), (slot, true**2 * weight), (slot, weight)]
    return terms


def errors_from(sums: Array) -> list[tuple[float, bool]]:
    """Each kernel's error and whether it is relative. It is absolute where the true kernel is 0."""
    with np.errstate(all="ignore"):
        return [
            (float(np.sqrt(gap / (true or weight))), bool(true)) for gap, true, weight in sums.reshape(-1, 3)
        ]


def outside_terms(system: System, kernels: Mapping[Slot, Kernel]) -> list[Term]:
    """For each kernel: the pairs beyond the range that it was learned on, and all its pairs."""
    terms = []
    for slot, kernel in kernels.items():
        inside = ONE
        for x, (low, high) in zip((R, S), kernel.ranges, strict=False):
            inside *= apply("less_equal", low, x) * apply("less_equal", x, high)
        terms += [(slot, system.strength(slot, ONE - inside)), (slot, ONE)]
    return terms
