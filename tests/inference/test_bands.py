"""Bands and formulas on data whose folds cannot show the error, and the bound on the work of refining."""

from dataclasses import replace

import numpy as np
import pytest

from lddisc.inference.checks.identifiability import vanishes
from lddisc.inference.laws import find_law
from lddisc.inference.regression.densities import Density
from lddisc.inference.regression.kernels import Kernel
from lddisc.inference.shooting import shooter
from lddisc.model.splines import Axis, Basis, Spline

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LAW = "1 - 2 * exp(-r)"


def law(r):
    return 1 - 2 * np.exp(-r)


def covered(phi):
    """The share of the well-sampled points at which the band holds the law."""
    (edges,), counts = phi.density.edges, phi.density.counts
    r = ((edges[1:] + edges[:-1]) / 2)[counts >= counts.max() / 20]
    low, high = phi.band(r)
    return np.mean((low <= law(r)) & (law(r) <= high))


@pytest.fixture(scope="module")
def settling(lab):
    """One recording, whose first sixteenth holds nearly all the motion."""
    return lab.observe({"energy": LAW}, M=1, L=1200, T=120, N=10, noise=0.01)


def test_a_transient_that_one_fold_alone_has_seen_is_fitted(lab, settling):
    model = lab.learn(settling)
    assert "whole trajectories: fitted" in " ".join(model.summary()["notes"])
    assert covered(model.kernel("energy")) >= 0.8
    assert lab.error(model.kernel("energy"), law) < 0.03


def test_agents_at_rest_leave_the_size_of_their_kernel_open(lab, settling):
    phi = lab.learn(settling.select(times=slice(800, None))).kernel("energy")
    assert covered(phi) >= 0.8
    assert not phi.determined(np.linspace(*phi.ranges[0], 20)).any()


@pytest.mark.slow
@pytest.mark.parametrize(("L", "T"), [(13, 6), (11, 10)])
def test_frames_far_apart_give_a_band_that_holds_and_no_false_term(lab, L, T):
    model = lab.learn(lab.observe({"energy": LAW}, M=30, L=L, T=T))
    assert covered(model.kernel("energy")) >= 0.8
    assert model.summary()["laws"][0].startswith(f"energy: {LAW}   (")


def test_refinement_gives_up_when_its_simulations_cost_too_much(lab, monkeypatch):
    monkeypatch.setattr(shooter, "_MOST_WORK", 1e3)
    model = lab.learn(lab.observe({"energy": LAW}, M=8, noise=0.01))
    assert "take too many steps" in " ".join(model.summary()["notes"])
    assert lab.error(model.kernel("energy"), law) < 0.05


def test_a_kernel_that_few_pairs_feel_is_told_from_0():
    edges = np.linspace(0, 20, 21)
    basis, density = Basis((Axis(edges, 1),)), Density((edges,), np.ones(20), np.ones(20))
    short = np.where(edges < 1, 1.0, 0.0)
    # Wide enough at short range for no single point to settle it.
    spread = np.outer(0.04 * short + 1e-4, [1, -1] * 3)
    phi = Kernel(Spline(basis, short), Spline(basis, short[:, None] + spread), density)
    assert not vanishes(phi)
    assert vanishes(replace(phi, bias=Spline(basis, short)))


def test_a_loose_likeness_of_a_function_outside_the_library_is_no_law():
    r = np.linspace(0.1, 4, 200)
    assert find_law(r, None, np.log(r + 0.3), r**2 * np.exp(-r), np.full(200, 0.01)) is None
