"""report, predict, export, init and inspect, as a user runs them."""

import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

import lddisc
from lddisc.cli.commands import commands
from lddisc.config.documents import shipped_configs
from lddisc.config.population import Population
from lddisc.errors import InputError
from lddisc.stages import report
from lddisc.stages.opening import open_study
from lddisc.stages.predict import counts_for
from tests import judged_systems

SHARED = Path(__file__).parents[3] / "shared" / "data"
# A constant kernel: every agent nears the centre as exp(-t), however many there are.
CONFIG = """
dynamics: {order: 1, d: 2, N: 4, initial: {x: {uniform: [0, 1]}}}
kernels: {energy: 1}
observations: {M: 8, L: 6, T: 1, derivatives: true}
basis: {energy: {family: bspline, degree: 1, n: 2}}
evaluation: {T_f: 2, M_rho: 4}
"""
THREE = ("toy.yaml", "--set", "trials=3")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("toy.yaml").write_text(CONFIG)


@pytest.fixture
def no_figures(monkeypatch):
    """They take most of a small report's time."""
    monkeypatch.setattr("lddisc.stages.drawing.drawn", lambda _: [])


def run(*arguments):
    result = CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def results(*arguments):
    return json.loads(run(*arguments, "--json").stdout)


def contracted(x, t):
    centre = x.mean(axis=-2, keepdims=True)
    return centre + (x - centre) * np.exp(-t)


def test_a_report_does_everything_and_needs_no_other_file():
    found = results("report", "toy.yaml")
    assert found["tables"]["kernel_errors"]["energy"]["error"]["mean"] < 1e-10
    page = Path(found["report"])
    assert re.findall(r'(?:src|href)="([^,"]*)', page.read_text()) == ["data:image/png;base64"] * 2
    assert {path.name for path in page.parent.glob("figures/*")} == {
        f"{name}.{suffix}" for name in ("kernel_energy", "trajectories") for suffix in ("png", "pdf")
    }
    assert {path.suffix for path in page.parent.glob("tables/trajectory_errors.*")} == {".md", ".csv", ".tex"}


def test_a_report_keeps_an_edited_page(no_figures):
    page = Path(results("report", "toy.yaml")["report"])
    page.write_text("mine")
    with pytest.raises(InputError, match="was edited"):
        run("report", "toy.yaml", "--force")
    assert page.read_text() == "mine"


def test_a_report_gathers_the_trials_of_an_array_and_names_the_others(no_figures):
    run("evaluate", *THREE, "--trial", 2)
    result = run("report", *THREE, "--json")
    found = json.loads(result.stdout)
    assert (found["trials"], found["missing_trials"]) == ([2], [0, 1])
    command = "lddisc evaluate toy.yaml --set trials=3"
    assert f"Missing: 0, 1. Run `{command}`" in result.stderr
    assert f"Missing: 0, 1. Run <code>{command}</code>" in Path(found["report"]).read_text()
    assert results("report", *THREE, "--trial", 0)["trials"] == [0, 2]


def test_an_interrupted_report_goes_on(no_figures, monkeypatch):
    def stop_at_the_last(study, trial):
        if trial == 2:
            raise InputError("stopped")
        return evaluate(study, trial)

    evaluate = report.evaluate
    run("learn", *THREE, "--trial", 1)
    monkeypatch.setattr(report, "evaluate", stop_at_the_last)
    with pytest.raises(InputError, match="stopped"):
        run("report", *THREE)
    monkeypatch.setattr(report, "evaluate", evaluate)
    assert results("report", *THREE)["trials"] == [0, 1, 2]
    assert results("report", "toy.yaml", "--set", "trials=4")["trials"] == [0, 1, 2, 3]


@pytest.mark.slow
def test_measured_data_go_from_inspect_to_a_prediction_and_their_names_stay_text():
    names, t = ["<script>$\\bad{$", "=1+1|../a"] * 3, np.linspace(0, 1, 41)
    x = contracted(np.random.default_rng(0).random((8, 1, 6, 2)), t[:, None, None])
    np.savez("data.npz", t=t, x=x, v=x.mean(axis=2, keepdims=True) - x, type=names)
    facts = results("inspect", "data.npz")
    assert (facts["runs"], facts["agents"], facts["frames"], facts["step"]) == (
        8,
        6,
        41,
        pytest.approx(0.025),
    )
    Path("mine.yaml").write_text(run("inspect", "data.npz").stdout)
    arguments = ["mine.yaml", "--set=dynamics={order: 1}", "--set=kernels.energy=unknown"]
    arguments.append("--set=basis={family: bspline, degree: 1, n: 2}")
    page = Path(results("report", *arguments)["report"]).read_text()
    assert "<script" not in page and "&lt;script&gt;" in page
    assert re.search(r'<div class="verdict">\s*<p>The model is adequate', page)
    with open(results("export", *arguments)["files"][0]) as file:
        rows = list(csv.DictReader(file))
    assert {row["on"] for row in rows} == {names[0], "'" + names[1]}
    np.testing.assert_allclose([float(row["value"]) for row in rows], 0.5, 1e-6)
    predicted = np.load(results("predict", *arguments, "--T", 1)["files"][0])
    np.testing.assert_allclose(predicted["x"][0], x[0], atol=1e-6)
    assert predicted["type"].tolist() == names
    with pytest.raises(InputError, match=r"Set dynamics\.initial"):
        run("predict", *arguments, "--N", 20)


def test_a_prediction_has_more_agents_runs_longer_and_can_start_another():
    found = results("predict", "toy.yaml", "--N", 30, "--T", 5, "--runs", 2)
    data = dict(np.load(found["files"][0]))
    assert (data["x"].shape, data["t"][-1]) == ((2, 26, 30, 2), 5)
    np.testing.assert_allclose(data["x"][:, -1], contracted(data["x"][:, 0], 5), atol=1e-6)
    assert "outside the learned range" in found["warnings"][0]
    again = results("predict", "toy.yaml", "--initial", found["files"][0], "--T", 1, "--animation")
    np.testing.assert_allclose(np.load(again["files"][0])["x"][:, -1], data["x"][:, 5], atol=1e-6)
    assert Path(again["files"][-1]).read_bytes().startswith(b"GIF")


def test_more_agents_keep_the_proportions_of_their_types():
    population = Population(("a", "b", "lone"), (7, 4, 1), 2, False)
    counts = [counts_for(population, text) for text in ("12", "21", "{b: 9}")]
    assert counts == [(7, 4, 1), (13, 7, 1), (7, 9, 1)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("predict toy.yaml --T nan", "positive time"),
        ("predict toy.yaml --N 2.5", "whole number"),
        ("predict toy.yaml --N [", "--N: .*not valid YAML"),
        ("predict toy.yaml --runs 1000000000000", "GB of memory"),
        ("predict toy.yaml --initial absent.csv", "No file matches"),
        ("export toy.yaml --trial 1", "numbered 0 to 0"),
        ("init opinon", "Did you mean 'opinion'"),
        ("inspect toy.yaml --set data.fsp=16", "Did you mean 'fps'"),
        ("inspect toy.yaml --set basis=auto", "no say"),
    ],
)
def test_mistakes_are_input_errors(arguments, message):
    with pytest.raises(InputError, match=message):
        run(*arguments.split())


def test_init_lists_and_writes_but_never_overwrites():
    assert re.search(r"^cucker_smale +Birds that match", run("init").stdout, re.MULTILINE)
    run("init", "opinion")
    assert Path("opinion.yaml").read_bytes() == shipped_configs()["opinion"].read_bytes()
    Path("opinion.yaml").write_text("mine")
    result = subprocess.run(
        [sys.executable, "-m", "lddisc", "init", "opinion"], capture_output=True, text=True
    )
    assert (result.returncode, Path("opinion.yaml").read_text()) == (2, "mine")
    assert result.stderr == "Error: opinion.yaml exists, and will not be overwritten. Rename it first.\n"


def test_inspect_takes_a_frame_rate():
    Path("walk.csv").write_text(
        "frame,id,x,y\n" + "".join(f"{k},{i},{k + i},{k * i}\n" for k in range(5) for i in (1, 2))
    )
    assert "fps: null" in run("inspect", "walk.csv").stdout
    Path("walk.yaml").write_text(run("inspect", "walk.csv", "--set", "data.fps=16").stdout)
    assert open_study("walk.yaml").recording.runs[0].t[1] == 1 / 16


@pytest.mark.slow
@pytest.mark.skipif(not SHARED.is_dir(), reason="the real data are not here")
def test_the_config_for_every_real_file_loads():
    paths = [path for suffix in ("gz", "npy", "h5", "csv", "txt") for path in SHARED.glob(f"*/*.{suffix}")]
    assert len(paths) >= 9
    for path in paths:
        facts = results("inspect", path)
        config = (
            facts["config"].replace("fps: null", "fps: 16").replace("dynamics: {", "dynamics: {order: 2, ")
        )
        Path("real.yaml").write_text(config + "terms: {}")
        shapes = [(len(run.t), run.N) for run in open_study("real.yaml").recording.runs]
        assert tuple(np.max(shapes, axis=0)) == (facts["frames"], facts["agents"])


def test_help_imports_neither_numba_nor_matplotlib():
    command = [sys.executable, "-X", "importtime", "-m", "lddisc", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(name in result.stdout for name in ("report", "predict", "export", "init", "inspect"))
    assert not re.search("numba|matplotlib", result.stderr)


@pytest.mark.slow
def test_an_inadequate_model_is_labelled_wherever_its_kernels_go():
    system = judged_systems.System(1, lambda s: s.pulled(judged_systems.morse) - 0.4 * s.x, runs=4, frames=50)
    t, x = judged_systems.record(system, 0)
    np.savez("trap.npz", t=t, x=x)
    Path("trap.yaml").write_text(yaml.safe_dump(system.config | {"data": {"path": "trap.npz"}}))
    assert run("learn", "trap.yaml").stdout.startswith("The model is inadequate")
    reported = results("report", "trap.yaml")
    page = Path(reported["report"]).read_text()
    assert reported["adequate"] is False and reported["laws"] == []
    assert "Effective kernels" in page and "these are effective kernels" in page
    assert "effective" in results("export", "trap.yaml")["warnings"][0]
    with pytest.warns(UserWarning, match="inadequate"):
        assert lddisc.open_run("runs/trap").model().summary()["adequate"] is False
