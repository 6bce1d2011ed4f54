"""What the names in a formula of the state mean, for one agent and for a pair."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from lddisc.config.values import Names
from lddisc.model.arenas import Arena
from lddisc.model.formulas import Scope, Value, outermost
from lddisc.model.state import RATE_OF, TIME, TRACK, Layout
from lddisc.model.variables import QUANTITIES, Variable, derived_names, variable_named


@dataclass(frozen=True)
class Scopes:
    names: Names
    layout: Layout
    arena: Arena | None
    why_no_arena: str

    def alone(self, on: int) -> Scope:
        """For a force, or a term over self. It may hold sums over the neighbours."""
        neighbours = [self.pair(on, by) for by in range(len(self.names.type_names))]
        return replace(self._agent(on, "own"), neighbours=neighbours)

    def pair(self, on: int, by: int, bare: bool = False) -> Scope:
        """Only with `bare` does a plain x, v or xi stand for that of agent i."""
        own = self._agent(on, "i")
        plain = {name: value for name, value in own.variables.items() if bare or name not in RATE_OF}
        return replace(own, variables=self._of_pair | plain, partner=self._agent(by, "j"))

    def variable(self, name: str, key: str) -> Variable:
        """What a kernel of this name is like. A parameter that is written as an angle is one."""
        variable = self._kind(name, set())
        return replace(variable, name=name, label=variable.label if variable.name == name else name, key=key)

    def _kind(self, name: str, within: set[str]) -> Variable:
        plain, parameters = Variable(name, name), self.names.parameters
        if name in within or name in dict(self.layout.inputs):
            return plain
        if name in parameters:
            by_type = parameters[name].values() if isinstance(parameters[name], dict) else [parameters[name]]
            kinds = {self._written(name, formula, within | {name}) for formula in by_type}
            return kinds.pop() if len(kinds) == 1 else plain
        if name.endswith(("_i", "_j")):
            return self._kind(name[:-2], within)
        return variable_named(name, self.layout.d) if name in QUANTITIES else plain

    def _written(self, name: str, formula: Any, within: set[str]) -> Variable:
        function, inner = outermost(formula)
        if function is None and inner:
            return replace(self._kind(inner, within), name=name, label=name)
        if function in ("wrap", "atan2"):
            return Variable.of_angle(name, f"{name} (radians)")
        if function == "acos" or (function == "abs" and self._written(name, inner, within).angle):
            return Variable.of_angle(name, f"{name} (radians)", periodic=False)
        return Variable(name, name)

    def _agent(self, on: int, end: str) -> Scope:
        return replace(self.names.scope(self._state[end], on), derived=self._derived[end])

    @cached_property
    def _derived(self) -> dict[str, Any]:
        return {end: derived_names(self.layout, self.arena or self.why_no_arena, end) for end in self._state}

    @cached_property
    def _state(self) -> dict[str, dict[str, Value]]:
        """The state and the inputs by name, for each way in which a formula can refer to an agent."""

        def value(end: str, name: str) -> Value:
            nodes = self.layout.nodes(end, name)
            return nodes if name in ("x", "v") or len(nodes) > 1 else nodes[0]

        names = [name for name in self.layout.spans if name not in (TIME, TRACK)]
        return {end: {name: value(end, name) for name in names} for end in ("own", "i", "j")}

    @cached_property
    def _of_pair(self) -> dict[str, Value]:
        ends = {f"{name}_{end}": value for end in "ij" for name, value in self._state[end].items()}
        return ends | {"r": self.layout.distance}
