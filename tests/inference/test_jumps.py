"""The places of jumps, from data that SciPy or a plain sum has made."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lddisc
from lddisc.model.splines import Axis

FIRST = {"dynamics": {"order": 1}, "kernels": {"energy": "unknown"}}


def pulls(phi, x):
    gaps = x[..., None, :, :] - x[..., None, :]
    return np.mean(phi(np.linalg.norm(gaps, axis=-1), gaps)[..., None] * gaps, axis=-2)


def breaks(model, axis=0):
    return model.kernel(model.terms[0]).spline.basis.axes[axis].breaks


def from_snapshots(phi, config=FIRST, frames=60):
    x = np.random.default_rng(0).uniform(0, 3, (8, frames, 8, 2))
    return lddisc.learn(config, np.arange(frames), x, v=pulls(phi, x))


@pytest.mark.slow
def test_crossings_place_a_jump_far_within_the_gap_between_pairs():
    def rates(_, y):
        return pulls(lambda r, _: np.where(r < 1.2345678, 1, 0.25), y.reshape(-1, 2)).ravel()

    t, starts = np.linspace(0, 2, 300), np.random.default_rng(0).uniform(0, 3, (12, 12))
    x = [solve_ivp(rates, (0, 2), own, t_eval=t, rtol=1e-11, atol=1e-12).y.T for own in starts]
    model = lddisc.learn(FIRST, t, np.reshape(x, (12, 300, 6, 2)))
    assert breaks(model) == pytest.approx([1.2345678], abs=2e-7)
    assert model.kernel("energy")([1.234567, 1.234569]) == pytest.approx([1, 0.25], rel=1e-5)
    assert "(r < 1.23456" in model.summary()["laws"][0]


@pytest.mark.slow
def test_a_small_jump_beside_a_large_one_and_a_band_that_holds_between_the_pairs():
    def phi(r, _=None):
        return np.exp(-r) * (r < 2) + 0.01 * (r < 0.8)

    model = from_snapshots(phi)
    assert breaks(model) == pytest.approx([0.8, 2], abs=3e-4)
    r = 2 + np.linspace(-5e-4, 5e-4, 401)
    low, high = model.kernel("energy").band(r)
    assert np.all((low - 1e-6 <= phi(r)) & (phi(r) <= high + 1e-6))
    assert np.ptp(model.kernel("energy").band([1.99, 2.01]), axis=0).max() < 1e-5


@pytest.mark.slow
def test_a_jump_in_the_second_variable():
    config = {
        "dynamics": {"order": 1, "features": {"energy": "x_j[0] - x_i[0]"}},
        "kernels": FIRST["kernels"],
    }
    model = from_snapshots(lambda r, gaps: (3 - r) * (gaps[..., 0] > 0.4), config, frames=10)
    assert breaks(model, 1) == pytest.approx([0.4], abs=3e-3) and not len(breaks(model))


def test_a_steep_slope_is_no_jump():
    assert not len(breaks(from_snapshots(lambda r, _: np.tanh((1.3 - r) / 0.02))))


def test_a_pair_that_is_pushed_onto_a_jump_from_both_sides_comes_to_rest_there():
    model = from_snapshots(lambda r, _: np.where(r < 1, -1.0, 1.0))
    assert breaks(model) == pytest.approx([1], abs=1e-3) and "(r < 1)" in model.summary()["laws"][0]
    x = model.simulate([0, 5], [[0, 0], [2, 0]]).x[0, -1]
    assert x[1, 0] - x[0, 0] == pytest.approx(1, abs=2e-3)


def test_the_cells_of_an_axis_far_from_0_are_no_breaks():
    for origin, width in (1.7e9, 1), (1.7e12, 10):
        assert not len(Axis(origin + np.linspace(0, width, 1000), 1).breaks)
    axis = Axis(1.7e9 + np.array([0.0, 10]), 3).broken(np.array([1.7e9 + 4])).with_break_at(1.7e9 + 5)
    assert axis.breaks.tolist() == [1.7e9 + 5] and axis.size == 8


@pytest.mark.slow
def test_a_singular_kernel_with_an_empty_core_and_one_pair_deep_within_it():
    def phi(r, _=None):
        return (r > 0.1) / np.maximum(r, 0.1) ** 3

    x = np.random.default_rng(1).uniform(0, 3, (8, 60, 16, 2))
    x[-1, 7, 1] = x[-1, 7, 0] + 1e-5
    model, r = lddisc.learn(FIRST, np.arange(60), x, v=pulls(phi, x)), np.array([0.11, 0.5, 3])
    assert model.kernel("energy")(r) == pytest.approx(phi(r), rel=1e-6)
