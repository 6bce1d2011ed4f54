import numpy as np
import pytest

from lddisc.measures.patterns import PATTERNS, confusion
from lddisc.simulation.runs import Solution
from tests.twins import GENERAL, experiment_of, solved, starts

ANGLES = np.linspace(0, 2 * np.pi, 20, endpoint=False)
RING = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
AROUND = RING[:, ::-1] * [-1, 1]
EAST = np.tile([1.0, 0], (20, 1))
ALTERNATE = (-1) ** np.arange(20)[:, None]


def measured(experiment, true, predicted):
    """The true score, the predicted score, PI_1 and PI_2, from a last state or a history of each."""

    def solution(states):
        states = np.array(states, dtype=float, ndmin=4)
        return Solution(experiment.truth, experiment.population.group, np.zeros(0), states, np.zeros(1), ())

    true, predicted = solution(true), solution(predicted)
    return experiment.pattern.measure(true, predicted, true.states.shape[1])[0]


def test_thresholds_are_the_papers_and_can_be_set():
    assert [pattern.threshold for pattern in PATTERNS.values()] == [1, 0.1, -0.5, -0.5, 0.01, 0.01]
    assert experiment_of("cucker_smale", "emergent.threshold=0").pattern.threshold == 0


def test_clustering():
    experiment = experiment_of("opinion", "dynamics.N=4", "dynamics.d=1")
    chain = [[0], [0.008], [0.016], [3]]
    assert measured(experiment, chain, [[0.1], [0.1], [3.5], [3.5]]) == pytest.approx([0.5, 0.5, 1, 0.5])
    assert measured(experiment, chain, [[0], [1], [2.5], [3]]) == pytest.approx([0.5, 1, 0, 0.992])


def test_flocking_weighs_the_centre_by_mass():
    experiment = experiment_of(GENERAL, "dynamics.N={prey: 2, predator: 1}", "emergent=flocking")
    true, predicted = np.zeros((2, 3, 5))
    true[:, 2:4], predicted[:, 2:4] = [[0, 0], [3, 0], [0, 4]], [[0, 0], [0, 0], [0, 4]]
    assert measured(experiment, true, predicted) == pytest.approx([12, 8, 1 / 3, 3 / np.hypot(3, 10)])


def test_milling_in_the_plane_counts_a_double_mill():
    experiment = experiment_of("milling_2d")
    mill, double, flock = (np.hstack([RING + 5, v]) for v in (AROUND, AROUND * ALTERNATE, EAST))
    assert measured(experiment, mill, double) == pytest.approx([-1, -1, 0, 0], abs=1e-12)
    turning = np.abs(np.sin(ANGLES)).mean()
    assert measured(experiment, mill, flock) == pytest.approx(
        [-1, 1 - turning, 2 - turning, np.hypot(1, 1 - turning)]
    )


def test_milling_in_space_compares_the_agents_axes():
    experiment = experiment_of("milling_3d", "dynamics.force=-x", "kernels.energy=0")
    x, v = (np.pad(own, [(0, 0), (0, 1)]) for own in (RING, np.sqrt(3) * AROUND))
    found = measured(experiment, np.hstack([x, v]), np.hstack([x, v * ALTERNATE / 2]))
    assert found == pytest.approx([-1, 0.5 + 1 / 19, 1.5 + 1 / 19, np.hypot(0.5, 1 + 1 / 19)])


def test_phases_are_taken_on_the_circle():
    turns = 2 * np.pi * np.arange(20)[:, None]
    true, predicted = (
        np.hstack([RING, 3.1 + 0.05 * ALTERNATE + turns]),
        np.hstack([RING, 3.3 + 0.2 * ALTERNATE]),
    )
    assert measured(experiment_of("swarmalators"), true, predicted) == pytest.approx(
        [0.0025, 0.04, 0.0375, 0.2 / 3.1]
    )


def test_orbital_energy():
    experiment = experiment_of("solar_system")
    mass, GM = np.array([0.33, 4.87, 5.97, 0.642]), 8.64**2 * 6.67408e-6 * 1.9885e6
    true, predicted = np.zeros((2, 2, 5, 4))
    true[:, 1:, 0] = predicted[:, 1:, 0] = GM / 10
    true[1, 1:, 3], predicted[1, 1:, 3] = 2, 4
    # Per mass, the energies are -10 then -8, and -10 then -2.
    expected = [mass.max() ** 2, 16 * mass.max() ** 2, 15, 1 / 3]
    assert measured(experiment, true, predicted) == pytest.approx(expected)
    states = solved(experiment, starts(experiment)).states[0]
    assert measured(experiment, states, states)[0] < 1e-4


def test_a_failed_prediction_shows_no_pattern():
    state = np.hstack([RING, EAST])
    np.testing.assert_equal(
        measured(experiment_of("cucker_smale"), state, state * np.nan), [0, np.inf, np.nan, np.nan]
    )


def test_confusion_has_the_usual_precision_and_recall():
    true, predicted = (np.repeat(own, [1, 2, 3, 4]) == 1 for own in ([0, 0, 1, 1], [0, 1, 0, 1]))
    matrix, statistics = confusion(true, predicted)
    assert matrix == pytest.approx(np.array([[10, 20], [30, 40]]))
    assert statistics == pytest.approx(
        {"accuracy": 50, "precision": 400 / 6, "recall": 400 / 7, "f_score": 800 / 13}
    )
    never = np.zeros(3, dtype=bool)
    assert confusion(never, never)[1] == {"accuracy": 100, "precision": None, "recall": None, "f_score": None}
