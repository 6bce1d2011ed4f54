"""The score and the rule that make every decision, against least squares by hand."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

from lddisc.inference.regression.gains import LEVEL, Contrast, Criterion, Gain

ROWS, FOLDS = 1600, 16
FOLD = np.arange(ROWS) * FOLDS // ROWS


def gain_of(column, target):
    """Of one coefficient that is fitted on the other folds, against none."""
    left = target.copy()
    for k in range(FOLDS):
        train = k != FOLD
        left[~train] -= column[~train] * (column[train] @ target[train]) / (column[train] @ column[train])
    return Gain.of([Contrast.of_rows(target[:, None], left[:, None], FOLD, ROWS)], target @ target)


def series(seed, memory=0.0):
    return lfilter([(1 - memory**2) ** 0.5], [1, -memory], np.random.default_rng(seed).normal(size=(2, ROWS)))


def test_independent_rows_give_about_the_t_statistic():
    ratios = []
    for seed in range(40):
        column, noise = series(seed)
        target = 0.3 * column + noise
        slope = column @ target / (column @ column)
        t = slope * np.linalg.norm(column) / np.std(target - slope * column)
        ratios.append(gain_of(column, target).z / t)
    assert np.median(ratios) > 0.85 and max(ratios) < 1.01


@pytest.mark.parametrize("memory", [0.0, 0.95])
def test_a_useless_term_passes_no_more_often_than_the_level(memory):
    """With this memory, the t statistic of least squares would pass three times in ten."""
    gains = [gain_of(*series(seed, memory)) for seed in range(400)]
    assert np.mean([Criterion(tries=1).accepts(own) for own in gains]) <= 2.5 * LEVEL


def test_the_interval_of_a_share_covers_the_truth():
    truth, covered = 0.3 / np.hypot(0.3, 1), []
    for seed in range(200):
        column, noise = series(seed, 0.7)
        gain = gain_of(column, 0.3 * column + noise)
        covered.append(gain.share(-1.96) <= truth <= gain.share(1.96))
    assert 0.88 <= np.mean(covered) < 1


def test_a_significant_gain_below_the_least_effect_does_not_count():
    gain = Gain(size=100.0, dispersion=1.0, reference=1e6)
    assert gain.p(50) == pytest.approx(50 * norm.sf(10))
    assert Criterion(0.005).accepts(gain) and not Criterion(0.02).accepts(gain)


def test_the_decision_does_not_depend_on_units():
    column, noise = series(0)
    one, other = gain_of(column, 0.2 * column + noise), gain_of(1e5 * column, 1e-7 * (0.2 * column + noise))
    assert (other.z, other.share()) == pytest.approx((one.z, one.share()))
