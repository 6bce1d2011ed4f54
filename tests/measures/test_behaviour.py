"""The measures of a group, against closed forms and plain NumPy."""

import numpy as np
import pytest

from lddisc.measures.behaviour import DISPLACEMENT, LEVELS, PAIR_CORRELATION, Behaviour, Gauge, distance
from lddisc.measures.divergence import Scale, diverged
from lddisc.measures.order import order_samples
from lddisc.model.arenas import Annulus, Circle, Obstructed, Polygon, Rectangle
from lddisc.model.state import Layout

ANGLES = np.arange(20) * np.pi / 10
RING = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
AROUND, EAST = RING @ [[0, 1], [-1, 0]], np.tile([1.0, 0], (20, 1))
OPEN = np.zeros(2)


def measured(t, x, periods=None, arena=None, lag=1, **options):
    periods = np.zeros(x.shape[-1]) if periods is None else np.array(periods, float)
    return Gauge.suiting(t, x, periods, arena, lag)(t, x, periods, **options)


def test_the_order_of_rings():
    half = np.where(np.arange(20)[:, None] % 2, RING, np.nan)
    x = np.array([RING + 3, RING, RING, half, RING * np.nan])
    found = order_samples(x, np.array([2 * AROUND, EAST, 0 * EAST, AROUND, EAST]), OPEN, Circle((0, 0), 9))
    expected = {
        "polarisation": [0, 1, 0],
        "milling": [1, 0, 1],
        "nearest neighbour": np.repeat(2 * np.sin([np.pi / 20, np.pi / 10]), [60, 10]),
        "speed": np.repeat([2, 1, 0, 1], [20, 20, 20, 10]),
        "wall distance": [*(9 - np.linalg.norm(RING + 3, axis=1)), *[8] * 50],
        "group size": [1] * 4,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=1e-12, err_msg=name)


def test_a_periodic_box_has_nearest_images_and_no_centre():
    found = order_samples(
        np.array([[[0.1, 0], [9.8, 0]]]), np.array([[[1.0, 0], [0, 5]]]), np.array([10.0, 0])
    )
    np.testing.assert_allclose([*found["polarisation"], *found["nearest neighbour"]], [0.5**0.5, 0.3, 0.3])
    assert found["milling"].size == found["group size"].size == 0


@pytest.mark.parametrize(
    ("periods", "arena", "inside"),
    [
        ([4], None, None),
        ([4, 4], None, None),
        ([4, 4, 4], None, None),
        ([0, 0], None, None),
        ([4, 0], Rectangle((-np.inf, 0), (np.inf, 4)), None),
        ([0, 0], Circle((2, 2), 2), lambda x: np.linalg.norm(x - 2, axis=-1) < 2),
        ([0, 0], Polygon(((0, 0), (4, 0), (0, 4))), lambda x: x.sum(axis=-1) < 4),
        ([0, 0], Annulus((2, 2), 1.2, 2), lambda x: abs(np.linalg.norm(x - 2, axis=-1) - 1.6) < 0.4),
        (
            [4, 4],
            Obstructed(None, (Circle((2, 2), 1.5),), (4, 4)),
            lambda x: np.linalg.norm(x - 2, axis=-1) > 1.5,
        ),
    ],
)
def test_scattered_agents_have_no_pair_correlation_in_any_room(periods, arena, inside):
    x = np.random.default_rng(0).uniform(0, 4, (1, 60, 200, len(periods)))
    if inside:
        x[~inside(x)] = np.nan
    g = measured(np.arange(60.0), x, periods, arena).curves()[PAIR_CORRELATION][1]
    np.testing.assert_allclose(g.reshape(4, -1).mean(axis=1)[1:], 1, atol=0.035)


def test_the_pair_correlation_counts_each_shell():
    x = np.random.default_rng(0).normal(5, 1, (1, 3, 30, 2))
    r, g = measured(np.arange(3.0), x, [10, 10]).curves()[PAIR_CORRELATION]
    gaps = x[0, :, None] - x[0, :, :, None]
    gaps = np.linalg.norm(gaps - 10 * np.round(gaps / 10), axis=-1)
    counts = np.histogram(gaps[gaps > 0], len(r), (0, r[-1] + r[0]))[0]
    np.testing.assert_allclose(g, counts / (3 * 30 * 29 * 2 * np.pi * r * 2 * r[0] / 100))


@pytest.mark.parametrize("d", [1, 2, 3])
def test_random_walks_with_drift_gaps_and_uneven_times_in_a_box(d):
    rng, drift = np.random.default_rng(0), np.arange(1.0, d + 1)
    t = np.cumsum(rng.uniform(0.05, 0.15, 100))
    steps = np.sqrt(2 * 0.3 * np.diff(t, prepend=0))[:, None, None] * rng.standard_normal((2, 100, 200, d))
    x = (np.cumsum(steps, axis=1) + t[:, None, None] * drift) % 8
    x[rng.random(x.shape[:3]) < 0.1] = x[:, 50:, :20] = np.nan
    times, squares = measured(t, x, [8] * d, drift=drift).curves()[DISPLACEMENT][:, :10]
    known = np.isfinite(times)
    assert known.sum() > 7
    np.testing.assert_allclose(squares[known], 2 * d * 0.3 * times[known], rtol=0.06)


def test_a_velocity_spans_the_lag_and_never_a_jump():
    t = np.arange(20.0)
    x = (3 * t + t % 2 + 100 * (t > 9))[None, :, None, None] + np.zeros((1, 1, 2, 1))
    found = measured(t, x, lag=2, pieces=(t > 9)[:, None])
    assert found.mean("speed") == pytest.approx(3)


def test_blocks_pool_by_their_sizes_and_a_shift_is_its_own_distance():
    rng, t = np.random.default_rng(0), np.arange(50.0)
    speeds = [rng.uniform(1, 2, (1, 50, 10, 1)), rng.uniform(1.5, 4, (1, 50, 40, 1))]
    pooled = Behaviour.pooled([*(measured(t, 0 * v, v=v) for v in speeds), Behaviour.unknown()])
    every, curve = np.concatenate(speeds, axis=None), pooled.curves()["speed"]
    assert pooled.mean("speed") == pytest.approx(every.mean())
    np.testing.assert_allclose(curve[1], np.quantile(every, LEVELS), atol=0.02)
    assert distance(curve, curve + 0.5) == pytest.approx(0.5 / every.mean(), rel=1e-3)
    assert distance(curve, Behaviour.unknown().curves()["speed"]) is None


def test_growth_diverges_even_between_walls_and_a_long_journey_does_not():
    t = np.arange(1000.0)
    scale = Scale.of(t[:10], np.stack([t[:10], t[:10] + 1], axis=1)[..., None])
    assert scale == (10, 1)
    runs = [(3 * t, 3 + 0 * t), (np.sin(t), np.exp(t / 100)), (np.where(t < 5, t, np.nan), 1 + 0 * t)]
    lost = diverged(t, np.array(runs).swapaxes(1, 2)[:, :, None], Layout(2, 1), scale)
    assert lost.sum(axis=1).tolist() == [0, np.sum(t > 100 * np.log(10)), 0]
    lost = diverged(t, np.exp(t / 2)[None, :, None, None], Layout(1, 1), scale)
    np.testing.assert_array_equal(lost[0], np.exp(t / 2) - 1 > 10 * (10 + t))
