"""Every operation of the compiled loop, in both of its layouts, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.special import erf

from lddisc.compiler.pipelining import stages_of
from lddisc.compiler.programs import common, translate
from lddisc.compiler.spline_tables import is_even
from lddisc.model.continuation import by_formula
from lddisc.model.expressions import ZERO, Node, R, S, apply, compute, leaf, substitute
from lddisc.model.formulas import Scope, build
from lddisc.model.splines import Axis, Basis, Spline
from lddisc.model.state import Group, Layout
from lddisc.simulation.evaluator import Evaluator
from tests.twins import Agents

LAYOUT = Layout(2, 2)
A, B = LAYOUT.nodes("own", "v")
SPECIAL = np.array([0, 1, -1, 0.5, -0.5, 1.5, 2.5, 1e-300, -1e-300, 1e300, -1e300, np.inf, -np.inf, np.nan])


@pytest.fixture(params=["eight copies", "eight pairs"])
def loop(request):
    """Computes results[type] for states (M, N, 4). An absent agent makes the loop list its pairs."""

    def run(results, states, types, box=None, cutoff=None):
        N = states.shape[1]
        if request.param == "eight pairs":
            states, types = np.concatenate([states, states[:, :1] * np.nan], axis=1), (*types, 0)
        group = Group(tuple(types), tuple(np.bincount(types).tolist()), box)
        return Evaluator(translate(results, LAYOUT, box, cutoff), group, 2, cutoff)(states)[:, :N]

    return run


@pytest.fixture
def on_values(loop):
    """Computes expressions of A and B for each pair of their values."""

    def run(nodes, a, b=0.0):
        a, b = np.broadcast_arrays(a, b)
        N = 50
        states = np.zeros((-(-len(a) // N) * N, 4))
        states[: len(a), 2], states[: len(a), 3] = a, b
        return loop([nodes], states.reshape(-1, N, 4), (0,) * N).reshape(len(states), -1)[: len(a)].T

    return run


FUNCTIONS = {
    name: getattr(np, name)
    for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan")
}
FUNCTIONS |= {"log10": np.log10, "abs": np.abs, "floor": np.floor, "ceil": np.ceil, "erf": erf}
BINARY = {
    "a + b": np.add,
    "a - b": np.subtract,
    "a * b": np.multiply,
    "a / b": np.divide,
    "a < b": np.less,
    "a <= b": np.less_equal,
    "a > b": np.greater,
    "a >= b": np.greater_equal,
    "a == b": np.equal,
    "a != b": np.not_equal,
    "a and b": np.logical_and,
    "a or b": np.logical_or,
    "not a": lambda a, b: np.logical_not(a),
    "min(a, b)": np.minimum,
    "max(a, b)": np.maximum,
    "atan2(a, b)": np.arctan2,
    "where(a, b, 3)": lambda a, b: np.where(a, b, 3),
    "2 * a + b": lambda a, b: 2 * a + b,
    "atan2(2, a)": lambda a, b: np.arctan2(2, a),
}


def of(formula):
    return build(formula, Scope({"a": A, "b": B}))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions(on_values, name):
    rng = np.random.default_rng(0)
    special = SPECIAL[np.abs(SPECIAL) != 1e300] if name in ("sin", "cos", "tan") else SPECIAL
    a = np.concatenate([rng.uniform(-1, 1, 200), rng.uniform(-30, 30, 200), special])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(on_values([of(f"{name}(a)")], a)[0], FUNCTIONS[name](a), 1e-13, 1e-307)


@pytest.mark.parametrize("formula", BINARY)
def test_operators(on_values, formula):
    a, b = (own.ravel() for own in np.meshgrid(SPECIAL, SPECIAL))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(on_values([of(formula)], a, b)[0], BINARY[formula](a, b) * 1.0, 1e-15)


def test_rounding_goes_to_even(on_values):
    np.testing.assert_array_equal(on_values([apply("rint", A)], SPECIAL)[0], np.rint(SPECIAL))


@pytest.mark.parametrize(
    ("name", "a"),
    [
        ("exp", np.linspace(-708, 709.4, 5000)),
        ("log", np.geomspace(2.3e-308, 1e304, 5000)),
        ("log", 1 + np.linspace(-1e-3, 1e-3, 999)),
        ("sin", np.geomspace(1e-300, 1, 999)),
        *((name, sign * np.geomspace(1, 1e8, 5000)) for name in ("sin", "cos") for sign in (1, -1)),
    ],
)
def test_elementary_functions_over_their_range(on_values, name, a):
    np.testing.assert_allclose(on_values([of(f"{name}(a)")], a)[0], getattr(np, name)(a), 1e-15)


def test_exp_saturates(on_values):
    assert on_values([of("exp(a)")], np.array([-1e4, -746, 710, 1e4]))[0].tolist() == [0, 0, np.inf, np.inf]


@pytest.mark.parametrize("p", [-7, -2.5, -1, 0, 0.25, 0.3, 0.75, 1.5, 2, 3, 12, 101, -100])
def test_powers(on_values, p):
    a = np.array([-2, -0.5, 0, 0.3, 1, 7.0])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(on_values([A**p], a)[0], a**p, 1e-13)


def random_axis(rng, degree, smooth):
    # Cells of very different widths, so that many fall into one bin of the look-up table.
    return Axis(0.2 + np.cumsum(10 ** rng.uniform(-5, 0, 12)), degree, smooth)


def design(axis, x):
    edges, p = axis.edges, axis.degree
    knots = np.concatenate(
        [[edges[0]] * p, edges if axis.smooth else np.repeat(edges, p + 1)[p : -p or None]]
    )
    return BSpline.design_matrix(np.clip(x, edges[0], edges[-1]), [*knots, *[edges[-1]] * p], p).toarray()


def points_on(rng, axis):
    inside = axis.edges[:-1] + rng.random((5, axis.cells)) * np.diff(axis.edges)
    return np.concatenate([inside.ravel(), axis.edges, np.nextafter(axis.edges, 0), [0.1, 50]])


def in_loop(spline):
    return substitute(spline.expression(), {R: A, S: B}.get)


@pytest.mark.parametrize("smooth", [True, False])
@pytest.mark.parametrize(("degree", "power"), [(0, 0), (1, 0), (2, 1), (3, 0), (5, 3), (9, 0)])
def test_splines(on_values, degree, power, smooth):
    rng = np.random.default_rng(degree)
    axis = random_axis(rng, degree, smooth)
    spline, r = Spline(Basis((axis,), power), rng.normal(size=axis.size)), points_on(rng, axis)
    expected = design(axis, r) @ spline.coefficients * (axis.edges[-1] / r) ** power
    assert on_values([in_loop(spline)], r)[0] == pytest.approx(expected, rel=1e-9, abs=1e-9)
    assert spline(r) == pytest.approx(expected, rel=1e-9, abs=1e-9)
    assert np.isnan(on_values([in_loop(spline)], np.array([np.nan]))).all() or degree == 0


@pytest.mark.parametrize("smooth", [True, False])
@pytest.mark.parametrize("degrees", [(0, 1), (1, 0), (1, 1), (1, 3), (3, 2), (2, 0), (5, 5), (1, 9)])
def test_surfaces(on_values, degrees, smooth):
    rng = np.random.default_rng(degrees)
    axes = tuple(random_axis(rng, degree, smooth) for degree in degrees)
    basis = Basis(axes, 1)
    spline = Spline(basis, rng.normal(size=basis.shape))
    r, s = (rng.choice(points_on(rng, axis), 400) for axis in axes)
    expected = np.einsum("ka,ab,kb->k", design(axes[0], r), spline.coefficients, design(axes[1], s))
    assert on_values([in_loop(spline)], r, s)[0] == pytest.approx(expected * axes[0].edges[-1] / r, abs=1e-9)


@pytest.mark.parametrize("smooth", [True, False])
def test_splines_of_one_argument_share_a_search(on_values, smooth):
    rng = np.random.default_rng(0)
    axes = [random_axis(rng, degree, smooth) for degree in (0, 1, 3, 5)]
    splines = [Spline(Basis((axis,)), rng.normal(size=axis.size)) for axis in axes]
    r, nodes = np.concatenate([points_on(rng, axis) for axis in axes]), list(map(in_loop, splines))
    np.testing.assert_allclose(on_values(nodes, r), [own(r) for own in splines], atol=1e-9)
    ((routine, *_),) = translate([nodes], LAYOUT, None, None).parts
    assert [step[0] for step in routine.steps].count("locate") == 1


@pytest.mark.parametrize("bound", [0.1, 1.0, 2**0.5, 271.3])
def test_a_distance_is_compared_by_its_square_to_the_last_bit(on_values, bound):
    a, b = bound * (1 + 2.0**-53 * np.arange(-16, 16)), np.zeros(32)
    found = on_values([apply("less", apply("sqrt", A * A + B * B), bound)], a, b)[0]
    np.testing.assert_array_equal(found, np.sqrt(a * a) < bound)


def test_what_depends_on_one_agent_leaves_the_loop_over_pairs(loop):
    rng = np.random.default_rng(0)
    types, states = rng.integers(0, 2, 30), rng.uniform(1, 3, (9, 30, 4))
    states[..., 3] = states[:, :1, 3]
    own, other, turn = (leaf(end, ("v", 0)) for end in ("i", "j", "delta"))
    total = leaf("i", Node("sum", (other, other)))
    body = apply("log", other) * apply("sin", turn) / apply("sqrt", own) + apply("cos", turn) * total**-2
    results = [[Node("sum", (body * common(leaf("i", ("v", 1))),) * 2)]] * 2
    plan = translate(results, LAYOUT, None, None)
    in_pairs = {step[0] for routine, pair_list, _ in plan.parts if pair_list < 4 for step in routine.steps}
    assert in_pairs.isdisjoint({"log", "sin", "cos", "sqrt"})
    v_i, v_j, others = states[..., 2, None], states[:, None, :, 2], ~np.eye(30, dtype=bool)
    sums = np.sum(v_j * others, axis=2, keepdims=True)
    each = np.log(v_j) * np.sin(v_j - v_i) / np.sqrt(v_i) + np.cos(v_j - v_i) / sums**2
    expected = np.sum(each, axis=2, where=others) * states[..., 3]
    np.testing.assert_allclose(loop(results, states, types.tolist())[..., 0], expected, atol=1e-12)


def test_a_small_sine_keeps_its_digits_where_they_matter(loop):
    turn, states = leaf("delta", ("v", 0)), np.array([[[0, 0, 1, 0], [1, 0, 1 + 1e-14, 0]]])
    assert loop([[Node("sum", (apply("sin", turn) / turn,))]], states, [0, 0]) == pytest.approx(1, rel=1e-15)


@pytest.mark.parametrize("degree", [0, 1, 3])
def test_joined_pieces_have_no_jumps(degree):
    axis = Axis(np.array([0, 1, 1.5, 4]), degree, smooth=False)
    pieces = Spline(Basis((axis,)), np.random.default_rng(0).normal(size=axis.size))
    joined, edges = pieces.continuous(), axis.edges[1:-1]
    assert joined(edges - 1e-9) == pytest.approx(joined(edges + 1e-9), abs=1e-7)
    assert joined([-1, 9]) == pytest.approx(pieces([0, 4]))


@pytest.mark.parametrize(("box", "cutoff"), [(None, None), (None, 1.0), ((3, 0), None), ((3, 2.5), 1.2)])
def test_sums_and_maxima_over_neighbours(loop, box, cutoff):
    rng = np.random.default_rng(0)
    types, states = rng.integers(0, 2, 40), rng.uniform(-3, 3, (9, 40, 4))
    r, dx, own, other = LAYOUT.distance, leaf("delta", ("x", 0)), leaf("i", ("v", 0)), leaf("j", ("v", 1))
    results = [
        [Node("sum", (dx * r, dx * r)), Node("sum", (own * other, ZERO)) + A, Node("greatest", (other, -r))],
        [Node("sum", (dx * r, -dx)), B, Node("greatest", (own * r, other))],
    ]
    for state, found in zip(states, loop(results, states, types.tolist(), box, cutoff), strict=True):
        a = Agents(state[:, :2], state[:, 2:], state[:, 0], types, np.array(box or 0))
        near, kind = a.others & (a.r < (cutoff or np.inf)), 2 * a.on + a.by
        gap, v_i, v_j = a.dx[..., 0], a.v[:, None, 0], a.v[None, :, 1]
        expected = [
            np.sum(np.where(kind == 3, -gap, gap * a.r), axis=1, where=near),
            np.sum(v_i * v_j, axis=1, where=near & (kind == 0)) + a.v[range(40), types],
            np.max(np.choose(kind, [v_j, -a.r, v_i * a.r, v_j]), axis=1, where=near, initial=-np.inf),
        ]
        np.testing.assert_allclose(found.T, expected, atol=1e-12)


LEAVES = ("x_i[0]", "x_j[0]", "(x_j[1] - x_i[1])", "(v_i[0] - v_j[0])", "v_j[1]", "r", "0", "1", "2", "0.7")
SHAPES = (
    *("({} + {})", "({} - {})", "({} * {})", "(-{})", "(-{} * -{})", "({} / (1 + {}**2))", "({} / -4)"),
    *("sin({})", "cos({})", "tanh({})", "abs({})", "erf({})", "exp(-{}**2)", "log(1 + abs({}))"),
    *("({}**3)", "((1 + abs({}))**-1.25)", "((2 + sin({}))**cos({}))", "min({}, {})", "max({}, {})"),
    *("where({} < 0.123, {}, {})", "where(r > 1, -{}, 0)", "where(-1.3 < {} <= 1.1, -{}, -{})"),
)


def random_formula(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        return str(rng.choice(LEAVES))
    shape = str(rng.choice(SHAPES))
    return shape.format(*(random_formula(rng, depth - 1) for _ in range(shape.count("{}"))))


@pytest.mark.slow_after(3)
@pytest.mark.parametrize("seed", range(5))
def test_random_formulas_keep_their_value(loop, seed):
    rng = np.random.default_rng(seed)
    formulas, state = [random_formula(rng, 4) for _ in range(30)], rng.normal(size=(5, 4))
    pair = {f"{name}_{end}": LAYOUT.nodes(end, name) for name in "xv" for end in "ij"} | {
        "r": LAYOUT.distance
    }
    sums = [build(f"sum({formula})", Scope(neighbours=[Scope(pair)])) for formula in formulas]
    found = loop([sums], state[None], (0,) * 5)[0]
    expected, in_numpy = np.zeros((2, *found.shape))
    for i, j in zip(*np.nonzero(1 - np.eye(5)), strict=True):
        names = FUNCTIONS | {"where": np.where, "x_i": state[i, :2], "x_j": state[j, :2]}
        names |= {"v_i": state[i, 2:], "v_j": state[j, 2:], "r": np.linalg.norm(state[i, :2] - state[j, :2])}
        expected[i] += [eval(formula, names) for formula in formulas]
        ends = {"i": state[i], "j": state[j], "delta": state[j] - state[i]}
        leaves = {
            leaf(end, field): own[k] for end, own in ends.items() for k, field in enumerate(LAYOUT.fields)
        }
        in_numpy[i] += [compute(node.args[0] if node.args else node, leaves) for node in sums]
    np.testing.assert_allclose(found, expected, 1e-9, 1e-11)
    np.testing.assert_allclose(in_numpy, expected, 1e-9, 1e-11)


def test_a_quotient_stays_exact_where_its_last_bit_matters(on_values):
    a = np.random.default_rng(0).uniform(0.1, 10, 200)
    formulas = (
        "floor(a / b)",
        "a / b == 1",
        "asin(a^2 / sqrt(a^2 + (a - b)^2)^2)",
        "2 / b + 3 / sqrt(a^2 + (a - b)^2)",
    )
    found = on_values(list(map(of, formulas)), a, a)
    np.testing.assert_array_equal(found[:3], np.outer([1, 1, np.pi / 2], a > 0))
    np.testing.assert_allclose(found[3], 5 / a, 1e-15)


def test_powers_of_one_exponential(on_values):
    a = np.linspace(-3, 30, 200)
    found = on_values(list(map(of, ("exp(-2 * a)", "exp(-a / 2)", "exp(a)", "exp(-0.75 * a)"))), a)
    np.testing.assert_allclose(found, np.exp(np.outer([-2, -0.5, 1, -0.75], a)), 1e-14)


def test_a_deep_formula_is_cut_into_few_stages(on_values):
    node, a = A, np.linspace(0, 1, 100)
    expected = a
    for _ in range(30):
        node, expected = apply("sqrt", node * node + B), np.sqrt(expected**2 + 0.5)
    np.testing.assert_allclose(on_values([node], a, 0.5)[0], expected, 1e-14)
    assert len(stages_of(translate([[node]], LAYOUT, None, None).parts[0][0])) == 4


def test_a_spline_on_a_very_narrow_axis(on_values):
    spline = Spline(Basis((Axis(1e-303 * np.arange(4.0), 0),)), np.array([3.0, 4, 5]))
    assert on_values([in_loop(spline)], 1e-303 * np.array([-1, 0.5, 1.5, 2.5, 9]))[0].tolist() == [
        3,
        3,
        4,
        5,
        5,
    ]


def test_a_formula_takes_over_beyond_a_spline_where_it_is_a_number(on_values):
    axes = (Axis(np.array([1.0, 2.0]), 1), Axis(np.array([-1.0, 1.0]), 1))
    spline = Spline(Basis(axes), np.full((2, 2), 7.0))
    node = by_formula(spline.expression(), [(1, 2), (-1, 1)], apply("log", R) + S)
    a, b = np.random.default_rng(0).uniform(-1, 3, (2, 3000))
    a[:200], b[:200] = 1.5, 0  # whole turns of the loop need no formula
    excess = np.maximum(np.abs(a - 1.5) - 0.5, np.abs(b) - 1)
    with np.errstate(invalid="ignore"):
        expected = np.where((excess > 0) & (a > 0), np.log(a) + b, 7)
    (found,), is_clear = (
        on_values([substitute(node, {R: A, S: B}.get)], a, b),
        (excess <= 0) | (excess > 1e-3),
    )
    assert found[is_clear] == pytest.approx(expected[is_clear], rel=1e-13, abs=1e-14)
    assert found == pytest.approx(compute(node, {R: a, S: b}), rel=1e-12, abs=1e-14)


@pytest.mark.parametrize("degree", [1, 3])
def test_even_cells_are_found_by_division(on_values, degree):
    rng, axis = np.random.default_rng(degree), Axis(np.linspace(0.3, 7.1, 38), degree)
    spline = Spline(Basis((axis,)), rng.normal(size=axis.size))
    r = np.concatenate([axis.edges, np.nextafter(axis.edges, 0), rng.uniform(-1, 9, 500), [np.nan]])
    expected = BSpline(axis.knots, spline.coefficients, degree)(np.clip(r, 0.3, 7.1))
    assert is_even(axis)
    assert on_values([in_loop(spline)], r)[0] == pytest.approx(expected, abs=1e-12, nan_ok=True)
