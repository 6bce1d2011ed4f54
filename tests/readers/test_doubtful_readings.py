"""Files in which good data look like faults, or faults like good data."""

import numpy as np
import pandas as pd
import pytest

from lddisc.errors import InputError
from lddisc.readers.simulators.snapshots import stated_number

T = np.arange(60) / 10


def test_a_fixed_agent_in_several_runs_is_kept(load, circling, long_table):
    x = circling(T)
    x[:, 0] = 0
    runs = load(pd.concat([long_table(T, x).assign(run=run) for run in (1, 2)])).runs
    assert all(np.isfinite(run.x).all() for run in runs)


@pytest.mark.parametrize("mark", [(0, 1080), (-0.03, -0.04), (1e6, 1e6)])
def test_lost_points_at_any_constant(load, circling, long_table, mark):
    x, lost = circling(T), np.random.default_rng(0).random((60, 3)) < 0.05
    x[lost] = mark
    for options in ({}, {"lost": list(mark)}):
        np.testing.assert_array_equal(np.isnan(load(long_table(T, x), **options).runs[0].x[0, ..., 0]), lost)


def test_agents_called_a_and_v_in_a_wide_table(load, circling):
    x, names = circling(T), [f"{agent}_{axis}" for agent in "ABV" for axis in "xy"]
    (run,) = load(pd.DataFrame(x.reshape(60, 6), columns=names).assign(time=T)).runs
    assert (run.ids, run.v, run.a) == (("A", "B", "V"), None, None)
    np.testing.assert_allclose(run.x[0], x)


@pytest.mark.parametrize("names", [("lon_dd", "lat_dd"), ("decimalLongitude", "decimalLatitude")])
def test_degrees_under_other_names(load, circling, long_table, noted, names):
    table = long_table(T * 1e4, circling(T) / 100).rename(columns=dict(zip("xy", names, strict=True)))
    for options in ({}, {"columns": dict(zip("xy", names, strict=True))}):
        assert noted(load(table, **options), "projected to metres")


def test_a_resting_bird_keeps_its_trips(load, long_table, noted):
    x = np.random.default_rng(0).normal(0, 1e-4, (60, 2, 2)) + np.array([[10, 50], [10, 50.01]])
    x[20:22, 0, 1] += 0.02
    table = long_table(pd.date_range("2020-01-01", periods=60, freq="h"), x).rename(
        columns={"x": "lon", "y": "lat"}
    )
    recording = load(table)
    assert np.isfinite(recording.runs[0].x).all() and noted(recording, "2 fixes are sudden trips")


def test_one_slow_agent_thins_nobody_and_a_late_fix_joins_its_frame(load, circling, long_table):
    table = long_table(T, circling(T))
    assert len(load(table[(table.id > 0) | (table.index // 3 % 4 == 0)]).runs[0].t) == 60
    table.loc[91, "t"] += 0.002
    np.testing.assert_allclose(load(table).runs[0].x[0], circling(T), atol=5e-3)


def test_noisy_velocities_in_another_unit(load, circling, long_table, noted):
    v = 100 * circling(T, 1) * np.random.default_rng(0).normal(1, 0.7, (60, 3, 2))
    assert noted(
        load(long_table(T, circling(T), vx=v[..., 0], vy=v[..., 1])), "times as fast as the velocities"
    )


def test_ids_written_once_are_refused(load, circling, long_table):
    table = long_table(T, circling(T)).sort_values(["id", "t"])
    with pytest.raises(InputError, match="merged cells"):
        load(table.assign(id=table.id.where(table.t == 0)))


def test_numbers_in_comments():
    assert stated_number("T=94 K t= 1.e-3", "time", "t") == stated_number("Time=1.0D-3", "time") == 1e-3
    assert stated_number("timestep=2 step=10", "step", "timestep") == 10
