"""Reads and writes YAML strictly, and finds the configs that ship with the package."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import yaml

from lddisc.errors import InputError, suggest
from lddisc.readers.text import decode_text

MAX_CHARACTERS, MAX_DEPTH, MAX_VALUES = 2**20, 30, 100_000
_HEAD = 2**16  # bytes that tell a config from data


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


def refuse_given(values: Mapping[str, Any], reason: str) -> None:
    """Complain of the first of these keys that has a value."""
    for key, value in values.items():
        if value is not None:
            raise ConfigError(f"{key}: {reason}")


_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9][0-9_]{0,30}",
    "float": r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)",
    "merge": r"<<",
}
_CONVERTERS: dict[str, Callable[[str], Any]] = {
    "null": lambda text: None,
    "bool": lambda text: text.lower() == "true",
    "int": lambda text: int(text.replace("_", "")),
    "float": lambda text: float(re.sub(r"\.(?=[iInN])", "", text)),
}
_TAG = "tag:yaml.org,2002:"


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
        _side.add_implicit_resolver(_TAG + _name, re.compile(f"^(?:{_pattern})$"), None)


class _Reader:
    """Turns nodes into dicts, lists and scalars. Aliases are copied out, within the limits of a config."""

    values = characters = 0

    def read(self, node: yaml.Node, path: tuple[str, ...]) -> Any:
        self.values += 1
        self.characters += len(node.value)
        if self.values > MAX_VALUES or self.characters > 2 * MAX_CHARACTERS or len(path) > MAX_DEPTH:
            raise _mistake(
                node,
                path,
                f"with its aliases written out, the config passes the limit of {MAX_VALUES} values, "
                f"{2 * MAX_CHARACTERS} characters or {MAX_DEPTH} levels. Use fewer.",
            )
        kind = node.tag.removeprefix(_TAG)
        if kind == "seq" and isinstance(node, yaml.SequenceNode):
            for entry in node.value[:-1] if node.flow_style else ():
                _check_uncut(entry, path)
            return [self.read(entry, (*path, str(k))) for k, entry in enumerate(node.value)]
        if kind == "map" and isinstance(node, yaml.MappingNode):
            return self.mapping(node, path)
        if isinstance(node, yaml.ScalarNode):
            if kind == "str":
                return node.value
            if kind in _CONVERTERS and re.fullmatch(_SCALARS[kind], node.value):
                return _CONVERTERS[kind](node.value)
        raise _mistake(node, path, f"the YAML tag {node.tag} is not allowed. Use plain values.")

    def mapping(self, node: yaml.MappingNode, path: tuple[str, ...]) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _mistake(key, path, "a key must be a name. Look for a stray bracket.")
            inner = (*path, key.value)
            if node.flow_style:
                _check_uncut(value, inner)
                if value.value == "" and not value.style:
                    remedy = "Put a space after each colon, and write decimals with a point."
                    raise _mistake(key, inner, f"this key has no value. {remedy}")
            content = self.read(value, inner)
            if key.tag == _TAG + "merge" and isinstance(content, dict):
                merged |= content
            elif key.value in own:
                raise _mistake(key, inner, "this key is repeated. Keep one.")
            else:
                own[key.value] = content
        return merged | own


def _mistake(node: yaml.Node, path: tuple[str, ...], problem: str) -> InputError:
    return InputError(f"{'.'.join(path[:8]) or 'the top'} (line {node.start_mark.line + 1}): {problem}")


def _check_uncut(node: yaml.Node, path: tuple[str, ...]) -> None:
    if isinstance(node, yaml.ScalarNode) and not node.style and node.value.count("(") > node.value.count(")"):
        raise _mistake(
            node,
            path,
            f"{node.value!r:.60} ends in an open bracket. Inside {{...}} and [...] a comma ends a value, "
            "so put quotes round a formula that has one.",
        )


def parse(text: str) -> Any:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"it is longer than {MAX_CHARACTERS} characters, the limit for a config.")
    try:
        # Text copied from a page or a PDF brings no-break spaces and typeset minus signs.
        root = yaml.compose(text.replace("\u00a0", " ").replace("\u2212", "-"), _Loader)
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(
            f"{place}this is not valid YAML ({problem}). Indent with spaces, and put single quotes round "
            "a formula that has commas or brackets, or a path that has backslashes."
        ) from None
    return None if root is None else _Reader().read(root, ())


def plain(value: Any) -> Any:
    """A copy of a config made in Python, in the types that `parse` gives."""
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def dump(tree: Any) -> str:
    return yaml.dump(
        tree, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110
    )


def read_document(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            raw = file.read(4 * MAX_CHARACTERS + 8)
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}).") from None
    return parse(decode_text(raw, str(path)))


def is_config(path: Path, sections: Iterable[str]) -> bool:
    """A file of another name is one if a line opens one of these sections. Otherwise it holds data."""
    if path.suffix.lower() in (".yaml", ".yml"):
        return True
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD).replace(b"\0", b"").decode("ascii", "ignore")
    except OSError:  # reading it will say why
        return True
    opening = rf"""(?m)^[ {{]*["']?({"|".join(sections)})["']? *:"""
    return head.replace("\n", "").replace("\r", "").replace("\t", "").isprintable() and bool(
        re.search(opening, head)
    )


def shipped_configs() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def locate(config: str | Path) -> Path:
    """A file, or else the shipped config of that name."""
    path, shipped = Path(config), shipped_configs()
    if os.path.isfile(path):  # unlike Path.is_file, it never raises
        return path
    if str(config) in shipped:
        return shipped[str(config)]
    raise InputError(f"{config} is neither a file nor a shipped config. {suggest(path.stem, shipped)}")
