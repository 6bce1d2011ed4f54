"""Counts and lists in English."""

import re
from collections.abc import Sequence

_CHOICE = re.compile(r"(?<=\w)\((?P<ending>e?s)\)|\((?P<one>[\w ]+)\|(?P<many>[\w ]+)\)")


def counted(count: int, text: str) -> str:
    """The count, and then a text such as "jump(s) (was|were) left out" in its singular or its plural."""
    forms = ("one",) if count == 1 else ("ending", "many")
    return f"{count} " + _CHOICE.sub(lambda choice: "".join(choice[form] or "" for form in forms), text)


def listed(words: Sequence[str]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]] if words[1:] else words)
