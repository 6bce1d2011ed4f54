"""Forecasts from past frames, against closed forms."""

import numpy as np
import pytest
import yaml

import lddisc
from tests.inference.test_chance import FIRST, SECOND, D, H, N, noisy, springs

pytestmark = pytest.mark.filterwarnings("ignore:Some pairs")


def test_the_mean_relaxes_to_the_centre_and_drifts_on():
    t, x = springs(1, 4000)
    x = x + t[:, None, None] * [0.6, 0.2]
    model, ahead = lddisc.learn(FIRST, t, x), np.array([0, 0.5, 1])
    centre = x[-1].mean(axis=0)
    expected = centre + (x[-1] - centre) * np.exp(-ahead)[:, None, None] + ahead[:, None, None] * [0.6, 0.2]
    np.testing.assert_allclose(model.forecast(t, x, t[-1] + ahead), expected, atol=0.1)
    np.testing.assert_allclose(model.rates(x[-1]).mean(axis=0), [0.6, 0.2], atol=0.04)
    x[-10:, 0] = x[-2:, 1] = x[:-1, 2] = np.nan
    assert np.isnan(model.forecast(t, x, t[-1] + 1)[0, :, 0]).tolist() == [True] + [False] * (N - 1)
    with pytest.raises(lddisc.InputError, match="no earlier than the last frame"):
        model.forecast(t, x, [t[-2]])


@pytest.mark.slow
def test_noise_is_filtered_out_of_the_present():
    t, x = springs(2, 3000)
    seen = noisy(x, 0.01)
    model, starts = lddisc.learn(SECOND, t, seen), range(100, 3000, 100)
    misses = [model.forecast(t[:k], seen[:k], [t[k + 3]])[0] - x[k + 3] for k in starts]
    lines = [5 * seen[k - 1] - 4 * seen[k - 2] - x[k + 3] for k in starts]
    assert np.std(misses) < 0.65 * np.std(lines)


def test_a_deterministic_model_forecasts_from_positions_alone():
    t, rng = H * np.arange(80), np.random.default_rng(0)
    a, b = (own - own.mean(axis=2, keepdims=True) for own in rng.normal(size=(2, 6, 1, N, 2)))
    x = a * np.cos(t)[:, None, None] + b * np.sin(t)[:, None, None]
    model = lddisc.learn({"dynamics": {"order": 2}, "kernels": {"energy": "unknown"}}, t, x)
    np.testing.assert_allclose(model.forecast(t[:40], x[0, :40], t[60:]), x[0, 60:], atol=1e-5)


@pytest.mark.slow
def test_held_out_errors_are_those_that_chance_leaves(project):
    t, x = springs(1, 3000)
    np.savez(project.config.with_name("x.npz"), t=t, x=x)
    project.config.write_text(
        yaml.safe_dump(FIRST | {"data": {"path": "x.npz"}, "evaluation": {"horizon": 1}})
    )
    project.run("evaluate")
    errors = {name: row["position error"]["mean"] for name, row in project.tables["prediction"].items()}
    # The centre diffuses freely, and the rest relaxes. Any sight of the future would make the errors smaller.
    assert errors["learned model"] ** 2 == pytest.approx(
        2 * D * (2 / N + (1 - 1 / N) * (1 - np.exp(-2))), rel=0.15
    )
    assert errors["no interactions"] ** 2 == pytest.approx(
        4 * D * (1 / N + (1 - 1 / N) * (1 - np.exp(-1))), rel=0.15
    )
    row = project.tables["forecasts"]["learned model, 1 ahead"]
    assert (
        row["low"]["mean"] < errors["learned model"] / errors["constant velocity"] < row["high"]["mean"] < 1
    )
    for row in project.tables["calibration"].values():
        assert [row["50% interval"]["mean"], row["90% interval"]["mean"]] == pytest.approx([50, 90], abs=5)


def _walkers(seed, noise, frames=300):
    """Velocities that wander, with no drag."""
    random = np.random.default_rng(seed)
    fine = np.cumsum(np.cumsum(0.002 * random.normal(size=(10 * frames, 12, 2)), axis=0) + 1, axis=0) / 10
    return (
        np.arange(frames, dtype=float),
        fine[::10],
        fine[::10] + noise * random.normal(size=(frames, 12, 2)),
    )


@pytest.fixture(scope="module")
def of_clean_walkers():
    t, _, x = _walkers(0, 0.0)
    return lddisc.learn({"dynamics": {"order": 2}, "terms": {}}, t, x)


def test_a_forecast_filters_the_noise_of_the_run_that_it_starts_from(of_clean_walkers):
    t, true, x = _walkers(1, 0.02)
    nows = np.arange(200, 295, 5)
    found = [of_clean_walkers.forecast(t[: now + 1], x[: now + 1], [t[now + 3]])[0] for now in nows]
    lines = (x[nows] + 3 * (x[nows] - x[nows - lag]) / lag for lag in (1, 2, 4, 8))
    assert np.linalg.norm(found - true[nows + 3]) < min(np.linalg.norm(own - true[nows + 3]) for own in lines)


def test_an_agent_that_has_stopped_is_not_walked_on(of_clean_walkers):
    t, _, x = _walkers(2, 0.0, 60)
    x[-4:, 0] = x[-4, 0]
    assert np.abs(of_clean_walkers.forecast(t, x, [t[-1] + 3])[0, 0] - x[-1, 0]).max() < 0.3  # of 3
