"""Terms whose kernels the data pin down only with care."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lddisc

T = np.linspace(0, 10, 300)


def test_a_kernel_of_the_time_from_noisy_positions():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4, 1, 5, 1)) - np.cos(T)[:, None, None] + 1e-3 * rng.normal(size=(4, 300, 5, 1))
    config = {"dynamics": {"order": 1}, "terms": {"wind": {"over": "self", "of": "t", "along": 1}}}
    kernel, t = (
        lddisc.learn(config | {"learning": {"refine": False}}, T, x).kernel("wind"),
        np.linspace(1, 9, 30),
    )
    np.testing.assert_allclose(kernel(t), np.sin(t), atol=0.01)


def test_a_coupling_that_could_hide_a_constant_has_none():
    rates = np.array([0.5, 1.0, 1.8])

    def run(start):
        return solve_ivp(
            lambda _, x: rates + 0.2 * np.sin(x - x[:, None]).sum(axis=1),
            (0, 10),
            start,
            "DOP853",
            T,
            rtol=1e-11,
        ).y.T

    x = np.array([run(start) for start in np.random.default_rng(0).uniform(0, 7, (8, 3))])[..., None]
    config = {
        "dynamics": {"order": 1, "parameters": {"lead": "wrap(x_j - x_i)"}},
        "terms": {"rate": {"over": "self", "along": 1}, "pull": {"of": "lead", "along": 1, "shared": True}},
    }
    with pytest.warns(UserWarning, match="can hardly tell") as caught:
        model = lddisc.learn(config, T, x, types=list("abc"))
    assert len(caught) == 1
    np.testing.assert_allclose([model.kernel("rate", on)() for on in "abc"], rates, rtol=1e-3)
    lead = np.linspace(-3, 3, 13)
    np.testing.assert_allclose(model.kernel("pull")(lead), 0.2 * np.sin(lead), atol=2e-4)


def test_a_kernel_of_the_place_on_a_ring_must_repeat_with_it():
    x = np.random.default_rng(0).uniform(-30, 30, (8, 20, 4, 1))
    v, term = 1 + np.sin(np.pi * x / 5), {"over": "self", "along": 1}
    config = {"dynamics": {"order": 1, "parameters": {"place": "x % 10"}}}
    with pytest.raises(lddisc.InputError, match=r"terms\.flow\.of: in a periodic box"):
        lddisc.learn(config | {"terms": {"flow": term | {"of": "x"}}}, T[:20], x, v=v, box=10)
    model = lddisc.learn(config | {"terms": {"flow": term | {"of": "place"}}}, T[:20], x, v=v, box=10)
    np.testing.assert_allclose(model.rates([[2.5], [-2.5], [12.5]])[:, 0], [2, 0, 2], atol=1e-5)


def test_an_absent_agent_counts_in_the_weights_of_rates():
    x = np.random.default_rng(0).normal(size=(8, 5, 4, 1))
    v = x.mean(axis=2, keepdims=True) - x
    model = lddisc.learn({"dynamics": {"order": 1}, "kernels": {"energy": "unknown"}}, T[:5], x, v=v)
    np.testing.assert_allclose(model.rates([[0], [1], [np.nan], [np.nan]])[:2, 0], [0.25, -0.25], rtol=1e-6)


def test_senders_may_share_a_kernel_that_differs_by_the_type_it_acts_on():
    x = np.random.default_rng(0).normal(size=(8, 5, 6, 2))
    gap = x[:, :, None] - x[:, :, :, None]
    r, slope = np.linalg.norm(gap, axis=-1, keepdims=True), np.array([1, 1, 1, -2, -2, 3])[:, None, None]
    v = ((1 + slope * r) * gap).sum(axis=3)
    term = {"of": "r", "along": "x_j - x_i", "shared": "senders"}
    config = {"dynamics": {"order": 1, "normalize": False}, "terms": {"pull": term}}
    model = lddisc.learn(config, T[:5], x, v=v, types=list("aaabbc"))
    np.testing.assert_allclose([model.kernel("pull", on)(2.0) for on in "abc"], [3, -3, 7], rtol=1e-6)
    np.testing.assert_allclose(model.rates(x[0, 0]), v[0, 0], rtol=1e-6)
