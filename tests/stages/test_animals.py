"""Swimmers that burst and glide: their free runs, their forecasts, and how those are stored."""

import numpy as np
import pytest

import lddisc
from lddisc.errors import InputError
from lddisc.measures.order import order_samples
from lddisc.stages.models import estimate_content, estimate_from

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STEP = 0.05


def bursting(L, N=5):
    """Every 0.6 or so, each turns by chance and towards the others, and regains its speed. Then it glides."""
    random, path = np.random.default_rng(1), []
    z, v, wait = random.normal(size=N) + 0j, np.exp(2j * np.pi * random.random(N)), 0.6 * random.random(N)
    for _ in range(L):
        turn = 0.5 * random.normal(size=N) + 0.4 * np.imag((z.mean() - z) * np.abs(v) / v)
        v = np.where(wait <= 0, 2 * v / np.abs(v) * np.exp(1j * turn), v * np.exp(-STEP / 0.5))
        z, wait = z + STEP * v, np.where(wait <= 0, random.gamma(10, 0.06, N), wait) - STEP
        path.append(np.column_stack([z.real, z.imag]))
    return STEP * np.arange(L), path + 0.002 * random.normal(size=(L, N, 2))


T, X = bursting(3000)
CONFIG = {"dynamics": {"order": 2, "force": "unknown"}, "kernels": {"energy": "unknown"}}


@pytest.fixture(scope="module")
def model():
    return lddisc.learn(CONFIG, T[:2000], X[:2000])


def test_the_bursts_are_counted(model):
    assert model.summary()["tables"]["bursts"]["agent"]["rate"] == pytest.approx(1 / 0.625, rel=0.1)


def test_draws_hold_as_many_positions_as_they_should_and_the_mean_knows_the_glide(model):
    starts, ahead = np.arange(2100, 2950, 20), np.array([2, 8, 20])
    draws = np.array(
        [model.forecast(T[k - 99 : k + 1], X[k - 99 : k + 1], T[k + ahead], draws=64) for k in starts]
    )
    assert draws.shape == (len(starts), 64, 3, 5, 2)
    seen, (low, high) = X[starts[:, None] + ahead], np.quantile(draws, [0.05, 0.95], axis=1, method="weibull")
    np.testing.assert_allclose(np.mean((low < seen) & (seen < high), axis=(0, 2, 3)), 0.9, atol=0.06)
    straight = X[starts] + 2 * (X[starts] - X[starts - 1])
    assert np.sum((draws[:, :, 0].mean(axis=1) - seen[:, 0]) ** 2) < 0.9 * np.sum(
        (straight - seen[:, 0]) ** 2
    )


def test_draws_depend_on_their_seed_alone_and_must_be_counted_in_whole_numbers(model):
    first, again, other = (model.forecast(T[:50], X[:50], [3.0], draws=2, seed=own) for own in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)
    with pytest.raises(InputError, match="draws=0: give a whole number, 1 or more"):
        model.forecast(T[:50], X[:50], [3.0], draws=0)


def test_a_forecast_is_corrected_alike_in_a_mirror(model):
    found, slopes = model._estimate.findings.calibration, np.random.default_rng(0).normal(size=(8, 5, 2))
    np.testing.assert_allclose(found.shifts([0.1], slopes[..., ::-1]), found.shifts([0.1], slopes)[..., ::-1])
    assert found.shifts([0.1], slopes).all()
    assert not found.shifts([0.1], np.nan * slopes).any()


@pytest.mark.slow
def test_stretched_draws_stay_in_the_arena():
    wall = {"circle": {"centre": [0, 0], "radius": np.linalg.norm(X[:300], axis=-1).max().item() + 0.01}}
    config = {"dynamics": CONFIG["dynamics"] | {"arena": wall}, "terms": {}, "learning": {"tune": False}}
    now = np.linalg.norm(X[20:300], axis=-1).max(axis=1).argmax() + 21
    draws = lddisc.learn(config, T[:300], X[:300]).forecast(T[:now], X[:now], T[now : now + 4], draws=200)
    assert np.linalg.norm(draws, axis=-1).max() == pytest.approx(wall["circle"]["radius"], rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("late", [1.0, 0.0])
def test_a_late_response_is_found_beside_a_gait(late):
    """Three walkers match their velocities at once, and perhaps again 0.6 later. They sway with each step."""
    random, h, path = np.random.default_rng(0), 0.02, []
    x, past, phase = np.zeros((3, 2)), [np.zeros((3, 2))] * 31, 6 * random.random((3, 1))
    for _ in range(12_000):
        v, then = past[-1], past[-31]
        pull = v.mean(axis=0) - 1.5 * v + 2 * late * (then.mean(axis=0) - then)
        past.append(v + h * pull + h**0.5 * random.normal(size=x.shape))
        x, phase = x + h * v, phase + 11 * h + 0.5 * h**0.5 * random.normal(size=phase.shape)
        path.append(x + 0.03 * np.sin(phase))
    config = {
        "dynamics": {"order": 2, "diffusion": "unknown"},
        "discovery": {"only": ["alignment", "alignment_late", "propulsion"]},
        "learning": {"tune": False, "step": 0.16},
    }
    model = lddisc.learn(config, 2 * h * np.arange(6000), np.array(path[::2]))
    assert max(map(model.delay, model.terms)) == pytest.approx(0.6 * late, rel=0.2)


def test_tuning_brings_the_free_runs_nearer_and_says_so(model):
    rows = model.summary()["tables"]["free_runs"]
    before, after = (
        [abs(own[key] / own["estimate"] - 1) for own in rows.values()] for key in ("untuned", "model")
    )
    assert max(after) < min(max(before), 0.25)
    assert any("a match there is no test" in line for line in model.summary()["verdict"])
    free = model.simulate(
        0.1 * np.arange(600), np.tile(X[0], (8, 1, 1)), np.tile(X[1] - X[0], (8, 1, 1)) / STEP
    ).x
    sizes = [np.mean(np.linalg.norm(own - own.mean(axis=-2, keepdims=True), axis=-1)) for own in (free, X)]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.15)


def test_a_model_that_lets_the_group_fall_apart_is_told_so():
    config = {"dynamics": CONFIG["dynamics"], "terms": {}, "learning": {"tune": False}}
    summary = lddisc.learn(config, T[:1200], X[:1200]).summary()
    (line,) = (own for own in summary["verdict"] if own.startswith("Once let go"))
    assert "its group size is" in line
    assert "too high" in line
    assert "untuned" not in summary["tables"]["free_runs"]["speed"]


def test_what_was_found_by_running_the_model_is_stored(model):
    old = model._estimate
    new = estimate_from(estimate_content(old), old.known)
    assert (new.findings.free_runs, new.diffusion[0].process) == (
        old.findings.free_runs,
        old.diffusion[0].process,
    )
    np.testing.assert_equal(vars(new.findings.calibration), vars(old.findings.calibration))


def test_an_agent_on_a_circle_turns_at_its_angular_speed():
    x = np.stack([np.cos(0.3 * np.arange(9)), np.sin(0.3 * np.arange(9))], axis=-1)[:, None]
    v = np.diff(x, axis=0)
    np.testing.assert_allclose(order_samples(x[1:-1], v[:-1], np.zeros(2), None, v[1:], 0.1)["turning"], 3)
