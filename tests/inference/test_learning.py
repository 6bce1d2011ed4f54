"""The learner on simulated data, against the closed forms that made them."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

from lddisc.inference.regression.equations import Equations
from lddisc.inference.selection.search import BasisSearch
from lddisc.inference.selection.selector import Selector
from lddisc.model.splines import Axis, Basis

MORSE = "exp(-r / 2) - 3 * exp(-2 * r^2)"


def morse(r):
    return np.exp(-r / 2) - 3 * np.exp(-2 * r**2)


def notes(model):
    return " ".join(model.summary()["notes"])


@pytest.fixture(scope="module")
def clean(lab):
    return lab.observe({"energy": MORSE})


@pytest.fixture(scope="module")
def automatic(lab, clean):
    return lab.learn(clean)


def test_auto_finds_a_smooth_kernel_and_names_it(lab, automatic):
    assert lab.error(automatic.kernel("energy"), morse) < 1e-6
    assert automatic.summary()["laws"][0].startswith("energy: exp(-r / 2) - 3 * exp(-r^2 / 0.5) ")
    assert "skipped: the data are clean" in notes(automatic)


def test_auto_does_not_depend_on_the_units(lab, clean, automatic):
    length, time, r = 2.0**17, 2.0**-9, np.linspace(0.1, 4, 50)
    scaled = lab.learn(replace(clean, t=clean.t * time, x=clean.x * length))
    np.testing.assert_allclose(
        scaled.kernel("energy")(r * length) * time, automatic.kernel("energy")(r), atol=1e-10
    )


def test_what_auto_chose_can_be_pasted(lab, clean, automatic):
    pasted, r = lab.learn(clean, **yaml.safe_load(automatic.summary()["chosen"])), np.linspace(0.2, 4, 50)
    np.testing.assert_allclose(pasted.kernel("energy")(r), automatic.kernel("energy")(r), atol=1e-7)


@pytest.mark.slow
def test_auto_closes_in_on_a_jump(lab):
    phi = lab.learn(lab.observe({"energy": "where(r < 1.234, 1, 0.2)"})).kernel("energy")
    np.testing.assert_allclose(phi([0.5, 1.2, 1.27, 3]), [1, 1, 0.2, 0.2], atol=0.01)


def test_auto_finds_a_singular_factor(lab):
    phi = lab.learn(lab.observe({"energy": "1 - 0.5 / r^2"}, derivatives=True)).kernel("energy")
    assert lab.error(phi, lambda r: 1 - 0.5 / r**2, low=phi.ranges[0][0]) < 1e-9


@pytest.mark.slow
def test_no_formula_is_claimed_for_a_kernel_that_has_none(lab):
    wiggly = "1 + 0.3 * sin(3 * r) + 0.2 * cos(7.1 * r + 1) * exp(-r / 3)"
    assert "no short formula" in lab.learn(lab.observe({"energy": wiggly})).summary()["laws"][0]


def test_noisy_positions_are_smoothed_and_refined_and_the_band_holds(lab):
    data = lab.observe({"alignment": "(1 + r^2)^-0.5"}, 2, L=150, T=4, noise=0.01, velocities=False)
    model, r = lab.learn(data, ["alignment"], 2), np.linspace(0.3, 4, 60)
    assert model.summary()["tables"]["noise"]["x"]["estimate"] == pytest.approx(0.01, rel=0.05)
    assert "whole trajectories: fitted" in notes(model) or "no clear gain" in notes(model)
    phi, true = model.kernel("alignment"), (1 + r**2) ** -0.5
    (low, high), (inner, _) = phi.band(r), phi.band(r, 0.5)
    assert lab.error(phi, lambda r: (1 + r**2) ** -0.5) < 0.01
    assert np.mean((low < true) & (true < high)) > 0.75
    assert np.median(high - low) < 0.03
    assert (low < inner).all()
    assert np.isinf(phi.band(100.0)[1]) and not phi.determined(100.0) and phi.determined(1.5)


def test_motion_that_no_deterministic_model_follows_is_not_refined(lab):
    rng = np.random.default_rng(0)
    walk = np.cumsum(np.cumsum(rng.normal(size=(1, 400, 6, 2)), axis=1), axis=1)
    data = replace(lab.observe({"energy": 0}, M=1, L=400, N=6), x=walk + rng.normal(size=walk.shape))
    assert "no deterministic model follows" in notes(
        lab.learn(data, ["alignment"], 2, learning={"derivatives": "weak"})
    )


def test_kernels_that_pull_alike_are_named(lab):
    data = lab.observe({"energy": "exp(-r)"}, 2, L=4, derivatives=True)
    basis = {"family": "bspline", "degree": 3, "n": 6}
    with pytest.warns(UserWarning, match="hardly tell alignment from energy"):
        lab.learn(replace(data, v=2 * data.x), ["energy", "alignment"], 2, basis=basis)


def test_lost_points_are_bridged(lab, clean):
    lost = np.random.default_rng(0).random(clean.x.shape[:3]) < 0.05
    model = lab.learn(replace(clean, x=np.where(lost[..., None], np.nan, clean.x)))
    assert lab.error(model.kernel("energy"), morse) < 1e-3
    assert f"{lost.sum()} missing points were bridged" in notes(model)


def test_lost_frames_and_a_long_gap_do_no_harm(lab, clean):
    kept = np.random.default_rng(0).random(60) > 0.25
    kept[25:37] = False
    assert lab.error(lab.learn(clean.select(times=np.flatnonzero(kept))).kernel("energy"), morse) < 1e-4


def test_swapped_identities_are_counted_and_left_out(lab, clean):
    x = clean.x.copy()
    for m in range(3):
        x[m, 20 + m :, :2] = x[m, 20 + m :, 1::-1].copy()
    model = lab.learn(replace(clean, x=x))
    assert "6 jumps" in notes(model)
    assert lab.error(model.kernel("energy"), morse) < 1e-5


def test_wrapped_positions_in_a_periodic_box(lab):
    dynamics = {"cutoff": 1.5, "normalize": False}
    data = lab.observe({"energy": "-(1.5 - r)^3"}, M=8, N=12, dynamics=dynamics | {"box": 4})
    phi = lab.learn(replace(data, x=data.x % 4), dynamics=dynamics).kernel("energy")
    assert lab.error(phi, lambda r: -((1.5 - r) ** 3), high=1.49) < 1e-3
    assert phi(1.6) == 0


@pytest.mark.slow
def test_an_unknown_propulsion_is_learned_with_the_kernel(lab):
    data = lab.observe({"energy": MORSE}, 2, dynamics={"force": "(1 - 2 * norm(v)^2) * v"})
    model = lab.learn(data, order=2, dynamics={"force": "unknown"})
    assert lab.error(model.kernel("energy"), morse) < 1e-4
    assert lab.error(model.kernel("force"), lambda speed: 1 - 2 * speed**2, 0.1, 1.2) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("method", ["joint", "three_step"])
def test_a_separable_law_that_is_no_power_law(lab, method):
    charges = {"a": 1, "b": -0.4, "c": 0.1}
    dynamics = {"N": dict.fromkeys(charges, 3), "parameters": {"q": charges}}
    data = lab.observe({"energy": f"q_j * ({MORSE})"}, dynamics=dynamics, derivatives=True, L=30)
    basis = {"family": "bspline", "degree": 3, "n": 30}
    model = lab.learn(data, basis=basis, parametric={"method": method})
    strengths = {name: row["estimate"] for name, row in model.summary()["tables"]["strengths"].items()}
    assert strengths == pytest.approx(charges, rel=2e-3)
    assert lab.error(model.kernel("energy", "c", "b"), lambda r: -0.4 * morse(r)) < 2e-3
    assert "no power law" in notes(model)


@pytest.mark.parametrize(
    ("family", "degree", "n"), [("piecewise", 0, 40), ("piecewise", 1, 40), ("bspline", 3, 20)]
)
def test_the_band_of_a_given_basis_holds_its_own_error(lab, family, degree, n):
    data, r = lab.observe({"energy": MORSE}, derivatives=True), np.linspace(0.3, 3, 400)
    phi = lab.learn(data, basis={"family": family, "degree": degree, "n": n}).kernel("energy")
    low, high = phi.band(r)
    assert np.mean((low < morse(r)) & (morse(r) < high)) > 0.9
    assert np.linalg.norm(high - low) / 2 < 8 * np.linalg.norm(phi(r) - morse(r))


def test_an_axis_of_one_cell_is_split_though_its_first_knot_gains_nothing():
    # On points symmetric in s, the middle knot adds an even function, for which sin(s) has no use.
    rng = np.random.default_rng(0)
    r, s = np.tile(rng.uniform(1, 2, (4, 600)), 2), rng.uniform(0, np.pi, (4, 600))
    s = np.concatenate([s, -s], axis=1)
    y = np.sin(s) * (1 + 1e-3 * np.tile(rng.normal(size=(4, 600)), 2))

    def assemble(bases, base):
        (basis,) = bases
        base = np.zeros(basis.size) if base is None else base
        B = basis.values(np.eye(basis.size).reshape(*basis.shape, -1), r, s)
        both = np.concatenate([B, (y - B @ base)[..., None]], axis=-1)
        return Equations(tuple(bases), both.swapaxes(1, 2) @ both, base)

    start = Basis((Axis(np.array([1, 2.0]), 5), Axis(np.array([-np.pi, np.pi]), 5)))
    selector = Selector([[np.sort(r, axis=None), np.sort(s, axis=None)]], [start], [None])
    (fit,) = BasisSearch.of(assemble, selector)._race([(start,)], [])
    assert fit.loss < 2e-6 * np.sum(y**2)
