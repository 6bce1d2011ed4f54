"""The `terms` section, checked entry by entry."""

import re
from collections.abc import Iterator

from lddisc.config.documents import ConfigError
from lddisc.config.schema import Config, Nearest, TermEntry, validated
from lddisc.config.scopes import Scopes
from lddisc.config.short_forms import short_forms
from lddisc.config.terms import Given, Statement
from lddisc.config.values import NO_XI
from lddisc.errors import suggest
from lddisc.model.terms import Wording
from lddisc.model.variables import QUANTITIES

_NAME = r"[A-Za-z][A-Za-z0-9_]{0,39}"  # it becomes the name of files
_TAKEN = ("shape",)  # the files of a parametric family
_OVER = ("neighbours", "self")


def statements(config: Config, scopes: Scopes) -> Iterator[Statement]:
    """The short forms, and then the terms."""
    taken = dict.fromkeys(_TAKEN, "a parametric family's shape")
    for statement in short_forms(config, scopes.layout):
        taken[statement.name] = statement.kernel.key
        yield statement
    for name, tree in (config.terms or {}).items():
        key = f"terms.{name}"
        if not re.fullmatch(_NAME, name):
            raise ConfigError(
                f"{key:.80}: a name is a letter and up to 39 more letters, digits or _. Choose another."
            )
        # Some file systems ignore the case of letters.
        if name.lower() in taken:
            raise ConfigError(f"{key}: {taken[name.lower()]} has this name. Choose another.")
        taken[name.lower()] = key
        for inner in Nearest.model_fields.keys() & (tree if isinstance(tree, dict) else ()):
            raise ConfigError(
                f"{key}.{inner}: this goes under `over`, as in over: {{nearest: 3, where: r < 5}}."
            )
        yield _statement(name, validated(TermEntry, tree, key), scopes)


def _statement(name: str, entry: TermEntry, scopes: Scopes) -> Statement:
    key, layout = f"terms.{name}", scopes.layout
    if len(entry.of) > 2 or len(set(entry.of)) < len(entry.of):
        raise ConfigError(
            f"{key}.of: a kernel depends on at most two different names. Move a known factor into `along`."
        )
    for variable in entry.of:
        if not variable.isidentifier():
            raise ConfigError(
                f"{key}.of: {variable!r:.60} is not a name. Name the formula under dynamics.parameters."
            )
        if not (scopes.pair(0, 0, bare=True).knows(variable)):
            nearest_name = suggest(variable, [*QUANTITIES, *scopes.names.parameters, *layout.spans])
            raise ConfigError(
                f"{key}.of: the name '{variable}' is unknown. {nearest_name} The distance to a neighbour "
                "is r, and a column of the data gets a name under data.inputs."
            )
    if entry.changes == "xi" and not layout.has_xi:
        raise ConfigError(f"{key}.changes: {NO_XI}")
    over = entry.over if entry.over != "neighbors" else "neighbours"
    nearest = validated(Nearest, over, f"{key}.over") if isinstance(over, dict) else None
    if not nearest and over not in _OVER:
        raise ConfigError(f"{key}.over: {over!r:.40} will not do. Write neighbours, self or {{nearest: 3}}.")
    of_state = [*QUANTITIES, *(own + end for own in layout.spans for end in ("", "_i", "_j"))]
    return Statement(
        name,
        {scopes.variable(own, f"{key}.of: {own}"): Given(own, f"{key}.of") for own in entry.of},
        Given(entry.along, f"{key}.along"),
        Given(entry.kernel, f"{key}.kernel"),
        Wording(_meaning(entry, over == "self", nearest)),
        pairwise=over != "self",
        nearest=nearest.nearest if nearest else None,
        where=Given(nearest.where, f"{key}.over.where") if nearest and nearest.where is not None else None,
        changes_xi=entry.changes == "xi",
        shared=entry.shared,
        unlisted={own: f"it uses {own}, which {key}.of does not list. Add it there." for own in of_state},
    )


def _meaning(entry: TermEntry, alone: bool, nearest: Nearest | None) -> str:
    along = "a direction that differs by type" if isinstance(entry.along, dict) else entry.along
    text = f"It multiplies {along}".replace("'", "") + " in the rate of xi" * (entry.changes == "xi")
    if nearest:
        who = f"{nearest.nearest} nearest neighbours" if nearest.nearest > 1 else "nearest neighbour"
        return f"{text}, for the {who}" + f" with {nearest.where}" * isinstance(nearest.where, str) + "."
    return f"{text}, for each {'agent alone' if alone else 'neighbour'}."
