"""Other people's files, where they are at hand."""

from pathlib import Path

import numpy as np
import pytest

import lddisc
from lddisc.readers import ReadOptions, read
from scripts import corpus, recordings

DATA = Path(__file__).parents[2] / "shared" / "data"
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not DATA.is_dir(), reason="the real files are not here"),
    pytest.mark.filterwarnings("ignore:The data can hardly tell"),
]
# From JPL's DE421, in au^3/day^2.
GM = {
    "sun": 2.959122082855911e-4,
    "mercury": 4.91254957186794e-11,
    "venus": 7.243452332698441e-10,
    "earth": 8.997011408268049e-10,
    "mars": 9.54954869562239e-11,
    "jupiter": 2.82534584085505e-7,
    "saturn": 8.459706073308477e-8,
}
PLAIN = {"dynamics": {"order": 2, "normalize": False}, "kernels": {"energy": "unknown"}}


def learned(name, config, **options):
    (run,) = (own.dense() for own in read([DATA / name], ReadOptions(**options)).runs)
    return lddisc.learn(config, run.t, types=run.types, box=run.box, **dict(run.arrays()))


def test_the_suns_pull_and_the_masses_from_twelve_years():
    config = PLAIN | {"basis": {"family": "bspline", "degree": 3, "n": 12}}
    model = learned("planets/planets.csv.gz", config, types="per_agent")
    for planet in ("mercury", "venus", "earth", "mars"):
        phi = model.kernel("energy", planet, "sun")
        r = np.linspace(*phi.ranges[0], 50)
        np.testing.assert_allclose(phi(r), GM["sun"] / r**3, rtol=5e-3)
    joint = learned("planets/planets.csv.gz", config | {"parametric": {"method": "joint"}}, types="per_agent")
    strengths = joint.summary()["tables"]["strengths"]
    assert {body: strengths[body]["estimate"] for body in GM} == pytest.approx(GM, rel=1e-3, abs=0)


def test_lennard_jones_from_a_melt():
    config = PLAIN | {"dynamics": PLAIN["dynamics"] | {"cutoff": 2.5}}
    model, r = learned("lammps_lj/LJ_melt.lammpstrj.gz", config), np.linspace(0.9, 2.49, 100)
    np.testing.assert_allclose(model.kernel("energy")(r), 24 / r**8 - 48 / r**14, rtol=1e-5, atol=1e-5)
    assert model.summary()["laws"][0].startswith("energy: 24 / r^8 - 48 / r^14")


def test_two_exports_of_one_video_give_one_kernel():
    config = {"dynamics": {"order": 2}, "kernels": {"energy": "unknown"}, "learning": {"tune": False}}
    a, b = (learned(f"idtrackerai/trajectories.{kind}", config).kernel("energy") for kind in ("csv", "h5"))
    r = np.linspace(20, 600, 50)
    low, high = a.band(r)
    assert np.max(np.abs(a(r) - b(r)) / (high - low)) < 0.01


def test_the_pair_force_and_the_propulsion_of_active_discs():
    config = {
        "dynamics": {"order": 1, "d": 2, "normalize": False, "cutoff": 1.122},
        "data": {"columns": {"vx": "fx", "vy": "fy"}, "inputs": {"axis": ["mux", "muy"]}},
        "kernels": {"energy": "unknown"},
        "terms": {"propulsion": {"over": "self", "along": "axis"}},
    }
    with pytest.warns(UserWarning):
        model = lddisc.learn(config, DATA / "active_discs/dump*.gz")
    r = np.linspace(0.95, 1.08, 30)
    np.testing.assert_allclose(model.kernel("energy")(r), 240 / r**8 - 480 / r**14, rtol=1e-3)
    assert model.kernel("propulsion")() == pytest.approx(100, rel=1e-3)


@pytest.mark.filterwarnings("ignore:The times are rounded")
def test_colloids_diffuse_as_stokes_and_einstein_say_and_feel_nothing_at_range():
    config = {"dynamics": {"order": 1, "normalize": False, "cutoff": 15}, "kernels": {"energy": "unknown"}}
    model = lddisc.learn(config, DATA / "colloids/tracks.csv.gz")
    assert model.diffusion() == pytest.approx(0.415, rel=0.1)
    assert model.summary()["laws"] == ["energy: the data cannot tell it from 0"]


def test_zebrafish_are_forecast_far_better_than_by_a_constant_velocity():
    run = read([DATA / "zebrafish/trajectories_with_points.npy"], ReadOptions()).runs[0].dense()
    model = lddisc.learn(recordings.animal_config(walls=True, short=False), run.t[:700], run.x[0, :700])
    assert recordings.forecast_ratio(model, [(run.t, run.x[0])], 700) < 0.72


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_crowded_school_does_not_pass_for_swimmers_on_the_few_steps_that_first_order_keeps():
    model = corpus.learn(corpus.runs("zebrafish/100", slice(1, None, 2)))
    assert model.order == 2 and model.summary()["interaction"] == "shown"


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_zebrafish_at_ten_frames_a_second_keep_their_inertia_and_their_alignment():
    (run,) = corpus.runs("zebrafish/15")
    whole, third = (lddisc.learn({"learning": {"tune": False}}, run.t[::k], run.x[:, ::k]) for k in (1, 3))
    r = [200, 300, 400, 500]
    assert third.order == 2 and sorted(third.terms) == sorted(whole.terms)
    assert third.kernel("alignment")(r) == pytest.approx(whole.kernel("alignment")(r), rel=0.05)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_dog_leads_the_sheep_and_the_shepherd_who_stands_by_does_not():
    terms = {"propulsion": {"over": "self", "of": "speed", "along": "v"}}
    config = {"kernels": {"energy": "unknown", "alignment": "unknown"}, "terms": terms}
    dynamics = {"order": 2, "diffusion": "unknown"}
    roles = lddisc.learn(config | {"dynamics": dynamics}, DATA / "sheep_dog/drives.csv.gz")._cast.roles(0)
    assert [roles.types[k] for k in roles.leaders] == ["dog"]


@pytest.mark.skipif("single_file" not in corpus.corpus(), reason="LDDISC_PUBLIC does not have the walkers")
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_walkers_in_single_file_follow_as_late_as_their_lagged_correlation_says():
    assert 0.6 < corpus.learn(corpus.runs("single_file")).delay("alignment_late") < 1
