"""A data file in the place of a config."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from PIL import Image

import lddisc
from lddisc.cli.commands import commands
from lddisc.config.documents import is_config
from lddisc.config.schema import Config
from lddisc.errors import ComputationError
from lddisc.inference.comparison.stepwise import Search
from lddisc.stages import discover
from lddisc.storage import digest, read_record
from tests.judged_systems import System, record, shell

FILES = (("discovery.h5", "discover"), ("model.h5", "learn"))
FACTORS = np.array([1, 3, 1, 1, 3, 1])
SYSTEM = System(1, lambda s: s.pulled(shell) * FACTORS[:, None], runs=4, agents=6, frames=60)


def write(name, system, clock="t"):
    t, x = record(system, 0)
    run, frame, agent = np.indices(x.shape[:3]).reshape(3, -1)
    columns = {"run": run, clock: t[frame] if clock == "t" else frame, "id": np.array(list("abcdef"))[agent]}
    pd.DataFrame(columns | {"x": x[..., 0].ravel(), "y": x[..., 1].ravel()}).to_csv(name, index=False)


def run(*arguments):
    result = CliRunner().invoke(commands, [*arguments, "--workers", "1"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_report_from_a_bare_file_and_the_config_that_repeats_it(monkeypatch):
    write("tracks.csv.gz", SYSTEM)
    first = run("report", "tracks.csv.gz", "--json")
    found = json.loads(first.stdout)
    assert "Discovery: looking for kinds of agent" in first.stderr
    assert "There are 2 kinds of agent: 4 of kind_1 (a, c, d, f) and 2 of kind_2 (b, e)." in " ".join(
        found["discovered"]
    )
    page = Path("runs/tracks/report/index.html").read_text()
    opening, folded = page[page.index("<body>") :].split('<details class="section">', 1)
    for part in ("The agents interact", "passes its checks", "trajectories.pdf", "pull.pdf"):
        assert part in opening
    for part in ("first order", "Terms that were kept", "Terms that were rejected", "b: kind_2"):
        assert part in folded
    brief = run("report", "tracks.csv.gz").stdout
    assert all(own in brief for own in (*found["findings"], found["claim"])) and "Terms that" not in brief
    animation = Image.open(io.BytesIO(Path("runs/tracks/report/figures/animation.gif").read_bytes()))
    assert animation.n_frames > 20
    assert animation.width > 1.5 * animation.height

    monkeypatch.setattr(discover, "complete", None)  # neither command may search again
    assert "Running" not in run("learn", "tracks.csv.gz", "--set", "seed=0").stderr
    Path("pasted.yaml").write_text(found["config"])
    run("learn", "pasted.yaml")
    model, again = (lddisc.open_run(f"runs/{name}").model() for name in ("tracks", "pasted"))
    assert model.agent_types == again.agent_types == tuple(f"kind_{1 + (own > 1)}" for own in FACTORS)
    x = record(SYSTEM, 1)[1][0, 0]
    np.testing.assert_array_equal(model.rates(x), again.rates(x, types=again.agent_types))


@pytest.mark.slow
def test_a_search_resumes_and_gives_the_same_bits_on_any_workers(monkeypatch):
    write("tracks.csv", SYSTEM)
    searches, whole_run = [], Search._parts

    def dies_in_its_second(self, start):
        searches.append(start)
        if len(searches) == 2 and not Path("died").exists():
            Path("died").touch()
            raise ComputationError("killed")
        return whole_run(self, start)

    def learned(name, workers):
        searches.clear()
        code = CliRunner().invoke(commands, ["learn", "tracks.csv", "--run-dir", name, "--workers", workers])
        if code.exit_code:
            return None
        found = (read_record(Path(name, "trial-0", own), kind) for own, kind in FILES)
        return digest([own.content.get("kernels", own.content) for own in found]), len(searches)

    monkeypatch.setattr(Search, "_parts", dies_in_its_second)
    assert learned("resumed", "1") is None
    (resumed, fewer), (undisturbed, all_searches) = learned("resumed", "1"), learned("threads", "3")
    assert (resumed, fewer) == (undisturbed, all_searches - 1)
    assert not list(Path("resumed").glob("**/sums/discover"))


def test_a_file_without_a_frame_rate_is_analysed_in_frames_unless_it_is_set():
    write(
        "frames.csv", System(1, lambda s: s.pulled(lambda r: 1 + 0 * r), runs=3, agents=6, frames=40), "frame"
    )
    assert "time is counted in frames" in run("learn", "frames.csv").stdout
    assert lddisc.open_run("runs/frames").model().kernel("energy")(1.0) == pytest.approx(1 / 40, rel=1e-3)
    assert "counted in frames" not in run("learn", "frames.csv", "--set", "data.fps=40").stdout
    assert lddisc.open_run("runs/frames").model().kernel("energy")(1.0) == pytest.approx(1, rel=1e-3)


@pytest.mark.slow
def test_every_command_serves_a_model_with_no_terms():
    write("walk.csv", System(1, lambda s: 0 * s.x, runs=2, agents=6, frames=300, D=0.01))
    Path("walk.yaml").write_text(CliRunner().invoke(commands, ["inspect", "walk.csv"]).stdout)
    printed = run("report", "walk.yaml", "--tables").stdout
    assert printed.startswith("- No interaction shows")
    assert float(re.search(r"D = ([\d.]+\d)", printed)[1]) == pytest.approx(0.01, rel=0.1)
    assert "terms: {}" in printed
    for command in ("predict", "export"):
        run(command, "walk.csv")


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("a.yaml", b"anything", True),
        ("a.cfg", b"# mine\ndynamics:\n  order: 1\n", True),
        ("a.json", b'{"dynamics": {"order": 1}}', True),
        ("a", "seed: 1\r\ndata: {path: b}".encode("utf-16"), True),
        ("a.csv", b"t,id,x,y\n0,1,2,3\n", False),
        ("a.txt", b"# data: from the tank\n1 2 3 4\n", False),
        ("a.npy", b"\x93NUMPY\x01\ndata: \x02", False),
    ],
)
def test_a_config_is_told_from_data(name, content, expected):
    Path(name).write_bytes(content)
    assert is_config(Path(name), Config.model_fields) == expected
