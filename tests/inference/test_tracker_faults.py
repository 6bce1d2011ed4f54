"""A tracker's faults are found, reported and kept out of the fit, and honest motion is left alone."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lddisc
from lddisc.inference.motion.screening import screen
from lddisc.inference.motion.wraps import crossings, wraps_of
from lddisc.model.trajectories import Trajectories
from tests.noisy_systems import kernel_error, record

L, N = 400, 8
T = np.arange(L) / 20
PULL = "1 - 2 * exp(-r)"


def pull(r):
    return 1 - 2 * np.exp(-r)


def normal(seed, shape=(L, N, 2)):
    return np.random.default_rng(seed).normal(size=shape)


def circles():
    angles = T[:, None] * np.linspace(0.5, 1, N) + np.arange(N)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


MOTIONS = {
    "clean": circles(),
    "noisy": circles() + 0.002 * normal(0),
    "brownian": 0.03 * normal(1).cumsum(axis=0),
    "langevin": 0.002 * normal(2).cumsum(axis=0).cumsum(axis=0),
}
each_motion = pytest.mark.parametrize("x", MOTIONS.values(), ids=MOTIONS)


def faults_of(x, has_inertia=True):
    return screen(T, x, np.isfinite(x[..., 0]), N, has_inertia)


def at(frames, agents):
    marks = np.zeros((L, N), dtype=bool)
    marks[frames, agents] = True
    return marks


def notes(model):
    return " ".join(model.summary()["notes"])


def swapped(x):
    return np.concatenate([x[:200], x[200:, ::-1]])


HONEST = MOTIONS | {
    "bouncing": np.abs(circles()),
    "swapped": swapped(MOTIONS["noisy"]),
    "gaps": np.where(normal(3, (L, N, 1)) > 1, np.nan, MOTIONS["noisy"]),
    "settling": circles()[0] * np.exp(-T)[:, None, None] + 0.002 * normal(4),
    "creeping on pixels": np.round(10 * circles()) / 10,
    "diffusing on pixels": np.round(MOTIONS["brownian"] / 0.03) * 0.03,
}


@pytest.mark.parametrize("x", HONEST.values(), ids=HONEST)
def test_honest_motion_loses_no_point(x):
    faults = faults_of(x)
    assert not (faults.unseen | faults.frozen).any()


@each_motion
def test_spikes_of_up_to_three_frames_are_found(x):
    spikes = at(50, 0) | at(slice(100, 102), 3) | at(slice(300, 303), 7)
    found = faults_of(x + spikes[..., None] * [0.8, -0.5]).spikes
    assert found[spikes].all() and found[~spikes].sum() <= 1


def test_a_turn_in_the_last_frame_is_no_spike_though_a_leap_is():
    t = np.arange(200.0)
    x = t[:, None, None] * np.array([1.0, 0]) + 1e-3 * normal(0, (200, 3, 2))
    x[20:180:20, 0, 1] += 0.5  # where spikes are common, they are sought at the ends too
    x[-1, 1:, 1] += [0.3, 3.0]
    assert screen(t, x, np.ones((200, 3), bool), 3, True).spikes[-1].tolist() == [False, False, True]


@each_motion
def test_frames_that_are_saved_twice_count_as_missing(x):
    twice, x = np.arange(7, L - 5, 9), x.copy()
    x[twice] = x[twice - 1]
    assert_array_equal(faults_of(x).repeats, at(twice, slice(None)))


@each_motion
def test_a_stuck_tracker_is_told_from_an_agent_that_halts(x):
    x, spell = x.copy(), slice(101, 160)
    x[160:, 1] = x[101:-59, 1]
    x[spell, :2] = x[100, :2]
    faults = faults_of(x)
    assert_array_equal(faults.frozen, at(spell, slice(2)))
    assert_array_equal(faults.stale, at(spell, 0))


def test_a_frozen_agent_is_found_under_jitter():
    x = circles()
    x[160:, 5], x[100:160, 5] = x[100:-60, 5].copy(), x[100, 5]
    frozen = faults_of(x + 0.002 * normal(0)).frozen
    assert frozen[102:158, 5].all() and frozen.sum() < 66


@pytest.mark.parametrize("turn", [0, 0.4])
def test_the_size_of_a_pixel_is_found(turn):
    axes = [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    assert faults_of(np.round(5 * circles()) / 5 @ axes + 0.123).pixel == pytest.approx(0.2)


@pytest.mark.slow
def test_spikes_and_heavy_tails_do_not_steer_the_fit(lab):
    data = lab.observe({"energy": PULL}, order=2, M=12, L=100, T=4)
    random = np.random.default_rng(0)
    spikes = (random.random((*data.x.shape[:3], 1)) < 0.01) * normal(1, data.x.shape)
    errors = 0.005 * random.standard_t(3, data.x.shape) + spikes
    model = lab.learn(replace(data, x=data.x + errors), order=2, learning={"refine": False})
    assert lab.error(model.kernel("energy"), pull) < 0.02
    assert "are spikes" in notes(model)


@pytest.mark.filterwarnings("ignore:What the model leaves")
def test_slow_motion_on_pixels_is_noisy_and_has_no_jumps(lab):
    data = lab.observe({"energy": PULL}, M=8, L=600, T=8)
    model = lab.learn(replace(data, x=np.round(data.x / 0.04) * 0.04), learning={"refine": False})
    assert lab.error(model.kernel("energy"), pull) < 0.03
    assert "rounded to steps of 0.04" in notes(model) and "jump" not in notes(model)


def test_a_stuck_tracker_is_no_random_force(lab):
    data = lab.observe({"energy": PULL}, M=12)
    x = data.x.copy()
    x[:, 11:25, 0], x[:, 40] = x[:, 10:11, 0], x[:, 39]
    model = lab.learn(replace(data, x=x))
    assert lab.error(model.kernel("energy"), pull) < 0.003
    assert "168 points lie in spells" in notes(model) and "96 points repeat" in notes(model)


@pytest.mark.slow
def test_faults_under_random_forces():
    recording = record("swarm", 0, frames=1000)
    x = recording.x + (normal(0, (1000, 8, 1)) > 2.3) * normal(1, recording.x.shape)
    x[-20:, 0] = x[-21, 0]
    clean, faulty = (lddisc.learn(recording.config, recording.t, own) for own in (recording.x, x))
    assert faulty.diffusion() == pytest.approx(clean.diffusion(), rel=0.02)
    for name in recording.kernels:
        plain, error = (kernel_error(recording, name, own.kernel(name)) for own in (clean, faulty))
        assert error < 1.5 * plain
    assert np.isfinite(faulty.forecast(recording.t, x, [recording.t[-1] + 1])).all()


def wraps_in(x, box=None):
    return wraps_of([crossings(Trajectories(T, x[None], box=box))], box)


def wandering():
    return 3 * MOTIONS["brownian"] + np.random.default_rng(0).uniform(0, 3, (N, 2))


def test_wraps_give_the_periods():
    x = wandering()
    assert wraps_in(x % [3, 2]) == (3, 2)
    assert wraps_in(x % [3, 2], box=(3.0, 0.0)) == (3, 2)
    assert wraps_in(x % [3, 2], box=(3.0, 2.0)) == ()
    assert wraps_in(np.dstack([x[..., 0] % 3, np.abs(x[..., 1] % 4 - 2)])) == (3, 0)


def test_swaps_and_spikes_between_walls_are_no_wraps():
    x = np.abs(wandering() % 6 - 3)
    assert wraps_in(x) == wraps_in(swapped(x)) == wraps_in(np.where(normal(0) > 2.5, 0, x)) == ()


@pytest.mark.filterwarnings("ignore:Tracks leave")
def test_an_undeclared_box_is_named_with_its_remedy(lab):
    dynamics = {"cutoff": 1.5, "normalize": False}
    data = lab.observe({"energy": "-(1.5 - r)^3"}, M=8, N=12, dynamics=dynamics | {"box": 4})
    model = lab.learn(replace(data, x=data.x % 4, box=None), dynamics=dynamics | {"diffusion": 0})
    assert "`data.box: 4`" in model.summary()["warnings"][0]
    assert "swapped" not in notes(model)
