"""Learning under random forces, from simulators that are not ours."""

import numpy as np
import pytest
from scipy.linalg import expm, solve_triangular, toeplitz
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

import lddisc
from lddisc.inference.motion.steps import Steps
from lddisc.inference.motion.whitening import Whitening
from tests.noisy_systems import kernel_error, record

FIRST = {"dynamics": {"order": 1}, "kernels": {"energy": "unknown"}}
SECOND = {"dynamics": {"order": 2, "force": "unknown"}, "kernels": {"energy": "unknown"}}
N, D, H = 6, 0.1, 0.05


def springs(order, L, seed=0, k=1.0, drag=0.8, D=D):
    """Exact samples of agents that are pulled to their centre, and so have the energy kernel k."""
    rng, pull = np.random.default_rng(seed), k * (1 / N - np.eye(N))
    A = pull if order == 1 else np.block([[0 * pull, np.eye(N)], [pull, -drag * np.eye(N)]])
    n, noise = len(A), np.diag(np.concatenate([np.zeros(N * (order - 1)), 2 * D * np.ones(N)]))
    van_loan = expm(H * np.block([[-A, noise], [0 * A, A.T]]))
    step = van_loan[n:, n:].T
    kicks = np.linalg.cholesky(step @ van_loan[:n, n:]) @ rng.normal(size=(L + 200, n, 2))
    states = [np.zeros((n, 2))]
    for kick in kicks:
        states.append(step @ states[-1] + kick)
    return H * np.arange(L), np.array(states[-L:])[:, :N]


def notes(model):
    return " ".join(model.summary()["notes"])


def noisy(x, level):
    return x + level * np.random.default_rng(1).normal(size=x.shape)


def with_gaps(t, x):
    return t, np.where(np.random.default_rng(2).random((*x.shape[:2], 1)) < 0.05, np.nan, x)


def at_uneven_times(t, x):
    kept = np.random.default_rng(2).random(len(t)) < 0.7
    return t[kept], x[kept]


FAULTS = {
    "clean": lambda t, x, level: (t, x),
    "noise": lambda t, x, level: (t, noisy(x, level)),
    "filter": lambda t, x, level: (t, uniform_filter1d(noisy(x, level), 3, axis=0)),
    "gaps": lambda t, x, level: with_gaps(t, noisy(x, level)),
    "uneven": lambda t, x, level: at_uneven_times(t, noisy(x, level)),
    "drift": lambda t, x, level: (t, noisy(x, level) + t[:, None, None] * [0.6, 0.2]),
    "ten frames": lambda t, x, level: (t[:10], noisy(x, level / 2).reshape(-1, 10, N, 2)),
}


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("order", [1, 2])
def test_the_estimate_survives_what_trackers_do(order, fault):
    t, x = FAULTS[fault](*springs(order, 4000), 0.05 if order == 1 else 0.002)
    model = lddisc.learn([FIRST, SECOND][order - 1], t, x)
    assert "Random forces were found" in notes(model)
    assert ("share a drift" in notes(model)) == (fault == "drift")
    assert model.diffusion() == pytest.approx(D, rel=0.1)
    assert model.kernel("energy")(0.6) == pytest.approx(1, rel=0.15)
    if order == 2:
        assert model.kernel("force")(0.45) == pytest.approx(-0.8, rel=0.15)
    if fault == "noise":
        level = model.summary()["tables"]["noise"]["x"]["estimate"]
        assert level == pytest.approx(0.05 if order == 1 else 0.002, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["colloids_noisy", "swarm_noisy"])
def test_curved_kernels_lie_within_their_bands(name):
    recording = record(name, 7, frames=1500)
    model = lddisc.learn(recording.config, recording.t, recording.x, box=recording.box)
    r = np.linspace(0.6, 2, 30)
    for term, truth in recording.kernels.items():
        low, high = model.kernel(term).band(r, level=0.99)
        assert kernel_error(recording, term, model.kernel(term)) < 0.25
        assert np.mean((low < truth(r)) & (truth(r) < high)) > 0.8


def test_agents_that_ignore_each_other_get_no_law():
    model = lddisc.learn(FIRST, *springs(1, 1000, k=0))
    assert model.summary()["laws"] == ["energy: the data cannot tell it from 0"]
    low, high = model.kernel("energy").band(3.0)
    assert -0.2 < low < 0 < high < 0.2


def test_noise_alone_is_no_random_force_and_zero_insists_on_none():
    t, start = H * np.arange(100), np.random.default_rng(0).normal(size=(8, 1, N, 2))
    x = noisy((start - start.mean(axis=2, keepdims=True)) * np.exp(-t)[:, None, None], 0.01)
    model = lddisc.learn(FIRST | {"learning": {"refine": False}}, t, x)
    assert "No random forces were found" in notes(model) and model.diffusion() == 0
    model = lddisc.learn(
        FIRST | {"dynamics": {"order": 1, "diffusion": 0}, "learning": {"refine": False}}, *springs(1, 200)
    )
    assert "smoothed" in notes(model) and model.diffusion() == 0


@pytest.mark.slow
def test_each_type_has_its_own_D_and_a_given_one_is_used():
    t, x = springs(1, 2000, D=np.repeat([0.05, 0.2], 3))
    types = ["slow"] * 3 + ["fast"] * 3
    model = lddisc.learn(FIRST, t, x, types=types)
    assert [model.diffusion("slow"), model.diffusion("fast")] == pytest.approx([0.05, 0.2], rel=0.06)
    with pytest.warns(UserWarning, match="given D of slow, 0.2, is used, but the data suggest 0.0"):
        model = lddisc.learn(FIRST | {"dynamics": {"order": 1, "diffusion": 0.2}}, t, x, types=types)
    assert model.diffusion("slow") == pytest.approx(0.2)


def test_D_along_and_across_the_heading():
    rng, h = np.random.default_rng(0), H / 10
    v, x, frames = rng.normal(size=(N, 2)), rng.normal(size=(N, 2)), []
    for kicks in rng.normal(size=(10_000, 2, N, 1)) * np.sqrt(2 * h * np.array([0.02, 0.1]))[:, None, None]:
        heading = v / (speed := np.linalg.norm(v, axis=1, keepdims=True))
        v = v + (2 * h * (1 - speed) + kicks[0]) * heading + kicks[1] * heading[:, ::-1] * [-1, 1]
        frames.append(x := x + h * v)
    model = lddisc.learn(SECOND, H * np.arange(1000), noisy(np.array(frames[::10]), 0.001))
    row = model.summary()["tables"]["diffusion"]["agent"]
    assert [row["along"], row["across"]] == pytest.approx([0.02, 0.1], rel=0.25)
    speeds = np.array([0.9, 1.2])
    assert np.ptp(model.kernel("force")(speeds)) == pytest.approx(np.ptp(2 / speeds), rel=0.2)


@pytest.mark.slow
def test_a_tracker_that_loses_close_pairs_shows_no_repulsion():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 8, (30, 2)) + np.cumsum(0.1 * rng.normal(size=(1000, 30, 2)), axis=0)
    gaps = np.linalg.norm((x[:, None] - x[:, :, None] + 4) % 8 - 4, axis=-1) + 9 * np.eye(30)
    x[gaps.min(axis=2) < 0.5] = np.nan
    config = FIRST | {"dynamics": {"order": 1, "normalize": False, "cutoff": 2}}
    model = lddisc.learn(config, H * np.arange(1000), x, box=8)
    assert "Tracks often break off" in notes(model)
    assert model.summary()["laws"] == ["energy: the data cannot tell it from 0"]


def test_walls_do_not_pass_for_a_force():
    free = np.cumsum(np.sqrt(2 * D * H) * np.random.default_rng(0).normal(size=(4000, N, 2)), axis=0)
    arena = {"rectangle": {"low": [0, 0], "high": [3, 3]}}
    model = lddisc.learn(
        FIRST | {"dynamics": {"order": 1, "arena": arena}}, H * np.arange(4000), np.abs(free % 6 - 3)
    )
    assert model.summary()["laws"] == ["energy: the data cannot tell it from 0"]
    assert model.diffusion() == pytest.approx(D, rel=0.05)


def test_the_filter_is_the_inverse_of_a_cholesky_factor():
    n, noise, rows = 12, 0.3, np.arange(12)
    series = np.random.default_rng(0).normal(size=(n, 1))
    steps = Steps(2, rows, rows + 1, 0 * rows, rows, np.full(n, H), np.full(n, H), series)
    whiten = Whitening.of(steps, np.tile([D, 0, noise**2], (n, 1)))
    lags = 2 * D / H * np.array([2 / 3, 1 / 6, 0]) + noise**2 / H**4 * np.array([6, -4, 1])
    factor = np.linalg.cholesky(toeplitz(np.pad(lags, (0, n - 3))))
    expected = solve_triangular(factor, series, lower=True)
    np.testing.assert_allclose(whiten(series) / np.sqrt(whiten.variances)[:, None], expected, rtol=1e-8)


@pytest.mark.slow
def test_tracks_of_five_frames_are_not_taken_for_clean():
    t, x = springs(1, 4000)
    model = lddisc.learn(FIRST, t[:5], x.reshape(-1, 5, N, 2))
    assert model.kernel("energy")(0.6) == pytest.approx(1, rel=0.15)


def test_a_trackers_velocities_do_not_erase_the_force():
    t, x = springs(1, 2000)
    model = lddisc.learn(FIRST, t, x, v=np.gradient(x, t, axis=0))
    assert "The given derivatives were left out" in notes(model)
    assert model.kernel("energy")(0.6) == pytest.approx(1, rel=0.15)


def test_one_lively_agent_among_calm_ones_counts_in_full():
    by_agent = np.array([1] + [0.005] * (N - 1))
    assert lddisc.learn(FIRST, *springs(1, 2000, D=by_agent)).diffusion() == pytest.approx(
        by_agent.mean(), rel=0.1
    )


@pytest.mark.slow
def test_what_would_spoil_D_is_named():
    t, x = springs(1, 1000)
    with pytest.warns(UserWarning, match="No agent moves along one of the axes"):
        lddisc.learn(FIRST, t, np.pad(x, [(0, 0), (0, 0), (0, 1)]))
    x = np.concatenate([x, np.stack([np.cos(t), np.sin(t)], axis=1)[:, None] * 5], axis=1)
    with pytest.warns(UserWarning, match="x of dog is no white force"):
        model = lddisc.learn(FIRST, t, x, types=["bead"] * N + ["dog"])
    beads = model.summary()["tables"]["diffusion"]["bead"]
    assert model.memory() == 0 and 0.9 * D < beads["low"] < D < beads["high"] < 1.1 * D


def test_errors_of_measurement_with_a_long_memory_are_no_random_force():
    t, rng = H * np.arange(300), np.random.default_rng(0)
    start = rng.normal(size=(6, 1, N, 2))
    x = (start - start.mean(axis=2, keepdims=True)) * np.exp(-t / 10)[:, None, None]
    x += lfilter([0.01], [1, -0.9], rng.normal(size=x.shape), axis=1)
    with pytest.warns(UserWarning, match="partly like a random force"):
        assert lddisc.learn(FIRST | {"learning": {"refine": False}}, t, x).diffusion() == 0


def test_short_noisy_tracks_claim_no_D():
    t, start = 2 * H * np.arange(6), np.random.default_rng(0).normal(size=(200, 1, N, 2))
    x = noisy((start - start.mean(axis=2, keepdims=True)) * np.exp(-t)[:, None, None], 0.05)
    with pytest.warns(UserWarning, match="Noise drowns any random force|too short to look"):
        model = lddisc.learn(FIRST, t, x)
    assert all(row["low"] == 0 for row in model.summary()["tables"].get("diffusion", {}).values())
    assert model.kernel("energy")(1.5) == pytest.approx(1, rel=0.05)
