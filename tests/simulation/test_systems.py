"""Whole systems against independent references."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import ortho_group

import lddisc
from lddisc.config.documents import parse
from lddisc.simulation.evaluator import rates_of, search_for
from tests.twins import GENERAL, Twin, experiment_of, general_twin, solved, starts

# A state of each system and its derivative, as computed by the MATLAB software of M. Maggioni, J. Miller
# and M. Zhong (https://github.com/MingZhongCodes/LearningDynamics).
REFERENCE = json.loads(Path(__file__).with_name("reference_derivatives.json").read_text())


@pytest.mark.parametrize("name", REFERENCE)
def test_shipped_systems_have_the_authors_derivatives(name):
    experiment, reference = experiment_of(name), REFERENCE[name]
    layout = experiment.known.layout
    state = np.column_stack([reference[variable] for variable in layout.variables])
    rates = layout.unpack(rates_of(experiment.truth, experiment.population.group)(state))
    for variable in layout.variables:
        expected = np.array(reference.get("d" + variable) or reference["v"])
        # Agent by agent, for the Sun's acceleration is far smaller than a planet's.
        gaps, sizes = (
            np.abs(own).reshape(len(state), -1).max(1) for own in (rates[variable] - expected, expected)
        )
        assert (gaps <= 1e-10 * sizes).all()


FIRST_ORDER = """
dynamics:
  order: 1
  d: 3
  N: {a: 4, b: 1, c: 3}
  normalize: false
  parameters: {q: {a: 1, b: -0.5, c: 2 * w}, w: {a: 0.1, b: 0.2, c: 0.3}, half: q / 2}
  force: {a: -w * x, b: "[1, 0, xi]", c: 0}
  xi_force: w
  features: {energy: "x_j[0] + 2 * xi_i", xi: wrap(xi_j - xi_i)}
  initial: {x: {normal: [0, 1]}, xi: {uniform: [-3, 3]}}
kernels:
  energy: q_i^2 * half_j * cos(s) * exp(-r)
  xi: q_j * sin(s) / (1 + r)
observations: {M: 1, L: 11, T: 2}
"""
Q, W = np.array([1, -0.5, 0.6]), np.array([0.1, 0.2, 0.3])
FIRST_ORDER_TWIN = Twin(
    1,
    3,
    (4, 1, 3),
    energy=lambda a: Q[a.on] ** 2 * Q[a.by] / 2 * np.cos(a.x[None, :, 0] + 2 * a.xi[:, None]) * np.exp(-a.r),
    xi=lambda a: Q[a.by] * np.sin(a.dxi) / (1 + a.r),
    force=lambda a: -0.1 * a.x * (a.on == 0) + np.column_stack([a.xi**0, 0 * a.xi, a.xi]) * (a.on == 1),
    xi_force=lambda a: W[a.types],
    normalize=False,
)

PERIODIC = """
dynamics:
  order: 2
  d: 2
  N: {a: 15, b: 5}
  normalize: false
  box: [6, 5]
  cutoff: 1
  initial: {x: {uniform: {low: -1, high: [6, 5]}}, v: {normal: [0, 1]}}
kernels:
  energy: {a: -3 * (1 - r^2)^3, b: {a: (1 - r^2)^3, b: -(1 - r^2)^3}}
  alignment: 0.2 * (1 - r^2)^3
observations: {M: 1, L: 11, T: 1}
"""


def periodic_twin(counts, box):
    return Twin(
        2,
        2,
        counts,
        energy=lambda a: np.array([[-3, -3], [1, -1]])[a.on, a.by] * (1 - a.r**2) ** 3,
        alignment=lambda a: 0.2 * (1 - a.r**2) ** 3,
        normalize=False,
        cutoff=1,
        box=box,
    )


def stirred(a):
    weights = a.others * np.array([1, 3])[a.by] * np.exp(-(a.r**2))
    return (weights[..., None] * a.v[None]).sum(axis=1) / (1 + weights.sum(axis=1, keepdims=True)) - a.v


STIRRING = (
    "dynamics.parameters={g: {prey: 1, predator: 3}, w: g_j * exp(-r^2)}",
    "dynamics.force=sum(w * v_j) / (1 + sum(w)) - v",
)
CASES = {
    "general": (GENERAL, (), general_twin()),
    "line": (GENERAL, ("dynamics.d=1", "observations.T=0.5"), general_twin(1)),
    "five dimensions": (GENERAL, ("dynamics.d=5",), general_twin(5)),
    "sums in a force": (GENERAL, STIRRING, Twin(**vars(general_twin()) | {"force": stirred})),
    "first order": (FIRST_ORDER, (), FIRST_ORDER_TWIN),
    "box": (PERIODIC, (), periodic_twin((15, 5), (6, 5))),
    "channel": (PERIODIC, ("dynamics.box=[0, 5]",), periodic_twin((15, 5), (0, 5))),
    "box with lists": (
        PERIODIC,
        ("dynamics.N={a: 100, b: 31}", "observations.T=0.4"),
        periodic_twin((100, 31), (6, 5)),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_simulation_matches_scipy(case):
    text, settings, twin = CASES[case]
    experiment = experiment_of(text, *settings)
    group, initial = experiment.population.group, starts(experiment, 2)
    assert search_for(group, twin.d, experiment.known.cutoff).width == (1 if "lists" in case else 8)
    assert rates_of(experiment.truth, group)(initial)[0] == pytest.approx(twin.rates(initial[0]), abs=1e-12)
    gap = solved(experiment, initial).checked().states[1] - twin.solve(initial[1], experiment.times, 1e-10)
    # On a line, agents pass through each other, and r has a kink there.
    assert np.abs(gap).max() < (1e-5 if twin.d == 1 else 1e-6)


def test_rotation_translation_and_relabelling_change_nothing():
    experiment = experiment_of(GENERAL, "dynamics.d=3", "dynamics.force=(1 - norm(v)^2) * v")
    rng = np.random.default_rng(0)
    turn, shift = ortho_group.rvs(3, random_state=rng), rng.normal(size=3)
    order = [*rng.permutation(12), *(12 + rng.permutation(3))]

    def moved(states):
        x, v, xi = np.split(states[..., order, :], [3, 6], axis=-1)
        return np.concatenate([x @ turn + shift, v @ turn, xi], axis=-1)

    initial = starts(experiment, 2)
    gap = solved(experiment, moved(initial)).states - moved(solved(experiment, initial).states)
    assert np.abs(gap).max() < 1e-6


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("family", ["bspline, n: 5", "piecewise, n: 6"])
def test_kernels_in_the_basis_come_back_from_exact_derivatives(family, monkeypatch):
    # The search for closed forms would take most of the time.
    monkeypatch.setattr("lddisc.inference.learn.law_of", lambda *_: None)
    twin = general_twin()
    kernels = {
        "energy": lambda on, by, r: (1 + on) - (0.5 + by) * r + 0.1 * r**2,
        "alignment": lambda on, by, r, s: (1 + on + s - 0.3 * by * s**2) * (1 - 0.2 * r),
        "xi": lambda on, by, r: 1 + on - 2 * by + 0.3 * r**2,
    }
    twin.energy = lambda a: kernels["energy"](a.on, a.by, a.r)
    twin.alignment = lambda a: kernels["alignment"](a.on, a.by, a.r, a.dxi)
    twin.xi = lambda a: kernels["xi"](a.on, a.by, a.r)
    states = np.random.default_rng(0).uniform(-1, 1, (40, 10, 15, 5))
    rates = np.array([[twin.rates(state) for state in run] for run in states])
    config = parse(GENERAL)
    del config["observations"], config["dynamics"]["initial"]
    config["kernels"] = dict.fromkeys(kernels, "unknown")
    entry = parse(f"{{degree: 2, family: {family}}}")
    config["basis"] = {"energy": entry, "xi": entry, "alignment": entry | {"n": (entry["n"], 3)}}
    model = lddisc.learn(
        config,
        np.arange(10.0),
        states[..., :2],
        v=states[..., 2:4],
        a=rates[..., 2:4],
        xi=states[..., 4],
        dxi=rates[..., 4],
        types=["prey"] * 12 + ["predator"] * 3,
    )
    r, s = np.linspace(0.1, 2.2, 30), np.linspace(1.5, -1.5, 30)
    for role, truth in kernels.items():
        for on, by in np.ndindex(2, 2):
            points = (r, s) if role == "alignment" else (r,)
            learned = model.kernel(role, on=model.types[on], by=model.types[by])(*points)
            assert learned == pytest.approx(truth(on, by, *points), abs=1e-8)
