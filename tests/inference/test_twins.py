"""The learner's small compiled loops, each against a library."""

import numpy as np
import pytest
from scipy.signal import find_peaks

from lddisc.inference.comparison.products import products
from lddisc.inference.stochastic.peaks import prominent_peaks


@pytest.mark.parametrize("precision", [np.int16, float])
@pytest.mark.parametrize("n, m, rows", [(1, 1, 8), (3, 4, 1032), (6, 5, 2048)])
def test_products_are_taken_in_double_precision(precision, n, m, rows):
    rng = np.random.default_rng(0)
    a, b = (rng.uniform(-32767, 32767, (3, count, rows)).astype(precision) for count in (n, m))
    np.testing.assert_allclose(products(a, b), a.astype(float) @ b.astype(float).mT, rtol=0, atol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_peaks_are_scipys_with_plateaus_and_gaps(seed):
    rng = np.random.default_rng(seed)
    series = np.round(rng.normal(size=2000).cumsum())
    series[rng.random(2000) < 0.01] = np.nan
    (peaks, bases), (expected, found) = prominent_peaks(series, 2), find_peaks(series, prominence=2)
    assert len(peaks) > 20
    assert (peaks.tolist(), bases.tolist()) == (expected.tolist(), found["left_bases"].tolist())
