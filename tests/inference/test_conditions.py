"""The statistics of a comparison, against SciPy and against their nominal levels."""

import numpy as np
import pytest
from scipy import stats

from lddisc.inference.blocks import FoldCutter, Size
from lddisc.inference.conditions import significance
from lddisc.inference.conditions.analysis import Analysis, Kind, Quantity
from lddisc.inference.conditions.labels import TREND, Labels, Question


def labels(conditions, groups=None):
    names = tuple(map(str, range(len(conditions))))
    return Labels(names, tuple(conditions), tuple(dict.fromkeys(conditions)), tuple(groups or names))


def judged(design, values):
    return significance.Tests(design, design.questions, values)


def test_unpaired_and_paired_conditions_get_scipys_p_values():
    y = np.random.default_rng(0).normal(size=(12, 3)) * np.repeat([1, 3], 6)[:, None]
    welch = stats.ttest_ind(y[6:], y[:6], equal_var=False).pvalue
    assert judged(labels("a" * 6 + "b" * 6), y).p[0] == pytest.approx(welch)
    paired = judged(labels("a" * 6 + "b" * 6, "123456" * 2), y)
    assert paired.p[0] == pytest.approx(stats.ttest_rel(y[6:], y[:6]).pvalue)


def test_recordings_of_one_group_count_once_and_a_missing_value_not_at_all():
    y = np.random.default_rng(1).normal(size=(14, 1)) * np.repeat([3, 1], [6, 8])[:, None]
    means = y.reshape(7, 2).mean(axis=1)
    design = labels("a" * 6 + "b" * 8, "11223344556677")
    assert judged(design, y).p[0, 0] == pytest.approx(
        stats.ttest_ind(means[3:], means[:3], equal_var=False).pvalue
    )
    y[-2:] = np.nan
    assert judged(design, y).p[0, 0] == pytest.approx(
        stats.ttest_ind(means[3:6], means[:3], equal_var=False).pvalue
    )
    y[:2] = np.nan
    assert np.isnan(judged(design, y).p[0, 0]) and np.isfinite(judged(design, y).estimates[0, 0])


def test_doses_get_a_slope_and_its_test_keeps_its_level():
    assert labels("000123589").questions == [TREND]
    doses = np.repeat([0, 1, 2, 4.0], 3)
    design, y = labels([f"{own:g}" for own in doses]), np.random.default_rng(2).normal(size=(12, 4000))
    assert design.questions[:2] == [TREND, Question("0", "1")]
    found = judged(design, y * (1 + doses[:, None] / 2))
    assert found.estimates[0, 0] == pytest.approx(stats.linregress(doses, y[:, 0] * (1 + doses / 2)).slope)
    assert 0.03 < np.mean(found.p[0] < 0.05) < 0.075


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("conditions", "wider"), [("aaabbb", 2), ("a" * 10 + "b" * 4, 1), ("aaaabbbbcccc", 1.5)]
)
def test_adjusted_p_values_and_bands_keep_their_level(conditions, wider, monkeypatch):
    monkeypatch.setattr(significance, "_ROTATIONS", 200)
    rng, design, places = np.random.default_rng(3), labels(conditions), np.linspace(0, 1, 8)
    sizes = np.where(np.array(list(conditions)) == "b", wider, 1)[:, None]
    rejected, held = [], []
    for _ in range(300):
        curves = rng.normal(size=(len(conditions), 3)) @ np.cos(np.pi * np.outer(range(3), places))
        found = judged(design, sizes * np.hstack([curves, rng.normal(size=(len(conditions), 4))]))
        rejected.append(found.adjusted(np.ones(found.p.shape)).min() < 0.05)
        held.append((np.abs(found.estimates[0, :8]) <= found.halves(np.arange(8))[0]).all())
    assert 0.02 < np.mean(rejected) < 0.09
    assert 0.9 < np.mean(held) < 0.99


def test_three_pairs_keep_their_level():
    design, rng = labels("aaabbb", "123123"), np.random.default_rng(4)
    found = (judged(design, rng.normal(size=(6, 30))).adjusted(np.ones((1, 30))) for _ in range(1000))
    assert 0.03 < np.mean([own.min() < 0.05 for own in found]) < 0.07


def test_among_many_runs_one_that_is_cut_stays_in_one_fold():
    sizes = [Size(1, 100, 5, start) for _ in range(6) for start in (0, 100, 200)]
    assert FoldCutter.for_sizes(sizes).folds(sizes) == [[run] for run in range(6) for _ in range(3)]


@pytest.mark.parametrize("true", [-0.5, 2.0])
def test_the_interval_of_a_change_over_doses_holds_the_truth(true):
    doses, rng, held = np.repeat([0, 1, 2, 3], 6), np.random.default_rng(3), []
    analysis = Analysis(None, labels(list(map(str, doses))), (), {})
    for _ in range(300):
        values = 1 + true * doses / 3 + 0.15 * rng.normal(size=len(doses))
        _, low, high = analysis._change(TREND, Quantity("k", "k", Kind.KERNEL, values[:, None]))
        held.append(low <= true <= high)
    assert 0.91 < np.mean(held) < 0.98
