import csv
import io

import numpy as np
import pytest

from lddisc.model.system import Slot
from lddisc.report.samples import kernel_files


def test_the_csv_has_the_band_and_marks_a_range_without_data(kernel_of, estimate_of):
    kernel = kernel_of(lambda r: -r, gap=(1.4, 1.6))
    text = kernel_files(estimate_of({Slot("energy", 0, 1): kernel}, ("=a", "b")))["energy.csv"]
    header, *rows = csv.reader(io.StringIO(text))
    assert header == ["on", "by", "r", "value", "low", "high", "determined"]
    assert {tuple(row[:2]) for row in rows} == {("'=a", "b")}
    r, value, low, high, determined = np.array([row[2:] for row in rows], dtype=float).T
    np.testing.assert_allclose([value, low, high], [-r, *kernel.band(r)])
    assert r[determined == 0][[0, -1]] == pytest.approx([1.4, 1.6], abs=0.011)
