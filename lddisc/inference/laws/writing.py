"""Write a sum of terms in the formula language, and measure how long it is."""

import numpy as np

from lddisc.inference.laws.terms import (
    ALGEBRAIC,
    EXPONENT,
    EXPONENTIAL,
    GAUSSIAN,
    HARMONICS,
    PLUMMER,
    POWER,
    SHIFTED,
    SHIFTED_FORCE,
    SOFTENED,
    STEP,
    softening_order,
)

# Reaches the floor of the band even where terms partly cancel.
MOST_DIGITS = 10
# For each power of the scale a that may be printed in its place, how r / a or (r / a)^2 then reads.
_RATIO = {1: "r / {}", -1: "{} * r"}
_SQUARED_RATIO = {1: "(r / {})^2", 2: "r^2 / {}", -2: "{} * r^2"}
SCALE_SPELLINGS = {
    EXPONENTIAL: _RATIO,
    GAUSSIAN: _SQUARED_RATIO,
    ALGEBRAIC: _SQUARED_RATIO,
    STEP: {1: "(r < {})"},
    SHIFTED: {1: "(r + {})"},
    SHIFTED_FORCE: {1: "(r + {})"},
    PLUMMER: {1: "(r^2 + {}^2)", 2: "(r^2 + {})"},
}

# Length is counted in constants to be fitted, with a little more for each symbol to be read. By family:
FAMILY_LENGTH = np.array([1.0, 2.25, 2.5, 3.0, 2.0, 3.0, 3.0, 3.0])
POWER_LENGTH = 0.75
FACTOR_LENGTH = 0.25
HARMONIC_LENGTH = 0.25
DIGIT_LENGTH = 0.25


def significant(number: float, digits: int) -> float:
    return float(f"{number:.{digits}g}")


def form_length(sums: np.ndarray) -> np.ndarray:
    """The length of sums (..., T) before their digits are counted."""
    has_power = (sums["theta"][..., EXPONENT] != 0) & (softening_order(sums) == 0)
    # Terms with one power of r (r^0 too) read as one product, so that power counts once.
    p = sums["theta"][..., EXPONENT]
    repeated = np.tril(p[..., :, None] == p[..., None, :], -1).any(axis=-1)
    lengths = FAMILY_LENGTH[sums["family"]] + (POWER_LENGTH * has_power + FACTOR_LENGTH) * ~repeated
    return (lengths + HARMONIC_LENGTH * (sums["harmonic"] > 0)).sum(axis=-1)


def full_length(terms: np.ndarray, coefficients: np.ndarray) -> float:
    """The length of one rounded sum. An integer exponent costs no digits, and any other costs extra."""
    digits = sum(map(_digits, coefficients))
    for term in terms:
        p, log_scale = term["theta"]
        digits += 0 if p == round(p) else 1 + _digits(p)
        if term["family"] != POWER:
            digits += _digits(_shortest_spelling(term["family"], log_scale)[1])
    return float(form_length(terms) + DIGIT_LENGTH * digits)


def write(terms: np.ndarray, coefficients: np.ndarray) -> str:
    """The formula, with terms of one shape gathered into a product, and a positive term first if any."""
    groups: dict[tuple[str, str], list[tuple[float, str]]] = {}
    theta = terms["theta"]
    for index in np.lexsort((theta[:, 1], -theta[:, 0], terms["family"], terms["harmonic"])):
        harmonic = list(HARMONICS)[terms["harmonic"][index]]
        groups.setdefault(_shape(terms[index]), []).append((coefficients[index], harmonic))
    products = []
    for (above, below), members in groups.items():
        if len(members) == 1:
            coefficient, factor = members[0]
        else:
            coefficient, factor = 1.0, _sum([_product(c, [harmonic]) for c, harmonic in members])
            factor = f"({factor})" if above or below or len(groups) > 1 else factor
        products.append(_product(coefficient, [factor, above]) + below)
    return _sum(products)


def _shape(term: np.void) -> tuple[str, str]:
    """A factor, and a division to follow it; either may be empty."""
    family, (p, log_scale) = term["family"], term["theta"]
    factors = []
    if family != POWER:
        spelling, constant = _shortest_spelling(family, log_scale)
        inner = spelling.format(number_text(constant))
        if family in SOFTENED and family != ALGEBRAIC:
            base = inner if abs(p) == 1 else f"{inner}^{number_text(abs(p))}"
            if family == SHIFTED_FORCE:
                return ("", f" / (r * {base})") if p < 0 else (base, " / r")
            return ("", f" / {base}") if p < 0 else (base, "")
        if constant == 1 and family != STEP:
            inner = "r" if family == EXPONENTIAL else "r^2"
        if family == ALGEBRAIC:
            return f"(1 + {inner})^{number_text(p)}", ""
        factors.append(inner if family == STEP else f"exp(-{inner})")
    power = "r" if abs(p) == 1 else f"r^{number_text(abs(p))}"
    return " * ".join([power] * int(p > 0) + factors), f" / {power}" if p < 0 else ""


def _shortest_spelling(family: int, log_scale: float) -> tuple[str, float]:
    spellings = SCALE_SPELLINGS[family].items()
    options = [(text, significant(np.exp(power * log_scale), MOST_DIGITS)) for power, text in spellings]
    return min(options, key=lambda option: _digits(option[1]))


def _product(coefficient: float, factors: list[str]) -> str:
    factors = [number_text(abs(coefficient))] * int(abs(coefficient) != 1) + [
        text for text in factors if text
    ]
    return "-" * int(coefficient < 0) + (" * ".join(factors) or "1")


def _sum(products: list[str]) -> str:
    first, *rest = sorted(products, key=lambda text: text.startswith("-"))
    return first + "".join(f" - {text[1:]}" if text.startswith("-") else f" + {text}" for text in rest)


def number_text(number: float) -> str:
    if 1e-3 <= abs(number) < 1e6 or number == 0:
        return np.format_float_positional(number, trim="-")
    return np.format_float_scientific(number, trim="-", exp_digits=1).replace("+", "")


def _digits(number: float) -> int:
    """Significant digits; a factor of 1 is not written at all."""
    mantissa = np.format_float_scientific(abs(number), trim="-").partition("e")[0]
    return 0 if abs(number) == 1 else len(mantissa.replace(".", ""))
