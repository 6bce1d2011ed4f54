"""The `basis` section as a choice for each kernel."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

from lddisc.config.documents import ConfigError
from lddisc.config.schema import MAX_DEGREE, BasisEntry, validated
from lddisc.config.values import Names
from lddisc.errors import suggest
from lddisc.inference.regression.bases import BasisChoice
from lddisc.inference.regression.rows import coupled_kernels
from lddisc.model.system import Slot, System

MAX_COLUMNS = 5000  # of the kernels that act on one type; the equations grow as its square
_BYTES_PER_ENTRY = 16 * 8  # a double for each fold of the data


def build_bases(section: Any, slots: Iterable[Slot], system: System, names: Names) -> dict[Slot, BasisChoice]:
    """A section narrows by role, then by the type acted on, then by the acting type, as far as it goes."""
    slots = list(slots)
    roles = list(dict.fromkeys(slot.term for slot in slots))
    entries = dict(_entries(section, (), [roles, system.type_names, system.type_names]))

    @cache
    def choice_at(path: tuple[str, ...], axes: int) -> BasisChoice:
        entry = entries.get(path)
        return _choice(entry, ".".join(("basis", *path)), axes, names) if entry else BasisChoice()

    choices = {}
    for slot in slots:
        path = (slot.term, system.type_names[slot.on], system.type_names[slot.by])
        nearest = next((path[:k] for k in range(len(path)) if path[:k] in entries), path)
        choices[slot] = choice_at(nearest, 1 + (slot in system.features))
    for coupled in coupled_kernels(slots):
        if (size := sum(choices[slot].size for slot in coupled.slots)) > MAX_COLUMNS:
            raise ConfigError(
                f"basis: {size} functions act on {system.type_names[coupled.on]}, and the limit is "
                f"{MAX_COLUMNS}. Their equations need {_BYTES_PER_ENTRY * size**2 / 1e9:.3g} GB. Lower n."
            )
    return choices


def _entries(
    section: Any, path: tuple[str, ...], levels: Sequence[Sequence[str]]
) -> Iterator[tuple[tuple[str, ...], BasisEntry]]:
    """Each entry that is not auto, and where it stands. `levels` has the names that may narrow it further."""
    key = ".".join(("basis", *path))
    if section in (None, "auto"):
        return
    if not isinstance(section, dict):
        raise ConfigError(
            f"{key}: {section!r:.40} will not do. Write auto, or {{family: bspline, degree: 3, n: 20}}."
        )
    if not levels or any(name in BasisEntry.model_fields and name not in levels[0] for name in section):
        yield path, validated(BasisEntry, section, key)
        return
    for name, inner in section.items():
        if name not in levels[0]:
            nearest = suggest(name, [*levels[0], *BasisEntry.model_fields])
            raise ConfigError(f"{key}.{name}: there is no such kernel or type. {nearest}")
        yield from _entries(inner, (*path, name), levels[1:])


def _choice(entry: BasisEntry, key: str, axes: int, names: Names) -> BasisChoice:
    smooth = entry.family == "bspline"
    degrees = _per_axis(entry.degree, f"{key}.degree", axes, 0, MAX_DEGREE)
    edges, ranges = (
        _points(value, f"{key}.{name}", axes, names)
        for name, value in (("knots", entry.knots), ("range", entry.range))
    )
    if edges:
        if entry.n is not None or ranges:
            raise ConfigError(f"{key}.knots: the knots fix n and the range. Remove those.")
        cells = [len(own) - 1 for own in edges]
        return BasisChoice(tuple(cells), degrees, smooth, _ends(edges), edges, entry.power, entry.penalty)
    if ranges and any(len(own) != 2 for own in ranges):
        raise ConfigError(f"{key}.range: give [low, high].")
    if entry.n is None:
        raise ConfigError(f"{key}.n: missing. Give n, the number of basis functions, or knots.")
    if axes == 2 and not isinstance(entry.n, list):
        raise ConfigError(
            f"{key}.n: this kernel depends on r and s. Give a number for each, as in n: [30, 30]."
        )
    cells = []
    for n, p in zip(_per_axis(entry.n, f"{key}.n", axes, 1, 10**9), degrees, strict=True):
        if n <= p or (not smooth and n % (p + 1)):
            rule = f"at least {p + 1}" if smooth else f"a multiple of {p + 1}, the number on each cell"
            raise ConfigError(f"{key}.n: {n} functions of degree {p} are impossible. n must be {rule}.")
        cells.append(n - p if smooth else n // (p + 1))
    limits = _ends(ranges) if ranges else None
    return BasisChoice(tuple(cells), degrees, smooth, limits, None, entry.power, entry.penalty)


def _ends(points: Sequence[Sequence[float]]) -> tuple[tuple[float, float], ...]:
    return tuple((own[0], own[-1]) for own in points)


def _per_axis(value: Any, key: str, axes: int, least: int, most: int) -> tuple[int, ...]:
    values = value if isinstance(value, list) else [value] * axes
    if len(values) != axes or any(
        type(n) not in (int, float) or not least <= n <= most or n % 1 for n in values
    ):
        wanted = "a whole number" if axes == 1 else "two whole numbers, for r and s,"
        raise ConfigError(f"{key}: {value!r:.40} will not do. Give {wanted} from {least} to {most}.")
    return tuple(map(int, values))


def _points(
    value: list[Any] | None, key: str, axes: int, names: Names
) -> tuple[tuple[float, ...], ...] | None:
    if value is None:
        return None
    lists = [value] if axes == 1 else value
    if len(lists) != axes or not all(isinstance(own, list) and len(own) > 1 for own in lists):
        raise ConfigError(
            f"{key}: give {'a list of numbers' if axes == 1 else 'two lists, for r and for s'}."
        )
    points = tuple(tuple(names.number(x, key) for x in own) for own in lists)
    if any(a >= b for own in points for a, b in pairwise(own)):
        raise ConfigError(f"{key}: the numbers must increase.")
    if points[0][0] < 0:
        raise ConfigError(f"{key}: r is a distance. Start from 0 or above.")
    return points
