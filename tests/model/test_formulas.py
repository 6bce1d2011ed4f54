import math
import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from lddisc.errors import InputError
from lddisc.model.expressions import R, compute, leaf
from lddisc.model.formulas import Scope, build, names_in

PARAMETERS = {
    "a": 2,
    "b": "a + r",
    "lambda": 3,
    "λ": 4,
    "µ": 5,
    "ℓ": 6,
    "l": 7,
    "u": "[3, 4]",
    "p": "q",
    "q": "p",
}


def value(formula, parameters=PARAMETERS):
    return float(compute(build(formula, Scope({"r": R}, parameters)), {R: 0.5}))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-a^2", -4),
        ("a^3^2", 512),
        ("a ** -r", 2**-0.5),
        ("1 + 2 * r^-2", 9),
        ("1e-8 * b", 2.5e-8),
        ("  a\n + 1", 3),
        ("1000 * lambda + 100 * λ + 10 * µ + ℓ - l", 3449),
        ("norm(u) + dot(u, [1, r]) + (2 * u)[1]", 18),
        ("a × 3 – a·r", 5),
        ("0 < r < 1", 1),
        ("0 < r < 0.4", 0),
        ("-7 * r % 2", 0.5),
        ("wrap(8 * r)", 4 - 2 * math.pi),
        ("wrap(pi)", -math.pi),
        ("sign(-r) + pow(r, 2)", -0.75),
        ("where(r > 1, log(r - 1), 2)", 2),
    ],
)
def test_meaning(formula, expected):
    assert value(formula) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("r.__class__", "not allowed"),
        ("np.exp(r)", "bare name"),
        ("__import__('os')", "'__import__' is unknown"),
        ("import os", "Cannot read"),
        ("(lambda: 1)()", "Cannot read"),
        ("[r for r in u]", "not allowed"),
        ("(z := 1)", "not allowed"),
        ("'text'", "not allowed"),
        ("True", "not allowed"),
        ("2j", "not allowed"),
        ("exp(x=r)", "not allowed"),
        ("exp(*u)", "not allowed"),
        ("u[-1]", "not allowed"),
        ("u[True]", "not allowed"),
        ("u[2]", r"Use \[0\] to \[1\]"),
        ("r // 2", "not allowed"),
        ("1 if r else 0", r"where\(condition"),
        ("0,5 * r", "with a point"),
        ("2r", r"products with '\*'"),
        ("a(1 + r)", r"needs its '\*'"),
        ("", "Cannot read"),
        ("sqr(r)", "Did you mean 'sqrt'"),
        ("lamda", "Did you mean 'lambda'"),
        ("min(r)", "takes 2"),
        ("u + [1, 2, 3]", "different lengths"),
        ("sum(r)", "belongs in a force"),
        ("p", "p -> q -> p"),
        ("r # cut", "comment"),
        ("r / 0", "infinite"),
        ("sqrt(-1)", "undefined"),
        ("9^9^9^9", "huge power"),
        pytest.param("9" * 400, "infinite", id="digits"),
        pytest.param("r" + "+r" * 2000, "limit is 4000", id="long"),
        pytest.param("r" + "+r" * 1900, "nested|Cannot read", id="chain"),
        pytest.param("-" * 3000 + "r", "nested|Cannot read", id="signs"),
        pytest.param("(" * 1000 + "r" + ")" * 1000, "Cannot read", id="brackets"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(InputError, match=message):
        value(formula)


def test_parameters_that_double_at_each_level_cost_only_their_text():
    doubling = {"p0": "r"} | {f"p{k + 1}": f"p{k} + p{k}" for k in range(500)}
    assert value("p60", doubling) == 2**59
    with pytest.raises(InputError, match="nested more than"):
        value("p500", doubling)


def test_size_is_limited_across_parameters():
    wide = {f"p{k}": "+".join([f"w * {k}"] * 50) for k in range(50)} | {"w": str([1] * 100)}
    with pytest.raises(InputError, match="operations"):
        value("+".join(wide), wide)


def test_names_leave_out_functions():
    assert sorted(names_in("exp(-a * lambda) + sum(exp)")) == ["a", "exp", "lambda"]


def test_equal_expressions_are_one_node_in_every_thread_and_after_pickling():
    with ThreadPoolExecutor(4) as pool:
        lists = list(pool.map(lambda _: [leaf("name", k) * R for k in range(2000)], range(4)))
    assert all(own == lists[0] for own in lists)
    assert pickle.loads(pickle.dumps(lists[0][7])) is lists[0][7]


def test_a_mangled_formula_is_a_value_or_a_message():
    rng, refused = random.Random(0), 0
    pieces = [
        *"()[],.^*/-+<>=:;'\"\\ \n\t\0_%&|!@{}0é²\ud800",
        "lambda",
        "u",
        "1e999",
        " not ",
        " in ",
        "sum(",
    ]
    for _ in range(2000):
        text = "where(0 < r <= a, norm(u * [1, b])^-2.5, lambda * u[0]) / (1 + exp(-r))"
        for _ in range(rng.randint(1, 3)):
            k = rng.randrange(len(text))
            text = text[:k] + rng.choice(["", rng.choice(pieces)]) + text[k + rng.randint(0, 3) :]
        try:
            build(text, Scope({"r": R}, PARAMETERS))
        except InputError:
            refused += 1
    assert 1000 < refused < 2000
