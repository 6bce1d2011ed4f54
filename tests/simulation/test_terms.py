"""A system with every kind of term, against a right-hand side written agent by agent."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lddisc
from lddisc.config.documents import parse
from lddisc.simulation.evaluator import rates_of
from tests.twins import experiment_of, solved, starts

EVERY_KIND = """
dynamics:
  order: 2
  d: 2
  N: {small: 5, large: 3}
  mass: {small: 1, large: 2}
  arena: {circle: {centre: [1, -1], radius: 6}}
  parameters: {lead: wrap(xi_j - xi_i), crowding: sum(exp(-r))}
  initial: {x: {ball: 3}, v: {ball: 1}, xi: {uniform: [-3, 3]}}
kernels:
  energy: 0.3 * exp(-r / 4)
terms:
  thrust: {over: self, of: [speed], along: heading, kernel: {small: 1 - speed^2, large: 0.5 - speed}}
  wall: {over: self, of: [wall_distance], along: wall_normal, shared: true, kernel: exp(-wall_distance)}
  wind: {over: self, of: [t], along: [1, 0], shared: true, kernel: sin(t)}
  sink: {over: self, along: [0, -1], kernel: {small: 0.1, large: 0.4}}
  shy: {over: self, of: [crowding], along: left, shared: true, kernel: 0.2 * crowding}
  steer: {of: [r, bearing], along: left, shared: true, kernel: exp(-r / 5) * sin(bearing)}
  turn: {of: [heading_difference], along: heading_j, shared: true, kernel: 1 + 0.5 * cos(heading_difference)}
  copy: {over: {nearest: 3}, of: [r], along: v_j - v_i, shared: true, kernel: 1 / (1 + r^2)}
  lock: {of: [lead], along: 1 / (1 + r), changes: xi, shared: true, kernel: sin(lead)}
observations: {M: 2, L: 5, T: 0.5}
"""
TYPES = ["small"] * 5 + ["large"] * 3
KERNELS = {
    "energy": lambda on, r: 0.3 * np.exp(-r / 4),
    "thrust": lambda on, speed: 1 - speed**2 if on == "small" else 0.5 - speed,
    "wall": lambda on, gap: np.exp(-gap),
    "wind": lambda on, t: np.sin(t),
    "sink": lambda on: 0.1 if on == "small" else 0.4,
    "shy": lambda on, crowding: 0.2 * crowding,
    "steer": lambda on, r, bearing: np.exp(-r / 5) * np.sin(bearing),
    "turn": lambda on, angle: 1 + 0.5 * np.cos(angle),
    "copy": lambda on, r: 1 / (1 + r**2),
    "lock": lambda on, lead: np.sin(lead),
}


def by_hand(t, state):
    """Vectors are complex numbers here."""
    x, v, xi = state[:, 0] + 1j * state[:, 1], state[:, 2] + 1j * state[:, 3], state[:, 4]
    rates, k = np.empty((8, 5)), KERNELS
    for i, on in enumerate(TYPES):
        j = np.delete(np.arange(8), i)
        w, dx, heading = np.where(j < 5, 1 / 5, 1 / 3), x[j] - x[i], v[i] / abs(v[i])
        r, inwards, near = abs(dx), 1 - 1j - x[i], np.argsort(abs(dx))[:3]
        force = (
            k["thrust"](on, abs(v[i])) * heading
            + k["wall"](on, 6 - abs(inwards)) * inwards / abs(inwards)
            + k["wind"](on, t)
            - 1j * k["sink"](on)
            + k["shy"](on, np.exp(-r).sum()) * 1j * heading
            + w @ (k["energy"](on, r) * dx)
            + w @ k["steer"](on, r, np.angle(dx / heading)) * 1j * heading
            + w @ (k["turn"](on, np.angle(v[j] / heading)) * v[j] / abs(v[j]))
            + np.mean(k["copy"](on, r[near]) * (v[j][near] - v[i]))
        ) / (1 if on == "small" else 2)
        rates[i] = v[i].real, v[i].imag, force.real, force.imag, w @ (k["lock"](on, xi[j] - xi[i]) / (1 + r))
    return rates


def test_the_rates_and_the_runs_are_those_written_by_hand():
    experiment = experiment_of(EVERY_KIND)
    initial, group = starts(experiment, 9), experiment.population.group
    found = rates_of(experiment.truth, group)(experiment.known.layout.timed(initial, 0.7))
    np.testing.assert_allclose(found[..., :5], [by_hand(0.7, own) for own in initial], rtol=0, atol=1e-13)
    reference = solve_ivp(
        lambda t, y: by_hand(t, y.reshape(8, 5)).ravel(), (0, 0.5), initial[0].ravel(), rtol=1e-9, atol=1e-9
    )
    np.testing.assert_allclose(
        solved(experiment, initial).states[0, -1, :, :5].ravel(), reference.y[:, -1], atol=2e-5
    )


@pytest.mark.slow
def test_each_kernel_is_recovered_from_exact_derivatives():
    rng, config = np.random.default_rng(5), parse(EVERY_KIND)
    del config["observations"], config["dynamics"]["initial"]
    config["kernels"]["energy"] = "unknown"
    # The search for this one's knots would take half a minute.
    config["basis"] = {"steer": {"family": "bspline", "degree": 5, "n": [8, 12]}}
    for term in config["terms"].values():
        term["kernel"] = "unknown"
    t, states = np.linspace(0, 3, 40), rng.uniform(-1, 1, (8, 40, 8, 5)) * [3, 3, 1, 1, 4]
    rates = np.array([[by_hand(*own) for own in zip(t, run, strict=True)] for run in states])
    x, v, xi = states[..., :2], states[..., 2:4], states[..., 4]
    model = lddisc.learn(config, t, x, v=v, a=rates[..., 2:4], xi=xi, dxi=rates[..., 4], types=TYPES)
    assert (model.order, model.terms) == (2, tuple(KERNELS))
    for name, true in KERNELS.items():
        for on, by in (("small", "large"), ("large", "large")):
            kernel = model.kernel(name, on, by)
            points = [np.quantile(ends, rng.uniform(0.03, 0.7, 200)) for ends in kernel.ranges]
            gap = kernel(*points) - true(on, *points)
            assert np.linalg.norm(gap) < 1e-3 * np.linalg.norm(true(on, *points)), name
    found = model.rates(x[0], v[0], xi=xi[0], t=t)
    np.testing.assert_allclose(found, rates[0, ..., 2:4], atol=1e-3)
    steer = model.kernel("steer")
    assert steer(2, np.pi) == pytest.approx(steer(2, -np.pi), abs=1e-12)
    assert steer(2, 1 + 2 * np.pi) == pytest.approx(steer(2, 1))
    assert "sink on large: 0.4 " in "".join(model.summary()["laws"])


@pytest.mark.parametrize(("N", "normalize"), [(7, "true"), (150, "false")])
def test_only_the_car_ahead_counts(N, normalize):
    settings = f"dynamics.N={N}", f"dynamics.normalize={normalize}", "dynamics.cutoff=19.9"
    experiment = experiment_of("ring_road", *settings)
    state = starts(experiment)[0]
    x, v = state.T
    gap = np.where(np.eye(N), np.inf, (x[None] - x[:, None]) % 40).min(axis=1)
    expected = np.where(gap < 19.9, 2 * (1 - np.exp(-((gap / 2) ** 2))), 0) - v
    found = rates_of(experiment.truth, experiment.population.group)(state)
    np.testing.assert_allclose(found[:, 1], expected, atol=1e-12)


def test_neighbours_at_equal_distances_share_the_last_places():
    experiment = experiment_of(
        "{dynamics: {order: 1, d: 1, N: 4, initial: {x: 0}}, observations: {M: 1, L: 3, T: 1},"
        " terms: {pull: {over: {nearest: 2}, along: x_j, kernel: 1}}}"
    )
    found = rates_of(experiment.truth, experiment.population.group)(np.array([[1.0], [1.5], [3], [-1]]))
    assert found[0, 0] == pytest.approx((1.5 + 3 - 1) / 3)


def test_in_three_dimensions_a_bearing_has_no_sign():
    experiment = experiment_of(
        "{dynamics: {order: 2, d: 3, N: 2, normalize: false, initial: {x: 0, v: 0}},"
        " terms: {see: {of: bearing, along: [1, 0, 0], kernel: bearing}}, observations: {M: 1, L: 3, T: 1}}"
    )
    state = np.array([[0, 0, 0, 0, 0, 2.0], [0, -1, -1, 0, 0, 0]])
    found = rates_of(experiment.truth, experiment.population.group)(state)
    np.testing.assert_allclose(found[:, 3], [3 * np.pi / 4, 0], atol=1e-14)


def test_a_parameter_of_the_users_wins_over_a_built_in_name():
    experiment = experiment_of(
        "fish_tank", "dynamics.parameters={heading: [0, 1], t: 3}", "dynamics.force=t * left"
    )
    assert not experiment.known.layout.has_time
    assert [node.value for node in experiment.known.force[0]] == [-3, 0]
