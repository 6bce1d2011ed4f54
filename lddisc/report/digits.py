"""Numbers as text, with the digits that they deserve."""

import math
from collections.abc import Sequence

ERROR_DIGITS = 2
_MOST_DIGITS = 12  # beyond these lies round-off
_PLAIN = range(-3, 4)  # the powers of ten that are written without an exponent
_PERCENT_DECIMALS = 4
_LEAST_P = 1e-6  # the tail of a test says nothing of smaller ones


def _power(value: float, digits: int = _MOST_DIGITS) -> int:
    """Of ten, of the first digit once the value is rounded."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def last_place(value: float, digits: int) -> int:
    """The power of ten of the last of so many digits."""
    return _power(value, digits) - digits + 1


def to_place(place: int, *values: float) -> str:
    """A value, or a value ± its deviation, rounded to a power of ten. They share any exponent."""
    largest = max(map(abs, values))
    place = max(place, last_place(largest, _MOST_DIGITS))
    rounded = [round(float(value), -place) for value in values]
    power = _power(max(map(abs, rounded)) or 10.0 ** min(place + ERROR_DIGITS, 0))
    exponent = 0 if power in _PLAIN or place <= 0 < power else power
    text = " ± ".join(f"{value / 10.0**exponent:z.{max(exponent - place, 0)}f}" for value in rounded)
    return f"({text})e{exponent}" if exponent and values[1:] else text + f"e{exponent}" * bool(exponent)


def number(value: float, digits: int = 3) -> str:
    if isinstance(value, int) or abs(value) < 1e-300 or not math.isfinite(value):
        return f"{value:z.0f}"
    return to_place(last_place(value, digits), value)


def error(value: float) -> str:
    return number(value, ERROR_DIGITS)


def supported(value: float, doubt: float | None) -> str:
    """Down to the second digit of its standard error, or of half its interval."""
    if not (doubt and value and math.isfinite(value + doubt)):
        return number(value)
    return to_place(last_place(doubt, ERROR_DIGITS), value)


def with_deviation(value: float, deviation: float) -> str:
    if not math.isfinite(value + deviation):
        return f"{number(value)} ± {error(deviation)}"
    return to_place(last_place(deviation, ERROR_DIGITS), value, deviation)


def percentage(value: float) -> str:
    """With decimals enough to show how far it is from 0 and from 100. Only those two print as such."""
    gap = min(abs(value), abs(100 - value))
    if not gap or not abs(value) < 1000:
        return error(value) if gap else f"{value:z.0f}"
    if gap < (least := 10.0**-_PERCENT_DECIMALS):
        return error(value) if value < 50 else f"> {100 - least:.{_PERCENT_DECIMALS}f}"
    return f"{value:.{min(max(-last_place(gap, ERROR_DIGITS), 1), _PERCENT_DECIMALS)}f}"


def percent(share: float) -> str:
    return percentage(100 * share) + "%"


def roughly(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def p_value(p: float) -> str:
    return f"p < {_LEAST_P:g}" if p < _LEAST_P else f"p = {p:.{1 if p < 0.01 else 2}g}"


def vector(components: Sequence[float]) -> str:
    """Each component down to the third digit of the largest."""
    place = last_place(max(map(abs, components)), 3)
    return "(" + ", ".join(to_place(place, own) for own in components) + ")"
