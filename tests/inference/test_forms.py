"""Kernels that are declared symmetric from left to right, or a product."""

from dataclasses import replace

import numpy as np
import pytest

import lddisc
from lddisc.inference import learn as learner
from lddisc.inference.regression.factors import Factoring
from lddisc.inference.regression.forms import on_tangent, symmetrised
from lddisc.model.splines import Axis, Basis, Spline
from lddisc.model.terms import KernelForm
from tests.sighted_systems import STEER, D, N, acceleration, config, f, film, g, measured, pairs, steering
from tests.twins import experiment_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BOTH = STEER | {"symmetric": True, "product": True}
GIVEN = {"family": "bspline", "degree": 3, "n": [8, 12]}
R, ANGLES = np.linspace(0.5, 3, 9)[:, None], np.linspace(-3, 3, 15)
SIZE_OF_G = np.sqrt(1 / 2 + 0.6**2 / 8)


def exact(term, basis="auto", **law):
    rng = np.random.default_rng(0)
    x, v = rng.uniform(-2, 2, (2, 16, 20, N, 2))
    return lddisc.learn(config(term, basis=basis), np.arange(20.0), x, v=v, a=acceleration(x, v, **law))


def assert_odd_product(kernel):
    values = kernel(R, ANGLES)
    np.testing.assert_allclose(values, -values[:, ::-1], atol=1e-12)
    assert np.linalg.matrix_rank(values, 1e-12) == 1


@pytest.fixture
def unjudged(monkeypatch):
    """The verdict and the formulas take seconds, and change no kernel."""
    monkeypatch.setattr(
        "lddisc.api.learning.learn_model",
        lambda spec, blocks: learner.learn(replace(spec, rivals=None), blocks),
    )
    monkeypatch.setattr(learner, "_with_laws", lambda estimate: estimate)


@pytest.mark.slow
def test_under_random_forces_the_band_narrows_and_still_covers(unjudged):
    t, x, v = film(1, 16, 200, D)
    free, kernel = (
        lddisc.learn(config(own, {"diffusion": "unknown"}), t, x).kernel("steer") for own in (STEER, BOTH)
    )
    assert_odd_product(kernel)
    r, bearing = pairs(x, v)
    before, after = (measured(own, steering(r, bearing), r, bearing) for own in (free, kernel))
    assert after[0] < 0.05 and after[1] < 0.7 * before[1] and after[2] > 0.9
    of_r, of_bearing = Factoring(kernel, 1).kernels()
    np.testing.assert_allclose(of_r(R) * of_bearing(ANGLES), kernel(R, ANGLES), atol=1e-12)
    for found in (measured(of_r, f(r) * SIZE_OF_G, r), measured(of_bearing, g(bearing) / SIZE_OF_G, bearing)):
        assert found[0] < 0.05 and found[1] < 0.1 and found[2] > 0.9


def test_the_autoregression_keeps_the_form(unjudged, monkeypatch):
    def decide(spec, pilot, *_):
        return learner.Case.DECLARED, learner.autoregression_for(spec, pilot)

    monkeypatch.setattr(learner.detection, "decide", decide)
    t, x, v = film(1, 16, 200, D)
    kernel = lddisc.learn(config(BOTH, learning={"step": 0.2}), t, x).kernel("steer")
    assert_odd_product(kernel)
    assert measured(kernel, steering(*pairs(x, v)), *pairs(x, v))[0] < 0.2


@pytest.mark.slow
def test_the_refinement_by_whole_trajectories_keeps_the_form(unjudged):
    t, x, v = film(1, 6, 60, interval=0.05, steps=5)
    model = lddisc.learn(config(BOTH, {"diffusion": 0}), t, np.random.default_rng(1).normal(x, 1e-3))
    assert "fitted to whole trajectories" in " ".join(model.summary()["notes"])
    assert_odd_product(kernel := model.kernel("steer"))
    error, _, covered = measured(kernel, steering(*pairs(x, v)), *pairs(x, v))
    assert error < 0.01 and covered > 0.8


def test_the_search_finds_an_even_kernel_of_one_angle_with_a_blind_sector(unjudged):
    def sight(bearing):
        return (2 + np.cos(bearing)) * (np.abs(bearing) < 2)

    model = exact({"of": "bearing", "along": "heading", "symmetric": True}, kernel=sight, along=1, of=[1])
    kernel = model.kernel("steer")
    assert "so it is even in bearing" in " ".join(model.summary()["notes"])
    np.testing.assert_allclose(kernel(ANGLES), kernel(-ANGLES), atol=1e-12)
    np.testing.assert_allclose(kernel(ANGLES), sight(ANGLES), atol=0.02)


@pytest.mark.parametrize("odd", [0, 1])
def test_of_two_signed_angles_either_factor_may_be_the_odd_one(odd, unjudged):
    def law(*angles):
        return np.sin(angles[odd]) * (2 + np.cos(angles[1 - odd]))

    term = BOTH | {"of": ["bearing", "heading_difference"]}
    kernel = exact(term, GIVEN | {"n": [12, 11]}, kernel=law, of=[1, 2]).kernel("steer")
    a, b = np.meshgrid(ANGLES, ANGLES)
    np.testing.assert_allclose(kernel(a, b), -kernel(-a, -b), atol=1e-12)
    np.testing.assert_allclose(kernel(a, b), law(a, b), atol=0.01)


def test_data_on_one_side_speak_for_the_other(unjudged):
    rng = np.random.default_rng(0)
    x, turn = rng.normal(size=(16, 10, 2, 2)), rng.uniform(0.2, 1.5, (16, 10, 2))
    gap = (x[:, :, ::-1] - x) @ [1, 1j]
    heading = gap / np.abs(gap) * np.exp(-1j * turn)
    v, a = (np.stack([own.real, own.imag], -1) for own in (heading, 1j * heading * np.sin(turn) / 2))
    terms = {"steer": {"of": "bearing", "along": "left", "symmetric": True}}
    kernel = lddisc.learn({"dynamics": {"order": 2}, "terms": terms}, np.arange(10.0), x, v=v, a=a).kernel(
        "steer"
    )
    np.testing.assert_allclose(kernel([-1.0, 1.0]), np.sin([-1, 1]), atol=1e-5)
    assert kernel.determined(-1.0)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("key", "law"),
    [
        (None, steering),
        ("symmetric", lambda r, bearing: f(r) * (g(bearing) + 0.3)),
        ("product", lambda r, bearing: steering(r, bearing) + 0.2 * r * np.sin(2 * bearing)),
    ],
)
def test_the_verdict_names_a_form_that_the_data_contradict(key, law, monkeypatch):
    monkeypatch.setattr("lddisc.api.learning.learn_model", learner.learn)  # with no free runs
    t, x, _ = film(2, 12, 150, D, kernel=law)
    said = lddisc.learn(config(BOTH, {"diffusion": "unknown", "memory": 0}), t, x).summary()
    assert said["adequate"] == (key is None)
    assert key is None or f"steer: {{{key}: false}}" in (text := "\n".join(said["verdict"])), text


def test_the_tangent_space_holds_the_changes_that_keep_the_form():
    rng, term = np.random.default_rng(0), experiment_of("fish_tank").known.terms["steer"]
    basis = Basis((Axis(np.linspace(0, 1, 4), 2), Axis(np.linspace(-np.pi, np.pi, 8), 3, periodic=True)))
    odd, changes = KernelForm((1,), -1), rng.normal(size=(60, *basis.shape))
    (u, du), (w, dw) = rng.normal(size=(2, 5)), symmetrised(odd, basis, changes[0])[:2]
    spline = Spline(basis, np.outer(u, w))
    assert on_tangent(term, spline, changes) is changes
    for form, size in (
        (odd, 5 * 3),
        (KernelForm(is_product=True), 5 + 7 - 1),
        (replace(odd, is_product=True), 5 + 3 - 1),
    ):
        own, change = replace(term, kernel_form=form), np.outer(du, w) + np.outer(u, dw)
        projected = on_tangent(own, spline, changes)
        assert np.linalg.matrix_rank(projected.reshape(60, -1), 1e-9) == size
        np.testing.assert_allclose(on_tangent(own, spline, projected), projected, atol=1e-12)
        np.testing.assert_allclose(on_tangent(own, spline, change), change, atol=1e-12)
