"""Motion that no Langevin equation describes gets an answer that survives what should not matter."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

import lddisc
from lddisc.inference.motion.autoregression import Autoregression
from lddisc.inference.motion.screening import screen
from lddisc.inference.stochastic import detection, pilot
from tests.judged_systems import System, record

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DT, AGENTS = 0.05, 5
# These tests are of the plain fit. Tuning adds the scatter of its random runs.
PLAIN = {"tune": False}
GIVEN = {"learning": PLAIN, "dynamics": {"order": 2}, "kernels": {"energy": "unknown"}}
GIVEN |= {"terms": {"drag": {"over": "self", "along": "v"}}}
DISTANCES = np.array([0.8, 1.2, 1.6])


def swimmers(seed, frames=2400, bursts=True, pull=0.4, copying=0.0):
    """A drag of 1 and an attraction to the group's centre, under rare bursts or a white force."""
    random, h = np.random.default_rng(seed), DT / 5
    x, v, seen = random.normal(size=(AGENTS, 2)), np.zeros((AGENTS, 2)), []
    for _ in range(5 * frames):
        acts = (random.random((AGENTS, 1)) < h) / h**0.5 if bursts else 1.0
        v = v + h * copying * (v.mean(axis=0) - v)
        v = v + h * (pull * (x.mean(axis=0) - x) - v) + 0.8 * h**0.5 * acts * random.normal(size=v.shape)
        seen.append(x := x + h * v)
    return DT * np.arange(frames), np.array(seen[::5]) + 5e-4 * random.normal(size=(frames, AGENTS, 2))


def scheme_of(model):
    return model._estimate.findings.scheme


@pytest.fixture(scope="module")
def film():
    return swimmers(0)


@pytest.fixture(scope="module")
def whole(film):
    return lddisc.learn(GIVEN, *film)


def test_bursts_get_the_regression_on_the_past_and_still_show_their_interaction(whole):
    assert isinstance(scheme_of(whole), Autoregression)
    assert (whole.summary()["status"], whole.summary()["interaction"]) == ("inadequate", "shown")
    assert whole.kernel("energy")(DISTANCES) == pytest.approx(0.4, rel=0.35)


@pytest.mark.slow
@pytest.mark.parametrize(("bouts", "is_effective"), [(1, False), (10, True)])
def test_heavy_tails_pass_for_kicks_only_if_they_come_independently(bouts, is_effective):
    random = np.random.default_rng(0)
    sizes = np.repeat(np.exp(0.7 * random.normal(size=(2400 // bouts, AGENTS, 1))), 5 * bouts, axis=0)
    v = lfilter([1], [1, DT / 5 - 1], 0.1 * sizes * random.normal(size=(len(sizes), AGENTS, 2)), axis=0)
    config = {"learning": PLAIN, "dynamics": {"order": 2}, "terms": GIVEN["terms"]}
    model = lddisc.learn(config, DT * np.arange(2400), DT / 5 * np.cumsum(v, axis=0)[::5])
    assert isinstance(scheme_of(model), Autoregression) == is_effective


@pytest.mark.slow
def test_a_force_that_grows_with_the_speed_is_no_bout():
    random, h, v, seen = np.random.default_rng(0), DT / 5, np.zeros((8, 2)), []
    for _ in range(10_000):
        D = 0.02 + 0.3 * np.linalg.norm(v, axis=1, keepdims=True)
        seen.append(v := v - h * v + np.sqrt(2 * D * h) * random.normal(size=v.shape))
    config = {"learning": PLAIN, "dynamics": {"order": 2}, "terms": GIVEN["terms"]}
    model = lddisc.learn(config, DT * np.arange(2000), h * np.cumsum(seen, axis=0)[::5])
    assert not isinstance(scheme_of(model), Autoregression)


def test_a_part_of_a_long_film_rules_out_a_white_force_and_changes_no_number(film, whole, monkeypatch):
    tried, trial = [], detection._langevin_trial
    monkeypatch.setattr(pilot, "_FEW_POINTS", 6000)
    monkeypatch.setattr(detection, "_langevin_trial", lambda *own: tried.append(own[1]) or trial(*own))
    model = lddisc.learn(GIVEN, *film)
    assert [own.blocks.sizes[0].L for own in tried] == [len(film[0]) // 2]
    assert model.kernel("energy")(DISTANCES) == pytest.approx(whole.kernel("energy")(DISTANCES), rel=1e-9)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("frames", [slice(0, None, 2), slice(1, None, 2)])
def test_every_other_frame_gives_the_same_step_and_kernel(film, whole, frames):
    half = lddisc.learn(GIVEN, *(own[frames] for own in film))
    assert scheme_of(half).step == pytest.approx(scheme_of(whole).step, rel=0.15)
    assert half.kernel("energy")(DISTANCES) == pytest.approx(whole.kernel("energy")(DISTANCES), rel=0.15)


@pytest.mark.slow
def test_halves_of_a_film_get_the_same_terms_and_an_idle_one_is_named_as_such(film):
    config = {"discovery": {"only": ["energy", "alignment", "propulsion", "swirl"]}}
    for first in (0, 1):
        model = lddisc.learn(config, *(own[first::2] for own in film))
        assert sorted(model.terms) == ["alignment", "energy", "propulsion"]
        (idle,) = (own for own in model.summary()["discovered"] if "not clearly call" in own)
        assert "(alignment)" in idle and "(energy)" not in idle


@pytest.mark.slow
def test_an_attraction_that_varies_between_runs_does_not_take_the_alignment_with_it():
    films = [swimmers(k, 1200, pull=pull, copying=1.0) for k, pull in enumerate([0.1, 0.1, 0.2, 0.2, 2, 4])]
    config = {"learning": PLAIN, "discovery": {"only": ["energy", "alignment", "propulsion"]}}
    model = lddisc.learn(config, films[0][0], np.array([x for _, x in films]))
    assert "alignment" in model.terms


def test_other_units_change_nothing(film, whole):
    scaled = lddisc.learn(GIVEN, 1000 * film[0], 250 * film[1])
    expected = whole.kernel("energy")(DISTANCES)
    assert 1e6 * scaled.kernel("energy")(250 * DISTANCES) == pytest.approx(expected, rel=0.02)


def test_a_few_wild_points_steer_nothing(film, whole):
    t, x = film[0], film[1].copy()
    x[100::300, 2] += 25.0
    expected = whole.kernel("energy")(DISTANCES)
    assert lddisc.learn(GIVEN, t, x).kernel("energy")(DISTANCES) == pytest.approx(expected, rel=0.1)


def test_a_given_step_gives_the_drag_of_the_conditional_mean():
    """For a velocity that relaxes at the rate 1, successive means over h have the correlation
    (1 - exp(-h))^2 / (2 (h - 1 + exp(-h))).
    """
    h = 0.5
    config = {"dynamics": {"order": 2}, "terms": GIVEN["terms"], "learning": PLAIN | {"step": h}}
    model = lddisc.learn(config, *swimmers(1, 4000, pull=0))
    correlation = (1 - np.exp(-h)) ** 2 / (2 * (h - 1 + np.exp(-h)))
    assert scheme_of(model).step == h
    rate = model.rates(np.arange(2.0 * AGENTS).reshape(AGENTS, 2), np.ones((AGENTS, 2)))
    assert rate == pytest.approx((correlation - 1) / h, rel=0.15)


def test_a_step_is_refused_where_it_would_do_nothing(film):
    config = GIVEN | {"dynamics": {"order": 2, "diffusion": 0}, "learning": {"step": 0.2}}
    with pytest.raises(lddisc.InputError, match="only under random forces"):
        lddisc.learn(config, *film)


@pytest.mark.parametrize(
    ("step", "words"), [(DT / 2, "no shorter than the frames"), (100, "too short for it")]
)
def test_a_step_must_suit_the_tracks(film, step, words):
    with pytest.raises(lddisc.InputError, match=words):
        lddisc.learn(GIVEN | {"learning": {"step": step}}, *film)


def step_for(*runs):
    tables = [
        pd.DataFrame(x.reshape(-1, 2), columns=["x", "y"]).assign(
            run=k, t=np.repeat(t, AGENTS), id=np.tile(np.arange(AGENTS), len(t))
        )
        for k, (t, x) in enumerate(runs)
    ]
    return scheme_of(lddisc.learn(GIVEN, pd.concat(tables))).step


def test_a_coarser_run_sets_the_step_for_all(film, monkeypatch):
    monkeypatch.setattr("lddisc.inference.stochastic.pilot._PAIRS", 1e4)  # so the pilot has only the first
    assert step_for(film, [own[::20] for own in swimmers(4)]) == pytest.approx(20 * DT)


@pytest.mark.slow
def test_a_scrap_of_a_run_does_not(film, whole):
    scrap = [own[:300:100] for own in film]
    assert step_for(film, scrap) == pytest.approx(scheme_of(whole).step, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
def test_a_steady_rate_is_a_push_and_no_interaction(order):
    t, (x, v) = DT * np.arange(200), np.random.default_rng(0).normal(size=(2, AGENTS, 2))
    paths = x + np.multiply.outer(t**order, [1, -4.9])[:, None] + (order - 1) * np.multiply.outer(t, v)
    model = lddisc.learn({}, t, paths)
    assert (model.order, model.terms) == (order, ("push_x", "push_y"))
    assert model.summary()["interaction"] != "shown"


def test_the_rounding_of_straight_paths_gets_no_diagnosis():
    t, (x, v) = DT * np.arange(200), np.random.default_rng(0).normal(size=(2, AGENTS, 2))
    assert lddisc.learn(GIVEN, t, x + t[:, None, None] * v).summary()["status"] == "adequate"


@pytest.mark.slow
@pytest.mark.parametrize("decimals", [3, 12])
def test_blobs_that_merge_are_left_out_and_named(decimals):
    t, clean = swimmers(2, bursts=False)
    near = np.linalg.norm(clean[:, :, None] - clean[:, None], axis=-1) < 0.15
    merged = near @ clean / near.sum(axis=2, keepdims=True)
    true, model = (lddisc.learn(GIVEN, t, x.round(decimals)) for x in (clean, merged))
    assert model.kernel("energy")(DISTANCES) == pytest.approx(true.kernel("energy")(DISTANCES), rel=0.1)
    said = model.summary()
    assert said["status"] == "adequate" and "one blob" in " ".join(said["notes"] + said["warnings"])


def test_agents_that_share_a_coarse_pixel_are_no_blob():
    t, x = swimmers(2, 800, bursts=False)
    pixels = x.round(1)
    assert (pixels[:, 0] == pixels[:, 1]).all(axis=1).any()
    assert not screen(t, pixels, np.ones(x.shape[:2], bool), AGENTS, True).merged.any()


def test_agents_that_converge_on_a_pixel_are_no_blob():
    t, random = DT * np.arange(600), np.random.default_rng(0)
    x = np.exp(-t)[:, None, None] * random.normal(size=(AGENTS, 2)) + 0.002 * random.normal(
        size=(600, AGENTS, 2)
    )
    assert not screen(t, x.round(2), np.ones(x.shape[:2], bool), AGENTS, False).merged.any()


@pytest.mark.slow
def test_a_well_does_not_stand_in_for_a_heavy_agent_that_barely_moves():
    t, masses = np.linspace(0, 30, 900), np.array([1, 1e-4, 2e-4, 3e-4])
    radii, speeds = np.array([0, 1, 1.8, 3]), np.array([0, 0.9, 0.8, 0.6])

    def rates(_, state):
        x, v = state.reshape(2, 4, 2)
        apart = x - x[:, None]
        cubes = np.linalg.norm(apart, axis=-1) ** 3 + np.eye(4)
        return np.ravel([v, np.einsum("ij,ijd->id", masses / cubes, apart)])

    start = np.ravel([np.outer(radii, [1, 0]), np.outer(speeds, [0, 1])])
    x = solve_ivp(rates, t[[0, -1]], start, "DOP853", t, rtol=1e-12, atol=1e-14).y.T.reshape(-1, 2, 4, 2)[
        :, 0
    ]
    config = {"dynamics": {"order": 2, "normalize": False}, "kernels": {"energy": "unknown"}}
    assert lddisc.learn(config, t, x, types=list("abcd")).summary()["interaction"] == "shown"


@pytest.mark.slow
def test_strangers_are_called_so_only_with_a_bound():
    strangers = System(2, lambda s: -s.v, D=0.3, runs=12, frames=300, dt=0.05)
    said = lddisc.learn(GIVEN, *record(strangers, 0)).summary()
    assert said["interaction"] == "absent" and 0 < said["tables"]["interaction"]["pull"]["high"] < 50


def test_a_test_without_power_is_no_pass():
    said = lddisc.learn(GIVEN, *swimmers(3, 25, bursts=False)).summary()
    assert (said["status"], said["interaction"], said["adequate"]) == ("inconclusive", "unknown", False)


@pytest.mark.slow
def test_tracers_in_a_shared_flow_are_not_said_to_interact():
    waves = np.array([[1, 0], [0, 1], [1, 1], [1, -1]])

    def carried(scene):
        phases = scene.x @ waves.T + np.array([0.11, -0.17, 0.23, 0.07]) * scene.t
        return 0.4 * np.sin(phases) @ (waves[:, ::-1] * [1, -1]) - scene.v

    tracers = System(2, carried, D=0.05, runs=1, agents=20, frames=900, dt=0.1, box=2 * np.pi)
    t, x = record(tracers, 0)
    config = GIVEN | {"kernels": {"alignment": "unknown"}}
    said = lddisc.learn(config, t, x % tracers.box, box=tracers.box).summary()
    assert said["status"] != "adequate" and said["interaction"] != "shown"


@pytest.mark.slow
def test_one_wild_spell_does_not_make_a_gait_pass_for_errors_of_measurement():
    random = np.random.default_rng(0)
    kicks = random.normal(size=(1200, AGENTS, 2))
    kicks[600:630] *= 40
    v = lfilter([1], np.convolve([1, -0.9], [1, -1.2, 0.8]), kicks, axis=0)
    config = {
        "learning": PLAIN,
        "dynamics": {"order": 2, "force": "unknown"},
        "kernels": {"energy": "unknown"},
    }
    model = lddisc.learn(config, np.arange(1200.0), v.cumsum(axis=0) + random.normal(size=v.shape))
    assert isinstance(model._estimate.scheme, Autoregression)
