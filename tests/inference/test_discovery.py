"""Discovery on systems from a plain NumPy simulator. The learner is told nothing of them."""

import re
from dataclasses import replace

import numpy as np
import pytest
import yaml

import lddisc
from lddisc.config.documents import locate
from lddisc.config.experiment import build_experiment
from lddisc.config.loading import load_config
from lddisc.errors import InputError
from tests import unknown_systems
from tests.judged_systems import Scene, System, follow, morse, record, shell, soft

pytestmark = pytest.mark.filterwarnings("ignore")
SMALL = {"runs": 4, "agents": 8, "frames": 100}
WALK = {"D": 0.01, "runs": 3, "agents": 8, "frames": 400, "noise": 0.004}
KICKED = {"D": 0.02, "runs": 3, "agents": 8, "frames": 400, "dt": 0.05, "noise": 0.001}
KINDS = np.array([0, 1, 1, 0, 1, 1, 0, 1])
CLUSTER = System(1, lambda s: s.pulled(morse), **SMALL)


def _cars(s):
    gaps = s.apart[..., 0] % s.box + 1e3 * np.eye(s.x.shape[1])
    return 1.5 * (2 * np.tanh(gaps.min(axis=2, keepdims=True) / 2) - s.v)


def _propelled(s):
    return 0.8 * (1 - s.speed**2) * s.v


def discovered(system, config=None, seed=0):
    t, x = record(system, seed)
    return lddisc.learn(config or {}, t, x % system.box if system.box else x)


def written(model):
    return yaml.safe_load(model.summary()["config"])


def error(model, system):
    t, x = record(replace(system, noise=0), 0)
    v = np.gradient(x, t, axis=1)
    true = np.stack(
        [system.rule(Scene(0, x[:, k], v[:, k], None, None, system.box)) for k in range(5, 95)], 1
    )
    found = model.rates(x[:, 5:95], v[:, 5:95] if system.order == 2 else None)
    return np.linalg.norm(found - true) / np.linalg.norm(true)


FOUND = {
    "a cluster": (CLUSTER, {"energy"}, 1e-3),
    "a flock in 3-D": (
        System(2, lambda s: s.pulled(shell) + s.aligned(follow), d=3, **SMALL),
        {"energy", "alignment"},
        0.01,
    ),
    "the three nearest": (
        System(1, lambda s: 3 * s.pulled(shell, s.rank < 3), **SMALL),
        {"energy_nearest"},
        0.03,
    ),
    "nearly overdamped": (
        System(2, lambda s: 6 * (s.pulled(morse) - s.v), **SMALL),
        {"energy", "drag"},
        0.03,
    ),
    "cars on a ring": (
        System(2, _cars, d=1, box=16.0, **KICKED | {"D": 0.004, "dt": 0.1}),
        {"follow", "drag"},
        0.15,
    ),
    "a trap and no interaction": (
        System(1, lambda s: -0.8 * (s.x - 1), **WALK),
        {"trap", "trap_shift_x", "trap_shift_y"},
        0.1,
    ),
    "a kicked swarm": (
        System(2, lambda s: 2 * s.pulled(shell) + _propelled(s), **KICKED),
        {"energy", "propulsion"},
        0.15,
    ),
}


SLOW = ("a flock in 3-D", "nearly overdamped", "cars on a ring", "the three nearest", "a kicked swarm")


@pytest.mark.parametrize(
    "name", [pytest.param(own, marks=[pytest.mark.slow] * (own in SLOW)) for own in FOUND]
)
def test_the_order_and_the_terms_are_found(name):
    system, terms, tolerance = FOUND[name]
    model = discovered(system)
    assert (model.order, set(model.terms), model.types) == (system.order, terms, ("agent",))
    assert model.diffusion() == pytest.approx(system.D, rel=0.1)
    assert written(model)["dynamics"].get("diffusion") == ("unknown" if system.D else None)
    assert error(model, system) < tolerance
    assert written(model).get("data", {}).get("box") == (system.box and [pytest.approx(system.box, rel=0.01)])


@pytest.mark.slow
def test_a_cone_of_vision_is_found_with_its_angle():
    system = System(2, lambda s: 3 * s.pulled(shell, s.ahead > 0.5) + _propelled(s), **KICKED)
    (along,) = (own["along"] for name, own in written(discovered(system))["terms"].items() if "view" in name)
    assert int(re.findall(r"[<-] (\d+)", along)[0]) == pytest.approx(60, abs=4)


@pytest.mark.slow
def test_free_walkers_get_no_terms_and_can_still_be_run():
    model = discovered(System(1, lambda s: 0 * s.x, **WALK))
    assert (model.order, model.terms, model.summary()["adequate"]) == (1, (), True)
    assert (
        "No candidate for a force between the agents shows, at any distance." in model.summary()["discovered"]
    )
    ends = model.simulate([0, 2], np.zeros((200, 8, 2))).x[:, -1]
    assert ends.var() == pytest.approx(2 * 0.01 * 2, rel=0.15)


@pytest.mark.slow
def test_a_model_with_no_terms_is_tested_like_any_other():
    model = discovered(System(1, lambda s: s.pulled(morse), **WALK), {"dynamics": {"order": 1}, "terms": {}})
    assert not model.summary()["adequate"]
    assert "energy: unknown" in "\n".join(model.summary()["verdict"])


@pytest.mark.slow
def test_an_unknown_diffusion_insists_on_random_forces_and_needs_data():
    config = {"dynamics": {"order": 1, "diffusion": "unknown"}, "kernels": {"energy": "unknown"}}
    walking = System(1, lambda s: s.pulled(morse), **WALK)
    assert discovered(walking, config).diffusion() == pytest.approx(walking.D, rel=0.1)
    with pytest.warns(UserWarning, match="D may measure the model's misfit"):
        smooth = discovered(replace(CLUSTER, noise=1e-3), config)
    assert smooth.diffusion() < 1e-5
    assert error(smooth, CLUSTER) < 0.05
    with pytest.raises(InputError, match="a simulation needs its value"):
        build_experiment(load_config(locate("colloids"), ["dynamics.diffusion=unknown"]))


def test_tracks_too_short_to_give_D_leave_the_model_in_doubt():
    t, x = record(System(2, lambda s: -0.4 * s.v, **KICKED), 0)
    config = {"dynamics": {"order": 2}, "terms": {"drag": {"over": "self", "along": "v"}}}
    said = lddisc.learn(config, t[:4], x.reshape(-1, 4, 8, 2)[:100]).summary()
    assert not said["adequate"]
    assert "tracks too short" in said["verdict"][1]


@pytest.mark.slow
def test_the_range_of_a_short_interaction_becomes_the_cutoff():
    system = System(1, lambda s: 4 * s.pulled(soft), box=8.0, **WALK | {"agents": 20})
    assert 1.3 < written(discovered(system))["dynamics"]["cutoff"] < 3.5


def _sorted_like(names, kinds):
    return len(set(zip(names, kinds, strict=True))) == len(set(names)) == len(set(kinds))


@pytest.mark.slow
@pytest.mark.parametrize(
    "factors",
    [pytest.param(1 + 2 * KINDS[:, None], marks=pytest.mark.slow), 1 + 2 * KINDS],
    ids=["respond", "act"],
)
def test_two_kinds_are_found_and_the_config_repeats_the_fit(factors):
    system = System(1, lambda s: s.pulled(shell, factors), **SMALL)
    model = discovered(system)
    assert _sorted_like(model.agent_types, KINDS)
    assert model.terms == ("energy",)
    assert error(model, system) < 1e-3
    assert min(row["probability"] for row in model.summary()["tables"]["kinds"].values()) > 0.99
    again, x = discovered(system, written(model)), record(system, 1)[1][:, 0]
    np.testing.assert_array_equal(again.rates(x, types=model.agent_types), model.rates(x))


@pytest.mark.slow
def test_three_kinds_that_chase_each_other_in_a_circle():
    kinds = np.arange(9) % 3
    factors = 1 + np.array([0, 2, -2])[kinds - kinds[:, None]]
    system = System(1, lambda s: s.pulled(shell, factors), **SMALL | {"agents": 9, "runs": 6, "frames": 40})
    config = {"dynamics": {"order": 1}, "kernels": {"energy": "unknown"}, "data": {"types": "auto"}}
    assert _sorted_like(discovered(system, config).agent_types, kinds)


@pytest.mark.slow
def test_kinds_that_change_places_between_runs():
    system = System(1, lambda s: s.pulled(shell) * np.where(s.traits[..., :1] > 0, 3, 1), **SMALL)
    model = discovered(
        system,
        {"dynamics": {"normalize": False}, "kernels": {"energy": "unknown"}, "data": {"types": "auto"}},
    )
    random = np.random.default_rng(0)
    is_quick = [random.normal(size=(4, 8, 2)) for _ in range(3)][2][..., 0] > 0
    names = [name for run in written(model)["data"]["types"] for name in run.values()]
    assert _sorted_like(names, is_quick.ravel())
    with pytest.warns(UserWarning, match="kinds of the first run"):
        model.rates(random.normal(size=(8, 2)))


@pytest.mark.slow
def test_kinds_that_differ_only_in_their_random_forces():
    t, x = record(System(1, lambda s: 0 * s.x, **WALK | {"noise": 0.0}), 0)
    model = lddisc.learn({}, t, x * (1 + KINDS)[:, None])
    assert _sorted_like(model.agent_types, KINDS)
    assert [model.diffusion(model.agent_types[k]) for k in (0, 1)] == pytest.approx([0.01, 0.04], rel=0.1)


@pytest.mark.slow
def test_agents_that_differ_by_degrees_are_one_kind():
    system = System(1, lambda s: s.pulled(shell) * np.linspace(1, 2, 16)[:, None], **SMALL | {"agents": 16})
    model = discovered(system, {"kernels": {"energy": "unknown"}, "data": {"types": "auto"}})
    assert (model.order, model.types) == (1, ("agent",))
    assert any("by degrees" in line for line in model.summary()["discovered"])


@pytest.mark.slow
def test_each_agent_may_have_a_strength_of_its_own():
    masses = np.array([9.0, 0.5, 1.0, 2.0, 4.0])
    system = System(2, lambda s: s.pulled(lambda r: (1 + r**2) ** -1.5, masses), **SMALL | {"agents": 5})
    strengths = discovered(system, {"parametric": {"constant": 2}}).summary()["tables"]["masses"]
    found = np.array([strengths[str(k)]["estimate"] for k in range(5)])
    np.testing.assert_allclose(found / found[0], masses / masses[0], rtol=0.01)


def test_only_the_order_is_sought_if_the_terms_are_given():
    model = discovered(
        System(2, lambda s: s.pulled(shell) - s.v, **SMALL), {"kernels": {"energy": "unknown"}}
    )
    assert (model.order, model.terms) == (2, ("energy",))


@pytest.mark.slow
def test_the_library_can_be_narrowed_and_added_to():
    system = System(1, lambda s: s.pulled(morse) + 0.3 * np.sin(2 * s.x), **SMALL)
    ripple = {"over": "self", "along": "sin(k * x)", "vary": {"k": [0.5, 1, 1.5, 2, 2.5, 3]}}
    model = discovered(system, {"discovery": {"only": ["energy", "push"], "add": {"ripple": ripple}}})
    assert written(model)["terms"] == {"ripple": {"over": "self", "along": "sin(2 * x)"}}
    assert model.kernel("ripple")() == pytest.approx(0.3, rel=1e-3)
    assert list(model.summary()["tables"]["terms_rejected"]) == ["push"]


@pytest.mark.parametrize(
    ("config", "complaint"),
    [
        ({"discovery": {"only": ["enrgy"]}}, "discovery.only.*'energy'"),
        ({"discovery": {"add": {"mine": {"of": "r"}}}}, "discovery.add.mine.along"),
        ({"discovery": {"add": {"mine": {"along": "nonsense"}}}}, "discovery.add.mine.along.*nonsense"),
        ({"discovery": {"add": {"mine": {"along": "x_j", "kernel": 2}}}}, "to be learned"),
        ({"discovery": {"add": {"mine": {"along": "x_j", "vary": {"k": []}}}}}, "vary.k"),
        (
            {"discovery": {"without": "energy"}, "kernels": {"energy": "unknown"}},
            "discovery: terms are sought",
        ),
    ],
)
def test_mistakes_in_the_library(config, complaint):
    with pytest.raises(InputError, match=complaint):
        discovered(CLUSTER, config)


@pytest.mark.slow
def test_noisy_agents_that_coast_get_no_terms():
    model = discovered(System(2, lambda s: 0 * s.x, noise=0.003, **SMALL))
    assert (model.order, model.terms) == (2, ())


@pytest.mark.slow
def test_a_lost_agent_makes_neither_inertia_nor_kinds():
    t, x = record(CLUSTER, 0)
    x[:, 10:25, 1] = np.nan
    model = lddisc.learn({}, t, x)
    assert (model.order, model.terms, model.types) == (1, ("energy",), ("agent",))


@pytest.mark.slow
def test_a_replayed_type_and_the_config_that_names_it():
    data, given = record(CLUSTER, 0), {"types": list("aaaaaaab"), "replayed": ["b"]}
    model = lddisc.learn({}, *data, **given)
    assert (model.order, model.terms) == (1, ("energy",))
    x = data[1][0, 0]
    np.testing.assert_array_equal(lddisc.learn(written(model), *data, **given).rates(x), model.rates(x))


def test_nothing_is_claimed_of_what_was_not_tried():
    config = {"dynamics": {"order": 1, "diffusion": 0}, "discovery": {"only": ["push"]}}
    first, *said = discovered(CLUSTER, config).summary()["discovered"]
    assert "best guess" in first
    assert "No force between the agents was tried." in said
    assert not any("random forces" in line for line in said)


@pytest.mark.slow
def test_steady_traffic_keeps_its_inertia():
    t, x, *_ = unknown_systems.record(unknown_systems.SYSTEMS["ring_road"], 0)
    model = lddisc.learn({"learning": {"refine": False}}, t, x)
    assert (model.order, set(model.terms)) == (2, {"follow", "drag"})
