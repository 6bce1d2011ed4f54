"""How much of the held-out rates a model explains, and how much its parts do."""

from collections.abc import Callable, Sequence

import numpy as np

from lddisc.inference.findings import Explained
from lddisc.inference.regression.couplings import CoupledKernels
from lddisc.inference.regression.equations import Equations, Penalty
from lddisc.model.system import System
from lddisc.model.terms import Slot

_STIFFER = (1e-6, 1e-3, 1.0)


def explained(
    system: System, solved: Sequence[tuple[CoupledKernels, Equations, Sequence[Penalty]]]
) -> tuple[Explained, ...]:
    """For the motion and for xi. Each type counts alike, however many agents it has and however fast."""
    by_channel: dict[str, list[Explained]] = {}
    for coupled, equations, penalties in solved:
        if own := _shares(system, coupled, equations, penalties):
            by_channel.setdefault(own.channel, []).append(own)
    return tuple(map(_mean, by_channel.values()))


def _shares(
    system: System, coupled: CoupledKernels, equations: Equations, penalties: Sequence[Penalty]
) -> Explained | None:
    total, slots = equations.losses(np.zeros(len(equations.base))).sum(), coupled.slots
    if not total > 0:
        return None

    def share(keep: Callable[[Slot], bool]) -> float:
        if not (kept := [k for k, slot in enumerate(slots) if keep(slot)]):
            return 0.0
        part = equations.keeping(kept)
        loss = part.held_out([penalties[k] for k in kept]).sum()
        # The penalties suit the whole model. With much more left over, a part of it may swing wildly.
        for least in _STIFFER if loss > total and len(kept) < len(slots) else ():
            loss = min(loss, part.held_out([_at_least(least, penalties[k]) for k in kept]).sum())
        return float(1 - loss / total)

    return Explained(
        "xi" if coupled.changes_xi else "motion",
        share(lambda slot: True),
        share(lambda slot: not system.terms[slot.term].interacts),
        tuple((slot, share(slot.__ne__)) for slot in slots),
    )


def _at_least(least: float, penalty: Penalty) -> Penalty:
    return penalty if isinstance(penalty, np.ndarray) else max(penalty, least)


def _mean(parts: Sequence[Explained]) -> Explained:
    whole = float(np.mean([part.whole for part in parts]))
    without = (
        (slot, float(np.mean([share if other is part else other.whole for other in parts])))
        for part in parts
        for slot, share in part.without
    )
    return Explained(parts[0].channel, whole, float(np.mean([part.alone for part in parts])), tuple(without))
