"""Many kinds among hundreds of agents, from a plain NumPy simulator."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml

import lddisc
from lddisc.inference.discovery.growth import partition
from lddisc.inference.discovery.responses import Responses
from lddisc.inference.regression.equations import Equations
from lddisc.inference.regression.gains import Criterion
from lddisc.inference.regression.packing import folds_of_agents, packed
from lddisc.inference.regression.rows import Rows
from lddisc.model.splines import Axis, Basis
from scripts.many_kinds import BOIDS, Crowd, share_right
from tests.networked_systems import gaps

pytestmark = pytest.mark.filterwarnings("ignore")
SMALL = Crowd(kinds=7, agents=350, frames=24, cutoff=0.1, step=0.5)


def _sorted(laws, noise, seed=0):
    """Units with these laws, (units, columns), and random regressors."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(2, len(laws), 30, laws.shape[1]))
    y = X @ laws[..., None] + noise * random.normal(size=(*X.shape[:3], 1))
    rows = np.concatenate([X, y], axis=3)
    return partition(Responses(rows.swapaxes(2, 3) @ rows, np.full(X.shape[:2], 30.0)), Criterion(0.02))


@pytest.mark.parametrize(("count", "noise"), [(1, 0.0), (1, 1.0), (12, 0.5), (64, 0.05)])
def test_the_mixture_finds_the_number_of_laws(count, noise):
    kinds = np.arange(1280) % count
    found = _sorted(np.random.default_rng(1).normal(size=(count, 6))[kinds], noise)
    assert (len(set(found.labels)), found.is_graded) == (count, False)
    assert share_right(found.labels, kinds) > 0.99


def test_a_rare_kind_and_its_near_twin():
    kinds = np.repeat(np.arange(4), [900, 300, 40, 8])
    laws = np.random.default_rng(2).normal(size=(4, 6))
    laws[3] = 1.05 * laws[0]
    assert share_right(_sorted(laws[kinds], 1e-3).labels, kinds) == 1


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("noise", [0.0, 0.3, 1.0])
@pytest.mark.parametrize("draw", ["uniform", "lognormal"])
@pytest.mark.parametrize("ways", [1, 3])
def test_laws_that_differ_by_degrees_are_one_kind(ways, draw, noise):
    random = np.random.default_rng(3)
    laws = 1 + getattr(random, draw)(size=(1000, ways)) @ random.normal(size=(ways, 6))
    found = _sorted(laws, noise)
    assert found.is_graded
    assert not found.labels.any()


def _sharing(model):
    return {
        name: own.get("shared") for name, own in yaml.safe_load(model.summary()["config"])["terms"].items()
    }


@pytest.mark.slow
def test_kinds_of_unequal_numbers_get_their_kernels():
    crowd = replace(SMALL, spread=4)
    model = crowd.learned(film := crowd.record(0))
    assert (len(model.types), _sharing(model)) == (7, {"pull": "senders"})
    assert share_right(model.agent_types, film.kinds) > 0.99
    r, (a, b, c, d) = np.linspace(0.02, 0.09, 8), film.parameters[0]
    true = (1 + a) * np.exp(-(r ** (2 + 2 * b)) / 5e-5) - (1 + c) * np.exp(-(r ** (2 + 2 * d)) / 5e-5)
    kernel = model.kernel("pull", on=model.agent_types[0], by=model.types[3])
    np.testing.assert_allclose(kernel(r), true, atol=1e-3)


@pytest.mark.slow
def test_like_agents_are_not_split():
    crowd = replace(SMALL, kinds=1, noise=0.3)
    model = crowd.learned(crowd.record(1))
    assert model.types == ("agent",)
    assert any("all of one kind" in line for line in model.summary()["discovered"])


@pytest.mark.slow
def test_a_crowd_that_differs_by_degrees_is_one_kind():
    crowd = replace(SMALL, kinds=SMALL.agents)
    model = crowd.learned(crowd.record(2))
    assert model.types == ("agent",)
    assert any("by degrees" in line for line in model.summary()["discovered"])


@pytest.mark.slow
def test_boids_share_the_kernel_in_which_they_do_not_differ():
    crowd = replace(BOIDS, kinds=6, agents=400, frames=30, cutoff=0.08)
    parameters = np.column_stack([np.linspace(0.1, 1, 6), np.full((6, 3), 0.5)])
    model = crowd.learned(film := crowd.record(3, parameters))
    assert share_right(model.agent_types, film.kinds) > 0.99
    assert _sharing(model) == {"pull": "senders", "match": True}
    assert model.kernel("match")(0.03) == pytest.approx(0.025, rel=0.01)


@pytest.mark.slow
def test_noise_on_the_rates_is_no_random_force():
    crowd = replace(SMALL, floor=0.4, frames=100, step=0.05)
    model = crowd.learned(film := crowd.record(4))
    assert share_right(model.agent_types, film.kinds) > 0.9
    assert model.diffusion(model.types[0]) == 0


def test_packed_rows_give_the_equations_of_a_plain_sum():
    random, agents, pairs = np.random.default_rng(5), 128, 4000
    row = np.sort(random.integers(agents - 9, size=pairs))
    r, direction = random.random((1, pairs + 8)), random.normal(size=(2, pairs + 8))
    bounds, target = np.searchsorted(row, [[0, 64, 128]]), random.normal(size=(2, agents))
    rows = Rows(target, np.array([0, 1]), bounds, np.arange(pairs + 1), row, row.astype("u4"), r, direction)
    axis, design = Axis(np.linspace(0, 1, 6), 3), np.zeros((agents, 2, 8))
    np.add.at(design, row, direction.T[:pairs, :, None] * axis.design(r[0, :pairs])[:, None])
    both = np.concatenate([design, target.T[..., None]], axis=2)
    by_fold = np.array([np.einsum("ndk,ndl->kl", both[k::8], both[k::8]) for k in range(8)])
    found = Equations.assemble([*folds_of_agents([rows, rows], 8), [packed(rows)]], [Basis((axis,))], None)
    np.testing.assert_allclose(found.grams, [*(2 * by_fold), by_fold.sum(axis=0)], atol=1e-10)


def _table(runs):
    """From the x, v and types of each run."""
    tables = []
    for m, (x, v, types) in enumerate(runs):
        t, agent = np.divmod(np.arange(x[..., 0].size), x.shape[1])
        columns = dict(
            zip(("x", "y", "vx", "vy"), np.concatenate([x, v], axis=2).reshape(-1, 4).T, strict=True)
        )
        tables.append(
            pd.DataFrame({"run": m, "t": t, "id": 1000 * m + agent, "type": types[agent], **columns})
        )
    return pd.concat(tables)


def test_runs_with_other_numbers_of_each_type_are_packed_apart():
    def run(first):
        x, types = np.random.default_rng(first).normal(size=(1, 300, 2)), 1 * (np.arange(300) >= first)
        x = x + np.random.default_rng(0).normal(size=(3, 300, 2))
        gap, r = gaps(x)
        shares = (1 / np.bincount(types))[types]
        return x, np.einsum("tij,tijc->tic", (1 + types[:, None]) * shares * np.exp(-r), gap), types

    terms = {"pull": {"of": "r", "along": "x_j - x_i", "shared": "senders"}}
    model = lddisc.learn({"dynamics": {"order": 1}, "terms": terms}, _table(map(run, (150, 100))))
    assert model.kernel("pull", on="1")([0.5, 2]) == pytest.approx(2 * np.exp([-0.5, -2]), rel=1e-4)


@pytest.mark.slow
def test_kinds_that_only_the_last_runs_have_are_tested_before_they_share():
    def run(m):
        x, kinds = np.random.default_rng(m).normal(size=(100, 30, 2)), np.arange(30) % 2 + 2 * (m >= 8)
        gap, r = gaps(x)
        pull = np.array([1, 2, 0.3, 3])[kinds, None] * np.einsum("tij,tijc->tic", np.exp(-(r**2)) / 10, gap)
        return x, pull - (0.5 + (m >= 8)) * x, kinds

    terms = {"pull": {"of": "r", "along": "x_j - x_i"}, "trap": {"over": "self", "along": "-x"}}
    config = {"dynamics": {"order": 1, "normalize": False}, "data": {"types": "auto"}, "terms": terms}
    model = lddisc.learn(config, _table(map(run, range(12))).drop(columns="type"))
    traps = sorted(model.kernel("trap", on=own)() for own in model.types)
    assert traps == pytest.approx([0.5, 0.5, 1.5, 1.5], abs=1e-3)
