"""Delayed terms against SciPy by the method of steps, and means against a sum written out."""

import numpy as np
import pytest

from lddisc.errors import InputError
from lddisc.simulation.evaluator import rates_of
from lddisc.simulation.history import History
from lddisc.simulation.initial import Purpose, kicks
from lddisc.simulation.stochastic import FEWEST_STEPS
from tests.late_systems import by_steps
from tests.twins import experiment_of, solved, starts

LATE = """
dynamics:
  order: 2
  d: 2
  N: 6
  force: (1 - norm(v)^2) * v
  initial: {x: {ball: 2}, v: {ball: 1}}
terms:
  gather: {of: r, along: x_j - x_i, kernel: 0.5 - 2 * exp(-r), delay: 0.7}
  copy: {over: {mean: exp(-r)}, along: v_j - v_i, kernel: 1.5, delay: 0.25}
  wind: {over: self, of: t, along: [1, 0], kernel: 0.2 * sin(t)}
observations: {M: 11, L: 17, T: 4}
"""


def pulls(state):
    x, v = state[:, :2], state[:, 2:4]
    to = x[None] - x[:, None]
    r = np.linalg.norm(to, axis=-1, keepdims=True)
    weights = np.exp(-r) * (1 - np.eye(len(x)))[..., None]
    copy = 1.5 * (weights * (v[None] - v[:, None])).sum(axis=1) / weights.sum(axis=1)
    return ((0.5 - 2 * np.exp(-r)) * to).mean(axis=1), copy


def late_rates(t, state, past):
    v = state[:, 2:]
    own = (1 - (v**2).sum(axis=1, keepdims=True)) * v + [0.2 * np.sin(t), 0]
    return np.hstack([v, own + pulls(past(t - 0.7))[0] + pulls(past(t - 0.25))[1]])


def test_two_delays_agree_with_the_method_of_steps():
    experiment = experiment_of(LATE)
    initial = starts(experiment, 11)
    states = solved(experiment, initial).checked().states
    for m in (0, 10):  # the last takes over a lane
        expected = by_steps(late_rates, initial[m], experiment.times, 0.05)
        np.testing.assert_allclose(states[m, ..., :4], expected, atol=1e-6, rtol=0)


def test_a_long_delay_among_many_agents_keeps_the_neighbours_of_the_past():
    experiment = experiment_of("""
dynamics: {order: 1, d: 2, N: 140, cutoff: 1, normalize: false, initial: {x: {ball: 5}}, force: "[-x[1], 0]"}
terms: {push: {of: r, along: x_j - x_i, kernel: -(1 - r^2)^4, delay: 2}}
observations: {M: 1, L: 3, T: 4}
integrator: {rtol: 1e-10}
""")

    def rates(t, x, past):
        to = past(t - 2)[None] - past(t - 2)[:, None]
        push = -(np.maximum(1 - (to**2).sum(axis=-1, keepdims=True), 0) ** 4 * to).sum(axis=1)
        return push + x[:, ::-1] * [-1, 0]

    initial = starts(experiment, 1)
    expected = by_steps(rates, initial[0], experiment.times, 2)
    np.testing.assert_allclose(solved(experiment, initial).checked().states[0], expected, atol=1e-6, rtol=0)


def test_a_late_trap_under_random_forces_has_its_known_variance():
    """Kuechler and Mensch, Stochastics and Stochastics Reports 40 (1992) 23."""
    experiment = experiment_of("""
dynamics: {order: 1, d: 2, N: 40, diffusion: 0.3, initial: {x: 0}}
terms: {trap: {over: self, along: -x, kernel: 2, delay: 0.4}}
observations: {M: 16, L: 801, T: 40}
""")
    x = solved(experiment, starts(experiment, 16), streams=kicks(0, 0, Purpose.TRAINING, range(16))).states
    assert x[:, 200:].var() == pytest.approx(0.3 * (1 + np.sin(0.8)) / (2 * np.cos(0.8)), rel=0.02)


def test_steps_far_shorter_than_the_delay_take_bounded_memory_and_stay_right(monkeypatch):
    experiment = experiment_of("""
dynamics: {order: 1, d: 1, N: 2, diffusion: 1e-14, initial: {x: 1}}
terms: {trap: {over: self, along: -x, kernel: 2, delay: 0.4}}
observations: {M: 1, L: 3, T: 0.8}
""")
    slots, renewed = [], History.renewed
    monkeypatch.setattr(
        History, "renewed", lambda *own: slots.append(own[0].begins.shape[1]) or renewed(*own)
    )
    monkeypatch.setitem(FEWEST_STEPS, 1, 20_000)
    x = solved(experiment, starts(experiment, 1), streams=kicks(0, 0, Purpose.TRAINING, range(1))).states
    assert x[0, :, 0, 0] == pytest.approx([1, 1 - 0.8, 1 - 1.6 + 2 * 0.4**2], abs=1e-5)
    assert max(slots) <= 1024


MEAN = """
dynamics: {order: 1, d: 2, N: {a: 4, b: 3}, cutoff: 3, initial: {x: {ball: 4}}}
terms: {gather: {over: mean, of: r, along: x_j - x_i, kernel: exp(-r)}}
observations: {M: 2, L: 3, T: 1}
"""


@pytest.mark.parametrize(
    ("over", "weight", "itself"),
    [
        ("mean", lambda r: 1, 0),
        ("{mean: r < 1.5}", lambda r: r < 1.5, 0),
        ("{mean: 1 / r, itself: true}", lambda r: 1 / r, 1),
    ],
)
def test_a_mean_is_over_the_weights_of_all_types_within_the_cutoff(over, weight, itself):
    experiment = experiment_of(MEAN, f"terms.gather.over={over}")
    states, lonely = starts(experiment, 6), 0
    for x, found in zip(states, rates_of(experiment.truth, experiment.population.group)(states), strict=True):
        for i, own in enumerate(x):
            near = [(weight(r), r, to) for to in np.delete(x, i, 0) - own if (r := np.linalg.norm(to)) < 3]
            total = sum(w for w, _, _ in near) + itself
            lonely += not any(w for w, _, _ in near)
            expected = sum(w * np.exp(-r) * to for w, r, to in near) / (total or 1)
            np.testing.assert_allclose(found[i], expected, atol=1e-12)
    assert lonely


def test_a_weight_that_turns_negative_is_refused():
    experiment = experiment_of(MEAN, "terms.gather.over={mean: 2 - r}")
    with pytest.raises(InputError, match=r"terms.gather.over.mean: .* negative or undefined. Write max"):
        solved(experiment, starts(experiment, 2))
