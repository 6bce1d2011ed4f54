"""Arenas with measured data: billiard balls, whose paths are known exactly, with a pull between them."""

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp

import lddisc
from tests.inference.arena_scenes import ball, scattered_in, walkers, with_pillar
from tests.stages.conftest import Project

CONFIG = {
    "dynamics": {"order": 2, "arena": "auto"},
    "terms": {"wall": {"over": "self", "of": "wall_distance", "along": "wall_normal"}},
}
T = np.linspace(0, 30, 601)


@pytest.fixture(scope="module")
def in_a_dish():
    """Twelve agents in a dish of radius 5 round (2, 1), which a steep wall turns back."""
    rng = np.random.default_rng(3)

    def rates(_, y):
        x, v = y.reshape(2, 12, 2)
        r = np.linalg.norm(x, axis=1, keepdims=True)
        return np.ravel([v, -30 * np.exp(4 * (r - 5)) * x / r])

    angles = rng.uniform(0, 7, 12)
    start = np.ravel([rng.uniform(-2, 2, (12, 2)), 2 * np.column_stack([np.cos(angles), np.sin(angles)])])
    return solve_ivp(rates, T[[0, -1]], start, "DOP853", T, rtol=1e-10, atol=1e-10).y[:24].T.reshape(
        -1, 12, 2
    ) + np.array([2, 1])


def test_a_wall_is_found_stored_and_kept_to(in_a_dish, tmp_path):
    np.savez(tmp_path / "dish.npz", t=T, x=in_a_dish)
    (tmp_path / "dish.yaml").write_text(yaml.safe_dump(CONFIG | {"data": {"path": "dish.npz"}}))
    project = Project(tmp_path / "dish.yaml", tmp_path / "run")
    project.run("learn")
    model = lddisc.open_run(project.folder).model()
    circle = yaml.safe_load(model.summary()["notes"][0].split("`")[1])["arena"]["circle"]
    np.testing.assert_allclose(circle["centre"], [2, 1], atol=0.05)
    assert "Warning" not in project.log
    fast = model.simulate(T, in_a_dish[0], v=np.full((12, 2), 9.0))
    assert np.linalg.norm(fast.x - circle["centre"], axis=-1).max() == pytest.approx(
        circle["radius"], abs=0.01
    )


def test_points_outside_a_given_arena_are_counted(in_a_dish):
    share = np.mean(np.linalg.norm(in_a_dish - [2, 1], axis=-1) > 4)
    dynamics = {"order": 2, "arena": {"circle": {"centre": [2, 1], "radius": 4}}}
    with pytest.warns(UserWarning, match=f"{share:.1%} of the points lie outside dynamics.arena"):
        model = lddisc.learn(CONFIG | {"dynamics": dynamics}, T, in_a_dish)
    assert model.kernel("wall")(0.5) == pytest.approx(30 * np.exp(-6), rel=0.01)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-4), (0.003, 0.1)])
def test_bounces_off_a_hard_wall_stay_out_of_the_fit(noise, tolerance):
    rng = np.random.default_rng(0)
    # With a drag of 0.05 the way gone is known, and walls only fold it.
    way = rng.normal(size=(6, 2)) * (1 - np.exp(-0.05 * T[:, None, None])) / 0.05
    x = 3 - abs((rng.uniform(0, 3, (6, 2)) + way) % 6 - 3)
    config = {
        "dynamics": {"order": 2, "arena": {"rectangle": {"low": 0, "high": 3}}},
        "terms": {"drag": {"over": "self", "along": "v"}},
    }
    model = lddisc.learn(
        config | {"learning": {"refine": False}}, T, x + noise * rng.standard_normal(x.shape)
    )
    assert model.kernel("drag")() == pytest.approx(-0.05, rel=tolerance)


def test_with_no_wall_in_the_data_auto_says_so():
    x = np.random.default_rng(1).normal(size=(20, 2)) * np.exp(-0.05 * T)[:, None, None]
    config = {"dynamics": {"order": 1, "arena": "auto"}, "kernels": {"energy": "unknown"}}
    with pytest.warns(UserWarning, match="The data do not show a wall"):
        lddisc.learn(config, T, x)
    with pytest.raises(lddisc.InputError, match=r"terms\.wall\.of: The data do not show a wall: the"):
        lddisc.learn(config | {"terms": CONFIG["terms"]}, T, x)


@pytest.mark.slow
def test_discovery_says_why_it_refused_a_wall(tmp_path):
    t = T[:100]
    np.savez(tmp_path / "free.npz", t=t, x=np.random.default_rng(1).normal(size=(100, 30, 2)).cumsum(axis=0))
    (tmp_path / "free.yaml").write_text(
        yaml.safe_dump({"data": {"path": "free.npz"}, "dynamics": {"order": 1}})
    )
    project = Project(tmp_path / "free.yaml", tmp_path / "run")
    project.run("learn")
    said = " ".join(lddisc.open_run(project.folder).model().summary()["discovered"])
    assert "so the model has no arena: the positions thin out with no sharp edge." in said


@pytest.mark.slow
def test_an_obstacle_is_found_stored_and_printed(tmp_path):
    walls = with_pillar(ball, 0.3, [0.3, 0])
    x = walkers(0, walls, L=600, start=scattered_in(0, walls))
    np.savez(tmp_path / "tank.npz", t=T[:600], x=x)
    config = CONFIG | {"dynamics": {"order": 1, "arena": "auto"}, "data": {"path": "tank.npz"}}
    (tmp_path / "tank.yaml").write_text(yaml.safe_dump(config))
    project = Project(tmp_path / "tank.yaml", tmp_path / "run")
    project.run("learn")
    model = lddisc.open_run(project.folder).model()
    (pillar,) = yaml.safe_load(model.summary()["notes"][0].split("`")[1])["arena"]["obstacles"]
    assert [*pillar["circle"]["centre"], pillar["circle"]["radius"]] == pytest.approx([0.3, 0, 0.3], abs=0.01)
    assert np.linalg.norm(model.simulate(T[:40], x[0]).x - [0.3, 0], axis=-1).min() > 0.29
