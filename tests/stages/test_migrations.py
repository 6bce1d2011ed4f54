"""What format 2 could hold and its fixtures do not, made by editing copies of them."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import lddisc
from lddisc.inference.findings import Status
from lddisc.model.arenas import Circle, Polygon, Rectangle
from lddisc.model.terms import Slot
from lddisc.stages import memos
from lddisc.stages.migrations import population_in
from lddisc.storage import FORMAT_VERSION, Provenance, read_record, records, write_record

FORMATS = Path(__file__).with_name("formats")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def model_record(name):
    return read_record(FORMATS / name / "trial-0/model.h5", "learn")


@pytest.fixture
def edited(project, monkeypatch):
    """Opens a copy of a fixture, with other findings and the `adequate` that went with them."""

    def opened(name, adequate=True, **findings):
        shutil.copytree(FORMATS / name, project.folder)
        old = model_record(name)
        content = old.content | {"findings": old.content["findings"] | findings, "adequate": adequate}
        with monkeypatch.context() as patch:
            patch.setattr(records, "FORMAT_VERSION", 2)
            write_record(project.folder / "trial-0/model.h5", "learn", old.key, content, old.provenance)
        return lddisc.open_run(project.folder)

    return opened


def fault(stake):
    return {"cause": "trap", "stake": stake, "share": 0.1, "on": [0], "changes_xi": False, "lines": ""}


@pytest.mark.parametrize(
    ("changes", "adequate", "status", "judged", "interaction"),
    [
        ({"faults": [fault(0.019)]}, True, "adequate", Status.ADEQUATE, "shown"),
        ({"faults": [fault(0.02)]}, False, "inadequate", Status.INADEQUATE, "shown"),
        ({"faults": [fault(None)], "interacts": None}, False, "inadequate", Status.INADEQUATE, "unknown"),
        (
            {"stand_in": fault(None), "interacts": False},
            False,
            "inconclusive",
            Status.INCONCLUSIVE,
            "unknown",
        ),
        ({"is_thin": True}, True, "adequate", Status.INCONCLUSIVE, "shown"),
        ({"blind": 1.0}, True, "adequate", Status.INCONCLUSIVE, "shown"),
        ({"interacts": False}, True, "adequate", Status.ADEQUATE, "unknown"),
    ],
)
def test_the_status_agrees_with_what_was_said(edited, changes, adequate, status, judged, interaction):
    old = model_record("white-v2").content
    run = edited("white-v2", adequate, adequacy=old["findings"]["adequacy"] | {"blind": 0.1} | changes)
    for said in (run.model().summary(), run.results("learn")):
        assert (said["adequate"], said["status"], said["interaction"]) == (adequate, status, interaction)
        assert said["verdict"] == old["verdict"]
    assert run.model()._estimate.findings.adequacy.status == judged


def test_evidence_stays_on_its_side_of_the_threshold(edited):
    gains = [-3.0, 0.0, 4.0, 16.0, 19.0, 20.0, 20.1, 25.0, math.inf]
    kernels = [[["energy", 0, k], gain] for k, gain in enumerate(gains)]
    found = edited("white-v2", evidence={"kernels": kernels, "interactions": None}).model()._estimate.findings
    assert [found.evidence.shows(Slot("energy", 0, k)) for k in range(9)] == [own > 20 for own in gains]
    p = [own for _, own in found.evidence.kernels]
    assert (p[:3], p[7:]) == ([1, 1, 1], pytest.approx([500 * 2.8665157e-7, 0]))
    assert found.evidence.interactions is None


@pytest.mark.parametrize(
    "arena",
    [Circle((0.0, 1.0), 2.0), Rectangle((0.0, -math.inf), (1.0, 2.0)), Polygon(((0, 0), (1, 0), (0, 1)))],
)
def test_an_arena_gains_its_kind(arena):
    record = model_record("white-v2")
    record.content["population"]["walls"]["arena"] = vars(arena)
    assert population_in(record).walls.arena == arena


def test_a_forward_fit_keeps_its_drift_and_takes_the_fine_covariances(edited):
    old = model_record("memory-v2").content["findings"]["scheme"]
    old["chance"] |= {"drift": [0.1, 0.2], "is_flat": True}
    found = edited("memory-v2", False, scheme=old).model()._estimate.findings
    assert (found.scheme.frames, found.scheme.interval, found.drift, found.is_flat) == (
        1,
        0,
        (0.1, 0.2),
        True,
    )
    (new,), (fine,) = found.scheme.found, old["chance"]["fine"]["covariances"]["v"]
    assert new.spectral_floor == fine["dip"]


def test_a_forward_fit_without_fine_covariances_still_forecasts(edited):
    old = model_record("memory-v2").content["findings"]["scheme"]
    old["chance"]["fine"] = None
    run = edited("memory-v2", False, scheme=old)
    model, data = run.model(), run.trajectories()
    t, x, k = data.t, data.x[0], round(0.5 / (data.t[1] - data.t[0]))
    misses = [model.forecast(t[:n], x[:n], t[n - 1 + k])[0] - x[n - 1 + k] for n in range(60, 790, 35)]
    assert np.sqrt(2 * np.mean(np.square(misses))) < 0.065  # 0.053 in the release that wrote it


@pytest.mark.parametrize(("source", "stale"), [("white-v2", False), ("memory-v2", True)])
def test_simulated_results_are_stale_only_after_a_forward_fit(edited, project, source, stale):
    edited("v2", scheme=model_record(source).content["findings"]["scheme"])
    project.config = FORMATS / "config.yaml"
    assert project.run("evaluate") == ["learn", "evaluate"] * stale
    assert project.run("emergent") == ["emergent"] * stale
    assert project.run("learn") == project.run("evaluate") == []
    project.run("learn")
    assert (project.said["status"], project.said["interaction"]) == ("adequate", "shown")


def test_sums_of_another_format_are_not_taken_up(tmp_path, monkeypatch):
    notebook = memos.Notebook(tmp_path, Provenance("", 0), fresh=False)
    with monkeypatch.context() as patch:
        patch.setattr(memos, "FORMAT_VERSION", FORMAT_VERSION - 1)
        assert notebook.remembered("sum", "key", lambda: "old") == "old"
    assert notebook.remembered("sum", "key", lambda: "new") == "new"
