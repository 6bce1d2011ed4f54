import re

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from lddisc.inference.laws import find_law

MORSE = "20 * exp(-r / 2) / r - 40 * exp(-r / 0.5) / r"


def evaluate(formula, r, s=None):
    names = {"r": r, "s": s, "exp": np.exp, "cos": np.cos, "sin": np.sin}
    return eval(formula.replace("^", "**"), names) + np.zeros_like(r)


def random_spline(r, knots, rng):
    return CubicSpline(np.linspace(r.min(), r.max(), knots), rng.normal(size=knots))(r)


def learned(truth, low, high, accuracy, seed=0):
    """The arguments of find_law for a kernel with a smooth error and an honest band."""
    rng = np.random.default_rng(seed)
    r = np.linspace(low, high, 400)
    s = rng.uniform(-np.pi, np.pi, len(r)) if re.search(r"\bs\b", str(truth)) else None
    weight = r**2 * np.exp(-(((r - low) / (0.4 * (high - low))) ** 2))
    value = evaluate(truth, r, s) if isinstance(truth, str) else truth(r)
    band = accuracy * np.hypot(value, np.sqrt(np.average(value**2, weights=weight))) / np.sqrt(2)
    return r, s, value + random_spline(r, 15, rng) * band / 2, weight, band


@pytest.mark.parametrize(
    ("formula", "low", "high", "accuracy"),
    [
        ("(1 + r^2)^-0.25", 0.01, 35, 1e-7),
        ("(1 + r^2)^-0.25", 0.01, 35, 1e-3),
        (MORSE, 0.005, 5, 1e-3),
        (MORSE, 0.005, 5, 1e-5),
        ("10 * exp(-r / 2.8) / r - 40 * exp(-r / 1.4) / r", 0.05, 8, 1e-4),
        ("20 * exp(-r / 2.8) / r - 40 * exp(-r / 2) / r", 3, 8, 1e-7),
        ("990 / r^3", 46, 70, 1e-14),
        ("990 / r^3", 107.5, 108.9, 1e-4),
        ("2.96e-4 / r^3", 0.3, 1.5, 1e-6),
        ("1.327e20 / r^3", 4e10, 7e10, 1e-6),
        ("24 / r^8 - 48 / r^14", 0.9, 2.5, 1e-4),
        ("24 / r^8 - 48 / r^14", 0.9, 2.5, 1e-8),
        ("1 - 1 / r^2", 0.2, 3, 1e-2),
        ("1 - 2 * exp(-r)", 0.05, 5, 1e-3),
        ("-2.5", 0.1, 5, 1e-3),
        ("3 * r^0.37", 0.1, 5, 1e-4),
        ("exp(-3 * r)", 0.05, 2, 1e-6),
        ("exp(-r^2 / 2)", 0.05, 4, 1e-6),
        ("3 * exp(-(r / 0.002)^2) - exp(-r / 0.005)", 1e-4, 1e-2, 1e-5),
        ("0.5 + 2 * exp(-r / 0.7) - 0.3 / r^2", 0.2, 5, 1e-6),
        ("(1 + 0.1 * cos(s)) / r - 1 / r^2", 0.1, 3, 1e-4),
        ("(1 + 0.1 * cos(s)) / r - 1 / r^2", 1.35, 2.1, 1e-7),
        ("sin(s) / r", 0.1, 3, 5e-2),
        ("(1 + s) * (1 + r^2)^-1", 0.05, 5, 1e-5),
    ],
)
def test_a_known_law_is_printed_as_it_was_written(formula, low, high, accuracy):
    assert find_law(*learned(formula, low, high, accuracy)).formula == formula


@pytest.mark.parametrize("ramp_band", [0.5, 0])
def test_jumps_are_found_under_their_ramps(ramp_band):
    r = np.linspace(0.002, 2, 800)
    ramps = [np.clip((edge - r) / 0.006 + 0.5, 0, 1) for edge in (0.7071, 1)]
    band = 1e-4 + ramp_band * ((abs(r - 0.7071) < 0.004) + 0.1 * (abs(r - 1) < 0.004))
    law = find_law(r, None, 0.9 * ramps[0] + 0.1 * ramps[1], r**2 * np.exp(-(r**2)), band)
    edge = re.fullmatch(r"0.9 \* \(r < (.*)\) \+ 0.1 \* \(r < 1\)", law.formula)[1]
    assert float(edge) == pytest.approx(0.7071, abs=0.004)


def test_a_grid_in_r_and_s_serves_as_well_as_scattered_points():
    r, s = (axis.ravel() for axis in np.meshgrid(np.linspace(0.2, 3, 25), np.linspace(-3, 3, 10)))
    formula = "(1 + 0.1 * cos(s)) / r - 1 / r^2"
    assert find_law(r, s, evaluate(formula, r, s), r**2, np.zeros_like(r)).formula == formula


@pytest.mark.parametrize(("accuracy", "constant"), [(1e-6, "987.654"), (2e-4, "987.7"), (4e-2, "1000")])
def test_constants_get_the_digits_that_the_band_supports(accuracy, constant):
    r = np.linspace(1, 3, 200)
    value = 987.654321 / r**3
    assert find_law(r, None, value, r**2, accuracy * value).formula == f"{constant} / r^3"


def test_no_idle_term_is_left_in_a_law():
    r = np.linspace(1e-10, 3e-10, 200)
    formula = "1e-100 / r^8 - 2e-160 / r^14"
    assert find_law(r, None, evaluate(formula, r), np.ones_like(r), np.zeros_like(r)).formula == formula


def test_a_feature_that_never_varies_is_left_out():
    r = np.linspace(1, 3, 200)
    ones = np.ones_like(r)
    assert find_law(r, ones, 1 / r - 2, ones, 1e-4 * ones).formula == "1 / r - 2"


def test_misfit_and_tolerance_describe_the_printed_formula():
    r, _, value, weight, band = learned(MORSE, 0.005, 5, 1e-3)
    law = find_law(r, None, value, weight, band)
    norm = np.sqrt(weight @ value**2)
    assert law.misfit == pytest.approx(np.sqrt(weight @ (evaluate(law.formula, r) - value) ** 2) / norm)
    assert law.tolerance == pytest.approx(np.sqrt(weight @ band**2) / norm)


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_band_that_is_off_by_two_gives_the_same_law(factor):
    r, s, value, weight, band = learned(MORSE, 0.005, 5, 1e-4)
    assert find_law(r, s, value, weight, factor * band).formula == MORSE


@pytest.mark.parametrize("accuracy", [1e-1, 3e-2, 1e-2, 1e-5])
@pytest.mark.parametrize("knots", [6, 12])
def test_no_law_is_claimed_for_a_random_spline(knots, accuracy):
    rng = np.random.default_rng(knots)
    assert find_law(*learned(lambda r: random_spline(r, knots, rng), 0.1, 5, accuracy)) is None


def test_a_bump_outside_the_band_spoils_a_law():
    def bumped(r):
        return (1 + 1e-3 * np.sin(9 * r)) / r**3

    assert find_law(*learned(bumped, 1, 3, 1e-5)) is None
    assert find_law(*learned(bumped, 1, 3, 1e-2)).formula == "1 / r^3"


def test_nothing_is_claimed_when_the_data_say_nothing():
    r = np.linspace(1, 3, 200)
    ones = np.ones_like(r)
    assert find_law(*learned("1 / r", 1, 3, 0.3)) is None
    assert find_law(r, None, 0 * r, ones, 0 * r) is None
    assert find_law(r, None, 1e-9 / r, ones, 1e-8 * ones) is None
    assert find_law(r, None, 1 / r, 0 * r, 1e-3 * ones) is None
    assert find_law(r[:3], None, 1 / r[:3], ones[:3], 1e-3 * ones[:3]) is None


def test_points_without_weight_or_band_are_ignored():
    r, s, value, weight, band = learned("990 / r^3", 46, 70, 1e-5)
    value[:5], weight[:5], band[-5:] = 1e3, 0, np.inf
    assert find_law(r, s, value, weight, band).formula == "990 / r^3"


def test_arrays_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="one length"):
        find_law(np.ones(20), None, np.ones(20), np.ones(19), np.ones(20))


def test_a_polynomial_is_found_although_no_part_of_it_fits():
    r = np.linspace(0.05, 1.5, 200)
    law = find_law(r, None, -3 * (1.5 - r) ** 2, r**3, np.full(200, 1e-5))
    assert law.formula == "9 * r - 3 * r^2 - 6.75"


@pytest.mark.parametrize(
    ("formula", "low", "high", "accuracy"),
    [
        ("1 / (r * (r + 0.01)^2)", 0.005, 6, 1e-5),
        ("1 / (r * (r + 0.01)^2)", 0.5, 6, 1e-7),
        ("-1 / (r * (r + 0.01))", 0.005, 6, 1e-4),
        ("2.5 / (r * (r + 0.3)^3)", 0.05, 5, 1e-3),
        ("3 / (r + 0.2)^1.5", 0.05, 5, 1e-4),
        ("0.7 / (r + 0.05)^3", 0.05, 5, 1e-4),
        ("4 / (r + 2)", 0.1, 9, 1e-3),
        ("1 / (r^2 + 0.03^2)^1.5", 0.02, 5, 1e-4),
        ("2 / (r^2 + 0.01^2)^1.5", 0.1, 5, 1e-6),
        ("1 / (r * (r + 0.1)^2) - 0.5", 0.1, 5, 1e-6),
    ],
)
def test_a_softened_power_is_printed_as_it_was_written(formula, low, high, accuracy):
    assert find_law(*learned(formula, low, high, accuracy)).formula == formula


@pytest.mark.parametrize("formula", ["1 / r^3", "2 / r"])
@pytest.mark.parametrize("accuracy", [1e-2, 1e-5])
@pytest.mark.parametrize("seed", range(3))
def test_a_plain_power_gains_no_softening_from_a_band_that_is_too_narrow(formula, accuracy, seed):
    r, s, value, weight, band = learned(formula, 0.05, 5, accuracy, seed)
    law = find_law(r, s, value, weight, band / 2)
    assert law is None or "+" not in law.formula
