"""What a kernel does where the data end, against the closed forms that made the data."""

from dataclasses import asdict, replace
from types import SimpleNamespace

import numpy as np
import pytest

from lddisc.inference.regression.densities import Density
from lddisc.inference.regression.kernels import Kernel
from lddisc.model.expressions import R, compute
from lddisc.model.splines import Axis, Basis, Spline
from lddisc.stages.migrations import from_format_1

FAR_APART = np.array([[0.0, 0.0], [40.0, 0.0]])


def test_a_kernel_goes_on_by_its_formula_and_says_so(lab):
    model = lab.learn(lab.observe({"energy": "1 / (1 + r^2)^0.25"}))
    phi, r = model.kernel("energy"), np.array([0, 10, 40, 1e4])
    assert phi.ranges[0][1] < 6
    assert phi(r) == pytest.approx((1 + r**2) ** -0.25, rel=1e-9) and np.isinf(phi.band(r)).all()
    assert model.rates(FAR_APART)[0] == pytest.approx([40 * 1601**-0.25 / 2, 0])
    with pytest.warns(UserWarning, match="extrapolated by its formula: energy 100%"):
        model.simulate([0, 0.1], FAR_APART)


def test_with_no_formula_it_keeps_its_last_value_and_says_so(lab):
    model = lab.learn(lab.observe({"energy": "1 + 0.3 * sin(3 * r)"}))
    phi = model.kernel("energy")
    assert phi(40.0) == pytest.approx(1 + 0.3 * np.sin(3 * phi.ranges[0][1]), rel=0.02)
    with pytest.warns(UserWarning, match="extrapolated from its last sound value: energy 100%"):
        model.simulate([0, 0.1], FAR_APART)


@pytest.mark.slow
def test_each_member_of_a_family_goes_on_by_the_shared_formula(lab):
    kernels = {"energy": {on: {"a": "exp(-r)", "b": "3 * exp(-r)"} for on in "ab"}}
    data = lab.observe(kernels, N={"a": 4, "b": 4})
    model = lab.learn(data, parametric={"method": "joint"})
    found = [model.kernel("energy", "a", by)(12.0) for by in "ab"]
    assert found == pytest.approx(np.exp(-12) * np.array([1, 3]), rel=1e-4)


def steps_ending_in(last, without_a_fold, pairs):
    """Four constant pieces. One fold alone may have seen the last."""
    basis, values = Basis((Axis(np.arange(5.0), 0, smooth=False),)), np.array([1, 0.5, 0.3, last])
    replicates = np.repeat(values[:, None], 16, axis=1)
    replicates[-1, 0], counts = without_a_fold, np.repeat([1e4, 1e4, 1e4, pairs], 50)
    density = Density((np.linspace(0, 4, 201),), counts, counts)
    return Kernel(Spline(basis, values), Spline(basis, replicates), density)


@pytest.mark.parametrize(
    ("last", "without_a_fold", "pairs", "beyond"),
    [(-16, 0, 1, 0), (16, 0, 1, 0.3), (0.1, 0, 1, 0.1), (-16, -15.9, 1, -16), (-16, 0, 1e4, -16)],
)
def test_a_nearly_empty_cell_steers_nothing_unless_it_is_sure(last, without_a_fold, pairs, beyond):
    kernel = steps_ending_in(last, without_a_fold, pairs)
    assert kernel([3.5, 9.0]) == pytest.approx([last, beyond])
    assert compute(kernel.simulated, {R: np.array([0.5, 3.5])}) == pytest.approx([1, beyond])


def test_where_the_data_are_a_prediction_uses_the_kernel_as_fitted(lab):
    data = lab.observe({"energy": "0.3 * sin(3 * r) / (1 + r)"}, L=20, derivatives=True, noise={"v": 1e-3})
    model = lab.learn(data, basis={"family": "bspline", "degree": 7, "n": 10})
    gaps = data.x[:, :, None] - data.x[:, :, :, None]
    by_kernel = np.mean(model.kernel("energy")(np.linalg.norm(gaps, axis=-1))[..., None] * gaps, axis=3)
    assert np.linalg.norm(model.rates(data.x) - by_kernel) < 1e-2 * np.linalg.norm(by_kernel)


def test_the_empty_end_of_a_given_range_is_beyond_the_data(lab):
    data = lab.observe({"energy": "1 / (1 + r^2)^0.25"})
    model = lab.learn(data, basis={"family": "bspline", "degree": 3, "n": 80, "range": [0, 10]})
    assert model.kernel("energy")([8.0, 11.0]) == pytest.approx(np.array([65, 122]) ** -0.25, rel=1e-3)
    with pytest.warns(UserWarning, match="extrapolated by its formula: energy 100%"):
        model.simulate([0, 0.1], FAR_APART / 5)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("penalty", "terms"), [(0, {}), (1e-3, {}), (1, {}), (0, {"trap": {"over": "self", "along": "x"}})]
)
def test_nothing_but_the_data_steers_the_empty_end_of_a_range(lab, penalty, terms):
    """Neither a penalty's straight line, nor the constant that the kernel trades with a trap."""
    data = lab.observe({"energy": "1 + 0.3 * sin(3 * r)"}, derivatives=True)
    data = replace(data, x=data.x - data.x.mean(axis=2, keepdims=True))
    basis = {"family": "bspline", "degree": 3, "n": 60, "range": [0, 10], "penalty": penalty}
    phi = lab.learn(data, terms=terms, basis={"energy": basis}).kernel("energy")
    assert phi([7.0, 9.0]) == pytest.approx(phi(20.0))
    assert phi(20.0) == pytest.approx(phi(phi.spans[0][1]), abs=0.5)


def test_a_singular_factor_does_not_widen_what_counts_as_unseen():
    basis = Basis((Axis(np.array([0.01, 1.0, 2.0]), 1),), 4)
    spline, unseen = Spline(basis, np.ones(3)), Spline(basis, np.array([1.0, 0, 0]))
    density = Density((np.linspace(0.01, 2, 5),), np.ones(4), np.ones(4))
    kernel = Kernel(spline, Spline(basis, np.ones((3, 4))), density, None, unseen)
    assert np.isfinite(kernel.band([0.4, 0.6])[1]).tolist() == [False, True]


@pytest.mark.parametrize(("power", "left"), [(2, [0, 0, 1]), (0, [1, 0, 1])])
def test_format_1_loses_its_marks_on_a_singular_core_that_was_fitted(power, left):
    basis = Basis((Axis(np.array([0.01, 1.0, 2.0]), 1),), power)
    spline, unseen = (asdict(Spline(basis, np.array(own))) for own in ([0.3, 1, 0], [1.0, 0, 1]))
    old = {"kernels": None, "separate": None, "findings": {"explained": {}, "held_out": "runs"}}
    new = from_format_1(old | {"shape": {"spline": spline, "unseen": unseen}}, SimpleNamespace(terms={}))
    assert new["shape"]["unseen"]["coefficients"].tolist() == left
