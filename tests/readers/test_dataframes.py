"""Tables that pandas holds or wrote."""

import os
import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lddisc.errors import InputError
from lddisc.readers import ReadOptions, read_dataframe

T = np.arange(8) / 4
LAYOUTS = {
    "plain": lambda table: table,
    "names": lambda table: table.assign(id=table.id.map("fish {}".format).astype(object)),
    "indexed": lambda table: table.set_index(["t", "id"]),
    "indexed by time": lambda table: table.set_index("t"),
    "indexed twice": lambda table: table.set_index("t", drop=False),
    "dates": lambda table: table.assign(
        t=pd.Timestamp("2024-03-31 01:59:59") + pd.to_timedelta(table.t, "s")
    ),
    "zoned": lambda table: table.assign(
        t=pd.Timestamp("2024-03-31 01:59:59", tz="CET") + pd.to_timedelta(table.t, "s")
    ),
    "durations": lambda table: table.assign(t=pd.to_timedelta(table.t, "s")),
    "pivoted": lambda table: table.pivot(index="t", columns="id"),
}


@pytest.fixture
def table(circling, long_table):
    return long_table(T, circling(T))


@pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("form", ["memory", "fixed", "table", "parquet"])
def test_layouts_of_a_table(load, tmp_path, table, circling, layout, form):
    table, path = LAYOUTS[layout](table), tmp_path / "a"
    if form == "memory":
        before = table.copy()
        run = read_dataframe(table, ReadOptions()).runs[0].dense()
        pd.testing.assert_frame_equal(table, before)
    elif form == "parquet":
        pytest.importorskip("pyarrow")
        table.to_parquet(path)
        (run,) = load(path).runs
    else:
        pytest.importorskip("tables")
        table.to_hdf(path, key="tracks", format=form)
        (run,) = load(path).runs
    assert_array_equal(run.t, T)
    assert_array_equal(run.x[0], circling(T))


def test_nullable_and_categorical_columns(table, circling):
    table = table.convert_dtypes().assign(type=pd.Categorical(["u", "v", "u"] * 8))
    table.loc[0, "x"] = table.loc[4, "id"] = pd.NA
    run = read_dataframe(table, ReadOptions()).runs[0].dense()
    expected = circling(T)
    expected[0, 0] = expected[1, 1] = np.nan
    assert (run.ids, run.types) == (("0", "1", "2"), ("u", "v", "u"))
    assert_array_equal(run.x[0], expected)


def test_mistakes_in_memory(table):
    with pytest.raises(InputError, match=r"DataFrame.*data\.fps"):
        read_dataframe(table.rename(columns={"t": "frame"}), ReadOptions())
    with pytest.raises(InputError, match="at least one row"):
        read_dataframe(table[:0], ReadOptions())


def test_a_store_with_several_tables(load, tmp_path, table):
    pytest.importorskip("tables")
    path = tmp_path / "a.h5"
    table.to_hdf(path, key="raw")
    table.assign(type=pd.Categorical(["u", "v", "u"] * 8)).to_hdf(
        path, key="b/typed", format="table", data_columns=True
    )
    with pytest.raises(InputError, match=r"b/typed, raw.*data\.sheet"):
        load(path)
    assert load(path, sheet="/b/typed").runs[0].types == ("u", "v", "u")


def test_a_store_with_a_table_for_each_frame(load, tmp_path, table, circling):
    pytest.importorskip("tables")
    for number, (_, rows) in enumerate(table.groupby("t")):
        rows.to_hdf(tmp_path / "a.h5", key=f"Frame_{number}")
    assert_array_equal(load(tmp_path / "a.h5").runs[0].x[0], circling(T))


def test_a_store_runs_no_code_and_names_its_compression(load, tmp_path, table):
    pytest.importorskip("tables")

    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    table.to_hdf(tmp_path / "a.h5", key="t", format="table")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["t"].attrs["values_cols"] = np.bytes_(pickle.dumps(MakesFolder(), 0))
    with pytest.raises(InputError, match="could run code"):
        load(tmp_path / "a.h5")
    assert not (tmp_path / "made").exists()
    table.to_hdf(tmp_path / "b.h5", key="t", complib="blosc", complevel=5)
    with pytest.raises(InputError, match="compressed with blosc"):
        load(tmp_path / "b.h5")


def test_workbooks(load, tmp_path, table, circling):
    pytest.importorskip("openpyxl")
    path = tmp_path / "a.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Tank 3, 25 degrees"]}).to_excel(book, sheet_name="notes")
        LAYOUTS["dates"](table).to_excel(book, sheet_name="long", index=False, startrow=2, startcol=1)
    (run,) = load(path).runs
    assert_allclose(run.t, T)
    assert_allclose(run.x[0], circling(T))
    with pd.ExcelWriter(path, mode="a") as book:
        (-LAYOUTS["pivoted"](table)).swaplevel(axis=1).sort_index(axis=1).to_excel(book, sheet_name="wide")
    with pytest.raises(InputError, match=r"long, wide.*data\.sheet"):
        load(path)
    (run,) = load(path, sheet="wide").runs
    assert_allclose(run.t, T)
    assert_allclose(run.x[0], -circling(T))
