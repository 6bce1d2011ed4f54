"""Config values that may be formulas, and may differ from type to type."""

import keyword
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lddisc.config.documents import ConfigError, at
from lddisc.dynamics.expressions import ZERO, Node
from lddisc.dynamics.formulas import CONSTANTS, Formula, Scope, build
from lddisc.dynamics.trajectories import Array
from lddisc.errors import InputError, suggest

RESERVED = {
    "r",
    "s",
    "N",
    "unknown",
    *CONSTANTS,
    *(name + end for name in ("x", "v", "xi") for end in ("", "_i", "_j")),
}


def as_formula(value: Any) -> Formula:
    if isinstance(value, list) and value and not any(isinstance(entry, list | dict) for entry in value):
        return "[" + ", ".join(f"({as_formula(entry)})" for entry in value) + "]"
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise InputError(
            f"{value!r:.60} is not a number or a formula. Inside {{...}}, quote a formula that has commas."
        )
    return value


def by_type(
    value: Any, key: str, names: Sequence[str], optional: Sequence[int] = ()
) -> list[tuple[Any, str]]:
    """Each type's value and its key, from one value for all or from a mapping by name."""
    if not isinstance(value, dict):
        return [(value, key)] * len(names)
    for name in value:
        if name not in names:
            raise ConfigError(f"{key}.{name}: there is no such type of agent. {suggest(name, names)}")
    for k, name in enumerate(names):
        if value.get(name) is None and k not in optional:
            raise ConfigError(f"{key}.{name}: missing. Give a value for every type, even if it is 0.")
    return [(value.get(name), f"{key}.{name}") for name in names]


def check_name(name: str, key: str) -> None:
    if name in RESERVED or not name.isidentifier() or (keyword.iskeyword(name) and name != "lambda"):
        raise ConfigError(
            f"{key}.{name}: this name is taken, or is not made of letters, digits and _. Choose another."
        )


@dataclass(frozen=True)
class Names:
    """The parameters of a config. One that differs by type is `m` or `m_i` for the agent, and `m_j` for its neighbour."""

    parameters: Mapping[str, Any]
    type_names: Sequence[str]
    N: int

    @cached_property
    def _shared(self) -> dict[str, Formula]:
        shared: dict[str, Formula] = {"N": self.N}
        for name, value in self.parameters.items():
            check_name(name, "dynamics.parameters")
            if not isinstance(value, dict):
                with at(f"dynamics.parameters.{name}"):
                    shared[name] = as_formula(value)
        return shared

    @cached_property
    def _own(self) -> list[dict[str, Formula]]:
        own: list[dict[str, Formula]] = [{} for _ in self.type_names]
        for name, values in self.parameters.items():
            everyone = range(len(own))
            entries = (
                by_type(values, f"dynamics.parameters.{name}", self.type_names, everyone)
                if isinstance(values, dict)
                else []
            )
            for k, (value, key) in enumerate(entries):
                if value is not None:
                    with at(key):
                        own[k][name] = as_formula(value)
        return own

    def scope(
        self,
        variables: Mapping[str, Any],
        on: int | None = None,
        by: int | None = None,
        neighbours: tuple[Scope, ...] = (),
    ) -> Scope:
        parameters, known = dict(self._shared), dict(variables)
        if on is not None:
            parameters |= self._own[on] | {f"{name}_i": value for name, value in self._own[on].items()}
        # The neighbour's parameter may be a formula of its other parameters, so it is worked out as its own.
        for name, value in self._own[by].items() if by is not None else ():
            try:
                known[f"{name}_j"] = build(value, Scope({}, self._shared | self._own[by or 0]))
            except InputError:
                continue
        return Scope(known, parameters, neighbours)

    def numbers(self, value: Any, key: str, width: int, on: int | None = None) -> Array:
        """A constant vector. One number stands for every component."""
        with at(key):
            nodes = _components(build(as_formula(value), self.scope({}, on)), width, spread=True)
        return np.array([node.value for node in nodes])

    def number(self, value: Any, key: str, on: int | None = None) -> float:
        return float(self.numbers(value, key, 1, on)[0])


def expression(value: Any, key: str, scope: Scope, width: int = 1, spread: bool = False) -> tuple[Node, ...]:
    with at(key):
        return _components(build(as_formula(value), scope), width, spread)


def _components(value: Node | tuple[Node, ...], width: int, spread: bool) -> tuple[Node, ...]:
    if isinstance(value, Node) and (spread or value is ZERO):
        return (value,) * width
    nodes = value if isinstance(value, tuple) else (value,)
    if len(nodes) != width:
        remedy = (
            "Reduce a vector with norm, dot or x[0]."
            if width == 1
            else "Multiply by a vector, or write [a, b]."
        )
        raise InputError(f"It has {len(nodes)} component(s), and needs {width}. {remedy}")
    return nodes
