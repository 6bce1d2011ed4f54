"""What can be said about learned kernels with no truth at hand."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy import linalg

from lddisc.inference.estimate import Estimate
from lddisc.inference.laws import find_law
from lddisc.inference.regression.equations import Equations, solve
from lddisc.inference.regression.kernels import Kernel
from lddisc.inference.regression.rows import Problem
from lddisc.model.splines import Basis
from lddisc.model.system import FORCE, Slot, System
from lddisc.model.trajectories import Array

_CONFOUNDED = 1e-5  # the share of a kernel's pull that the other kernels cannot mimic, below which we warn
_LAW_POINTS = 600
_NEARLY_ALL = 0.9  # a 95% band misses even the truth here and there


def laws(estimate: Estimate) -> dict[str, dict[str, Any] | None]:
    """A short formula for each kernel, or for their shared shape, where one matches."""
    free = [slot for slot in estimate.kernels if slot not in (estimate.separate or ())]
    named = {estimate.known.label(slot): estimate.kernels[slot] for slot in free}
    return {
        name: _law_of(own)
        for name, own in (named | ({"shape": estimate.shape} if estimate.shape else {})).items()
    }


def _law_of(kernel: Kernel) -> dict[str, Any] | None:
    points, shares = kernel.density.occupied()
    if len(points) == 1:  # a jump lies where the knots crowd, far closer than the histogram's bins
        edges, bins = kernel.spline.basis.axes[0].edges, kernel.density.edges[0]
        cuts = np.union1d(bins, edges[(bins[0] < edges) & (edges < bins[-1])])
        middles = (cuts[1:] + cuts[:-1]) / 2
        shares = (kernel.density.weights / np.diff(bins))[np.searchsorted(bins[1:-1], middles)] * np.diff(
            cuts
        )
        points, shares = [middles[shares > 0]], shares[shares > 0] / shares.sum()
    low, high = kernel.band(*points)
    known = np.flatnonzero(np.isfinite(high - low))
    known = np.sort(known[np.argsort(-shares[known], kind="stable")[:_LAW_POINTS]])
    if len(known) < 10:
        return None
    r, *s = (values[known] for values in points)
    law = find_law(r, s[0] if s else None, kernel(r, *s), shares[known], (high - low)[known] / 2)
    return asdict(law) if law else None


def vanishes(kernel: Kernel) -> bool:
    """Whether the band holds 0 for nearly all pairs."""
    points, shares = kernel.density.occupied()
    low, high = kernel.band(*points)
    return bool(shares @ ((low <= 0) & (high >= 0)) >= _NEARLY_ALL * shares.sum())


def missing(system: System, slots: Sequence[Slot]) -> list[str]:
    names = "; ".join(map(system.label, slots))
    return [f"The data say nothing of these kernels, so the model leaves them out: {names}."] if slots else []


def confounded(system: System, problem: Problem, equations: Equations) -> list[str]:
    """Warnings for kernels whose pull, when level or sloping, the other kernels can mimic."""
    A, twins = equations.total[:-1, :-1], set()
    trends = [_trends(basis) for basis in equations.bases]
    for k, slot in enumerate(problem.slots if len(problem.slots) > 1 else ()):
        span = equations.spans[k]
        rest = np.delete(np.arange(len(A)), span)
        own, shared = trends[k].T @ A[span, span] @ trends[k], A[rest, span] @ trends[k]
        mimic = solve(A[np.ix_(rest, rest)], shared)
        if np.linalg.matrix_rank(own) < len(own):
            continue
        values, vectors = linalg.eigh(own - shared.T @ mimic, own)
        if values[0] < _CONFOUNDED:
            stand_in = np.zeros(len(A))
            stand_in[rest] = mimic @ vectors[:, 0]
            pulls = [stand_in[other] @ A[other, other] @ stand_in[other] for other in equations.spans]
            twins.add(tuple(sorted((slot, problem.slots[np.argmax(pulls)]))))
    return [
        f"The data can hardly tell {' from '.join(map(system.label, pair))}: they pull in the same "
        "way, so trust only their sum. More varied runs would separate them."
        for pair in sorted(twins)
    ]


def _trends(basis: Basis) -> Array:
    centres = np.repeat(basis.axes[0].centres, basis.size // basis.axes[0].size)
    slopes = [(centres - centres.mean()) / np.ptp(centres)] if np.ptp(centres) else []
    return np.column_stack([np.ones(basis.size), *slopes])


def explained(
    system: System, solved: Sequence[tuple[Problem, Equations, Sequence[float]]]
) -> dict[str, dict[str, float]]:
    """For the motion and for xi: the share of the held-out rates explained, by the model and by parts of it.

    Each type counts alike, however many agents it has and however fast they move.
    """
    shares: dict[str, list[dict[str, float]]] = {}
    for problem, own, weights in solved:
        terms = range(len(problem.slots))
        subsets = {
            "all": list(terms),
            "no interactions": [k for k in terms if problem.slots[k].role == FORCE],
        }
        subsets |= {
            f"without {system.label(slot)}": [j for j in terms if j != k]
            for k, slot in enumerate(problem.slots)
        }
        total = own.losses(np.zeros(len(own.base))).sum()
        losses = {
            name: own.keeping(kept).held_out([weights[k] for k in kept]).sum() if kept else total
            for name, kept in subsets.items()
        }
        if total > 0:
            shares.setdefault("xi" if problem.is_xi else "motion", []).append(
                {n: 1 - x / total for n, x in losses.items()}
            )
    return {
        channel: {
            name: float(np.mean([own.get(name, own["all"]) for own in by_type]))
            for name in dict.fromkeys(name for own in by_type for name in own)
        }
        for channel, by_type in shares.items()
    }


def basis_section(
    system: System, kernels: Mapping[Slot, Kernel], penalties: Mapping[Slot, float]
) -> dict[str, Any]:
    """The bases as the `basis:` section of a config."""
    section: dict[str, Any] = {}
    for slot, penalty in penalties.items():
        basis = kernels[slot].spline.basis
        knots = [[float(f"{edge:.10g}") for edge in axis.edges] for axis in basis.axes]
        degrees = [axis.degree for axis in basis.axes]
        entry: dict[str, Any] = {"family": "bspline" if basis.axes[0].smooth else "piecewise"}
        entry |= {"degree": degrees[0] if len(set(degrees)) == 1 else degrees, "power": basis.power}
        entry |= {"penalty": penalty, "knots": knots if len(knots) > 1 else knots[0]}
        if len(system.type_names) == 1:
            section[slot.role] = entry
        else:
            section.setdefault(slot.role, {}).setdefault(system.type_names[slot.on], {})[
                system.type_names[slot.by]
            ] = entry
    return section
