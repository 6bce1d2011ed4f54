"""What an agent's state holds, and the group of agents that a system acts on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lddisc.model.expressions import Node, leaf, norm
from lddisc.model.trajectories import Array, Trajectories

RATE_OF = {"x": "v", "v": "a", "xi": "dxi"}


def side_by_side(parts: Sequence[Array]) -> Array:
    """Joins arrays along their short last axis, column by column: `concatenate` is several times slower."""
    columns = [part[..., c] for part in parts for c in range(part.shape[-1])]
    joined = np.empty((*columns[0].shape, len(columns)))
    for k, own in enumerate(joined):
        for c, column in enumerate(columns):
            own[..., c] = column[k]
    return joined


@dataclass(frozen=True)
class Layout:
    """A state is an array (..., N, fields) of x, then v in a second-order system, then xi if there is one."""

    order: int
    d: int
    has_xi: bool = False

    @cached_property
    def variables(self) -> dict[str, slice]:
        widths = {"x": self.d, "v": self.d * (self.order - 1), "xi": int(self.has_xi)}
        ends = np.cumsum(list(widths.values())).tolist()
        return {name: slice(end - n, end) for (name, n), end in zip(widths.items(), ends, strict=True) if n}

    @cached_property
    def fields(self) -> list[tuple[str, int]]:
        return [(name, c) for name, span in self.variables.items() for c in range(span.stop - span.start)]

    def nodes(self, kind: str, variable: str) -> tuple[Node, ...]:
        """The components of a variable as leaves: `own`, `i`, `j` or `delta`."""
        return tuple(leaf(kind, field) for field in self.fields if field[0] == variable)

    @cached_property
    def distance(self) -> Node:
        return norm(self.nodes("delta", "x"))

    def pack(self, data: Trajectories, names: Iterable[str] = ()) -> Array:
        """The states, or else the named quantities in the same form."""
        return side_by_side(
            [getattr(data, name).reshape(*data.x.shape[:3], -1) for name in names or self.variables]
        )

    def unpack(self, states: Array) -> dict[str, Array]:
        return {name: states[..., -1 if name == "xi" else span] for name, span in self.variables.items()}


@dataclass(frozen=True)
class Group:
    """Each agent's type, the number of agents of each type that 1/N refers to, and the periodic box."""

    types: tuple[int, ...]
    counts: tuple[int, ...]
    box: tuple[float, ...] | None = None

    @classmethod
    def in_order(cls, counts: tuple[int, ...], box: tuple[float, ...] | None = None) -> "Group":
        return cls(tuple(k for k, count in enumerate(counts) for _ in range(count)), counts, box)

    @cached_property
    def type_array(self) -> Array:
        return np.array(self.types, dtype=np.int64)

    def periods(self, d: int) -> Array:
        return np.array(self.box or (0,) * d, dtype=float)
