"""What a user can say about data files that the files do not say themselves."""

import math
import zoneinfo
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

from lddisc.errors import InputError, suggest
from lddisc.readers.artefacts import OF_A_RECORDING

COMPONENTS = {"x": ("x", "y", "z"), "v": ("vx", "vy", "vz"), "a": ("ax", "ay", "az")}
QUANTITIES = (*COMPONENTS["x"], *COMPONENTS["v"], *COMPONENTS["a"], "xi", "dxi")
LABELS = ("id", "type", "run", "condition", "group")
# v and a name whole arrays, as x does in an array file.
ROLES = ("t", "frame", *LABELS, *QUANTITIES, "v", "a", "lon", "lat", "confidence")
AXES = ("run", "time", "agent", "coordinate")
_UNITS = ("length", "time")
PART = "body_part"  # a further axis, in the arrays of pose trackers


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the config key `data.<field>`, except `d`, `mass` and the order, of `dynamics`.

    columns: our name to the file's column (by name, or by number from 1) or array; "" for none.
    axes: what each axis of a position array counts. time_format: of timestamps, as in `strptime`.
    inputs: a name of the user's to a column or array, or to a list of them for a vector, or to
    {from: part, to: part} for a heading. lost, resample: False turns off what is otherwise found out.
    trust: artefacts that are not to be sought.
    """

    columns: Mapping[str, str] | None = None
    fps: float | None = None
    box: float | Sequence[float] | None = None
    types: Literal["per_agent"] | Mapping[Any, str] | list[Mapping[Any, str]] | None = None
    d: int | None = None
    mass: float | Mapping[str, float] | None = None
    files: Literal["runs", "frames", "agents"] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    axes: Sequence[str] | None = None
    time_format: str | None = None
    inputs: Mapping[str, str | int | Sequence[str | int] | Mapping[str, str]] | None = None
    body_part: str | Sequence[str] | None = None
    min_confidence: float | None = None
    lost: float | Sequence[float] | Literal[False] | None = None
    resample: float | Literal[False] | None = None
    max_gap: float | None = None
    max_speed: float | None = None
    sheet: str | int | None = None
    is_first_order: bool = False
    window: Sequence[float | None] | None = None
    scale: float | Sequence[float] | None = None
    units: Mapping[str, str] | None = None
    trust: Sequence[str] | None = None
    timezone: str | None = None
    by_folder: bool = False  # whether files join only within a folder, as where there are conditions

    def __post_init__(self) -> None:
        for role in self.columns or ():
            _require(role in ROLES, f"data.columns has the unknown key '{role}'. {suggest(role, ROLES)}")
        for name, source in (self.inputs or {}).items():
            if isinstance(source, Mapping):
                valid = set(source) == {"from", "to"} and _are_names(list(source.values()))
                valid = valid and source["from"] != source["to"]
            else:
                valid = _are_names(source)
            _require(
                valid,
                f"data.inputs.{name} must name a column, or list one for each component, as in [mux, muy], "
                "or name two body parts, as in {from: tail, to: nose}.",
            )
        for key in ("fps", "max_gap", "max_speed"):
            value = getattr(self, key)
            _require(value is None or is_positive(value), f"data.{key} must be a positive number.")
        _require(
            self.resample is None or self.resample is False or is_positive(self.resample),
            "data.resample must be a step in time, or false.",
        )
        _require(
            self.lost is None
            or self.lost is False
            or _is_number(self.lost)
            or (
                isinstance(self.lost, list | tuple)
                and len(self.lost) == 2
                and all(map(_is_number, self.lost))
            ),
            "data.lost must be the number, or the [x, y], that stands for a lost point, or false.",
        )
        _require(
            self.min_confidence is None or _is_number(self.min_confidence),
            "data.min_confidence must be a number.",
        )
        _require(
            self.body_part is None or _are_names(self.body_part),
            "data.body_part must name a body part, or list several for their centre.",
        )
        _require(
            self.window is None or _is_window(self.window),
            "data.window must be the first and the last time to use, as in [60, 600], with null for no "
            "limit.",
        )
        _require(
            all(map(is_positive, self.scale if isinstance(self.scale, list | tuple) else [self.scale or 1]))
            and self.scale != 0,
            "data.scale must be a positive factor for all positions, or a list of one for each axis.",
        )
        for name in self.units or ():
            _require(name in _UNITS, f"data.units has the unknown key '{name}'. {suggest(name, _UNITS)}")
        _require(
            self.timezone is None or self.timezone in {"UTC", *zoneinfo.available_timezones()},
            "data.timezone must be a name such as Europe/Berlin or UTC.",
        )
        for name in self.trust or ():
            _require(name in OF_A_RECORDING, f"data.trust has no '{name}'. {suggest(name, OF_A_RECORDING)}")
        _require(self.d is None or self.d >= 1, "dynamics.d must be at least 1.")
        _require(
            all(period == 0 or is_positive(period) for period in _entries(self.box)),
            "data.box must be a period, or a list of one for each axis with 0 for an open axis.",
        )
        _require(all(map(is_positive, _entries(self.mass))), "dynamics.mass must be positive.")
        _require(
            self.types in (None, "per_agent")
            or all(
                isinstance(own, Mapping)
                for own in (self.types if isinstance(self.types, list) else [self.types])
            ),
            "data.types must be per_agent or auto, or map each id to the name of its type: once, or in a "
            "list by run.",
        )
        _require(
            self.files in (None, "runs", "frames", "agents"), "data.files must be runs, frames or agents."
        )
        _require(self.decimal in (None, ".", ","), 'data.decimal must be "." or ",".')
        if self.axes is not None:
            _require(
                len(set(self.axes)) == len(self.axes)
                and {"time", "agent"} <= set(self.axes) <= {*AXES, PART},
                "data.axes must list time, agent and, if the array has them, coordinate, run and "
                f"{PART}, once each.",
            )

    @property
    def named_columns(self) -> dict[str, str]:
        return {role: "" if name is None else str(name) for role, name in (self.columns or {}).items()}

    @property
    def body_parts(self) -> list[str]:
        if self.body_part is None:
            return []
        return list(
            map(str, self.body_part if isinstance(self.body_part, list | tuple) else [self.body_part])
        )


def is_positive(value: Any) -> bool:
    return _is_number(value) and value > 0


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _is_window(ends: Any) -> bool:
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        return False
    given = [own for own in ends if own is not None]
    return all(map(_is_number, given)) and (len(given) < 2 or given[0] < given[1])


def _are_names(source: Any) -> bool:
    parts = source if isinstance(source, list | tuple) else [source]
    return bool(parts) and all(type(part) in (str, int) and part != "" for part in parts)


def _entries(value: Any) -> list[Any]:
    if value is None:
        return []
    if isinstance(value, Mapping):
        return list(value.values())
    return [value] if isinstance(value, Real) else list(value)


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise InputError(message)
