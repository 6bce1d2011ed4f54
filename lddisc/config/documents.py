"""Reads YAML strictly, applies overrides, and finds the configs that ship with the package."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

import yaml

from lddisc.errors import InputError, suggest

MAX_BYTES, MAX_DEPTH, MAX_VALUES = 2**20, 30, 200_000


class ConfigError(InputError):
    """A mistake at a key. The file's name is added where it is known."""


@contextmanager
def at(key: str) -> Iterator[None]:
    """Name the key in any complaint about input that does not name one yet."""
    try:
        yield
    except ConfigError:
        raise
    except InputError as error:
        raise ConfigError(f"{key}: {error}") from None


_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9][0-9_]{0,30}",
    "float": r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)",
    "merge": r"<<",
}


class _Loader(yaml.SafeLoader):
    """The scalars of YAML 1.2: 1e-8 is a number, 010 is ten, and `no`, `on` and 2:00:00 are text."""

    yaml_implicit_resolvers: ClassVar[dict] = {}  # type: ignore[misc]
    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError(f"line {self.line + 1}: nested more than {MAX_DEPTH} deep. Flatten it.")
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


for _name, _pattern in _SCALARS.items():
    for _side in (_Loader, _Dumper):
        _side.add_implicit_resolver(f"tag:yaml.org,2002:{_name}", re.compile(f"^(?:{_pattern})$"), None)


def _plain(node: yaml.Node, path: tuple[str, ...], budget: list[int]) -> Any:
    """A node as dicts, lists and scalars. Aliases are copied out, within a budget of values."""
    budget[0] -= 1
    where, kind = (
        f"{'.'.join(path[:8]) or 'the top'} (line {node.start_mark.line + 1})",
        node.tag.rpartition(":")[2],
    )
    if budget[0] < 0 or len(path) > MAX_DEPTH:
        raise InputError(
            f"{where}: its aliases expand past {MAX_VALUES} values or {MAX_DEPTH} levels. Write it out."
        )
    if kind == "seq" and isinstance(node, yaml.SequenceNode):
        return [_plain(entry, (*path, str(k)), budget) for k, entry in enumerate(node.value)]
    if kind == "map" and isinstance(node, yaml.MappingNode):
        return _mapping(node, path, budget)
    if isinstance(node, yaml.ScalarNode):
        text = node.value
        if kind == "str":
            return text
        if kind in _SCALARS and kind != "merge" and re.fullmatch(_SCALARS[kind], text):
            if kind in ("null", "bool"):
                return None if kind == "null" else text.lower() == "true"
            return int(text.replace("_", "")) if kind == "int" else float(re.sub(r"\.(?=[iInN])", "", text))
    raise InputError(f"{where}: the YAML tag {node.tag} is not allowed. Use plain values.")


def _mapping(node: yaml.MappingNode, path: tuple[str, ...], budget: list[int]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key, value in node.value:
        line = key.start_mark.line + 1
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"line {line}: a key must be a name. Look for a stray bracket.")
        content = _plain(value, (*path, key.value), budget)
        if key.tag.endswith(":merge") and isinstance(content, dict):
            merged |= content
        elif key.value in own:
            raise InputError(f"{'.'.join((*path, key.value))} (line {line}): this key is repeated. Keep one.")
        else:
            own[key.value] = content
    return merged | own


def parse(text: str) -> Any:
    if len(text) > MAX_BYTES:
        raise InputError(f"it has {len(text)} characters, and the limit for a config is {MAX_BYTES}.")
    try:
        root = yaml.compose(text.replace("\u00a0", " ").replace("\u2212", "-"), _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        raise InputError(
            f"{place}this is not valid YAML ({getattr(error, 'problem', None) or str(error).splitlines()[0]}). "
            "Indent with spaces, and put quotes round a formula that has commas or brackets."
        ) from None
    return None if root is None else _plain(root, (), [MAX_VALUES])


def dump(tree: Any) -> str:
    return yaml.dump(
        tree, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110
    )


def read_document(path: Path) -> Any:
    from lddisc.readers.text import decode_text

    try:
        with path.open("rb") as file:
            raw = file.read(4 * MAX_BYTES + 4)
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}).") from None
    return parse(decode_text(raw, str(path)))


def override(tree: dict[str, Any], settings: Iterable[str]) -> None:
    """Apply settings of the form dotted.key=value. A value of null removes the key."""
    for setting in settings:
        key, equals, text = setting.partition("=")
        *parents, last = names = key.strip().split(".")
        if not equals or not all(names):
            raise InputError(f"--set {setting}: write KEY=VALUE, as in --set observations.M=100.")
        with at(f"--set {key}"):
            value = parse(text)
        branch = tree
        for name in parents:
            if not isinstance(branch.get(name), dict):
                if value is None:
                    branch = {}
                    break
                # A pattern's name is short for a section.
                branch[name] = {"pattern": branch[name]} if name == "emergent" and branch.get(name) else {}
            branch = branch[name]
        if value is None:
            branch.pop(last, None)
        else:
            branch[last] = value


def shipped_configs() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def locate(config: str | Path) -> Path:
    """A file, or else the shipped config of that name."""
    path, shipped = Path(config), shipped_configs()
    if path.is_file():
        return path
    if str(config) in shipped:
        return shipped[str(config)]
    raise InputError(f"{config} is neither a file nor a shipped config. {suggest(path.stem, shipped)}")
