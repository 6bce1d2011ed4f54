"""A run that is cut in time gives what the whole one gives."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lddisc
from lddisc.config.experiment import build_experiment
from lddisc.config.loading import load_config
from lddisc.config.population import measured_population
from lddisc.inference.blocks import BlocksInMemory, FoldCutter, Size, Standing, blocks_of, longest_block
from lddisc.inference.motion.langevin import Langevin
from lddisc.inference.motion.reconstruction import Derivatives
from lddisc.inference.regression import passes
from lddisc.inference.regression.couplings import coupled_kernels
from lddisc.inference.stochastic.diffusion import random_forces
from lddisc.inference.stochastic.pilot import Pilot
from lddisc.model import cuts
from lddisc.readers import ReadOptions, read_dataframe
from tests import fragments

CONFIG = {"kernels": {"energy": "unknown"}, "basis": {"family": "bspline", "degree": 2, "n": 6}}
R = np.linspace(0.5, 3, 20)


@cache
def run_of(motion, length):
    """A tenth of the points of long tracks are lost."""
    table = fragments.as_table(motion(400, 6), length)
    table = table.sample(frac=0.9, random_state=0) if length > 100 else table
    return read_dataframe(table, ReadOptions()).runs[0]


def cut_finely(monkeypatch):
    for name, value in (
        ("_MANY_POINTS", 1000),
        ("_MANY_FRAMES", 100),
        ("_MANY_CELLS", 2000),
        ("_SMALL_RUN", 0),
    ):
        monkeypatch.setattr(cuts, name, value)


def spec_for(run, order):
    config = load_config(CONFIG | {"dynamics": {"order": order}, "data": {"path": ""}})
    return build_experiment(config, measured_population(config, [run], None)).spec


def whole_and_cut(monkeypatch, run):
    whole = blocks_of([run], ["agent"])
    cut_finely(monkeypatch)
    cut = blocks_of([run], ["agent"])
    assert len(whole) == 1 < 3 < len(cut)
    return BlocksInMemory(whole), BlocksInMemory(cut)


@pytest.mark.parametrize("length", [10, 1000])
@pytest.mark.parametrize(
    ("motion", "order", "scheme"),
    [
        (fragments.swinging, 2, Derivatives(method="high_order")),
        (fragments.jostling, 1, Langevin()),
        (fragments.swinging, 2, Langevin()),
    ],
)
def test_a_cut_changes_no_equation_and_no_count(monkeypatch, motion, order, scheme, length):
    spec, found = spec_for(run := run_of(motion, length), order), []
    for blocks in whole_and_cut(monkeypatch, run):
        builder = passes.RowBuilder(spec.known, True, scheme, FoldCutter.for_sizes(blocks.sizes))
        ranges, points = passes.survey(blocks, builder, list(spec.bases))
        design = passes.Design.first(coupled_kernels(spec.known, ranges)[0], spec.bases, ranges)
        ((equations, _),) = passes.assemble(blocks, builder, [design], 1)
        found.append((points, equations.total))
    assert found[0][0] == found[1][0]
    assert found[0][0].usable > 1500
    assert_allclose(found[1][1], found[0][1], rtol=1e-6, atol=1e-9 * found[0][1].max())


def test_margins_do_not_count_in_the_random_force(monkeypatch):
    spec, found = spec_for(run := run_of(fragments.jostling, 1000), 1), []
    for blocks in whole_and_cut(monkeypatch, run):
        pilot = Pilot.of(spec, blocks)
        found += random_forces(blocks, pilot, pilot.builder, None)
    assert pytest.approx(found[0].D, rel=1e-3) == found[1].D
    assert found[1].deviation == pytest.approx(found[0].deviation, rel=1e-3)


def test_the_kernel_of_fragments_is_the_true_one(monkeypatch):
    cut_finely(monkeypatch)
    table = fragments.as_table(fragments.swinging(300, 6), 10)
    config = {"dynamics": {"order": 2}, "kernels": {"energy": "unknown"}}
    model = lddisc.learn(config, table)
    assert_allclose(model.kernel("energy")(R), fragments.kernel(R), rtol=1e-4)
    assert model.summary()["adequate"]


def test_smoothing_is_not_biased_at_the_cuts(monkeypatch):
    x = fragments.swinging(800, 6)
    t, x = fragments.STEP * np.arange(len(x)), np.random.default_rng(0).normal(x, 0.003)
    config = {"dynamics": {"order": 2, "diffusion": 0}, "kernels": {"energy": "unknown"}}
    config["learning"] = {"refine": False}
    cut_finely(monkeypatch)
    errors = lddisc.learn(config, t, x).kernel("energy")(R) / fragments.kernel(R) - 1
    assert abs(errors.mean()) < 1e-3 and np.abs(errors).max() < 1e-2


def test_the_cells_grow_as_the_rows():
    def cells(L):
        (run,) = read_dataframe(fragments.as_table(np.ones((L, 20, 2)), 10), ReadOptions()).runs
        return sum(cut.cells for cut in cuts.cuts_of(run))

    assert all(cells(L) < 25 * (L * 20) for L in (1500, 2500, 5000))


def test_a_sample_is_spread_over_every_run_and_begins_where_that_is_fullest():
    short = Size(1, 150, 5)
    sizes = [short, *(Size(1, 100, 9 if k == 7 else 3, 100 * k) for k in range(64)), short]
    standing = Standing.of(sizes)
    assert standing.longest_first[:3] == [8, 0, 65]
    assert longest_block(sizes) == 8
    assert_array_equal(sorted(standing.longest_first), range(66))
    assert len(standing.sampled) == 18
    assert np.diff(sorted(standing.sampled)).max() <= 8


@pytest.mark.slow
def test_a_track_has_one_kind_in_all_its_blocks(monkeypatch):
    cut_finely(monkeypatch)
    is_lively = np.arange(8) < 3
    steps = np.random.default_rng(0).normal(size=(400, 8, 2)) * np.where(is_lively, 1, 0.2)[:, None]
    table = fragments.as_table(steps.cumsum(axis=0), 70)
    model = lddisc.learn({"dynamics": {"order": 1}, "discovery": {"only": ["energy"]}}, table)
    lengths = table.groupby("id").size()
    expected = np.where(is_lively[lengths.index % 8], "kind_2", "kind_1")
    assert_array_equal(np.array(model.agent_types)[lengths > 20], expected[lengths > 20])
