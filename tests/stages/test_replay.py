"""Inputs and replayed types, on data from SciPy: sheep that flee a dog and drift along their own axes."""

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp

import lddisc
from tests.stages.conftest import Project

TYPES = ["sheep"] * 4 + ["dog"]
CONFIG = {
    "dynamics": {"order": 1, "normalize": False},
    "kernels": {"energy": "unknown"},
    "terms": {"graze": {"over": "self", "along": "axis"}},
}
T = np.linspace(0, 6, 121)


def drive(seed):
    rng = np.random.default_rng(seed)
    phases, pace = rng.uniform(0, 7, 5), rng.uniform(0.5, 1.5)

    def axis(t):
        angles = phases + np.multiply.outer(t, np.linspace(-1, 1, 5))
        return np.stack([np.cos(angles), np.sin(angles)], axis=-1)

    def dog(t):
        return np.stack([1.5 * np.cos(pace * t + phases[0]), np.sin(2 * pace * t)], axis=-1)

    def rates(t, y):
        x = y.reshape(4, 2)
        to_dog = dog(t) - x
        fear = -np.exp(-(to_dog**2).sum(axis=1, keepdims=True) / 2) * to_dog
        return (0.1 * (x.sum(axis=0) - 4 * x) + fear + 0.3 * axis(t)[:4]).ravel()

    y = solve_ivp(rates, T[[0, -1]], rng.uniform(-1.5, 1.5, 8), "DOP853", T, rtol=1e-11, atol=1e-11).y
    return np.concatenate([y.T.reshape(-1, 4, 2), dog(T)[:, None]], axis=1), axis(T)


@pytest.fixture(scope="module")
def drives():
    return tuple(map(np.array, zip(*map(drive, range(8)), strict=True)))


@pytest.fixture(scope="module")
def model(drives):
    return lddisc.learn(CONFIG, T, drives[0], types=TYPES, inputs={"axis": drives[1]}, replayed=["dog"])


def test_what_acts_on_the_sheep_is_learned_and_nothing_of_the_dog(model):
    r = np.linspace(0.3, 2, 20)
    np.testing.assert_allclose(model.kernel("energy", "sheep", "dog")(r), -np.exp(-(r**2) / 2), atol=1e-4)
    assert model.kernel("graze", "sheep")() == pytest.approx(0.3, rel=1e-5)
    with pytest.raises(lddisc.InputError, match="dog is replayed"):
        model.kernel("energy", "dog", "sheep")
    x, axis = drive(20)
    rates = model.rates(x, inputs={"axis": axis})
    np.testing.assert_allclose(rates[1:-1, :4], (x[2:, :4] - x[:-2, :4]) / 0.1, atol=0.01)
    assert np.isnan(rates[:, 4]).all()
    with pytest.raises(lddisc.InputError, match="needs the input 'axis'"):
        model.rates(x)


@pytest.mark.slow
def test_a_prediction_follows_the_recording_and_ends_with_it(model):
    x, axis = drive(20)
    seen = x.copy()
    seen[40, 4] = seen[101:, 4] = np.nan
    recording = lddisc.Trajectories(T, seen[None], types=tuple(TYPES), inputs={"axis": axis[None]})
    with pytest.warns(UserWarning) as caught:
        predicted = model.simulate(T[10:], x[10], recording=recording)
    assert "ends at t = 5, as far as the recording" in str(caught[0].message)
    np.testing.assert_allclose(predicted.x[0], x[10:101], atol=1e-3)
    with pytest.raises(lddisc.InputError, match="does not know how dog moves"):
        model.simulate(T, x[0], inputs={"axis": axis[0]})


@pytest.mark.filterwarnings("ignore:Some pairs")
def test_with_no_dog_and_no_recording_the_inputs_stay(model):
    x, axis = np.array([[0, 0], [0, 1.0]]), np.array([[1, 0], [1, 0.0]])
    end = model.simulate([0, 2], x, types=["sheep"] * 2, inputs={"axis": axis}).x[0, -1]
    np.testing.assert_allclose(end, [[0.6, 0.5 - np.exp(-0.4) / 2], [0.6, 0.5 + np.exp(-0.4) / 2]], atol=1e-4)


@pytest.mark.slow
def test_noisy_drives_are_refined_by_whole_trajectories(drives):
    noisy = drives[0] + 2e-3 * np.random.default_rng(0).standard_normal(drives[0].shape) * [
        [1],
        [1],
        [1],
        [1],
        [0.1],
    ]
    model = lddisc.learn(CONFIG, T, noisy, types=TYPES, inputs={"axis": drives[1]}, replayed="dog")
    assert "Refinement by whole trajectories: skipped" not in "".join(model.summary()["notes"])
    assert model.kernel("graze", "sheep")() == pytest.approx(0.3, rel=3e-3)


@pytest.mark.slow
def test_the_commands_replay_and_say_so(drives, tmp_path):
    np.savez(tmp_path / "drives.npz", t=T, x=drives[0], axis=drives[1], type=np.array(TYPES))
    data = {"path": "drives.npz", "inputs": {"axis": "axis"}, "replayed": ["dog"]}
    (tmp_path / "herd.yaml").write_text(yaml.safe_dump(CONFIG | {"data": data}))
    project = Project(tmp_path / "herd.yaml", tmp_path / "run")
    project.run("report")
    errors = {name: row["position error"]["mean"] for name, row in project.tables["prediction"].items()}
    assert errors["learned model"] < 1e-3 * errors["constant velocity"]
    assert (
        "Predictions replay the path of each dog and the input axis"
        in (project.folder / "report/index.html").read_text()
    )
    project.run("predict", "--T=9")
    assert "as far as the recording can be replayed" in project.log
    predicted = np.load(project.folder / "prediction/trajectories.npz")
    np.testing.assert_allclose(predicted["x"][0], drives[0][0], atol=1e-3)
    project.run("export")
    assert (
        (project.folder / "export/graze.csv").read_text().startswith("on,value,low,high,determined\nsheep,0.")
    )
    assert lddisc.open_run(project.folder).model().kernel("graze", "sheep")() == pytest.approx(0.3, rel=1e-5)


def test_an_input_that_nothing_reads_of_the_dog_may_be_missing(drives):
    axis = np.where(np.array(TYPES)[:, None] == "dog", np.nan, drives[1])
    model = lddisc.learn(CONFIG, T, drives[0], types=TYPES, inputs={"axis": axis}, replayed=["dog"])
    assert model.kernel("energy", "sheep", "dog")(1) == pytest.approx(-np.exp(-0.5), rel=1e-4)
    axis[0, 5:8, 0] = np.nan
    with pytest.warns(UserWarning, match="3 points lack one of data.inputs"):
        lddisc.learn(CONFIG, T, drives[0], types=TYPES, inputs={"axis": axis}, replayed=["dog"])


def test_a_recording_must_fit_the_start(model):
    x, axis = drive(20)
    recording = lddisc.Trajectories(T, x[None].copy(), types=tuple(TYPES), inputs={"axis": axis[None]})
    with pytest.raises(lddisc.InputError, match="other types"):
        model.simulate(T, x[0], types=TYPES[::-1], recording=recording)
    recording.x[0, :30, 4] = np.nan
    with pytest.raises(lddisc.InputError, match="does not show every replayed agent at t = 0"):
        model.simulate(T, x[0], recording=recording)


def test_a_prediction_stops_before_a_replayed_agent_enters(drives, tmp_path):
    x = drives[0].copy()
    x[0, :81, 4] = np.nan
    np.savez(tmp_path / "drives.npz", t=T, x=x[:1], axis=drives[1][:1], type=np.array(TYPES))
    data = {"path": "drives.npz", "inputs": {"axis": "axis"}, "replayed": ["dog"]}
    basis = {"family": "bspline", "degree": 1, "n": 2}
    (tmp_path / "herd.yaml").write_text(yaml.safe_dump(CONFIG | {"data": data, "basis": basis}))
    project = Project(tmp_path / "herd.yaml", tmp_path / "run")
    project.run("predict")
    assert project.tables["data"]["predicted"]["to"]["mean"] == pytest.approx(4)
    project.run("emergent")
    assert (
        lddisc.storage.read_record(project.folder / "trial-0/emergent.h5", "emergent").content["examples"][
            "data"
        ]["t"][-1]
        == 4
    )
