import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lddisc.errors import InputError


@pytest.fixture
def collars(circling):
    def collars(*clocks):
        tracks = [
            pd.DataFrame(circling(t)[:, n], columns=["x", "y"]).assign(t=t, id=n)
            for n, t in enumerate(clocks)
        ]
        return pd.concat(tracks)

    return collars


EVEN = np.arange(80) / 10
LATE = EVEN + np.random.default_rng(0).uniform(0, 0.004, (3, 80))


@pytest.mark.parametrize(
    ("clocks", "step"),
    [(LATE, 0.1), (LATE[:2], 0.1), ((EVEN, EVEN + 0.05), 0.1), ((EVEN, EVEN[::2], EVEN[::2]), 0.2)],
)
def test_separate_clocks_become_one(load, write, collars, circling, noted, clocks, step):
    table = collars(*clocks)
    paths = [write(track.drop(columns="id"), f"{n}.csv") for n, track in table.groupby("id")]
    for recording in (load(table), load(paths)):
        (run,) = recording.runs
        assert_allclose(np.diff(run.t), step)
        assert_allclose(run.x[0, 2:-2], circling(run.t)[2:-2, : len(clocks)], atol=2e-4)
        assert noted(recording, f"one clock of step {step}")


def test_a_long_gap_stays_empty(load, collars, noted):
    table = collars(np.delete(LATE[0], np.s_[30:40]), LATE[1], LATE[2])
    recording = load(table)
    (run,) = recording.runs
    inside = (run.t > LATE[0, 29]) & (run.t < LATE[0, 40])
    assert_array_equal(np.isnan(run.x[0, 1:-1, 0, 0]), inside[1:-1])
    assert noted(recording, "1 long gap was")
    assert noted(load(collars(LATE[0], LATE[1], LATE[2, ::10])), "8 fixes between two long gaps")
    assert np.isfinite(load(table, max_gap=2).runs[0].x[0, 1:-1]).all()


def test_the_step_can_be_chosen_or_declined(load, collars, circling):
    (run,) = load(collars(*LATE), resample=0.25).runs
    assert_allclose(run.t, np.arange(1, 32) / 4)
    assert_allclose(run.x[0], circling(run.t), atol=2e-3)
    assert len(load(collars(*LATE), resample=False).runs[0].t) == 240


@pytest.mark.parametrize("kept", [0.95, 0.5, 0.25])
@pytest.mark.parametrize("t", [np.arange(200) / 10, np.geomspace(0.01, 9, 200)])
def test_a_shared_clock_with_holes_is_left_alone(load, collars, kept, t):
    clocks = [t[np.random.default_rng(n).random(200) < kept] for n in range(3)]
    (run,) = load(collars(*clocks)).runs
    assert_allclose(run.t, np.unique(np.concatenate(clocks)))
    assert np.isfinite(run.x[..., 0]).sum() == sum(map(len, clocks))


def test_resampling_follows_a_track_through_the_side_of_a_box(load):
    table = pd.concat(
        pd.DataFrame({"t": t, "id": n, "x": 3 * t % 5}) for n, t in enumerate((EVEN, EVEN + 0.05))
    )
    (run,) = load(table, box=5).runs
    assert_allclose((run.x[0, 1:-1, :, 0] - 3 * run.t[1:-1, None] + 1) % 5, 1)


@pytest.fixture
def fixes(circling):
    pytest.importorskip("pyproj")

    def fixes(lon=10, lat=60):
        degrees = (circling(EVEN) - [20, 30]) / 100 + [lon, lat]
        return pd.DataFrame(
            {
                "timestamp": np.repeat(pd.date_range("2024-05-01", periods=80, freq="10min"), 3),
                "id": ["a", "b", "c"] * 80,
                "lon": (degrees[..., 0].ravel() + 180) % 360 - 180,
                "lat": degrees[..., 1].ravel(),
            }
        )

    return fixes


@pytest.mark.parametrize("place", [(10, 60), (180, -17), (-70, 89)])
@pytest.mark.parametrize("columns", [None, {"x": "lon", "y": "lat"}, {"x": "lat", "y": "lon"}])
def test_distances_are_metres_on_the_ellipsoid(load, fixes, place, columns):
    from pyproj import Geod

    table = fixes(*place)
    recording = load(table, columns=columns)
    x, a, c = recording.runs[0].x[0], table[::3], table[2::3]
    bearing, _, metres = Geod(ellps="WGS84").inv(a.lon, a.lat, c.lon, c.lat)
    assert_allclose(np.linalg.norm(x[:, 2] - x[:, 0], axis=1), metres, rtol=1e-6)
    assert_allclose((x[:, 2] - x[:, 0])[:, 0] / metres, np.sin(np.radians(bearing)), atol=1e-3)
    assert (recording.length_unit, recording.time_unit) == ("m", "s")


def test_degrees_in_wide_tables_in_arrays_and_under_other_names(load, fixes, tmp_path):
    table = fixes()
    expected = load(table).runs[0].x
    wide = table.pivot(index="timestamp", columns="id")
    np.savez(tmp_path / "a.npz", t=EVEN, lon=wide["lon"], lat=wide["lat"])
    assert_allclose(load(tmp_path / "a.npz").runs[0].x, expected, atol=1e-6)
    assert_allclose(load(wide.set_axis(list(map("_".join, wide)), axis=1).to_csv()).runs[0].x, expected)
    renamed = table.rename(columns={"lon": "E", "lat": "N"})
    assert_allclose(load(renamed, columns={"lon": "E", "lat": "N"}).runs[0].x, expected)
    with pytest.raises(InputError, match="no longitude and latitude"):
        load(table.assign(lat=table.lat * 100))


def test_movebank(load, fixes, noted):
    clean = fixes()
    table = clean.assign(visible="true", X=7, trackId="z", **{"tag-local-identifier": 1})
    table.loc[30, "visible"] = "false"
    table.loc[[61, 100, 103], "lat"] += 2
    table.loc[122, ["lon", "lat"]] = 0
    table = pd.concat([table, table[150:151].assign(lat=60.001)])
    names = {"id": "individual-local-identifier", "lon": "location-long", "lat": "location-lat"}
    recording = load(table.rename(columns=names))
    clean.loc[[30, 61, 100, 103, 122], ["lon", "lat"]] = np.nan
    assert recording.runs[0].ids == ("a", "b", "c")
    assert_allclose(recording.runs[0].x, load(clean).runs[0].x)
    for words in (
        "1 row that Movebank",
        "3 wild fix",
        "1 fix that repeats",
        "1 point at exactly (0, 0)",
    ):
        assert noted(recording, words)
    assert not noted(load(table.rename(columns=names), max_speed=1e4), "wild")


def test_a_flight_after_a_long_rest_is_not_wild(load, fixes):
    table = fixes()
    table["lat"] += np.clip(table.index // 3 - 40, 0, 3) - np.clip(table.index // 3 - 60, 0, 1)
    assert np.isfinite(load(table).runs[0].x).all()


def test_times_that_have_lost_their_seconds_are_no_repeats(load, fixes):
    table = fixes()
    with pytest.raises(InputError, match="two rows for the agent"):
        load(table.assign(timestamp=table.timestamp.dt.floor("h")))
