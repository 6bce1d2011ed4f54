import numpy as np
import pytest
from scipy import stats

from lddisc.simulation.initial import Purpose, draw_states
from tests.twins import GENERAL, experiment_of, starts

CLOUD = """
dynamics: {order: 1, d: 3, N: 5000, initial: {x: 0}}
kernels: {energy: 1}
observations: {M: 1, L: 3, T: 1}
"""


def drawn(distribution, *settings):
    return starts(experiment_of(CLOUD, f"dynamics.initial.x={distribution}", *settings))[0]


def follows(values, law):
    return stats.kstest(values, law.cdf).pvalue > 1e-3


def test_box_and_normal_have_independent_axes():
    box = drawn("{uniform: {high: [1, 2, 3], low: -1}}")
    normal = drawn("{normal: {mean: [0, 1, 2], std: [3, 2, 1]}}")
    for c in range(3):
        assert follows(box[:, c], stats.uniform(-1, c + 2))
        assert follows(normal[:, c], stats.norm(c, 3 - c))
    for values in (box, normal):
        assert np.corrcoef(values.T) == pytest.approx(np.eye(3), abs=0.05)


@pytest.mark.parametrize("d", [1, 2, 3, 5])
@pytest.mark.parametrize(
    ("distribution", "inner", "centre"),
    [("{ball: 2}", 0, 0), ("{shell: [1, 2]}", 1, 0), ("{ball: {radius: 2, center: 7}}", 0, 7)],
)
def test_balls_and_shells_are_uniform_in_volume(d, distribution, inner, centre):
    x = drawn(distribution, f"dynamics.d={d}") - centre
    radii = np.linalg.norm(x, axis=1, keepdims=True)
    assert follows(radii[:, 0] ** d, stats.uniform(inner**d, 2**d - inner**d))
    assert (x / radii).mean(axis=0) == pytest.approx(0, abs=0.05)
    assert np.cov((x / radii).T) == pytest.approx(np.eye(d).squeeze() / d, abs=0.03)


def test_constants_and_formulas():
    assert (drawn("{constant: [1, 2, pi]}") == [1, 2, np.pi]).all()
    assert np.linalg.norm(drawn("{shell: [2, 2]}"), axis=1) == pytest.approx(2)
    helix = drawn("{formula: [cos(a), sin(a), a]}", "dynamics.initial.draw.a={uniform: [0, 9]}")
    assert helix[:, 0] == pytest.approx(np.cos(helix[:, 2]))
    assert follows(helix[:, 2], stats.uniform(0, 9))


def test_each_type_has_its_own_distribution_whatever_its_name():
    types = "dynamics.N={normal: 3000, leader: 2}"
    x = drawn("{leader: 5, normal: {uniform: [0, 1]}}", types)
    assert (x[3000:] == 5).all()
    assert follows(x[:3000, 0], stats.uniform())
    assert follows(drawn("{normal: [0, 1]}", types)[:, 0], stats.norm())


def test_a_stream_depends_only_on_seed_trial_purpose_and_index():
    draws = experiment_of(GENERAL).draws

    def states(seed=0, trial=0, purpose=Purpose.TRAINING, runs=range(6)):
        return draw_states(draws, (12, 3), seed, trial, purpose, runs)

    assert np.array_equal(states(runs=range(4, 6)), states()[4:])
    everything = np.array([states(), states(seed=1), states(trial=1), states(purpose=Purpose.NEW)])
    assert len(np.unique(everything)) == everything.size


def test_planets_start_on_their_orbits():
    states = starts(experiment_of("solar_system"), 300)
    assert (states[:, 0] == 0).all()
    x, v, GM = states[:, 1:, :2], states[:, 1:, 2:], 8.64**2 * 6.67408e-6 * 1.9885e6
    near, far = np.array([46, 107.5, 147.1, 206.6]), np.array([69.9, 108.9, 152.1, 249.2])
    a, e, r = (far + near) / 2, (far - near) / (far + near), np.linalg.norm(x, axis=-1)
    spin = x[..., 0] * v[..., 1] - x[..., 1] * v[..., 0]
    assert (v**2).sum(axis=-1) == pytest.approx(GM * (2 / r - 1 / a))
    assert spin / np.sqrt(GM * a * (1 - e**2)) == pytest.approx(1)
    # The eccentricity vector points to the perihelion.
    assert v[..., 1] * spin / GM - x[..., 0] / r - e == pytest.approx(0, abs=1e-12)
    anomaly = np.arctan2(x[..., 1] / np.sqrt(1 - e**2), x[..., 0] + a * e)
    assert follows(anomaly.ravel(), stats.uniform(-np.pi, 2 * np.pi))
