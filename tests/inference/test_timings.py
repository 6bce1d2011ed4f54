"""Delays, means, memories and kicks, learned from the data of simulators that share no code with lddisc."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import lddisc
from lddisc.errors import InputError
from lddisc.inference.motion.lasting import LASTING, Sampling
from lddisc.inference.stochastic.kicks import kicks_in
from tests import judged_systems, late_systems

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def recorded(name, frames, **changes):
    system = late_systems.SYSTEMS[name]
    system = replace(system, base=replace(system.base, frames=frames), **changes)
    t, x = late_systems.record(system, range(50, 51))
    return system, t, x[0]


def holds(model, row, truth):
    own = model.summary()["tables"]["timings"][row]
    return own["low"] <= truth <= own["high"]


def late_consensus():
    def rates(t, x, past):
        to = past(t - 0.23)[None] - past(t - 0.23)[:, None]
        return np.mean(np.exp(-np.sum(to**2, axis=-1, keepdims=True) / 8) * to, axis=1)

    t, starts = np.linspace(0.46, 2.76, 47), np.random.default_rng(0).uniform(-2, 2, (6, 5, 2))
    return t, np.array([late_systems.by_steps(rates, own, t, 0.23) for own in starts])


def test_a_delay_between_frames_of_smooth_motion_is_found_to_a_hundredth_of_a_frame():
    term = {"of": "r", "along": "x_j - x_i", "delay": "unknown"}
    config, data = {"dynamics": {"order": 1}, "terms": {"gather": term}}, late_consensus()
    model = lddisc.learn(config, *data)
    assert model.delay("gather") == pytest.approx(0.23, abs=5e-4)
    r = np.linspace(1, 3, 5)
    np.testing.assert_allclose(model.kernel("gather")(r), np.exp(-(r**2) / 8), rtol=2e-3)
    t, x = data
    np.testing.assert_allclose(model.forecast(t[:25], x[0, :25], t[30:32]), x[0, 30:32], atol=1e-3)
    term["delay"] = 3
    with pytest.raises(InputError, match=r"terms.gather.delay: 3 leaves too little of the tracks"):
        lddisc.learn(config, *data)


@pytest.mark.slow
def test_a_delay_under_random_forces_is_within_a_third_of_a_frame():
    system, t, x = recorded("late_swarm", 800)
    model = lddisc.learn(system.config, t, x)
    assert model.delay("alignment") == model.delay("energy") == pytest.approx(0.33, abs=0.033)
    assert holds(model, "delay of alignment", 0.33)
    assert (model.memory(), model.summary()["status"]) == (0, "adequate")


@pytest.mark.slow
def test_no_delay_is_reported_as_a_bound():
    system, t, x = recorded("late_swarm", 600, delay=0.0)
    config = system.config
    config["terms"]["alignment"]["delay"] = "unknown"
    model = lddisc.learn(config, t, x)
    assert model.delay("alignment") == 0
    assert 0 < model.summary()["tables"]["timings"]["delay of alignment"]["high"] < 0.1
    assert any("resolve no delay of the term alignment" in note for note in model.summary()["notes"])


def late_springs(delay, frames, step=0.1, memory=0.0):
    """Each is drawn to where the centre was, as seen from where it was itself."""
    random, h, lag = np.random.default_rng(5), step / 10, round(10 * delay / step)
    path = [random.normal(size=(4, 6, 2))] * (lag + 1)
    kept, kick = np.exp(-h / memory) if memory else 0.0, 0.0
    for _ in range(10 * frames + 300):
        then = path[-1 - lag]
        kick = kept * kick + (1 - kept) * np.sqrt(0.4 * h) * random.normal(size=then.shape)
        path.append(path[-1] + h * (then.mean(axis=1, keepdims=True) - then) + kick)
    return step * np.arange(frames), np.stack(path[-10 * frames :: 10], axis=1)


SPRINGS = {"dynamics": {"order": 1}, "terms": {"pull": {"along": "x_j - x_i", "delay": "unknown"}}}


@pytest.mark.slow
@pytest.mark.parametrize(("delay", "step"), [(0.2, 0.1), (0.9, 0.01)])
def test_a_late_response_to_an_agents_own_place_is_no_error_of_measurement(delay, step):
    model = lddisc.learn(SPRINGS, *late_springs(delay, 800, step))
    assert holds(model, "delay of pull", delay)
    assert model.delay("pull") == pytest.approx(delay, rel=0.1)
    assert model.diffusion() == pytest.approx(0.2, rel=0.04)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_force_that_never_fades_gets_an_open_interval_and_is_inadequate():
    system = judged_systems.WRONG["kicked, and unequal"]
    model = lddisc.learn(system.config, *judged_systems.record(system, 313))
    memory = model._estimate.findings.timings.memory
    assert memory.is_open and memory.high == pytest.approx(500 * 0.025)
    assert model.summary()["status"] == "inadequate"


@pytest.mark.slow
def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr("lddisc.inference.timing._MOST_STEPS", 1)
    with pytest.warns(UserWarning, match="has not converged"):
        summary = lddisc.learn(SPRINGS, *late_springs(0.9, 800, 0.01)).summary()
    assert not summary["adequate"]
    assert summary["tables"]["timings"]["delay of pull"].keys() == {"estimate"}


def test_the_largest_kicks_count_towards_D():
    random = np.random.default_rng(0)
    counts = random.poisson(0.2, (6, 500, 10, 1))
    steps = np.sqrt(0.1 * (0.2 + 0.8 * counts / 0.2)) * random.normal(size=(6, 500, 10, 2))
    model = lddisc.learn({"dynamics": {"order": 1}, "terms": {}}, 0.1 * np.arange(500), steps.cumsum(axis=1))
    row = model.summary()["tables"]["diffusion"]["agent"]
    assert row["D"] == pytest.approx(steps.var() / 0.2, rel=0.03)
    assert row["high"] - row["D"] > 2 * np.std(steps**2) / 0.2 / steps.size**0.5


@pytest.mark.slow
@pytest.mark.parametrize("lost", [0, 0.07])
def test_swimmers_that_feel_no_force_are_discovered_with_their_memory(lost):
    random, step = np.random.default_rng(0), 0.01
    angles = np.cumsum(np.sqrt(2 * step / 1.5) * random.normal(size=(10_000, 10)), axis=0)
    moves = step * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    x = np.cumsum(moves + np.sqrt(2 * 0.05 * step) * random.normal(size=moves.shape), axis=0)[::10]
    x += random.uniform(0, 50, (10, 2))
    x[random.random(x.shape[:2]) < lost] = np.nan
    model = lddisc.learn({}, 10 * step * np.arange(len(x)), x)
    assert (model.order, len(model.terms)) == (1, 0) and holds(model, "memory", 1.5)


@pytest.mark.slow
@pytest.mark.parametrize(("bout", "is_memory"), [(1, True), (20, False)])
def test_a_first_order_memory_is_believed_beside_heavy_tails_but_not_beside_bouts(bout, is_memory):
    random, t = np.random.default_rng(0), 0.1 * np.arange(1000)
    angles = np.cumsum(np.sqrt(0.2 / 1.5) * random.normal(size=(len(t), 10)), axis=0)
    sizes = np.repeat(random.lognormal(sigma=0.7, size=(len(t) // bout, 10, 1)), bout, axis=0)
    jolts = 0.6 * sizes * random.normal(size=(len(t), 10, 2))
    x = np.cumsum(0.1 * (np.stack([np.cos(angles), np.sin(angles)], axis=-1) + jolts), axis=0)
    config = {"dynamics": {"order": 1}, "terms": {}, "learning": {"tune": False}}
    model = lddisc.learn(config, t, x + random.uniform(0, 50, (10, 2)))
    assert model.memory() == pytest.approx(1.5 * is_memory, rel=0.2)


@pytest.mark.slow
def test_gaps_do_not_let_circling_pass_for_a_memory():
    random, t = np.random.default_rng(0), 0.1 * np.arange(1000)
    angles = np.cumsum(0.2 * random.normal(size=(len(t), 10)), axis=0) + 1.2 * t[:, None]
    moves = np.stack([np.cos(angles), np.sin(angles)], axis=-1) + random.normal(size=(len(t), 10, 2))
    x = np.cumsum(0.1 * moves, axis=0) + random.uniform(0, 50, (10, 2))
    x[random.random(x.shape[:2]) < 0.1] = np.nan
    config = {"dynamics": {"order": 1}, "kernels": {"energy": "unknown"}, "learning": {"tune": False}}
    model = lddisc.learn(config, t, x)
    assert not model.memory() and not model.summary()["adequate"]


@pytest.mark.slow
def test_swimmers_get_the_memory_of_their_heading_and_forecasts_that_use_it():
    system, t, x = recorded("swimmers", 1500)
    model = lddisc.learn(system.config, t, x, box=system.base.box)
    assert holds(model, "memory", 1.5)
    assert model.memory() == pytest.approx(1.5, rel=0.3)
    assert model.diffusion() == pytest.approx(0.75 + 0.05, rel=0.3)
    starts = range(300, 1400, 150)
    draws = np.array([model.forecast(t[: k + 1], x[: k + 1], [t[k + 10]], draws=60)[:, 0] for k in starts])
    seen, now = x[np.add(starts, 10)], x[starts]
    assert np.sum((draws.mean(axis=1) - seen) ** 2) < 0.85 * np.sum((now - seen) ** 2)
    low, high = np.quantile(draws, [0.05, 0.95], axis=1)
    assert 0.8 < np.mean((low < seen) & (seen < high)) < 0.97


@pytest.mark.parametrize(("order", "frames"), [(1, 1), (1, 3), (2, 2)])
def test_the_autocovariance_of_a_step_is_that_of_a_simulated_force(order, frames):
    h, fine, memory = 0.1, 10, 0.4
    kept, normals = np.exp(-h / fine / memory), np.random.default_rng(0).normal(size=(20_000, 100))
    x = lfilter([np.sqrt((1 - kept**2) / memory)], [1, -kept], normals, axis=0)
    for _ in range(order):
        x = np.cumsum(x, axis=0) * h / fine
    samples = x[200::fine].reshape(-1, frames, 100).mean(axis=1)
    steps = np.diff(samples, order, axis=0) / (frames * h) ** order
    found = [np.mean(steps[lag:] * steps[: len(steps) - lag]) for lag in range(4)]
    np.testing.assert_allclose(found, Sampling(order, frames, h, 3).sources(memory)[LASTING], atol=0.06)


def test_kicks_give_their_rate_and_normal_residuals_give_none():
    random = np.random.default_rng(0)
    normal, counts = random.normal(size=(20_000, 2)), random.poisson(0.15, (20_000, 1))
    assert kicks_in(normal, 1, 1) is None
    assert kicks_in(normal * np.sqrt(0.3 + 0.7 * counts / 0.15), 1, 1)[:2] == pytest.approx(
        (0.15, 0.7), rel=0.1
    )


@pytest.mark.slow
def test_a_delay_and_a_memory_are_found_together():
    """In first order it must be asked for, since velocities that last are else taken for inertia."""
    config = SPRINGS | {"dynamics": {"order": 1, "memory": "unknown"}}
    model = lddisc.learn(config, *late_springs(0.4, 600, memory=0.5))
    assert (model.delay("pull"), model.memory()) == pytest.approx((0.4, 0.5), rel=0.1)


@pytest.mark.slow
def test_a_swarm_that_is_kicked_gets_the_kernels_of_continuous_time():
    system, t, x = recorded("kicked_swarm", 1000)
    model = lddisc.learn(system.config, t, x)
    assert model.summary()["tables"]["kicks"]["agent"]["rate"] == pytest.approx(1.5, rel=0.25)
    assert model.diffusion() == pytest.approx(0.2, rel=0.15)
    assert model.kernel("alignment")(1.0) == pytest.approx(0.5 / np.cosh(1), rel=0.15)


@pytest.mark.slow
def test_bounded_confidence_is_discovered_as_a_mean():
    random, path = np.random.default_rng(3), []
    x = random.uniform(0, 10, (20, 12))
    for _ in range(400):
        path.append(x)
        to = x[:, None] - x[..., None]
        x = x + 0.01 * np.sum(to * (near := np.abs(to) < 1.5), axis=-1) / near.sum(axis=-1)
    x = np.stack(path[::5], axis=1)[..., None] + 0.003 * random.normal(size=(20, 80, 12, 1))
    model = lddisc.learn({}, 0.05 * np.arange(80), x)
    assert (model.order, model.terms) == (1, ("energy",))
    assert "over: {mean: r < 1.5, itself: true}" in model.summary()["config"]


@pytest.mark.slow
def test_a_delay_and_a_memory_are_discovered():
    _, t, x = recorded("late_swarm", 2000)
    assert lddisc.learn({}, t, x).delay("alignment") == pytest.approx(0.33, abs=0.033)
    assert lddisc.learn({}, *late_springs(0.2, 600)).delay("energy") == pytest.approx(0.2, abs=0.033)
    system, t, x = recorded("swimmers", 2000)
    model = lddisc.learn({}, t, x, box=system.base.box)
    assert (model.order, model.terms, model.memory()) == (1, ("energy",), pytest.approx(1.5, rel=0.25))
