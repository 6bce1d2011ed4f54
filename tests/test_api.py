import numpy as np
import pytest
from scipy.linalg import expm

import lddisc
from lddisc.stages.learn import learn
from lddisc.stages.opening import open_study

LINES = {"family": "bspline", "degree": 1, "n": 2}
FIRST_ORDER = {"dynamics": {"order": 1}, "kernels": {"energy": "unknown"}, "basis": LINES}
T = np.linspace(0, 1, 40)
TYPES = ["prey"] * 3 + ["hunter"] * 2
PULLS = {"prey": {"prey": 1.0, "hunter": -0.5}, "hunter": {"prey": 2.0, "hunter": 0.25}}


def linear_motion(start, types, t=T):
    """x and v under constant kernels, for which the motion is a matrix exponential."""
    A = np.array([[PULLS[on][by] / types.count(by) for by in types] for on in types])
    A -= np.diag(A.sum(axis=1))
    x = np.stack([expm(A * time) @ start for time in t], axis=-3)
    return x, A @ x


def starts(*shape):
    return np.random.default_rng(0).uniform(size=shape)


@pytest.fixture(scope="module")
def model():
    x, v = linear_motion(starts(8, 5, 2), TYPES)
    return lddisc.learn(FIRST_ORDER, T, x, v=v, types=TYPES)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    settings = ["observations={M: 40, L: 10, T: 1, derivatives: true}", "dynamics.N=5"]
    settings += ["basis.alignment={family: bspline, degree: 3, n: 20}"]
    study = open_study("cucker_smale", tmp_path_factory.mktemp("run"), settings)
    learn(study, 0)
    return lddisc.open_run(study.folder)


def test_a_run_gives_its_trajectories_whole_or_one_by_one(run):
    data = run.trajectories(trial=0)
    np.testing.assert_array_equal(data.t, np.linspace(0, 1, 10))
    assert (data.x.shape, data.v.shape, data.xi) == ((40, 10, 5, 2), (40, 10, 5, 2), None)
    for index in (0, 31, 32, 39):
        np.testing.assert_array_equal(run.trajectories(run=index).x, data.x[index : index + 1])


def test_a_run_gives_its_kernel_with_a_band(run):
    phi, r = run.model(trial=0).kernel("alignment"), np.linspace(2, 8, 6).reshape(2, 3)
    np.testing.assert_allclose(phi(r), (1 + r**2) ** -0.25, rtol=1e-3)
    low, high = phi.band(r, level=0.95)
    assert ((low < phi(r)) & (phi(r) < high) & (high - low < 1e-2)).all()
    assert phi(2.0) == phi(r)[0, 0]
    assert run.results("learn")["tables"]["kernels"]["alignment"]["functions"] == 20


def test_a_stored_model_retraces_its_training_data(run):
    data = run.trajectories(run=3)
    predicted = run.model().simulate(data.t, data.x[0, 0], data.v[0, 0])
    np.testing.assert_allclose(predicted.x, data.x, atol=2e-3)


def test_what_a_run_lacks_is_named(run, tmp_path):
    for call, message in [
        (lambda: lddisc.open_run(tmp_path), "not a run directory"),
        (lambda: run.model(trial=1), "model.h5 is missing"),
        (lambda: run.results("evaluate"), "Run `lddisc evaluate`"),
        (lambda: run.results("lern"), "Did you mean 'learn'"),
        (lambda: run.trajectories(run=40), "0 to 39"),
        (lambda: run.model().kernel("energy"), "no energy kernel"),
        (lambda: run.model().simulate(T, starts(5, 2)), "starts from x and v"),
    ]:
        with pytest.raises(lddisc.InputError, match=message):
            call()


def test_each_pair_of_types_is_learned_from_arrays(model):
    for on, pulls in PULLS.items():
        for by, pull in pulls.items():
            assert model.kernel("energy", on=on, by=by)(0.3) == pytest.approx(pull, abs=1e-9)
    with pytest.raises(lddisc.InputError, match="Did you mean 'hunter'"):
        model.kernel("energy", on="prey", by="huntr")


def test_one_run_of_positions_with_a_gap_is_enough():
    x = linear_motion(starts(6, 2), ["prey"] * 6)[0]
    x[20, 2] = np.nan
    assert lddisc.learn(FIRST_ORDER, T, x).kernel("energy")(0.3) == pytest.approx(1, abs=2e-3)


@pytest.mark.filterwarnings("ignore:Some pairs")
@pytest.mark.parametrize("types", [None, ["hunter", "prey"] * 4])
def test_a_model_runs_for_longer_from_any_time_with_other_agents(model, types):
    start, t = starts(3, len(types or TYPES), 2), np.linspace(0, 2, 5)
    predicted = model.simulate(t + 10, start, types=types)
    np.testing.assert_allclose(predicted.x, linear_motion(start, types or TYPES, t)[0], atol=1e-6)


def test_a_prediction_beyond_the_learned_range_warns(model):
    with pytest.warns(UserWarning, match="outside the learned range"):
        model.simulate(T, 100 * starts(5, 2))


@pytest.mark.parametrize(
    "change",
    [
        {"t": T[::-1]},
        {"t": T[1:]},
        {"t": 1.0},
        {"x": np.zeros((40, 5))},
        {"x": "positions"},
        {"x": [[[0, 0], [1]]]},
        {"x": None},
        {"v": np.zeros((40, 4, 2))},
        {"types": ["prey"]},
        {"box": [1, 2, 3]},
        {"box": -1},
        {"config": FIRST_ORDER | {"emergent": "clustering"}},
        {"config": FIRST_ORDER | {"evaluation": {"T_f": 2}}},
        {"config": FIRST_ORDER | {"evaluation": {"horizon": 2}}},
        {"config": FIRST_ORDER | {"observations": {"M": 1, "L": 5, "T": 1}}},
    ],
)
def test_bad_arrays_are_an_input_error(change):
    with pytest.raises(lddisc.InputError):
        lddisc.learn(**{"config": FIRST_ORDER, "t": T, "x": starts(40, 5, 2)} | change)


@pytest.mark.parametrize(
    "change",
    [
        {"t": [0]},
        {"t": "now"},
        {"x": 1.0},
        {"x": np.zeros(5)},
        {"x": starts(5, 3)},
        {"x": starts(6, 2)},
        {"x": np.full((5, 2), np.nan)},
        {"types": ["fish"] * 5},
    ],
)
def test_a_bad_start_is_an_input_error(model, change):
    with pytest.raises(lddisc.InputError):
        model.simulate(**{"t": T, "x": starts(5, 2)} | change)


def test_learning_from_a_table_or_a_path(tmp_path):
    import pandas as pd

    frames = np.arange(60)
    gap = np.exp(-0.7 * frames / 20)
    table = pd.DataFrame(
        {"frame": np.repeat(frames, 2), "id": [1, 2] * 60, "x": np.outer(gap, [1, -1]).ravel()}
    )
    table.to_csv(tmp_path / "pair.csv", index=False)
    config = {"dynamics": {"order": 1}, "kernels": {"energy": "unknown"}, "data": {"fps": 20}}
    for source in (table, tmp_path / "pair.csv", [str(tmp_path / "*.csv")]):
        assert lddisc.learn(config, source).kernel("energy")(1.0) == pytest.approx(0.7, rel=1e-6)
    with pytest.raises(lddisc.InputError, match="or else a pandas table"):
        lddisc.learn(config, frames)
    with pytest.raises(lddisc.InputError, match=r"data\.columns"):
        lddisc.learn(config, table, v=gap)
