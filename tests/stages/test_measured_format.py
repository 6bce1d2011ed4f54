"""A run directory of format 1 with measured data: springs of strength 1 and 2, and a drag of 0.5."""

import shutil
from pathlib import Path

import pytest

import lddisc

FORMATS = Path(__file__).with_name("formats")


@pytest.fixture
def earlier(project):
    shutil.copytree(FORMATS / "measured-v1", project.folder)
    project.config = FORMATS / "measured.yaml"
    return project


def test_it_opens_whole_and_serves_every_command(earlier):
    model = lddisc.open_run(earlier.folder).model()
    assert model.kernel("force", "light")(0.5) == pytest.approx(-0.5)
    assert model.kernel("energy", "light", "heavy")(1.0) == pytest.approx(2)
    assert "constant velocity" in lddisc.open_run(earlier.folder).results("evaluate")["tables"]["prediction"]
    assert model.summary()["verdict"] and model.summary().get("adequate") is None
    assert (model.summary()["status"], model.summary()["interaction"]) == ("inconclusive", "unknown")
    assert earlier.run("export") == ["learn"]  # it was never tested against its data
    assert lddisc.open_run(earlier.folder).model().summary()["adequate"]
    assert earlier.run("report") == ["evaluate", "emergent"]
    assert "learn" not in earlier.run("predict")
    assert (earlier.folder / "export/force.csv").read_text().startswith("on,speed,value")
    assert earlier.run("evaluate", "evaluation.horizon=0.2") == ["evaluate"]
    assert earlier.tables["explained"]["without force on light"]["motion"]["mean"] < 1


def test_it_is_stale_if_the_files_are_now_read_otherwise(earlier, monkeypatch):
    describe = lddisc.readers.describe
    monkeypatch.setattr(lddisc.readers, "describe", lambda own: describe(own) | {"missing_share": 0.1})
    blocks = earlier.files("*/data/*")
    assert earlier.run("learn") == ["simulate", "learn"]
    assert all(now != blocks[path] for path, now in earlier.files("*/data/*").items())
    assert earlier.run("evaluate") == ["evaluate"]


def test_a_model_that_missed_random_forces_opens_and_is_stale(project):
    shutil.copytree(FORMATS / "walk-v1", project.folder)
    project.config = FORMATS / "walk.yaml"
    old = lddisc.open_run(project.folder).model()
    assert abs(old.kernel("energy")(0.5)) < 0.2 and old.diffusion() == 0
    assert project.run("export") == ["learn"]
    new = lddisc.open_run(project.folder).model()
    assert new.kernel("energy")(0.5) == pytest.approx(1, rel=0.25)
    assert new.diffusion() == pytest.approx(0.1, rel=0.06)
    assert project.run("learn") == []
