"""The two ways in which lddisc fails on purpose. Each message says what to change."""

from collections.abc import Iterable
from difflib import get_close_matches


class LddiscError(Exception):
    """A failure that is shown as a message, never as a traceback."""

    exit_code = 1


class InputError(LddiscError, ValueError):
    """A bad config, data file, run directory or argument."""

    exit_code = 2


class ComputationError(LddiscError, RuntimeError):
    """Good input, but the work could not be done: a run blew up, or the disk is full."""


def suggest(name: object, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else all of them."""
    names = list(known)
    by_lower_case = {option.lower(): option for option in names}
    nearest = get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    shown = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return f"Choose from: {shown}." if names else "There is none to choose from."
