"""Measured data as they come: ragged runs, and agents that enter or stand still."""

import json

import numpy as np
import pytest
from scipy.linalg import expm

import lddisc
from lddisc.stages.opening import open_study
from lddisc.stages.predict import Request, predict
from lddisc.stages.report import merged, run_stages

T = np.linspace(0, 1, 41)
LINES = {"family": "bspline", "degree": 1, "n": 2}
CONFIG = {"dynamics": {"order": 1, "normalize": False}, "kernels": {"energy": "unknown"}, "basis": LINES}
PULL = 0.25


def contracting(start, t=T, moving=1):
    """(L, N, d) under a constant kernel."""
    A = PULL * (1 - len(start) * np.eye(len(start))) * np.reshape(moving, (-1, 1))
    return np.stack([expm(A * time) @ start for time in t])


def starts(*shape):
    return np.random.default_rng(0).uniform(size=shape)


def study_of(folder, runs, **sections):
    for k, run in enumerate(runs):
        np.savez(folder / f"run{k}.npz", t=T[: len(run["x"])], **run)
    config = CONFIG | {"data": {"path": "run*.npz", "files": "runs"}} | sections
    (folder / "mine.yaml").write_text(json.dumps(config))
    return open_study(str(folder / "mine.yaml"), folder / "results")


def test_short_runs_do_not_stand_for_the_rest(tmp_path):
    shapes = [(1, 3), (2, 4), (30, 5), (41, 1), (20, 4)]
    runs = [{"x": contracting(starts(N, 2), T[:L]) + 1e-4 * starts(L, N, 2)} for L, N in shapes]
    study = study_of(tmp_path, runs)
    stages = run_stages(study, 0)
    assert stages[1]["findings"]["window"] > 3
    assert stages[-1]["examples"]["data"]["true"].shape[1] == 5
    assert predict(study, 0, Request())["tables"]["data"]["predicted"]["agents"] == 5


def test_agents_that_enter_and_leave_are_no_noise():
    x = np.full((41, 5, 2), np.nan)
    x[:15, :4] = contracting(starts(4, 2), T[:15])
    x[14:29] = contracting(np.vstack([x[14, :4], [2, 2]]), T[:15])
    x[28:, 1:] = contracting(x[28, 1:], T[:13])
    model = lddisc.learn(CONFIG | {"basis": "auto"}, T, x)
    assert "noise" not in model.summary()["tables"]
    assert model.kernel("energy")(0.4) == pytest.approx(PULL, rel=1e-4)


def test_what_stands_still_has_nothing_to_explain(tmp_path):
    types = ["fish"] * 3 + ["rock"] * 2
    run = {"x": contracting(starts(5, 2), moving=[1, 1, 1, 0, 0]), "type": types}
    found = merged(run_stages(study_of(tmp_path, [run]), 0))
    assert found["tables"]["explained"]["all"]["motion"] == pytest.approx(1, abs=1e-4)
    assert "energy on rock by fish: the data cannot tell it from 0" in found["laws"]


def test_predictions_of_xi_are_judged_too(tmp_path):
    run = {"x": contracting(starts(4, 2), moving=0), "xi": starts(4) + 3 * PULL * T[:, None]}
    found = merged(run_stages(study_of(tmp_path, [run], kernels={"xi": "unknown"}), 0))
    errors = found["tables"]["prediction"]["learned model"]
    assert errors["position error"] == 0 and errors["xi error"] < 1e-9


def summary_of_coasting(force, runs=8):
    """Of exact data on agents that a quadratic drag slows, and that ignore each other."""
    t, (x, v) = T[:, None, None], starts(2, runs, 1, 3, 2)
    config = {"dynamics": {"order": 2, "force": force}, "kernels": {"energy": "unknown"}, "basis": LINES}
    speed = np.linalg.norm(v, axis=-1, keepdims=True)
    x, v = x + v / speed * np.log1p(speed * t), v / (1 + speed * t)
    return lddisc.learn(config, T, x, v=v, a=-np.linalg.norm(v, axis=-1, keepdims=True) * v).summary()


def test_a_propulsion_is_written_as_a_force():
    assert any(law.startswith("force: (-norm(v)) * v") for law in summary_of_coasting("unknown")["laws"])


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("force", ["unknown", "-norm(v) * v", "-v * norm(3 * v) / 3"])
@pytest.mark.parametrize("runs", [8, 13, 30])
def test_rounding_is_neither_a_fault_nor_an_interaction(force, runs):
    summary = summary_of_coasting(force, runs)
    assert summary["adequate"]
    assert any("data show no interaction" in line for line in summary["verdict"])


def test_a_faint_pull_in_exact_data_is_no_rounding():
    x, config = starts(8, 1, 3, 2), CONFIG | {"dynamics": CONFIG["dynamics"] | {"force": "-x"}}
    x = np.exp(-T)[:, None, None] * x
    summary = lddisc.learn(config, T, x, v=1e-10 * (x.sum(axis=2, keepdims=True) - 3 * x) - x).summary()
    assert summary["adequate"] and summary["laws"][0].startswith("energy: 1e-10")


def test_a_second_order_prediction_starts_from_a_file_of_positions(measured):
    measured.save(1.0)
    pair = dict(np.load(measured.config.with_name("pair.npz")))
    np.savez(measured.config.with_name("bare.npz"), t=pair["t"], x=pair["x"])
    measured.run("predict", "dynamics.order=2", "--T=1", f"--initial={measured.config.with_name('bare.npz')}")
    np.testing.assert_allclose(
        np.load(measured.folder / "prediction/trajectories.npz")["x"][0, -1], pair["x"][-1], atol=1e-3
    )
