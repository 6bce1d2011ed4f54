import csv
import io
import re

import numpy as np
import pytest

from lddisc.model.state import Group
from lddisc.model.terms import Slot
from lddisc.report.lammps import pair_table
from lddisc.report.samples import kernel_files

ENERGY = Slot("energy", 0, 0)


def sections(text):
    """As LAMMPS reads them: a keyword, a line of parameters, a blank line, and N rows."""
    lines, found = iter(text.splitlines()), {}
    for line in lines:
        if line and not line.startswith("#"):
            _, count, _, low, high = next(lines).split()
            assert next(lines) == ""
            rows = np.array([next(lines).split() for _ in range(int(count))], dtype=float)
            assert rows[:, 0].tolist() == list(range(1, int(count) + 1))
            np.testing.assert_allclose(rows[:, 1], np.linspace(float(low), float(high), int(count)), 1e-12)
            found[line] = rows[:, 1:].T
    return found


@pytest.mark.parametrize(("normalize", "weight"), [(False, 1), (True, 1 / 50)])
def test_the_pair_table_is_lennard_jones(kernel_of, estimate_of, normalize, weight):
    kernel = kernel_of(lambda r: -24 * (2 * r**-14 - r**-8) / weight, 0.85, 2.5, cutoff=2.5)
    text, cautions = pair_table(estimate_of({ENERGY: kernel}, normalize=normalize), Group.in_order((50,)))
    r, energy, force = sections(text)["ENERGY"]
    potential = 4 * (r**-12 - r**-6)
    assert (r[0], r[-1], energy[-1]) == (0.85, 2.5, 0)
    np.testing.assert_allclose(energy, potential - potential[-1], atol=1e-5)
    np.testing.assert_allclose(force, 24 * (2 * r**-13 - r**-7), rtol=1e-6, atol=1e-5)
    assert len(cautions) == normalize


@pytest.mark.parametrize(("back", "one_way"), [(4, 0), (1, 2)])
def test_forces_are_reciprocal_with_their_weights(kernel_of, estimate_of, back, one_way):
    kernels = {
        Slot("energy", 0, 1): kernel_of(lambda r: 1 / r),
        Slot("energy", 1, 0): kernel_of(lambda r: back / r),
    }
    text, cautions = pair_table(estimate_of(kernels, ("a", "b"), normalize=True), Group.in_order((8, 2)))
    np.testing.assert_allclose(sections(text)["ON_a_BY_b"][2], -1 / 2, 1e-6)
    np.testing.assert_allclose(sections(text)["ON_b_BY_a"][2], -back / 8, 1e-6)
    assert text.count(": not reciprocal") == one_way
    assert any("not reciprocal" in caution for caution in cautions) == bool(one_way)


def test_keywords_are_plain_and_distinct(kernel_of, estimate_of):
    names = ("a b", "a$b", "ab", "\nN 3 R 1 2 #", "鳥" * 2000)
    kernels = {Slot("energy", k, k): kernel_of(np.exp) for k in range(5)}
    text, _ = pair_table(estimate_of(kernels, names), Group.in_order((2,) * 5))
    assert len(sections(text)) == 5
    assert all(re.fullmatch(r"ON_[A-Za-z0-9-]+_BY_[A-Za-z0-9-]+", keyword) for keyword in sections(text))
    assert text.isascii() and max(map(len, text.splitlines())) < 1024


def test_the_csv_has_the_band_and_marks_a_range_without_data(kernel_of, estimate_of):
    kernel = kernel_of(lambda r: -r, gap=(1.4, 1.6))
    text = kernel_files(estimate_of({Slot("energy", 0, 1): kernel}, ("=a", "b")))["energy.csv"]
    header, *rows = csv.reader(io.StringIO(text))
    assert header == ["on", "by", "r", "value", "low", "high", "determined"]
    assert {tuple(row[:2]) for row in rows} == {("'=a", "b")}
    r, value, low, high, determined = np.array([row[2:] for row in rows], dtype=float).T
    np.testing.assert_allclose([value, low, high], [-r, *kernel.band(r)])
    assert r[determined == 0][[0, -1]] == pytest.approx([1.4, 1.6], abs=0.011)
