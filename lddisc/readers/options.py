"""What a user can say about data files that the files do not say themselves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

from lddisc.errors import InputError, suggest

COMPONENTS = {"x": ("x", "y", "z"), "v": ("vx", "vy", "vz"), "a": ("ax", "ay", "az")}
QUANTITIES = (*COMPONENTS["x"], *COMPONENTS["v"], *COMPONENTS["a"], "xi", "dxi")
LABELS = ("id", "type", "run")
# v and a name whole arrays, as x does in an array file.
ROLES = ("t", "frame", *LABELS, *QUANTITIES, "v", "a")
AXES = ("run", "time", "agent", "coordinate")


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the config key `data.<field>`, except `dynamics.d` and `dynamics.mass`.

    columns: our name to the file's column (by name, or by number from 1) or array; "" for none.
    axes: what each axis of a position array counts. time_format: of timestamps, as in `strptime`.
    inputs: a name of the user's to a column or array, or to a list of them for a vector.
    """

    columns: Mapping[str, str] | None = None
    fps: float | None = None
    box: float | Sequence[float] | None = None
    types: Literal["per_agent"] | Mapping[Any, str] | None = None
    d: int | None = None
    mass: float | Mapping[str, float] | None = None
    files: Literal["runs", "frames", "agents"] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    axes: Sequence[str] | None = None
    time_format: str | None = None
    inputs: Mapping[str, str | int | Sequence[str | int]] | None = None

    def __post_init__(self) -> None:
        for role in self.columns or ():
            _require(role in ROLES, f"data.columns has the unknown key '{role}'. {suggest(role, ROLES)}")
        for name, source in (self.inputs or {}).items():
            parts = source if isinstance(source, list | tuple) else [source]
            _require(
                bool(parts) and all(type(part) in (str, int) and part != "" for part in parts),
                f"data.inputs.{name} must name a column, or list one for each component, as in [mux, muy].",
            )
        _require(self.fps is None or is_positive(self.fps), "data.fps must be a positive number.")
        _require(self.d is None or self.d >= 1, "dynamics.d must be at least 1.")
        _require(
            all(period == 0 or is_positive(period) for period in _entries(self.box)),
            "data.box must be a period, or a list of one for each axis with 0 for an open axis.",
        )
        _require(all(map(is_positive, _entries(self.mass))), "dynamics.mass must be positive.")
        _require(
            isinstance(self.types, Mapping) or self.types in (None, "per_agent"),
            "data.types must be per_agent, or map each id to the name of its type.",
        )
        _require(
            self.files in (None, "runs", "frames", "agents"), "data.files must be runs, frames or agents."
        )
        _require(self.decimal in (None, ".", ","), 'data.decimal must be "." or ",".')
        if self.axes is not None:
            _require(
                len(set(self.axes)) == len(self.axes) and {"time", "agent"} <= set(self.axes) <= set(AXES),
                "data.axes must list time, agent and, if the array has them, coordinate and run, once each.",
            )

    @property
    def named_columns(self) -> dict[str, str]:
        return {role: "" if name is None else str(name) for role, name in (self.columns or {}).items()}


def is_positive(value: Any) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf


def _entries(value: Any) -> list[Any]:
    if value is None:
        return []
    if isinstance(value, Mapping):
        return list(value.values())
    return [value] if isinstance(value, Real) else list(value)


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise InputError(message)
