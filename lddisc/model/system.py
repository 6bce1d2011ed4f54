"""A system of interacting agents, true or learned: its equations as expressions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from lddisc.model.expressions import ONE, ZERO, Node, R, S, norm, substitute, walk
from lddisc.model.formulas import over_neighbours
from lddisc.model.state import Group, Layout

PAIR_ROLES = ("energy", "alignment", "xi")
# A learned propulsion or drag, f(|v|) v, is a kernel that an agent has with itself.
FORCE = "force"
_JUMPS = {"less", "less_equal", "equal", "floor", "spline"}


class Slot(NamedTuple):
    """Which kernel: its role, the type that it acts on, and the type that it acts by."""

    term: str
    on: int
    by: int


@dataclass(frozen=True, eq=False)
class System:
    """mass, force and xi_force have an entry for each type. Kernels are expressions in r and s."""

    layout: Layout
    type_names: tuple[str, ...]
    mass: tuple[float, ...]
    force: tuple[tuple[Node, ...], ...]
    xi_force: tuple[Node, ...]
    features: Mapping[Slot, Node] = field(default_factory=dict)
    kernels: Mapping[Slot, Node] = field(default_factory=dict)
    normalize: bool = True
    cutoff: float | None = None

    @property
    def types(self) -> range:
        return range(len(self.type_names))

    def label(self, slot: Slot) -> str:
        if len(self.type_names) == 1:
            return slot.term
        by = "" if slot.term == FORCE else f" by {self.type_names[slot.by]}"
        return f"{slot.term} on {self.type_names[slot.on]}{by}"

    def direction(self, role: str) -> tuple[Node, ...]:
        """What a kernel of this role is multiplied by."""
        if role == FORCE:
            return self.layout.nodes("own", "v")
        if role == "xi" and self.layout.order == 1:
            return (ONE,)
        return self.layout.nodes("delta", {"energy": "x", "alignment": "v", "xi": "xi"}[role])

    def arguments(self, slot: Slot) -> tuple[Node, ...]:
        """A kernel's r, and its s if it has one, from the state."""
        if slot.term == FORCE:
            return (norm(self.direction(FORCE)),)
        return (
            (self.layout.distance, self.features[slot]) if slot in self.features else (self.layout.distance,)
        )

    def strength(self, slot: Slot, kernel: Node) -> Node:
        return substitute(kernel, dict(zip((R, S), self.arguments(slot), strict=False)).get)

    def weight(self, by: int, group: Group) -> float:
        return 1 / max(group.counts[by], 1) if self.normalize else 1.0

    def rates(self, on: int, group: Group) -> list[Node]:
        """The time derivative of each field of an agent of this type."""

        def collective(roles: tuple[str, ...], c: int) -> Node:
            by_type = []
            for by in self.types:
                slots = [Slot(role, on, by) for role in roles if Slot(role, on, by) in self.kernels]
                strengths = [
                    self.strength(slot, self.kernels[slot]) * self.weight(by, group) for slot in slots
                ]
                terms = (
                    phi * self.direction(slot.term)[c] for slot, phi in zip(slots, strengths, strict=True)
                )
                by_type.append(sum(terms, ZERO))
            return over_neighbours(*by_type)

        own = Slot(FORCE, on, on)
        rates = list(self.layout.nodes("own", "v"))
        for c, force in enumerate(self.force[on]):
            if own in self.kernels:
                force += self.strength(own, self.kernels[own]) * self.direction(FORCE)[c]
            rates.append((force + collective(("energy", "alignment"), c)) / self.mass[on])
        if self.layout.has_xi:
            rates.append(self.xi_force[on] + collective(("xi",), 0))
        return rates

    @property
    def smooth(self) -> bool:
        """Whether the kernels are free of jumps, so that a method of high order may pay."""
        return self.cutoff is None and not any(node.op in _JUMPS for node in walk(self.kernels.values()))
