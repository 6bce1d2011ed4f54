"""`dynamics.diffusion`, `memory` and `kicks` as the random forces on each type."""

import math
from collections.abc import Sequence
from typing import Any

from lddisc.config.documents import ConfigError
from lddisc.config.schema import Dynamics, validated
from lddisc.config.scopes import Scopes
from lddisc.config.sections import Section
from lddisc.config.values import NO_XI, UNKNOWN, Names, by_type, expression
from lddisc.errors import suggest
from lddisc.model.diffusion import Diffusion, Process
from lddisc.model.expressions import ZERO

_KEY = "dynamics.diffusion"
_PARTS = ("motion", "along", "across", "xi")


class _Memory(Section):
    time: Any
    share: Any = 1


class _Kicks(Section):
    rate: Any
    share: Any = 1


def _size_and_share(
    value: Any, key: str, section: type[_Memory | _Kicks], names: Names
) -> tuple[float, float]:
    """From a number, or from a section that has a share too."""
    if value in (None, UNKNOWN):
        return 0.0, 1.0
    name = next(iter(section.model_fields))
    entry = validated(section, value if isinstance(value, dict) else {name: value}, key)
    own_key = f"{key}.{name}" if isinstance(value, dict) else key
    if not 0 <= (size := names.number(getattr(entry, name), own_key)) < math.inf:
        raise ConfigError(f"{own_key}: this is a {name}, and cannot be negative. Give 0 or more.")
    if not 0 <= (share := names.number(entry.share, f"{key}.share")) <= 1:
        raise ConfigError(f"{key}.share: this is a share of D. Give a number from 0 to 1.")
    return size, share


def build_process(dynamics: Dynamics, names: Names) -> Process:
    """With 0 for what is left to the data."""
    memory, lasting = _size_and_share(dynamics.memory, "dynamics.memory", _Memory, names)
    rate, kicked = _size_and_share(dynamics.kicks, "dynamics.kicks", _Kicks, names)
    return Process(memory, lasting, rate, kicked if rate else 0.0)


def build_diffusion(dynamics: Dynamics, scopes: Scopes, replayed: Sequence[int]) -> tuple[Diffusion, ...]:
    """Nothing if no type has any, or if they are left to the data."""
    section, process = dynamics.diffusion, build_process(dynamics, scopes.names)
    if section in (None, UNKNOWN):
        return ()
    names = scopes.names.type_names
    typed = isinstance(section, dict) and bool(section.keys() & set(names))
    entries = by_type(section, _KEY, names, replayed) if typed else [(section, _KEY)] * len(names)
    found = tuple(
        Diffusion() if on in replayed else _of_type(*entry, scopes, on) for on, entry in enumerate(entries)
    )
    return tuple(own._replace(process=process) for own in found) if any(own.acts for own in found) else ()


def _of_type(entry: Any, key: str, scopes: Scopes, on: int) -> Diffusion:
    given = entry if isinstance(entry, dict) else {"motion": entry}
    parts, scope = {}, scopes.alone(on)
    for name, value in given.items():
        own_key = f"{key}.{name}" if given is entry else key
        if name not in _PARTS:
            raise ConfigError(f"{own_key}: unknown key. {suggest(name, [*_PARTS, *scopes.names.type_names])}")
        if value is None:
            continue
        (parts[name],) = expression(value, own_key, scope)
        if parts[name].op == "number" and parts[name].value < 0:
            raise ConfigError(f"{own_key}: a diffusion coefficient cannot be negative. Give 0 or more.")
    if "xi" in parts and not scopes.layout.has_xi:
        raise ConfigError(f"{key}.xi: {NO_XI}")
    xi, of_motion = parts.pop("xi", ZERO), set(parts)
    if of_motion == {"along", "across"}:
        heading = expression("heading", f"{key}.along", scope, scopes.layout.d)
        return Diffusion(parts["along"], parts["across"], heading, xi)
    if of_motion - {"motion"}:
        raise ConfigError(f"{key}: give either `motion`, or both `along` and `across` the heading.")
    return Diffusion(parts.get("motion", ZERO), parts.get("motion", ZERO), xi=xi)
