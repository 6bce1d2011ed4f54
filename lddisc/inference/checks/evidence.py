"""Under random forces: whether a kernel does more for held-out data than chance would."""

from collections.abc import Sequence

import numpy as np

from lddisc.inference.findings import Evidence
from lddisc.inference.regression.couplings import CoupledKernels
from lddisc.inference.regression.equations import Equations, Penalty
from lddisc.model.system import System
from lddisc.model.terms import Slot


def evidence(
    system: System, solved: Sequence[tuple[CoupledKernels, Equations, Sequence[Penalty]]]
) -> Evidence:
    kernels: list[tuple[Slot, float]] = []
    together = []
    for coupled, equations, penalties in solved:
        interactions = [k for k, slot in enumerate(coupled.slots) if system.terms[slot.term].interacts]
        *each, joint = _gains(equations, penalties, [*([k] for k in range(len(penalties))), interactions])
        kernels += zip(coupled.slots, each, strict=True)
        together += [joint] * bool(interactions)
    return Evidence(tuple(kernels), sum(together) if together else None)


def _gains(equations: Equations, penalties: Sequence[Penalty], parts: Sequence[Sequence[int]]) -> list[float]:
    """How much worse the fit is without each of these sets of kernels."""
    whole, unit, found = equations.held_out(penalties).sum(), equations.dispersion(penalties), []
    for part in parts:
        if kept := [k for k in range(len(penalties)) if k not in part]:
            losses = equations.keeping(kept).held_out([penalties[k] for k in kept])
        else:
            losses = equations.losses(np.zeros(len(equations.base)))
        found.append(float((losses.sum() - whole) / unit) if unit > 0 else 0.0)
    return found
