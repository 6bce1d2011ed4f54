"""`dynamics.diffusion` as the random forces on each type."""

from collections.abc import Sequence
from typing import Any

from lddisc.config.documents import ConfigError
from lddisc.config.scopes import Scopes
from lddisc.config.values import NO_XI, UNKNOWN, by_type, expression
from lddisc.errors import suggest
from lddisc.model.diffusion import Diffusion
from lddisc.model.expressions import ZERO

_KEY = "dynamics.diffusion"
_PARTS = ("motion", "along", "across", "xi")


def build_diffusion(section: Any, scopes: Scopes, replayed: Sequence[int]) -> tuple[Diffusion, ...]:
    """Nothing if no type has any, or if they are left to the data."""
    if section in (None, UNKNOWN):
        return ()
    names = scopes.names.type_names
    typed = isinstance(section, dict) and bool(section.keys() & set(names))
    entries = by_type(section, _KEY, names, replayed) if typed else [(section, _KEY)] * len(names)
    found = tuple(
        Diffusion() if on in replayed else _of_type(*entry, scopes, on) for on, entry in enumerate(entries)
    )
    return found if any(own.acts for own in found) else ()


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
