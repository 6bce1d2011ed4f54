"""Applies `--set dotted.key=value` to a config before it is checked."""

import re
from collections.abc import Iterable
from typing import Any

from lddisc.config.documents import ConfigError, at, parse
from lddisc.config.schema import check_key
from lddisc.errors import InputError, suggest
from lddisc.model.variables import QUANTITIES


def override(tree: dict[str, Any], settings: Iterable[str]) -> None:
    """A value of null removes the key."""
    declared = dict(_parameters(tree))
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        names = key.split(".")
        if not text or not all(names):
            raise InputError(
                f"--set {setting}: write KEY=VALUE, as in --set observations.M=100, or KEY=null to remove it."
            )
        check_key(names)
        with at(f"--set {key}"):
            # To YAML, "- r" is a list.
            _assign(tree, names, text if text.startswith("- ") else parse(text))
    # A misspelt parameter would change nothing, and a whole sweep could pass unnoticed.
    for name in sorted(_parameters(tree).keys() - declared.keys() - QUANTITIES.keys()):
        if len(re.findall(rf"(?<!\w){re.escape(name)}(?:_[ij])?(?!\w)", str(tree))) == 1:
            raise ConfigError(
                f"--set dynamics.parameters.{name}: no formula uses this name. {suggest(name, declared)}"
            )


def _parameters(tree: Any) -> dict[str, Any]:
    for name in ("dynamics", "parameters"):
        tree = tree[name] if isinstance(tree.get(name), dict) else {}
    return tree


def _assign(tree: dict[str, Any], names: list[str], value: Any) -> None:
    *parents, last = names
    for k, name in enumerate(parents):
        held = tree.get(name)
        if not isinstance(held, dict):
            if value is None:
                return
            if (k, name) == (0, "emergent") and isinstance(held, str):
                tree[name] = {"pattern": held}
            elif held in (None, "auto", 0):
                tree[name] = {}
            else:
                whole = ".".join(parents[: k + 1])
                raise InputError(f"{whole} is {held!r:.40}, which has no keys. Set {whole} as a whole.")
        tree = tree[name]
    if value is None:
        tree.pop(last, None)
    else:
        tree[last] = value
