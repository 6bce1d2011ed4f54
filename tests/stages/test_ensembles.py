"""Ensembles under random forces, and models that diverge."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

import lddisc
from lddisc.report.distributions import distributions_figure
from lddisc.stages import free_runs
from lddisc.storage import read_record
from tests.stages.conftest import Project

# Springs of strength K between N agents: each one's offset from the centre has the variance D (1 - 1/N) / K.
D, K, N, STEP = 0.2, 1.0, 6, 0.05
SIZE = (2 * D * (1 - 1 / N) / K) ** 0.5
LINES = {"family": "bspline", "degree": 1, "n": 2}
MEASURED = {"data": {"path": "x.npz"}, "kernels": {"energy": "unknown"}, "basis": LINES}
SIMULATED = {
    "dynamics": {"order": 1, "d": 2, "N": N, "diffusion": D, "initial": {"x": {"normal": [0, 0.45]}}},
    "kernels": {"energy": K},
    "observations": {"M": 34, "L": 61, "T": 60 * STEP},
    "basis": LINES,
}


def project_of(folder, config, **arrays):
    np.savez(folder / "x.npz", **arrays)
    (folder / "mine.yaml").write_text(yaml.safe_dump(config))
    return Project(folder / "mine.yaml", folder / "run")


def means(project, table):
    return {
        name: {key: cell["mean"] for key, cell in row.items()} for name, row in project.tables[table].items()
    }


def predicted(project, *options):
    project.run("predict", *options)
    return np.load(project.folder / "prediction/trajectories.npz")["x"]


@pytest.fixture(scope="module")
def springs(tmp_path_factory):
    rng, x = np.random.default_rng(0), np.zeros((1500, N, 2))
    for k in range(1, len(x)):
        x[k] = (
            x[k - 1]
            + K * STEP * (x[k - 1].mean(axis=0) - x[k - 1])
            + rng.normal(0, (2 * D * STEP) ** 0.5, (N, 2))
        )
    x[rng.random(x.shape[:2]) < 0.01] = np.nan
    config = MEASURED | {"dynamics": {"order": 1, "diffusion": D}}
    return project_of(tmp_path_factory.mktemp("springs"), config, t=STEP * np.arange(1400), x=x[100:])


@pytest.mark.slow
def test_the_model_holds_together_as_the_data_do_and_its_rival_does_not(springs):
    springs.run("emergent", "--workers=1")
    size, speed = (means(springs, "order")[name] for name in ("group size", "speed"))
    assert list(size) == ["data", "data, same stretch", "learned model", "no interactions"]
    np.testing.assert_allclose(list(size.values())[:3], SIZE, rtol=0.12)
    assert size["no interactions"] > 4 * SIZE
    assert speed["learned model"] == pytest.approx(speed["data"], rel=0.05)
    assert (springs.folder / "trial-0/emergent.h5").stat().st_size < 300_000
    two = springs.elsewhere("two")
    two.run("emergent", "--workers=2")
    assert two.tables == springs.tables


@pytest.mark.slow
def test_a_drift_is_taken_out_of_the_data_and_put_back_into_predictions(springs, tmp_path):
    springs.run("emergent")
    data = np.load(springs.config.with_name("x.npz"))
    x = data["x"] + data["t"][:, None, None] * [1, -0.5]
    project = project_of(tmp_path, yaml.safe_load(springs.config.read_text()), t=data["t"], x=x)
    project.run("emergent")
    for name in ("speed", "polarisation"):
        assert means(project, "order")[name]["data"] == pytest.approx(
            means(springs, "order")[name]["data"], rel=0.02
        )
    centres = predicted(project, "--runs=50", "--T=4").mean(axis=(0, 2))
    np.testing.assert_allclose((centres[-1] - centres[0]) / 4, [1, -0.5], atol=0.1)


@pytest.mark.filterwarnings("ignore:Some pairs")
def test_a_draw_depends_only_on_the_seed_and_its_index(springs):
    x = predicted(springs, "--runs=200", "--T=1", "--seed=3")
    assert (x[:, 0] == x[0, 0]).all()
    assert x[:, -1].mean(axis=1).var(axis=0).mean() == pytest.approx(2 * D / N, rel=0.2)
    model, t = lddisc.open_run(springs.folder).model(), np.linspace(0, 1, x.shape[1])
    same, other = (model.simulate(t, x[:2, 0], seed=seed).x for seed in (3, 4))
    np.testing.assert_allclose(same, x[:2], atol=1e-9)
    assert np.abs(other - same).max() > 0.1
    with pytest.raises(lddisc.InputError, match="seed=-1"):
        model.simulate(t, x[0, 0], seed=-1)


@pytest.mark.filterwarnings("ignore:Some pairs")
def test_a_simulated_system_is_judged_by_distributions(tmp_path):
    project = project_of(tmp_path, SIMULATED | {"evaluation": {"M": 24}})
    project.run("report", "--workers=2")
    assert "trajectory_errors" not in project.tables
    assert (project.folder / "report/figures/distributions.png").exists()
    assert means(project, "diffusion_errors")["agent"]["estimate"] == pytest.approx(D, rel=0.05)
    np.testing.assert_allclose(list(means(project, "order")["group size"].values()), SIZE, rtol=0.07)
    distances = means(project, "distribution_errors")["nearest neighbour"]
    assert len(distances) == 4 and all(0 < own < 0.06 for own in distances.values())
    one = project.elsewhere("one")
    one.run("evaluate", "--workers=1")
    assert one.coefficients() == project.coefficients()
    assert one.tables["distribution_errors"] == project.tables["distribution_errors"]
    # With other numbers of agents the system is built anew, and must not take the true D.
    model = lddisc.open_run(project.folder).model()
    assert model.simulate([0, 1e-4], np.zeros((100, 20, 2))).x[:, 1].var() == pytest.approx(2e-4 * D, rel=0.1)
    calm = replace(model._estimate, findings=replace(model._estimate.findings, random_forces=()))
    assert not replace(model, _estimate=calm).simulate([0, 1e-4], np.zeros((3, 2))).x.any()


def test_the_true_d_is_averaged_and_a_pattern_has_shares_of_runs(tmp_path):
    dynamics = {"order": 2, "diffusion": {"along": 0.3, "across": 0.1}, "initial": {"x": {"ball": 1}, "v": 1}}
    config = SIMULATED | {"kernels": {"alignment": 1}, "emergent": {"pattern": "flocking", "threshold": 11}}
    project = project_of(tmp_path, config | {"dynamics": SIMULATED["dynamics"] | dynamics})
    project.run("evaluate")
    assert means(project, "diffusion_errors")["agent"]["true"] == pytest.approx(0.2)
    project.run("emergent")
    assert project.tables.keys() == {"order", "scores", "shares"}
    # Two velocities differ by a normal vector of variance 2 D, whose mean length is sqrt(pi D).
    np.testing.assert_allclose(
        list(means(project, "scores")["new"].values()), 15 * (np.pi * 0.2) ** 0.5, rtol=0.15
    )
    assert all(10 < share < 90 for share in means(project, "shares")["new"].values())


def test_a_run_that_is_cut_short_is_compared_as_far_as_it_got(measured, monkeypatch):
    measured.save(3.0)
    monkeypatch.setattr(free_runs.Runner, "bounded", lambda own, *_: replace(own.tolerance, max_steps=3))
    measured.run("emergent")
    assert "learned model needs so many steps that it was cut short" in measured.log
    spacing = means(measured, "order")["nearest neighbour"]
    assert spacing["learned model"] == pytest.approx(spacing["data, same stretch"], rel=1e-4)
    assert spacing["learned model"] > 1.2 * spacing["data"]


def test_a_model_that_diverges_is_called_so(tmp_path):
    t = np.linspace(0, 60, 301)
    x = np.random.default_rng(0).uniform(size=(4, 2)) + 1e-3 * t[:, None, None]
    # The rates that come with these calm positions say that all agents repel each other.
    v = x - x.mean(axis=1, keepdims=True)
    project = project_of(tmp_path, MEASURED | {"dynamics": {"order": 1}}, t=t, x=x, v=v)
    project.run("emergent")
    assert "The free run of the learned model diverged at t = " in project.log
    spacing = means(project, "order")["nearest neighbour"]
    assert spacing["learned model"] is None and spacing["no interactions"] == pytest.approx(spacing["data"])
    stored = read_record(project.folder / "trial-0/emergent.h5", "emergent").content
    assert "learned model: n/a" in [
        own.get_text() for own in distributions_figure(stored["curves"]).legends[0].texts
    ]
    for own in (predicted(project), stored["examples"]["data"]["predicted"]):
        assert np.nanmax(np.abs(own)) < 1e3 and np.isnan(own).any()
    assert "The learned model diverged at t = " in project.log
    with pytest.warns(UserWarning) as caught:
        lddisc.open_run(project.folder).model().simulate(t, x[0])
    assert "diverged" in str(caught[1].message)  # after the verdict, for which a trap does as well
    with pytest.raises(lddisc.InputError, match="--runs also to a model with random forces"):
        project.run("predict", "--runs=2")
