import numpy as np
import pytest
from numpy.testing import assert_allclose

from lddisc.readers.tracks.clock import snap_to_grid


@pytest.mark.parametrize(
    ("fps", "form"),
    [(28, ".3f"), (30, ".2f"), (29.97, ".3f"), (30000 / 1001, ".3f"), (60, ".6g"), (3, ".1f")],
)
@pytest.mark.parametrize("kept", [1, 0.7])
def test_rounded_times_return_to_their_grid(fps, form, kept):
    frames = np.flatnonzero(np.random.default_rng(0).random(3000) < kept) + 17
    frames = frames[(frames < 500) | (frames > 1500)]
    t, step = snap_to_grid(np.array([float(format(k / fps, form)) for k in frames]))
    assert_allclose(step, 1 / fps, rtol=2e-6)
    assert_allclose(np.diff(t) / step, np.diff(frames), rtol=1e-9)


def test_single_precision_times():
    t, _ = snap_to_grid((np.arange(5000) / 30).astype(np.float32).astype(float))
    assert_allclose(t, np.arange(5000) / 30, atol=1e-11)


@pytest.mark.parametrize(
    "t",
    [
        np.arange(50) * 0.04,
        np.delete(np.arange(50), [3, 7, 8]) / 25,
        np.delete(np.arange(30), np.s_[2::3]) / 10,
        np.delete(np.arange(30), np.s_[2::3]) * 100,
        np.round(np.arange(50) / 28 + np.random.default_rng(0).uniform(-0.002, 0.002, 50), 3),
        np.round(np.cumsum(np.random.default_rng(0).uniform(0.5, 1, 50)), 2),
        np.array([0, 2, 5, 7, 10, 12, 15.0]),
        np.array([0, 0.2, 0.5, 0.7, 1.2, 1.5, 2.0]),
        np.array([0, 0.036, 0.071]),
    ],
)
def test_even_and_truly_uneven_times_are_left_alone(t):
    assert snap_to_grid(t.astype(float)) is None
