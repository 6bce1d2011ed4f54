"""Which kernels must be solved together, because they act on the same agents' rates."""

from collections.abc import Iterable
from typing import NamedTuple

from lddisc.model.system import System
from lddisc.model.terms import EVERY, Slot


class CoupledKernels(NamedTuple):
    """The kernels that act on these types, through their motion or through their xi."""

    changes_xi: bool
    on: tuple[int, ...]
    slots: tuple[Slot, ...]


def coupled_kernels(system: System, slots: Iterable[Slot]) -> list[CoupledKernels]:
    """Each type stands alone, unless a shared kernel ties them all together."""
    changes_xi = {slot: system.terms[slot.term].changes_xi for slot in slots}
    tied = {channel for slot, channel in changes_xi.items() if slot.on == EVERY}
    groups: dict[tuple[bool, int], list[Slot]] = {}
    for slot, channel in changes_xi.items():
        groups.setdefault((channel, EVERY if channel in tied else slot.on), []).append(slot)
    everyone = tuple(on for on in system.types if on not in system.replayed)
    return [
        CoupledKernels(channel, everyone if on == EVERY else (on,), tuple(own))
        for (channel, on), own in sorted(groups.items())
    ]
