import math

import pytest

from lddisc.report.digits import error, number, percent, supported, vector, with_deviation
from lddisc.report.tables import gather


@pytest.mark.parametrize(
    ("style", "values", "text"),
    [
        (number, [1.9], "1.90"),
        (number, [0.99996], "1.00"),
        (number, [1234.5], "1230"),
        (number, [-123456.0], "-1.23e5"),
        (number, [123456], "123456"),
        (error, [9.97e-5], "1.0e-4"),
        (error, [math.inf], "inf"),
        (supported, [1988383.4, 82], "1988383"),
        (supported, [1.98838e30, 8.2e25], "1.988380e30"),
        (supported, [2 / 3, 1e-30], "0.666666666667"),
        (supported, [2 / 3, math.inf], "0.667"),
        (with_deviation, [6.74e-5, 4.4e-6], "(6.74 ± 0.44)e-5"),
        (with_deviation, [0.018, 2.5e-4], "0.01800 ± 0.00025"),
        (with_deviation, [-1e-9, 0.0996], "0.00 ± 0.10"),
        (percent, [0.0471107], "4.7%"),
        (percent, [-0.00123], "-0.12%"),
        (percent, [0.99987], "99.987%"),
        (percent, [1 - 1e-9], "> 99.9999%"),
        (percent, [1.0], "100%"),
        (percent, [-5e6], "-5.0e8%"),
        (vector, [(-1.4612, 0.00311, 0.257)], "(-1.46, 0.00, 0.26)"),
    ],
)
def test_a_number_has_the_digits_that_it_deserves(style, values, text):
    assert style(*values) == text


@pytest.mark.parametrize(
    ("name", "row", "texts"),
    [
        ("masses", {"estimate": 0.3299803, "standard error": 1.41e-5}, ["0.329980", "1.4e-5"]),
        ("constants", {"estimate": 2.34567, "low": 1.1111, "high": 3.5802}, ["2.3", "1.1", "3.6"]),
        ("forecasts", {"ratio": 0.66666, "low": None, "high": None}, ["0.667", "n/a", "n/a"]),
        ("kernels", {"functions": 9, "r from": 107.476, "r to": 108.939}, ["9", "107.5", "108.9"]),
        ("explained", {"motion": 0.219837}, ["22.0%"]),
    ],
)
def test_a_cell_takes_its_digits_from_its_row(name, row, texts):
    (table,) = gather([{"tables": {name: {"a": row}}}])
    assert table.lines()[1] == ["a", *texts]
