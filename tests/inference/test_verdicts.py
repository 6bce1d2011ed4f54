"""Whether a model suits its data, what is said to be missing, and whether the advice helps."""

import warnings
from dataclasses import replace
from textwrap import dedent

import numpy as np
import pytest
import yaml
from scipy.signal import lfilter

import lddisc
from tests import judged_systems
from tests.judged_systems import RIGHT, WRONG, System, morse, shell

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SMALL = {"runs": 6, "frames": 60, "dt": 0.04}


def learned(system, config=None, seed=7):
    config = {"learning": {"refine": False}} | (config or system.config)  # it would take most of the time
    return lddisc.learn(config, *judged_systems.record(system, seed), box=system.box)


def first_advice(summary):
    return next(line for line in summary["verdict"] if "points most to" in line or "as well by" in line)


def merged(config, advice):
    lines = yaml.safe_load(dedent(advice.split("\n", 1)[1]))
    return config | {
        name: config.get(name, {}) | own if isinstance(own, dict) else own for name, own in lines.items()
    }


def cluster_with(extra, **changes):
    return System(1, lambda s: s.pulled(morse) + extra(s), **SMALL | changes)


MENDABLE = {
    "a trap": cluster_with(lambda s: -0.4 * s.x),
    "a steady drift": cluster_with(lambda s: np.array([0.0, 0.2])),
    "a drift common": cluster_with(lambda s: 0.3 * np.sin(np.array([2, 3]) * s.t)),
    "their own drift": cluster_with(lambda s: 0.2 * s.traits[:1], agents=3, runs=10),
    "a drag": replace(WRONG["a quadratic drag"], noise=0, **SMALL),
    "an alignment": replace(RIGHT["a flock, clean"], kernels=("energy",), **SMALL),
    "right angles": replace(WRONG["a swirl between pairs"], noise=0, **SMALL),
    "inertia": System(2, lambda s: s.pulled(morse) - 3 * s.v, dynamics={"order": 1}, **SMALL),
}


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("words", MENDABLE)
def test_what_is_missing_is_named_and_the_lines_add_it(words):
    system = MENDABLE[words]
    summary = learned(system).summary()
    assert summary["adequate"] is False and summary["laws"] == []
    assert words in first_advice(summary).split("\n")[0]
    assert learned(system, merged(system.config, first_advice(summary))).summary()["adequate"]


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("the three nearest", "rank"),
        ("a blind spot", "bearing"),
        ("two untracked agents", "untracked"),
        ("kicked, in a trap", "a trap"),
        ("kicked, and unequal", "how strongly they respond"),
        ("kicked, and pulled from beyond the cutoff", "beyond the cutoff"),
    ],
)
def test_the_cause_is_among_the_suggestions(name, words):
    summary = learned(WRONG[name]).summary()
    assert summary["adequate"] is False and words in " ".join(summary["verdict"])


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("name", ["a cluster, clean", "a cluster, noisy", "a flock, kicked"])
def test_a_right_model_raises_no_warning(name):
    with warnings.catch_warnings(action="error"):
        summary = learned(RIGHT[name]).summary()
    assert summary["adequate"] and any("The agents interact" in line for line in summary["verdict"])


def test_strangers_in_a_trap_get_no_law_and_a_warning():
    with pytest.warns(UserWarning, match="(?s)inadequate.*no evidence of an interaction.*trap"):
        model = learned(System(2, lambda s: -s.x, runs=1, agents=20, frames=200))
    assert model.summary()["laws"] == ["energy: the data cannot tell it from 0"]


def test_agents_that_coast_alone_are_adequate_and_do_not_interact():
    summary = learned(replace(RIGHT["coasting alone, clean"], **SMALL)).summary()
    assert summary["adequate"] and "show no interaction" in summary["verdict"][-1]


@pytest.mark.slow
@pytest.mark.parametrize(("order", "words"), [(1, "no inertia"), (2, "to inertia")])
def test_random_forces_show_their_order(order, words):
    walkers = System(order, lambda s: -0.3 * s.v * (order == 2), D=0.5, runs=2, agents=6, frames=300, dt=0.1)
    config = walkers.config | {"dynamics": {"order": 3 - order}}
    assert words in first_advice(learned(walkers, config).summary())


def test_an_undeclared_box_comes_first():
    system = System(2, lambda s: s.pulled(judged_systems.soft), box=3.0, runs=1, frames=100, dt=0.04)
    t, x = judged_systems.record(system, 0)
    summary = lddisc.learn(
        system.config | {"dynamics": {"order": 2, "diffusion": 0}, "learning": {"refine": False}}, t, x % 3
    ).summary()
    assert summary["adequate"] is False and "periodic box" in summary["verdict"][1]


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("strength", "opening"), [(0.03, "only slightly"), (0.5, "far from the true law")])
def test_the_words_follow_what_is_at_stake(strength, opening):
    system = cluster_with(lambda s: np.array([strength, 0.0]))
    assert opening in learned(system).summary()["verdict"][0]


def test_a_remainder_too_small_to_matter_is_a_note_beside_the_formula():
    system = System(1, lambda s: s.pulled(lambda r: 1 - 2 * np.exp(-r)) + np.array([1e-4, 0.0]), **SMALL)
    summary = learned(system).summary()
    assert summary["adequate"] and summary["laws"][0].startswith("energy: 1 - 2 * exp(-r)")
    assert "too small to matter" in summary["notes"][-1] and "steady drift" in summary["notes"][-1]


def test_a_basis_that_is_too_coarse_is_named():
    system = System(1, lambda s: s.pulled(shell), **SMALL)
    config = system.config | {"basis": {"family": "piecewise", "degree": 0, "n": 3}}
    assert "basis: auto" in first_advice(learned(system, config).summary())


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("system", "words"),
    [
        (System(1, lambda s: [np.sin(s.t), 0] - s.x, D=0.05, runs=2, frames=400, dt=0.05), "trap that moves"),
        (System(1, lambda s: -s.x, D=0.05, runs=2, frames=400, d=4), "as a trap does"),
    ],
)
def test_no_trap_passes_for_an_attraction(system, words):
    summary = learned(system).summary()
    assert summary["adequate"] is False and words in first_advice(summary)


def test_a_drift_does_not_hide_a_plain_interaction():
    summary = learned(System(1, lambda s: 0.1 * s.pulled(morse) + np.array([2.0, 0]), **SMALL)).summary()
    assert summary["laws"] == [] and "seem to interact" in summary["verdict"][-1]


@pytest.mark.parametrize("seed", range(3))
def test_few_noisy_data_raise_no_false_alarm(seed):
    system = replace(RIGHT["a cluster, noisy"], runs=1, agents=3, frames=30, dt=0.05)
    assert "too few" in learned(system, seed=seed).summary()["verdict"][0]


def test_the_order_is_named_with_no_drag_to_show_it():
    system = System(2, lambda s: s.pulled(morse), dynamics={"order": 1}, **SMALL)
    assert "to inertia" in first_advice(learned(system).summary())


@pytest.mark.slow
def test_kernels_of_different_shapes_are_no_family():
    first = np.arange(6) < 3
    system = System(1, lambda s: s.pulled(morse, first) + s.pulled(shell, ~first), agents=6, **SMALL)
    config = system.config | {"parametric": {"method": "joint"}}
    summary = lddisc.learn(config, *judged_systems.record(system, 0), types=list("aaabbb")).summary()
    assert summary["adequate"] is False and "Remove `parametric`" in first_advice(summary)


@pytest.mark.slow
def test_errors_with_a_long_memory_are_no_sign_of_first_order():
    system = replace(RIGHT["a flock, clean"], dt=0.05, runs=6)
    t, x = judged_systems.record(system, 0)
    errors = lfilter([0.01], [1, -0.9], np.random.default_rng(0).normal(size=x.shape), axis=1)
    summary = lddisc.learn(system.config | {"learning": {"refine": False}}, t, x + errors).summary()
    assert "no inertia" not in " ".join(summary["verdict"])
