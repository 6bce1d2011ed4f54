"""`compare`, on experiments from a plain NumPy simulator."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml

import lddisc
from lddisc import readers
from lddisc.config.cameras import aligned
from lddisc.config.conditions import labels_of
from lddisc.config.loading import load_config
from lddisc.config.reading import read_options
from tests.treated_systems import KERNELS, TERMS, experiment, recordings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def table(t, x, **labels):
    frame, agent = np.divmod(np.arange(x[..., 0].size), x.shape[1])
    return pd.DataFrame(
        {"t": t[frame], "id": agent, "x": x[..., 0].ravel(), "y": x[..., 1].ravel(), **labels}
    )


def write(folder, t, x, conditions):
    for m, (own, name) in enumerate(zip(x, conditions, strict=True)):
        (folder / name).mkdir(exist_ok=True)
        table(t, own).to_csv(folder / name / f"tank{m % conditions.count(name)}.csv", index=False)


def test_a_weaker_term_is_found_measured_and_named_as_the_cause():
    own = experiment(1, order=1, effects={"gather": 0.5}, count=6, frames=400)
    found = lddisc.compare(own.config, own.t, own.x, conditions=own.conditions)
    assert found.p("gather") < 0.01 and min(found.p("swirl"), found.p("diffusion")) > 0.05
    band = found.difference("gather")
    true = -0.5 * KERNELS["gather"](band["r"])
    assert np.all((band["low"] <= true) & (true <= band["high"]))
    assert found.difference("gather", "drug", "control")["high"] == pytest.approx(-band["low"])
    low, high = found.model("drug").kernel("gather").band(1.5)
    assert low < 0.5 * KERNELS["gather"](1.5) < high < found.model("control").kernel("gather")(1.5)
    assert found.model("drug").diffusion() == pytest.approx(0.1, rel=0.15)
    said = found.summary()
    assert said["causes"][0]["cause"] == "gather" and "weaker" in said["compared"][0]
    assert said["tables"]["term_support"]["swirl"]["chosen"] > 90
    assert list(found.recordings().condition) == own.conditions


@pytest.mark.slow
def test_a_noisier_camera_is_no_effect_and_gets_a_warning():
    own = experiment(2, order=1, count=5, noises=(0.05, 0.15), scatter=0.02, frames=400)
    with pytest.warns(UserWarning, match="differ in the noise"):
        found = lddisc.compare(own.config, own.t, own.x, conditions=own.conditions)
    said = found.summary()
    assert min(test["p"] for test in said["tests"]) > 0.05
    own = next(test for test in said["tests"] if test["name"] == "gather")
    ends = re.search(
        r"5 and 5 independent recordings, no change .* (\S+)% to (\S+)% in attraction or repulsion \(gather",
        said["compared"][-1],
    ).groups()
    assert [float(end) / 100 for end in ends] == pytest.approx([own["low"], own["high"]], rel=0.05)


@pytest.mark.slow
def test_a_longer_delay_is_found():
    factors = dict.fromkeys(("gather", "copy", "drag", "diffusion"), np.ones(8))
    t, x = recordings(factors, 2, 0, noise=0.002, delay=np.repeat([2, 4], 4))
    config = experiment(0, count=1, frames=1).config
    config["terms"] = config["terms"] | {"copy": config["terms"]["copy"] | {"delay": "unknown"}}
    found = lddisc.compare(config, t, x, conditions=list("aaaabbbb"))
    assert [found.model(own).delay("copy") for own in "ab"] == pytest.approx([0.2, 0.4], abs=0.04)
    assert found.p("delay of copy") < 0.05


@pytest.mark.slow
def test_the_command_pairs_groups_resumes_and_has_the_same_bits_for_any_workers(project, tmp_path):
    rng = np.random.default_rng(0)
    factors = {name: np.tile(rng.lognormal(0, 0.4, 4), 2) for name in (*TERMS, "diffusion")}
    factors["swirl"] *= np.repeat([1, 0.6], 4)
    write(tmp_path, *recordings(factors, 1, 0, frames=300), ["sham"] * 4 + ["drug"] * 4)
    data = {"path": "*/tank*.csv", "conditions": {"sham": "sham", "drug": "drug/*"}, "groups": "names"}
    project.config = tmp_path / "trial.yaml"
    project.config.write_text(
        yaml.safe_dump({"dynamics": {"order": 1}, "terms": TERMS, "data": data}, sort_keys=False)
    )
    assert project.run("compare", "--workers=2") == ["simulate", "learn", "compare"]
    said = project.said
    assert "paired t tests" in said["methods"]
    assert next(own for own in said["tests"] if own["name"] == "swirl")["change"] == pytest.approx(
        -0.4, abs=0.1
    )
    tidy = (path := project.folder / "comparison/recordings.csv").read_text()
    assert list(pd.read_csv(path).group) == [f"tank{k}" for k in range(4)] * 2
    assert project.run("compare") == []
    assert project.run("compare", "--force", "--workers=1") == ["compare"]
    assert project.said["tests"] == said["tests"]
    assert path.read_text() == tidy
    project.run("report")
    assert "<h2>Conditions</h2>" in (project.folder / "report/index.html").read_text()
    assert lddisc.open_run(project.folder).results("compare")["tests"] == said["tests"]


def test_two_recordings_give_estimates_and_a_reason_for_no_p_value():
    own = experiment(3, order=1, count=2, frames=200)
    found = lddisc.compare(own.config, own.t, own.x, conditions=own.conditions)
    assert np.isnan(found.p("gather")) and np.isfinite(found.difference("gather")["difference"]).all()
    assert "control has 2 independent recordings" in found.summary()["compared"][0]


def labelled(folder, **data):
    config = load_config({"data": {"path": "*/*.csv", **data}})
    files = readers.find_files([config.data.path], folder)
    return labels_of(config, readers.read(files, read_options(config)), folder)


@pytest.fixture
def folders(tmp_path):
    x = np.random.default_rng(0).normal(size=(6, 5, 2, 2))
    write(tmp_path, np.arange(5.0), x, ["10", "10", "2", "2", "0.5", "0.5"])
    return tmp_path


def test_folders_with_numbers_are_doses(folders):
    found = labelled(folders, conditions="folders")
    assert found.doses == {"0.5": 0.5, "2": 2, "10": 10} and found.names[0] == "0.5/tank0.csv"


@pytest.mark.parametrize(
    ("conditions", "complaint"),
    [
        ({"low": "0.5/*", "high": "10"}, "2.tank0.csv is in no condition"),
        ({"low": "*/tank0.csv", "high": ["*/tank1.csv", "10"]}, "10.tank0.csv is in high and in low"),
        ({"low": "*", "high": "nowhere"}, "data.conditions.high: it matches none"),
        ({"all": "*"}, "Give two or more"),
        (["a", "b"], "2 labels, and 6 runs"),
        ([1, 1, 1, 2, 2, float("nan")], "a label is missing"),
        ("folder", "will not do"),
    ],
)
def test_faulty_conditions_are_refused(folders, conditions, complaint):
    with pytest.raises(lddisc.InputError, match=complaint):
        labelled(folders, conditions=conditions)


def test_a_column_gives_conditions_whose_replicates_are_numbered_alike(tmp_path):
    x = np.random.default_rng(0).normal(size=(5, 2, 2))
    tables = [
        table(np.arange(5.0), x, run=k, treatment=name) for name in ("alcohol", "control") for k in (1, 2)
    ]
    pd.concat(tables).to_csv(tmp_path / "all.csv", index=False)
    found = labelled(tmp_path, path="all.csv", columns={"condition": "treatment"})
    assert found.order == ("control", "alcohol") and len(set(found.groups)) == 4


def test_a_window_a_scale_and_units():
    x = np.random.default_rng(0).normal(size=(20, 2, 2))
    options = readers.ReadOptions(window=[0.3, None], scale=[2, 3], units={"length": "cm"})
    found = readers.read_dataframe(table(0.1 * np.arange(20), x), options)
    assert found.runs[0].dense().x[0] == pytest.approx(x[3:] * [2, 3]) and found.length_unit == "cm"
    in_pixels = table(np.arange(20.0), x).rename(columns={"x": "x (px)", "y": "y (px)"})
    for own, complaint in (
        ({"units": {"length": "cm"}}, "Give data.scale too"),
        ({"window": [30, 40]}, "leaves nothing"),
    ):
        with pytest.raises(lddisc.InputError, match=complaint):
            readers.read_dataframe(in_pixels, readers.ReadOptions(**own))


def test_each_recording_is_shifted_onto_the_arena_of_the_others():
    rng, tables = np.random.default_rng(0), []
    for m, centre in enumerate(([0, 0], [0.3, 0], [0, -0.2])):
        x, kept = np.zeros((20, 2)), []
        for step in 0.1 * rng.normal(size=(1000, 20, 2)):
            kept.append(x := np.where(np.linalg.norm(x + step, axis=1, keepdims=True) < 1, x + step, x))
        tables.append(table(np.arange(1000.0), np.array(kept) + centre, run=m))
    config = load_config({"dynamics": {"arena": "auto"}, "data": {"path": "", "conditions": list("aab")}})
    found = aligned(config, readers.read_dataframe(pd.concat(tables), readers.ReadOptions()))
    assert [np.linalg.norm(own.x, axis=1).max() for own in found.runs] == pytest.approx([1] * 3, abs=0.02)


@pytest.mark.slow
def test_a_strength_is_taken_where_both_conditions_have_pairs_and_a_given_D_is_swapped_too():
    own = experiment(5000, order=1, count=4, frames=300, scatter=0, effects={"gather": 0.5, "diffusion": 3})
    config = own.config | {"dynamics": {"order": 1, "diffusion": 0.1}}
    found = lddisc.compare(config, own.t, own.x, conditions=own.conditions)
    assert (
        found.recordings()["strength of gather"][:4].min()
        > found.recordings()["strength of gather"][4:].max()
    )
    assert found.model("drug").diffusion() == pytest.approx(0.3, rel=0.1)
    assert found.summary()["causes"][0]["cause"] == "diffusion"


@pytest.mark.slow
def test_doses_in_small_units_give_the_change_over_their_range():
    factors = {
        "gather": np.ones(6),
        "swirl": np.repeat([1, 0.75, 0.5], 2),
        "diffusion": np.repeat([1, 2, 4], 2),
    }
    t, x = recordings(factors, 1, 0, frames=300)
    found = lddisc.compare(
        {"dynamics": {"order": 1}, "terms": TERMS}, t, x, conditions=np.repeat([0, 1e-6, 2e-6], 2)
    )
    trends = {own["name"]: own["change"] for own in found.summary()["tests"] if own["a"] is None}
    assert (trends["swirl"], trends["diffusion"]) == pytest.approx((-0.5, 3), rel=0.2)
    assert np.isnan(found.p("swirl", 0, 2e-6)) and found.p("diffusion") < 0.05


def test_files_of_single_animals_are_joined_within_their_condition(tmp_path):
    for name, video, fish in np.ndindex(2, 2, 2):
        (folder := tmp_path / "ab"[name]).mkdir(exist_ok=True)
        x = np.random.default_rng([name, video, fish]).normal(size=(5, 1, 2))
        table(np.arange(5.0), x).drop(columns="id").to_csv(
            folder / f"video{video}_fish{fish}.csv", index=False
        )
    assert labelled(tmp_path, conditions={"a": "a", "b": "b"}).conditions == tuple("aabb")
    with pytest.raises(lddisc.InputError, match="files of another condition"):
        labelled(tmp_path, conditions={"a": "*/*fish0.csv", "b": "*/*fish1.csv"})
