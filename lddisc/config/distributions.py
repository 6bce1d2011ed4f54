"""The `dynamics.initial` section as random draws."""

from typing import Any

from lddisc.config.documents import ConfigError
from lddisc.config.schema import Initial
from lddisc.config.values import Names, by_type, check_name, expression
from lddisc.dynamics.initial import Box, Computed, Distribution, Draw, Normal, Shell
from lddisc.dynamics.state import Layout
from lddisc.errors import suggest

# The arguments of each distribution with their defaults. The required ones may come as a plain list.
_ARGUMENTS: dict[str, dict[str, Any]] = {
    "uniform": {"low": None, "high": None},
    "ball": {"radius": None, "centre": 0},
    "shell": {"inner": None, "outer": None, "centre": 0},
    "normal": {"mean": None, "std": None},
}
_KINDS = (*_ARGUMENTS, "constant", "formula")


def build_draws(initial: Initial, layout: Layout, names: Names) -> tuple[tuple[Draw, ...], ...]:
    variables = [(name, 1, entry, f"dynamics.initial.draw.{name}") for name, entry in initial.draw.items()]
    for name in initial.draw:
        check_name(name, "dynamics.initial.draw")
    for name, span in layout.variables.items():
        if getattr(initial, name) is None:
            raise ConfigError(
                f"dynamics.initial.{name}: missing. Give a distribution, such as {{uniform: [-1, 1]}}."
            )
        variables.append((name, span.stop - span.start, getattr(initial, name), f"dynamics.initial.{name}"))
    draws: list[list[Draw]] = [[] for _ in names.type_names]
    for name, width, value, key in variables:
        typed = isinstance(value, dict) and any(entry in names.type_names for entry in value)
        for on, (entry, own_key) in enumerate(
            by_type(value, key, names.type_names) if typed else [(value, key)] * len(draws)
        ):
            distribution = _distribution(entry, own_key, width, names, on, draws[on])
            draws[on].append(Draw(name, width, distribution, name in layout.variables))
    return tuple(map(tuple, draws))


def _distribution(
    entry: Any, key: str, width: int, names: Names, on: int, earlier: list[Draw]
) -> Distribution:
    if not isinstance(entry, dict):
        entry = {"constant": entry}
    if len(entry) != 1 or next(iter(entry)) not in _KINDS:
        wrong = next((kind for kind in entry if kind not in _KINDS), "")
        raise ConfigError(
            f"{key}: give one distribution, or one for each type. {suggest(wrong, [*_KINDS, *names.type_names])}"
        )
    ((kind, value),) = entry.items()
    key = f"{key}.{kind}"
    if kind not in _ARGUMENTS:
        drawn = {draw.name: draw.leaves if draw.name in ("x", "v") else draw.leaves[0] for draw in earlier}
        return Computed(expression(value, key, names.scope(drawn, on), width, spread=True))
    given = _arguments(kind, value, key)
    if kind in ("ball", "shell"):
        inner, outer = (
            names.number(given.get(end, given.get("radius") if end == "outer" else 0), key, on)
            for end in ("inner", "outer")
        )
        if not 0 <= inner <= outer or outer == 0:
            raise ConfigError(f"{key}: the radii must be positive, with the smaller first.")
        return Shell(inner, outer, names.numbers(given["centre"], f"{key}.centre", width, on))
    a, b = (names.numbers(own, f"{key}.{name}", width, on) for name, own in given.items())
    if (b < (a if kind == "uniform" else 0)).any():
        raise ConfigError(
            f"{key}: {'give the lower end first' if kind == 'uniform' else 'std cannot be negative'}."
        )
    return Box(a, b) if kind == "uniform" else Normal(a, b)


def _arguments(kind: str, value: Any, key: str) -> dict[str, Any]:
    defaults = _ARGUMENTS[kind]
    required = [name for name, default in defaults.items() if default is None]
    if not isinstance(value, dict):
        entries = value if isinstance(value, list) else [value]
        if len(entries) != len(required) or any(isinstance(entry, list) for entry in entries):
            raise ConfigError(
                f"{key}: give [{', '.join(required)}] as numbers, or name them, as in "
                f"{{{', '.join(f'{name}: ...' for name in defaults)}}}, to give a list with a value for each axis."
            )
        value = dict(zip(required, entries, strict=True))
    for name in value:
        if name not in defaults:
            raise ConfigError(f"{key}.{name}: unknown key. {suggest(name, defaults)}")
    for name in required:
        if name not in value:
            raise ConfigError(f"{key}.{name}: this key is required. Add it.")
    return defaults | value
