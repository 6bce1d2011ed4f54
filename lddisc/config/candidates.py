"""The library of candidate terms: the shipped one, as a config's `discovery` section changes it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from pydantic import Field

from lddisc.config import documents
from lddisc.config.documents import ConfigError
from lddisc.config.population import Population
from lddisc.config.schema import Config, TermEntry, validated
from lddisc.config.sections import Section, Whole
from lddisc.errors import suggest
from lddisc.inference.findings import Cause
from lddisc.inference.regression.gains import UNUSUAL

MOST_AXES = 3  # in more dimensions, the positions are no places
_MOST_VALUES = 1000
# The gain that a candidate needs: by the variables of its kernels, and more for a value that is varied.
_COSTS, _VARIED = (0.6, 1.0, 1.5), 0.5
_FURTHER_TERM = 0.25  # for each of its variables


class _Keys(Section):
    about: str | None = None
    usual: bool = False
    outside: bool = False
    late: bool = False
    cause: Cause | None = Field(None, strict=False)
    d: list[Whole] | None = None
    vary: dict[str, Any] = Field({}, max_length=1)
    terms: dict[str, Any] | None = None


@dataclass(frozen=True)
class Entry:
    """A candidate for data of some dimension. `values` are those that the name `varied` may stand for."""

    about: str
    terms: Mapping[str, Mapping[str, Any]]
    usual: bool
    outside: bool
    late: bool
    varied: str | None
    values: tuple[float, ...]
    is_added: bool
    cause: Cause | None

    def terms_at(self, rung: int) -> dict[str, Any]:
        return _with(dict(self.terms), self.varied, self.values[rung]) if self.varied else dict(self.terms)

    def about_at(self, rung: int) -> str:
        return self.about.replace(f"{{{self.varied}}}", f"{self.values[rung]:g}" if self.varied else "")

    @property
    def changes_xi(self) -> bool:
        return any(own.get("changes") == "xi" for own in self.terms.values())

    @property
    def _variables(self) -> list[int]:
        """Of each kernel, the most first."""
        return sorted(
            (min(len(validated(TermEntry, own).of), 2) for own in self.terms.values()), reverse=True
        )

    @property
    def cost(self) -> float:
        most, *others = self._variables
        return _COSTS[most] + _FURTHER_TERM * sum(others) + _VARIED * (len(self.values) > 2)

    @property
    def weight(self) -> float:
        is_common = self.usual or self.late or (self.outside and self._variables[0] < 2)
        return 1.0 if is_common else UNUSUAL * self.cost


def axes_of(d: int) -> dict[str, str]:
    """The unit vectors by name, as formulas."""
    names = "xyz" if d <= MOST_AXES else map(str, range(d))
    return dict(zip(names, map(str, np.eye(d, dtype=int).tolist()), strict=False))


def places_of(population: Population) -> dict[str, str]:
    """Each coordinate by name, as a formula that repeats with the box."""
    d = population.d
    periods = population.box or (0,) * d
    return {
        f"place_{name}": ("x" if d == 1 else f"x[{a}]") + f" % {periods[a]!r}" * bool(periods[a])
        for a, name in enumerate(axes_of(d) if d <= MOST_AXES else ())
    }


@cache
def _shipped() -> dict[str, Any]:
    return documents.parse((files(__package__) / "candidates.yaml").read_text("utf-8"))


def library_parameters(population: Population, centre: list[float]) -> dict[str, Any]:
    return {"centre": centre} | places_of(population) | _shipped()["parameters"]


def library(config: Config, population: Population) -> dict[str, Entry]:
    section = config.discovery
    trees = _shipped()["candidates"] | dict(_along_inputs(population)) | section.add
    for key in ("only", "without"):
        for name in getattr(section, key) or ():
            if name not in trees:
                raise ConfigError(f"discovery.{key}: there is no candidate '{name}'. {suggest(name, trees)}")
    wanted = {*(trees if section.only is None else section.only), *section.add} - set(section.without)
    entries = {
        name: _entry(name, tree, population, name in section.add)
        for name, tree in trees.items()
        if name in wanted
    }
    return {name: entry for name, entry in entries.items() if entry}


def _along_inputs(population: Population) -> Iterator[tuple[str, dict[str, Any]]]:
    for name, width in population.inputs:
        if width == population.d:
            yield f"along_{name}", {"about": f"a push along {name}", "over": "self", "along": name}


def _entry(name: str, tree: Any, population: Population, is_added: bool) -> Entry | None:
    key, d = f"discovery.add.{name}", population.d
    if not isinstance(tree, dict):
        raise ConfigError(f"{key}: give a term, as in {{of: r, along: x_j - x_i}}.")
    keys = validated(_Keys, {own: tree[own] for own in tree if own in _Keys.model_fields}, key)
    term = {own: tree[own] for own in tree if own not in _Keys.model_fields}
    if keys.terms is not None and (term or not keys.terms):
        raise ConfigError(f"{key}: give the keys of one term, or several terms under `terms`.")
    varied, listed = next(iter(keys.vary.items()), (None, [0]))
    values = _values(listed, f"{key}.vary.{varied}")
    terms = {}
    for own, entry in (keys.terms or {name: term}).items():
        if validated(TermEntry, entry, f"{key}.terms.{own}" if keys.terms else key).kernel != "unknown":
            raise ConfigError(
                f"{key}: a candidate's kernel is to be learned. Move a known factor into `along`."
            )
        if not mentions(entry, "each_axis"):
            terms[own] = entry
            continue
        for letter, vector in axes_of(d).items():
            terms[f"{own}_{letter}"] = _with(
                _with(entry, "each_axis", vector), "each_place", f"place_{letter}"
            )
    if any(own.get("over") == {"nearest": varied} for own in terms.values()):
        values = [k for k in values if k < sum(population.counts) - 1]  # more are simply all the others
    if not values or (keys.d is not None and d not in keys.d):
        return None
    about, cause = keys.about or f"the term {name}", None if is_added else keys.cause
    return Entry(about, terms, keys.usual, keys.outside, keys.late, varied, tuple(values), is_added, cause)


def _values(listed: Any, key: str) -> Sequence[float]:
    if (
        isinstance(listed, dict)
        and listed.keys() == {"from", "to"}
        and all(type(k) is int for k in listed.values())
    ):
        listed = range(listed["from"], listed["to"] + 1)
    is_list = isinstance(listed, list | range) and 0 < len(listed) <= _MOST_VALUES
    if not (is_list and all(type(own) in (int, float) for own in listed)):
        raise ConfigError(
            f"{key}: list up to {_MOST_VALUES} numbers, or give whole ones as {{from: 1, to: 5}}."
        )
    return listed


def _word(name: str) -> str:
    return rf"(?<!\w){re.escape(name)}(?!\w)"


def _formulas(tree: Any) -> Iterator[str]:
    if isinstance(tree, dict | list):
        for own in tree.values() if isinstance(tree, dict) else tree:
            yield from _formulas(own)
    elif isinstance(tree, str):
        yield tree


def mentions(tree: Any, name: str) -> bool:
    return any(re.search(rf"(?<!\w){re.escape(name)}(?:_[ij])?(?!\w)", own) for own in _formulas(tree))


def _with(tree: Any, name: str, value: Any) -> Any:
    """With the value in place of the name, in every formula."""
    if isinstance(tree, dict):
        return {key: _with(own, name, value) for key, own in tree.items()}
    if isinstance(tree, list):
        return [_with(own, name, value) for own in tree]
    if tree == name:
        return value
    text = f"({value})" if str(value).startswith("-") else str(value)
    return re.sub(_word(name), text, tree) if isinstance(tree, str) else tree
