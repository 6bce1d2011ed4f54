"""Which work a command does, and which it takes from the run directory."""

import h5py
import numpy as np
import pytest
import yaml

import lddisc
from lddisc.errors import InputError
from lddisc.inference.regression import passes
from lddisc.stages import sources
from lddisc.stages.opening import open_study
from lddisc.storage.records import FORMAT_VERSION
from lddisc.version import __version__

STAGES = ["simulate", "learn", "evaluate"]
FIXED_RANGE = "basis.energy.range=[0, 1.5]"


def test_a_stage_runs_what_it_needs_once(project):
    assert project.run("evaluate") == STAGES
    assert project.tables["kernel_errors"]["energy"]["error"]["mean"] < 1e-2
    files, tables = project.files(), project.tables
    assert project.run("evaluate") == []
    assert (project.files(), project.tables) == (files, tables)


@pytest.mark.slow_after(6)
@pytest.mark.parametrize(
    ("setting", "stale"),
    [
        ("seed=8", STAGES),
        ("kernels.energy=3 - r", STAGES),
        ("dynamics.initial.x.uniform=[0, 2]", STAGES),
        ("observations.M=40", STAGES),
        ("observations.T=0.4", STAGES),
        ("integrator.rtol=1e-6", STAGES),
        ("basis.energy.n=5", STAGES[1:]),
        ("learning.refine=false", STAGES[1:]),
        ("evaluation.T_f=2", STAGES[2:]),
        ("evaluation.M=3", STAGES[2:]),
        ("integrator.learned_rtol=1e-3", STAGES[2:]),
        ("integrator.rtol=1e-8", []),
        ("trials=1", []),
    ],
)
def test_a_changed_key_reruns_what_depends_on_it_and_equals_a_fresh_start(project, setting, stale):
    project.run("evaluate")
    assert project.run("evaluate", setting) == stale
    fresh = project.elsewhere("fresh")
    fresh.run("evaluate", setting)
    assert (project.tables, project.coefficients()) == (fresh.tables, fresh.coefficients())
    assert [path.name for path in project.files()] == [path.name for path in fresh.files()]


def test_sums_that_were_kept_do_not_serve_an_edited_term(measured):
    measured.save(1.0)
    kept = ("kernels=null", "terms={pull: {of: r, along: x_j - x_i}}", "basis.range=[0, 3]")
    for factor in (1, 2):
        measured.run("learn", *kept, f"terms.pull.along={factor} * (x_j - x_i)")
        kernel = lddisc.open_run(measured.folder).model().kernel("pull")
        assert kernel(1.5) == pytest.approx(1 / factor, rel=1e-3)


def test_a_parametric_section_of_defaults_makes_the_model_stale():
    plain, joint = (
        open_study("solar_system", settings=[f"parametric={own}"]) for own in ("null", "{method: joint}")
    )
    assert plain.key("simulate", 0) == joint.key("simulate", 0)
    assert plain.key("learn", 0) != joint.key("learn", 0)


def test_data_are_stale_by_their_content_and_not_their_name(measured):
    for rate in (1, 2):
        measured.save(rate)
        assert measured.run("learn") == ["simulate", "learn"]
        assert measured.coefficients() == pytest.approx([rate, rate])
    measured.config.with_name("pair.npz").rename(measured.config.with_name("moved.npz"))
    assert measured.run("learn", "data.path=moved.npz") == []
    assert measured.run("learn", "data.path=moved.npz", "dynamics.normalize=false") == ["simulate", "learn"]
    assert measured.coefficients() == pytest.approx([1, 1])


def test_a_seed_reruns_only_the_simulations_of_a_recordings_model(measured):
    measured.save(1)
    measured.run("evaluate")
    assert measured.run("evaluate", "seed=1") == ["evaluate"]


def test_python_warns_of_results_that_a_later_command_left_behind(project):
    project.run("evaluate")
    project.run("learn", "basis.energy.n=5")
    run = lddisc.open_run(project.folder)
    with pytest.warns(UserWarning, match=r"evaluation\.h5 is stale: `learn`"):
        run.results("evaluate")
    project.run("simulate", "seed=8")
    with pytest.warns(UserWarning, match=r"model\.h5 is stale: `simulate`"):
        run.model()


def test_force_reruns_only_its_own_stage(project):
    project.run("learn")
    blocks, coefficients = project.files("*/data/*"), project.coefficients()
    assert project.run("learn", "--force") == ["learn"]
    assert (project.files("*/data/*"), project.coefficients()) == (blocks, coefficients)
    assert project.run("simulate", "--force") == ["simulate"]
    assert all(now != blocks[path] for path, now in project.files("*/data/*").items())


def test_a_trial_alone_equals_that_trial_among_all(project):
    project.run("learn", "trials=3", "--trial=1")
    assert lddisc.open_run(project.folder).trials == [1]
    every = project.elsewhere("every")
    every.run("learn", "trials=2")
    assert every.coefficients(0) != every.coefficients(1) == project.coefficients(1)
    with pytest.raises(InputError, match="numbered 0 to 2"):
        project.run("learn", "trials=3", "--trial=3")


def test_more_runs_on_a_fixed_range_cost_only_their_own_blocks(project, monkeypatch):
    at_once = project.elsewhere("at_once")
    at_once.run("learn", FIXED_RANGE, "observations.M=128")
    project.run("learn", FIXED_RANGE)
    simulated, assembled = [], []
    observe, assemble = sources.observe, passes._assemble_block
    monkeypatch.setattr(sources, "observe", lambda *a: simulated.append(a[-1].start) or observe(*a))
    monkeypatch.setattr(passes, "_assemble_block", lambda *a: assembled.append(a[-1].index) or assemble(*a))
    project.run("learn", FIXED_RANGE, "observations.M=128")
    # The short last block is made again, now whole.
    assert (sorted(simulated), sorted(assembled)) == ([64, 96], [2, 3])
    assert project.coefficients() == at_once.coefficients()
    np.testing.assert_allclose(project.coefficients(), [2, 1.5, 1, 0.5], atol=1e-9)


@pytest.mark.parametrize("settings", [[], ["observations.noise=0.01"]])
def test_keeping_no_trajectories_changes_no_result(project, settings):
    project.run("learn", *settings)
    lean = project.elsewhere("lean")
    lean.run("learn", "storage.trajectories=false", *settings)
    assert [path.name for path in lean.files()] == ["data.h5", "model.h5"]
    assert lean.coefficients() == project.coefficients()
    stored, remade = (lddisc.open_run(own.folder).trajectories() for own in (project, lean))
    np.testing.assert_array_equal(remade.x, stored.x)
    assert lean.run("simulate", *settings) == ["simulate"]
    assert len(lean.files("*/data/*")) == 3
    assert lean.run("learn", *settings) == []


def test_every_file_says_where_it_came_from(project):
    project.run("evaluate", FIXED_RANGE)
    kinds = set()
    for path in project.files():
        with h5py.File(path) as file:
            found = dict(file.attrs)
        config = yaml.safe_load(found["config"])
        assert (found["format_version"], found["package_version"], found["seed"]) == (
            FORMAT_VERSION,
            __version__,
            7,
        )
        assert (config["basis"]["energy"]["range"], config["integrator"]["rtol"]) == ([0, 1.5], 1e-8)
        kinds.add(found["kind"])
    assert kinds == {"trajectories", "sums", *STAGES}
