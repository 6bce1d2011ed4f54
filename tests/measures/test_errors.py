import numpy as np
import pytest

from lddisc.inference.regression.densities import Density
from lddisc.inference.regression.kernels import Kernel
from lddisc.measures.kernel_errors import error_sums, errors_from, outside_sums
from lddisc.measures.trajectory_errors import trajectory_errors
from lddisc.model.splines import Axis, Basis, Spline
from lddisc.model.state import Group, Layout
from lddisc.model.terms import Slot
from tests.twins import GENERAL, Agents, experiment_of, general_twin

TYPES = np.repeat([0, 1], [12, 3])


def straight(low, high):
    """The kernel r, learned on this range."""
    edges = np.array([low, high], dtype=float)
    spline = Spline(Basis((Axis(edges, 1),)), edges)
    return Kernel(spline, spline, Density((edges,), np.ones(1), np.ones(1)))


def frames(states):
    return [
        Agents(own[:, :2], own[:, 2:4], own[:, -1], TYPES, np.zeros(1))
        for own in states.reshape(-1, 15, states.shape[-1])
    ]


def errors_of(experiment, kernels, states):
    return errors_from(
        error_sums(experiment.known, experiment.population.group, experiment.truths, kernels, states)
    )


@pytest.mark.parametrize("absent", [False, True])
def test_kernel_errors_weigh_each_pair_by_its_direction(absent):
    experiment, twin = experiment_of(GENERAL), general_twin()
    states = np.random.default_rng(0).uniform(-1, 1, (2, 5, 15, 5))
    if absent:
        states[0, 2, [3, 13]] = np.nan
    found = errors_of(experiment, [(slot, straight(0, 3)) for slot in experiment.truths], states)
    for slot, (error, relative) in zip(experiment.truths, found, strict=True):
        sums = np.zeros(3)
        for a in frames(states):
            weight = {"energy": a.r**2, "alignment": (a.dv**2).sum(axis=-1), "xi": a.dxi**2}[slot.term]
            weight, true = (
                weight * a.others * (a.on == slot.on) * (a.by == slot.by),
                getattr(twin, slot.term)(a),
            )
            sums += [np.nansum(weight * values) for values in ((a.r - true) ** 2, true**2, 1)]
        assert relative == (slot != Slot("energy", 1, 1))
        assert error == pytest.approx(np.sqrt(sums[0] / sums[1 if relative else 2]), rel=1e-12)


def test_a_first_order_xi_kernel_has_weight_one_and_a_missing_kernel_error_one():
    experiment, slot = experiment_of("swarmalators", "kernels.xi=2", "dynamics.N=2"), Slot("xi", 0, 0)
    states = np.array([[[[0, 0, 0], [1, 0, 0.1]], [[0, 0, 0], [0, 2.5, 3]]]])
    (error, _), missing = errors_of(experiment, [(slot, straight(0, 3)), (slot, None)], states)
    assert error == pytest.approx(np.sqrt((1 + 0.25) / 8))
    assert missing == (1, True)


def test_pairs_beyond_the_learned_range_are_counted():
    experiment, states = experiment_of(GENERAL), np.random.default_rng(0).uniform(-1, 1, (1, 4, 15, 5))
    kernels = {Slot("energy", 1, 0): straight(0.5, 1.5)}
    r = np.array([a.r[12:, :12] for a in frames(states)])
    counts = outside_sums(experiment.known, experiment.population.group, kernels, states)
    assert counts.tolist() == [(abs(r - 1) > 0.5).sum(), r.size]


def test_a_trajectory_error_is_a_ratio_of_maxima_with_each_type_counted_alike():
    true = np.zeros((3, 4, 5, 3))
    true[..., 0], true[..., 1] = np.array([1, 2, 4, 8])[:, None], 3
    predicted = true.copy()
    predicted[0, 0, 0, 0] += 1  # one of four agents of the first type
    predicted[0, 3, 4, :2] += 1  # the only agent of the second
    predicted[2, 3] = np.nan
    spans = [slice(3), slice(2, None)]
    errors = trajectory_errors(true, predicted, Layout(2, 1, True), Group.in_order((4, 1)), spans)
    assert errors[0] * np.sqrt(2) == pytest.approx(np.array([[0.5 / 4, 1 / 8], [0, 1 / 3], [0, 0]]))
    assert (errors[1] == 0).all()
    assert errors[2].tolist() == [[0, np.inf]] * 3
