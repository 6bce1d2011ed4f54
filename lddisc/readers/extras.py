"""The optional libraries that some formats need."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType

from lddisc.errors import InputError


def optional_library(module: str, extra: str, need: str) -> ModuleType:
    """`need` is the start of a sentence, such as "a.xlsx is an Excel workbook"."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f'{need}, which needs {module.partition(".")[0]} ({error}). Run: pip install "lddisc[{extra}]"'
        ) from None


@contextmanager
def blaming_damage(path: Path, kind: str) -> Iterator[None]:
    """A damaged file makes other people's libraries raise almost anything."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path} is a damaged or cut-short {kind} file ({error}).") from None
