"""A recording that is stored as several blocks is still one run to its user."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

import lddisc
from lddisc.model import cuts
from tests import fragments

CONFIG = {
    "dynamics": {"order": 2},
    "kernels": {"energy": "unknown"},
    "basis": {"family": "bspline", "degree": 2, "n": 5},
    "data": {"path": "tracks.csv"},
}
X = fragments.swinging(160, 5)


@pytest.fixture
def recorded(project, monkeypatch):
    for name, value in (("_MANY_POINTS", 300), ("_MANY_FRAMES", 60), ("_MANY_CELLS", 500), ("_SMALL_RUN", 0)):
        monkeypatch.setattr(cuts, name, value)

    def recorded(table):
        table.to_csv(project.config.with_name("tracks.csv"), index=False)
        project.config.write_text(yaml.safe_dump(CONFIG))
        return project

    return recorded


def test_the_runs_come_back_whole(recorded, monkeypatch):
    table = fragments.as_table(X, 10).assign(type=lambda own: own.id % 5 // 3, run=lambda own: own.t > 7)
    table.loc[table.id == 30, ["x", "y"]] = np.nan  # never seen
    project = recorded(table)
    project.run("simulate")
    assert len(project.files("trial-0/data/*.h5")) > 4
    assert project.tables["data"]["observed"]["runs"]["mean"] == 2
    opened = lddisc.open_run(project.folder)
    for number, (_, own) in enumerate(table.groupby("run")):
        data, wide = opened.trajectories(run=number), own.pivot(index="t", columns="id")
        assert_allclose(data.t, wide.index)
        assert_allclose(data.x[0], np.stack([wide.x, wide.y], axis=-1))
        assert data.ids == tuple(map(str, wide.x.columns))
        assert data.types == tuple(map(str, own.groupby("id").type.first()))
    monkeypatch.setattr("lddisc.api.run.available_memory", lambda: 10**4)
    with pytest.raises(lddisc.InputError, match="141 times by 75 agents"):
        opened.trajectories(run=0)


def test_the_workers_change_nothing(recorded):
    one = recorded(fragments.as_table(X, 10))
    two = one.elsewhere("two")
    one.run("learn", "--workers=1")
    two.run("learn", "--workers=2")
    assert one.coefficients() == two.coefficients()


def test_what_is_replayed_goes_on_beyond_the_first_block(recorded):
    project = recorded(fragments.as_table(X, 1000).assign(type=lambda own: np.where(own.id, "ewe", "dog")))
    project.run("predict", "data.replayed=[dog]", "--T=7")
    assert len(project.files("trial-0/data/*.h5")) == 4
    (path,) = project.folder.glob("prediction/*.npz")
    x = np.load(path)["x"][0]
    assert_array_equal(x.shape, (141, 5, 2))
    assert_allclose(x[:, 0], X[:141, 0], atol=1e-6)
    assert_allclose(x[:60], X[:60], atol=0.05)


def test_a_free_run_starts_with_no_agent_twice(recorded):
    project = recorded(fragments.as_table(X, 10))
    project.run("predict", "--T=0.5")
    (path,) = project.folder.glob("prediction/*.npz")
    assert np.load(path)["x"].shape[2] == X.shape[1]


def test_an_agent_that_is_missed_in_the_first_frame_of_a_start_is_carried_back(recorded, tmp_path):
    project = recorded(table := fragments.as_table(X, 1000))
    table[(table.t > 0) | (table.id > 0)].to_csv(tmp_path / "start.csv", index=False)
    project.run("predict", f"--initial={tmp_path / 'start.csv'}", "--T=0.5")
    (path,) = project.folder.glob("prediction/*.npz")
    assert_allclose(np.load(path)["x"][0, 0], X[0], atol=0.02)
