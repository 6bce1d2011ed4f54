"""Other people's files, against their own libraries or a plain read."""

import gzip
import re

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lddisc.errors import InputError


@pytest.fixture
def formats(real_data):
    return real_data / "formats"


@pytest.mark.parametrize("kind", ["csv", "h5"])
def test_deeplabcut(load, formats, kind):
    pytest.importorskip("tables")
    path = formats / f"deeplabcut/madlc.{kind}"
    table = pd.read_hdf(path) if kind == "h5" else pd.read_csv(path, header=[0, 1, 2, 3], index_col=0)
    for part in table.columns.unique("bodyparts"):
        plain = table.xs(part, axis=1, level="bodyparts").to_numpy().reshape(-1, 2, 3)[..., :2]
        assert_array_equal(
            load(path, fps=25, body_part=part).runs[0].x[0], np.where(plain == 0, np.nan, plain)
        )


def test_sleap(load, formats):
    with h5py.File(formats / "sleap/mouse.analysis.h5") as file:
        plain = file["tracks"][()].mean(axis=2).transpose(2, 0, 1)
    assert_allclose(load(formats / "sleap/mouse.analysis.h5", fps=25).runs[0].x[0], plain, rtol=1e-14)


def test_movebank_against_its_own_utm_columns(load, formats):
    pytest.importorskip("pyproj")
    from scipy.spatial.distance import pdist

    path = formats / "movebank/fishersSubset.csv.gz"
    (run,), plain = load(path).runs, pd.read_csv(path)
    assert run.ids == ("Leroy", "Ricky.T")
    # UTM's own scale is 0.9997 there.
    utm = pdist(plain[["utm.easting", "utm.northing"]]) / 0.9997
    assert_allclose(pdist(run.x[0][np.isfinite(run.x[0, ..., 0])]), utm, rtol=2e-5, atol=0.01)


def test_pedestrian_archive(load, formats):
    with h5py.File(formats / "pedpy/00_01a.h5") as file:
        rows = file["trajectory"][()]
    (run,) = load(formats / "pedpy/00_01a.h5").runs
    found = run.x[0, np.searchsorted(run.t, rows["frame"] / 25), [run.ids.index(str(n)) for n in rows["id"]]]
    assert_array_equal(found, np.transpose([rows[axis] for axis in "xyz"]))


def test_horizons(load, formats):
    paths = sorted((formats / "horizons").glob("*.gz"))
    (together,) = load(paths).runs
    assert together.x.shape == (1, 2923, 9, 3)
    for path in paths:
        text = gzip.decompress(path.read_bytes()).decode()
        plain = np.array(re.findall(r"\n X =(.*) Y =(.*) Z =(.*)", text), float)
        (alone,) = load(path).runs
        assert_array_equal(alone.x[0, :, 0], plain)
        if len(plain) == len(together.t):
            assert_array_equal(together.x[0, :, together.ids.index(alone.ids[0])], plain)


def test_gsd(load, formats):
    with pytest.importorskip("gsd.hoomd").open(formats / "gsd/lj.gsd") as frames:
        plain = [frame.particles.position for frame in frames]
    assert_array_equal(load(formats / "gsd/lj.gsd", fps=1).runs[0].x[0], plain)


def test_tilted_xyz(load, formats):
    with pytest.raises(InputError, match="tilted"):
        load(formats / "xyz/validate.xyz.gz")
