"""The `dynamics.initial` section as random draws."""

from typing import Any

from lddisc.config.documents import ConfigError
from lddisc.config.schema import Initial
from lddisc.config.values import Names, by_type, expression
from lddisc.errors import suggest
from lddisc.model.state import Layout
from lddisc.model.trajectories import Array
from lddisc.simulation.initial import Box, Computed, Distribution, Draw, Normal, Shell

# The arguments of each distribution with their defaults. The required ones may come as a plain list.
_ARGUMENTS: dict[str, dict[str, Any]] = {
    "uniform": {"low": None, "high": None},
    "ball": {"radius": None, "centre": 0},
    "shell": {"inner": None, "outer": None, "centre": 0},
    "normal": {"mean": None, "std": None},
}
_KINDS = (*_ARGUMENTS, "constant", "formula")
_SPELLINGS = {"box": "uniform", "center": "centre"}


def build_draws(initial: Initial, layout: Layout, names: Names) -> tuple[tuple[Draw, ...], ...]:
    """For each type: its helper variables, then those of its state, in the order in which they are drawn."""
    variables = [(name, 1, entry, f"dynamics.initial.draw.{name}") for name, entry in initial.draw.items()]
    for name, span in layout.variables.items():
        if getattr(initial, name) is None:
            raise ConfigError(
                f"dynamics.initial.{name}: missing. Give a distribution, such as {{uniform: [-1, 1]}}."
            )
        variables.append((name, span.stop - span.start, getattr(initial, name), f"dynamics.initial.{name}"))
    draws: list[list[Draw]] = [[] for _ in names.type_names]
    for name, width, value, key in variables:
        typed = isinstance(value, dict) and not _kind_of(value) and value.keys() & set(names.type_names)
        entries = by_type(value, key, names.type_names) if typed else [(value, key)] * len(draws)
        for on, (entry, own_key) in enumerate(entries):
            distribution = _distribution(entry, own_key, width, names, on, draws[on])
            draws[on].append(Draw(name, width, distribution, name in layout.variables))
    return tuple(map(tuple, draws))


def _kind_of(entry: dict[str, Any]) -> str | None:
    """The distribution that an entry names. This reading comes first, for a type may be called `normal`."""
    kinds = [_SPELLINGS.get(name, name) for name in entry]
    return kinds[0] if len(kinds) == 1 and kinds[0] in _KINDS else None


def _distribution(
    entry: Any, key: str, width: int, names: Names, on: int, earlier: list[Draw]
) -> Distribution:
    if (
        isinstance(entry, str)
        and entry.partition("(")[0].strip() in _ARGUMENTS.keys() - names.parameters.keys()
    ):
        raise ConfigError(f"{key}: write a distribution as {{uniform: [-1, 1]}} or {{normal: [0, 1]}}.")
    kind, value = "formula", entry
    if isinstance(entry, dict):
        if not (kind := _kind_of(entry) or ""):
            raise _not_a_distribution(entry, key, names)
        ((written, value),) = entry.items()
        key = f"{key}.{written}"
    if kind not in _ARGUMENTS:
        drawn = {draw.name: draw.leaves if draw.name in ("x", "v") else draw.leaves[0] for draw in earlier}
        return Computed(expression(value, key, names.scope(drawn, on), width, spread=True))
    given = _arguments(kind, value, key)

    def vector(name: str) -> Array:
        return names.numbers(given[name], f"{key}.{name}", width, on)

    if kind == "uniform":
        if (vector("high") < vector("low")).any():
            raise ConfigError(f"{key}: give the lower end first.")
        return Box(vector("low"), vector("high"))
    if kind == "normal":
        if (vector("std") < 0).any():
            raise ConfigError(f"{key}: std is a standard deviation. Give 0 or more.")
        return Normal(vector("mean"), vector("std"))
    radii = (0, given["radius"]) if kind == "ball" else (given["inner"], given["outer"])
    inner, outer = (names.number(radius, key, on) for radius in radii)
    if not 0 <= inner <= outer or outer == 0:
        raise ConfigError(f"{key}: the radii must be positive, with the smaller first.")
    return Shell(inner, outer, vector("centre"))


def _not_a_distribution(entry: dict[str, Any], key: str, names: Names) -> ConfigError:
    if any(name in _KINDS for name in entry):
        return ConfigError(
            f"{key}: give one distribution, not {' and '.join(entry)}. Its arguments go inside it, as in "
            "{ball: {radius: 1, centre: [0, 2]}}."
        )
    nearest = suggest(next(iter(entry), ""), [*_KINDS, *names.type_names])
    return ConfigError(f"{key}: give one distribution, or one for each type. {nearest}")


def _arguments(kind: str, value: Any, key: str) -> dict[str, Any]:
    defaults = _ARGUMENTS[kind]
    required = [name for name, default in defaults.items() if default is None]
    if not isinstance(value, dict):
        entries = value if isinstance(value, list) else [value]
        # [[0, 1], [2, 3]] could be two corners or two ranges.
        if len(entries) != len(required) or any(isinstance(entry, list) for entry in entries):
            named = ", ".join(f"{name}: ..." for name in defaults)
            raise ConfigError(
                f"{key}: give [{', '.join(required)}] as numbers, or name them, as in {{{named}}}, "
                "to give a list with a value for each axis."
            )
        value = dict(zip(required, entries, strict=True))
    given = {_SPELLINGS.get(name, name): own for name, own in value.items()}
    if len(given) < len(value):
        raise ConfigError(f"{key}: one argument is given in two spellings. Keep one.")
    for name in given:
        if name not in defaults:
            raise ConfigError(f"{key}.{name}: unknown key. {suggest(name, defaults)}")
    for name in required:
        if name not in given:
            raise ConfigError(f"{key}.{name}: this key is required. Add it.")
    return defaults | given
