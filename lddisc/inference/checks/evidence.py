"""Under random forces: whether a kernel does more for all the held-out data than chance would."""

from collections.abc import Sequence

import numpy as np

from lddisc.inference.findings import Evidence
from lddisc.inference.regression.couplings import CoupledKernels
from lddisc.inference.regression.equations import Equations, Penalty
from lddisc.inference.regression.gains import Contrast, Gain
from lddisc.model.system import System
from lddisc.model.terms import Slot


def evidence(
    system: System, solved: Sequence[tuple[CoupledKernels, Equations, Sequence[Penalty]]]
) -> Evidence:
    kernels: list[tuple[Slot, float]] = []
    together = []
    for coupled, equations, penalties in solved:
        interactions = [k for k, slot in enumerate(coupled.slots) if system.terms[slot.term].interacts]
        *each, joint = _without(equations, penalties, [*([k] for k in range(len(penalties))), interactions])
        kernels += [(slot, Gain.of([own], 0.0).p()) for slot, own in zip(coupled.slots, each, strict=True)]
        together += [joint] * bool(interactions)
    return Evidence(tuple(kernels), Gain.of(together, 0.0).p() if together else None)


def _without(
    equations: Equations, penalties: Sequence[Penalty], parts: Sequence[Sequence[int]]
) -> list[Contrast]:
    """The fit without each of these sets of kernels, against the whole."""
    whole, variance, found = equations.replicates(penalties), equations.dispersion(penalties), []
    for part in parts:
        reduced = np.zeros_like(whole)
        if kept := [k for k in range(len(penalties)) if k not in part]:
            columns = np.r_[tuple(equations.spans[k] for k in kept)]
            reduced[:, columns] = equations.keeping(kept).replicates([penalties[k] for k in kept])
        found.append(Contrast.on(equations, reduced, whole, 1.0)._replace(variance=variance))
    return found
