"""Run directories of format 2 with measured data under random forces. Their configs say what the data are.

The numbers are those of the release that wrote them.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import lddisc
from lddisc.storage import FORMAT_VERSION, read_record

FORMATS = Path(__file__).with_name("formats")
NAMES = ("white", "memory", "kinds")
KINDS = ("kind_1", "kind_2") * 3
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def opened(name):
    return lddisc.open_run(FORMATS / f"{name}-v2")


def close(numbers):
    return pytest.approx(numbers, rel=1e-6)


def with_band(kernel, *arguments):
    return [kernel(*arguments), *kernel.band(*arguments)]


def last_state(run):
    data = run.trajectories()
    x = data.x[0]
    return x[-1], (x[-1] - x[-2]) / (data.t[1] - data.t[0]) if run.model().order == 2 else None


@pytest.mark.parametrize(
    ("name", "L", "N", "types", "last"),
    [
        ("white", 500, 4, None, [1.58019507, -3.55354261]),
        ("memory", 800, 4, None, [-1.64513719, -0.44147289]),
        ("kinds", 600, 6, KINDS, [-0.65428185, 0.1672225]),
    ],
)
def test_the_data(name, L, N, types, last):
    run = opened(name)
    data = run.trajectories()
    assert (data.x.shape, data.types) == ((1, L, N, 2), types)
    assert data.x[0, -1, -1] == close(last)
    assert run.model().agent_types == (types or ("agent",) * N)
    observed = {"runs": 1, "times": L, "agents": N, "dimensions": 2}
    assert run.results("simulate")["tables"]["data"]["observed"] == observed
    assert run.model().summary()["tables"] == run.results("learn")["tables"]


def test_a_given_model_under_white_forces():
    run = opened("white")
    model = run.model()
    assert (model.order, model.terms, model.diffusion()) == (2, ("energy", "force"), close(0.09995533))
    assert with_band(model.kernel("energy"), 0.5) == close([0.98365443, 0.72740942, 1.23989945])
    assert with_band(model.kernel("force"), 0.5) == close([-0.52663073, -0.68176241, -0.37149906])
    assert model.summary()["adequate"] and model.summary()["verdict"][0].startswith("The model is adequate")
    assert run.results("learn")["tables"]["diffusion"]["agent"]["high"] == close(0.10892016)
    tables = run.results("evaluate")["tables"]
    assert tables["explained"]["all"]["motion"] == close(0.09046482)
    assert tables["forecasts"]["learned model, 3.2 ahead"]["ratio"] == close(0.35687491)
    assert tables["calibration"]["0.4 ahead"]["90% interval"] == close(91.322314)
    polarisation = run.results("emergent")["tables"]["order"]["polarisation"]
    assert [polarisation["data"], polarisation["learned model"]] == close([0.4409156, 0.447972])


def test_an_effective_model_of_forces_with_a_memory():
    run = opened("memory")
    model = run.model()
    assert (model.order, model.terms, model.diffusion()) == (2, ("energy", "drag"), close(0.01206112))
    assert with_band(model.kernel("energy"), 0.5) == close([0.90264143, 0.75410794, 1.05117491])
    assert with_band(model.kernel("drag")) == close([-0.18370041, -0.2643393, -0.10306152])
    summary = model.summary()
    assert summary["discovered"] and not summary["adequate"]
    assert "an effective model: it predicts each step of 6 frames" in summary["notes"][1]
    assert run.results("learn")["tables"]["terms_kept"]["energy"]["% of the motion"] == 28.46
    errors = run.results("evaluate")["tables"]["prediction"]
    assert errors["learned model"]["position error"] == close(0.31113668)
    assert errors["constant velocity"]["position error"] == close(0.49888601)


def test_two_kinds_that_were_discovered():
    run = opened("kinds")
    model = run.model()
    assert (model.order, model.terms, model.types) == (1, ("energy",), KINDS[:2])
    assert [model.diffusion(on) for on in model.types] == close([0.10294703, 0.0995531])
    weak, strong = (with_band(model.kernel("energy", on, "kind_2"), 0.5) for on in model.types)
    assert weak == close([0.10935008, -0.24591569, 0.46461585])
    assert strong == close([1.04663573, 0.48957165, 1.60369981])
    assert model.summary()["adequate"] and "2 kinds of agent" in model.summary()["discovered"][-1]
    assert run.results("learn")["tables"]["kind_gains"]["2 kinds"]["over what it needs"] == 2.62


@pytest.mark.parametrize(
    ("name", "rates", "simulated"),
    [
        ("white", [-0.59847997, 0.46702666], [2.45187342, -4.06871679]),
        ("memory", [-0.12357607, 0.11971177], [-1.32820629, -0.57707606]),
        ("kinds", [-0.11578156, 0.09708848], [-0.31617064, 0.08033251]),
    ],
)
def test_rates_and_a_simulation(name, rates, simulated):
    run = opened(name)
    model, state = run.model(), last_state(run)
    assert model.rates(*state)[0] == close(rates)
    assert model.simulate([0, 0.25, 0.5], *state, seed=1).x[0, -1, 0] == close(simulated)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("white", [2.37375178, -4.15940114]),
        ("memory", [-1.36481397, -0.61280516]),
        ("kinds", [-0.42335423, -0.14733303]),
    ],
)
def test_a_forecast(name, expected):
    run = opened(name)
    data = run.trajectories()
    found = run.model().forecast(data.t, data.x[0], [data.t[-1] + 0.5])[0, 0]
    # That release adapted the filter to the given frames, which moves a forecast of `memory` by up to 8e-6.
    assert found == (pytest.approx(expected, abs=1e-5) if name == "memory" else close(expected))


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("name", ["memory", "kinds"])
def test_the_config_that_was_printed_still_runs(name):
    old = opened(name).model()
    config = yaml.safe_load(old.summary()["config"])
    new = lddisc.learn(config, FORMATS / config["data"].pop("path"))
    assert (new.order, new.terms, new.agent_types) == (old.order, old.terms, old.agent_types)
    assert all(new.diffusion(on) > 0 for on in new.types)


def test_its_results_are_stale_and_its_data_are_not(project):
    shutil.copytree(FORMATS / "white-v2", project.folder)
    project.config = FORMATS / "white.yaml"
    assert project.run("learn") == ["learn"]
    with pytest.warns(UserWarning, match=r"evaluation\.h5 is stale"):
        lddisc.open_run(project.folder).results("evaluate")
    assert project.run("evaluate") == ["evaluate"]
    assert project.run("evaluate") == project.run("learn") == project.run("simulate") == []


@pytest.mark.parametrize("name", ["white", *(pytest.param(own, marks=pytest.mark.slow) for own in NAMES[1:])])
def test_the_commands_can_go_on_from_it(name, project):
    shutil.copytree(FORMATS / f"{name}-v2", project.folder)
    project.config = FORMATS / f"{name}.yaml"
    assert project.run("evaluate", "evaluation.horizon=0.4")[-2:] == ["learn", "evaluate"]
    for path in project.folder.glob("*/discovery.h5"):
        assert read_record(path, "discover").format_version == FORMAT_VERSION
    errors = {row: own["position error"]["mean"] for row, own in project.tables["prediction"].items()}
    assert errors["learned model"] < errors["constant velocity"]
    assert project.run("emergent") == ["emergent"]
    assert np.isfinite(project.tables["order"]["group size"]["learned model"]["mean"])
    project.run("export")
    assert (project.folder / "export/energy.csv").exists()
