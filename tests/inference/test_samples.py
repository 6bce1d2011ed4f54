"""What a search looks at is bounded in size, and loses next to nothing by its rounding."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lddisc
from lddisc.config.experiment import build_experiment
from lddisc.config.loading import load_config
from lddisc.config.population import measured_population
from lddisc.inference.blocks import BlocksInMemory, blocks_of
from lddisc.inference.comparison.design import Panel
from lddisc.inference.comparison.sample import Sample
from lddisc.inference.motion.langevin import Langevin
from lddisc.inference.regression.couplings import CoupledKernels
from lddisc.inference.stochastic import pilot
from lddisc.inference.stochastic.autoregressive_fit import autoregression_for
from lddisc.inference.stochastic.pilot import Pilot
from lddisc.model.sparse_runs import sparse_runs
from lddisc.model.trajectories import Trajectories


def walkers(frames):
    x = np.random.default_rng(0).normal(size=(1, frames, 3, 2)).cumsum(axis=1)
    runs = sparse_runs(Trajectories(np.arange(float(frames)), x))
    config = load_config({"dynamics": {"order": 1}, "kernels": {"energy": "unknown"}, "data": {"path": ""}})
    spec = build_experiment(config, measured_population(config, runs, None)).spec
    return spec, BlocksInMemory(blocks_of(runs, spec.known.type_names))


def gathering(rng, frames):
    """Six agents every 0.05, under a kernel of 1 and D = 0.1."""
    x = [rng.normal(size=(6, 2))]
    for _ in range(frames - 1):
        x.append(x[-1] + 0.05 * (x[-1].mean(axis=0) - x[-1]) + 0.1 * rng.normal(size=(6, 2)))
    return np.array(x)


def test_the_trial_fits_of_a_few_agents_do_not_grow_with_the_film():
    short, long = (sum(own.L for own in Pilot.of(*walkers(L)).few.blocks.sizes) for L in (50_000, 300_000))
    assert long == pytest.approx(short, rel=0.1) and 10_000 < short < 25_000


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_noise_of_a_type_that_the_trial_fits_never_saw_is_allowed_for(monkeypatch):
    monkeypatch.setattr(pilot, "_FEW_POINTS", 1000)
    rng, tables = np.random.default_rng(0), []
    for name, frames, noise in (("a", 2000, 0.02), ("b", 1900, 0.1)):
        frame, agent = np.indices((frames, 6)).reshape(2, -1)
        seen = gathering(rng, frames).reshape(-1, 2) + noise * rng.normal(size=(6 * frames, 2))
        columns = {"run": name, "type": name, "t": 0.05 * frame, "id": agent}
        tables.append(pd.DataFrame(columns | {"x": seen[:, 0], "y": seen[:, 1]}))
    model = lddisc.learn({"dynamics": {"order": 1}, "kernels": {"energy": "unknown"}}, pd.concat(tables))
    assert model.kernel("energy", "b", "b")(1.0) == pytest.approx(1, abs=0.2)
    assert model.diffusion("b") == pytest.approx(0.1, rel=0.1)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_gap_in_the_middle_of_the_film_does_not_change_the_estimator(monkeypatch):
    monkeypatch.setattr(pilot, "_FEW_POINTS", 6000)
    x = gathering(np.random.default_rng(1), 4000)
    x[1200:2800] = np.nan
    config = {"dynamics": {"order": 1, "diffusion": "unknown"}, "kernels": {"energy": "unknown"}}
    model = lddisc.learn(config, 0.05 * np.arange(4000), x)
    assert isinstance(model._estimate.scheme, Langevin)
    assert model.diffusion() == pytest.approx(0.1, rel=0.05)


def test_rounded_columns_keep_their_products_whatever_their_sizes():
    spec, blocks = walkers(2000)
    sample = Sample.of(blocks, autoregression_for(spec, Pilot.of(spec, blocks)))
    panel, rng = Panel.of(sample, CoupledKernels(False, (0,), ())), np.random.default_rng(1)
    values = rng.standard_t(2, (4, 2, len(panel.scales))) * np.reshape([1e-30, -1, 1e30, 0], (4, 1, 1))
    exact, sizes = np.einsum("acr,bcr->ab", values, values), np.linalg.norm(values, axis=(1, 2))
    for is_rounded, error in ((True, 1e-4), (False, 1e-12)):
        columns = replace(panel, is_rounded=is_rounded).columns("", values)
        assert np.all(np.abs(columns.total_times(columns) - exact) <= error * np.outer(sizes, sizes))
        second = panel.by_row(columns.combined(np.eye(4)[1]))
        assert second == pytest.approx(values[1], abs=error * np.abs(values[1]).max())
