"""exp, log and sine on lanes, to a few units in the last place. The C library's take one number at a time."""

from math import factorial, inf, nan, pi

from lddisc.compiler import lanes
from lddisc.compiler.compiled import inlined
from lddisc.compiler.lanes import Lanes, fma, less, where

# Split so that a whole multiple of each leading part is exact.
_LN2_HIGH, _LN2_LOW = 0.693359375, -2.1219444005469058e-4
_PI_HIGH, _PI_MIDDLE, _PI_LOW = 3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16

_LARGEST_ANGLE = 1e12  # beyond it an angle has too few digits left to have a sine

# Taylor series, highest power first, long enough for double precision on the reduced ranges.
_EXP = tuple(1 / factorial(k) for k in range(12, -1, -1))
_ATANH = tuple(2 / k for k in range(21, 0, -2))
_SINE = tuple((-1) ** (k // 2) / factorial(k) for k in range(21, 0, -2))


@inlined
def _horner(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    total = lanes.spread(coefficients[0])
    for k in range(1, len(coefficients)):
        total = fma(total, x, coefficients[k])
    return total


@inlined
def exp(x: Lanes) -> Lanes:
    held = lanes.minimum(710.0, lanes.maximum(-709.0, x))
    n = lanes.rint(held * 1.4426950408889634)
    rest = fma(n, -_LN2_LOW, fma(n, -_LN2_HIGH, held))
    # Adding 2^52 leaves n + 1023 in the low bits. The two ends of the range give 0 and infinity.
    return _horner(_EXP, rest) * lanes.shift_into_exponent(n + (2.0**52 + 1023))


@inlined
def log(x: Lanes) -> Lanes:
    mantissa = lanes.mantissa(x)
    halve = less(2.0**0.5, mantissa)
    m = where(halve, mantissa * 0.5, mantissa)
    n = lanes.biased_exponent(x) - 1023.0 + halve
    z = (m - 1.0) / (m + 1.0)
    value = fma(n, _LN2_HIGH, fma(n, _LN2_LOW, z * _horner(_ATANH, z * z)))
    return where(less(0.0, x), where(less(x, inf), value, x), where(lanes.equal(x, 0.0), -inf, nan))


@inlined
def sine(x: Lanes, half_turns: float) -> Lanes:
    """sin(x + half_turns * pi); half_turns = 0.5 gives the cosine."""
    n = lanes.rint(fma(x, 1 / pi, half_turns))
    k = n - half_turns
    rest = fma(k, -_PI_LOW, fma(k, -_PI_MIDDLE, fma(k, -_PI_HIGH, x)))
    odd = fma(lanes.floor(n * 0.5), -2.0, n)
    value = rest * _horner(_SINE, rest * rest) * fma(odd, -2.0, 1.0)
    return where(less(lanes.absolute(x), _LARGEST_ANGLE), value, nan)
