import numpy as np
import pytest
from numpy.testing import assert_allclose

ANGLES = 1.1 * np.arange(40)


def table(values):
    return "t,id,x,xi\n" + "".join(f"{k},{i},{i},{xi}\n" for k, xi in enumerate(values) for i in (1, 2))


@pytest.mark.parametrize("turn", [2 * np.pi, 360])
def test_a_wrapped_phase_is_made_continuous(load, turn):
    phase = ANGLES * turn / (2 * np.pi)
    recording = load(table(phase % turn))
    assert_allclose(recording.runs[0].xi[0, :, 0], phase)
    assert any("unwrapped" in note for note in recording.notes)


@pytest.mark.parametrize("values", [np.pi * np.sin(ANGLES), np.random.default_rng(0).uniform(0, 6.3, 40)])
def test_other_values_of_that_range_are_kept(load, values):
    assert_allclose(load(table(values)).runs[0].xi[0, :, 0], values)
