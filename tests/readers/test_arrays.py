import os
import pickle

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from lddisc.errors import InputError

T = np.arange(7) / 4
X = np.random.default_rng(0).uniform(0, 100, (1, 5, 2)) + T[:, None, None]
TYPES = ("prey", "prey", "shark", "prey", "prey")


@pytest.fixture
def save(tmp_path):
    def save(kind, **arrays):
        path = tmp_path / f"data.{kind}"
        if kind == "npz":
            np.savez(path, **arrays)
        elif kind == "npy":
            np.save(path, arrays.get("array", arrays))
        elif kind == "pickle":
            path.write_bytes(pickle.dumps(arrays, protocol=5))
        elif kind == "mat":
            savemat(path, arrays)
        else:
            with h5py.File(path, "w") as file:
                file.update(arrays)
        return path

    return save


@pytest.mark.parametrize("kind", ["npz", "npy", "pickle", "mat", "h5"])
def test_our_layout_in_every_container(load, save, kind):
    x = np.stack([X, -X])
    first, second = load(
        save(kind, t=T, x=x, v=2 * x, xi=x[..., 0], type=np.array(TYPES, object), box=200)
    ).runs
    assert (first.types, first.ids, first.box) == (TYPES, ("1", "2", "3", "4", "5"), (200, 200))
    assert_array_equal(first.t, T)
    assert_array_equal(second.v[0], -2 * X)
    assert_array_equal(second.xi[0], -X[..., 0])


@pytest.mark.parametrize("kind", ["npy", "h5"])
def test_idtracker(load, save, kind):
    path = save(kind, trajectories=X, frames_per_second=np.float64(4), id_probabilities=X[..., :1])
    (run,) = load(path).runs
    assert_array_equal(run.t, T)
    assert_array_equal(run.x[0], X)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (0, 2, 1), (2, 1, 0), (1, 2, 0)])
def test_axes_in_any_order(load, save, order):
    x = X.transpose(order)
    axes = [("time", "agent", "coordinate")[axis] for axis in order]
    assert_array_equal(load(save("npy", array=x), fps=4).runs[0].x[0], X)
    assert_array_equal(load(save("npy", array=x), fps=4, axes=axes).runs[0].x[0], X)
    assert_array_equal(load(save("mat", t=T, pos=x)).runs[0].x[0], X)


def test_an_array_for_each_coordinate_in_a_struct(load, save):
    path = save("mat", school={"X": X[..., 0].T, "Y": X[..., 1].T, "time": T})
    assert_array_equal(load(path).runs[0].x[0], X)


def test_one_dimension_and_many(load, save):
    assert load(save("npz", t=T, x=X[..., 0])).runs[0].x.shape == (1, 7, 5, 1)
    assert load(save("npz", t=T, x=np.ones((7, 5, 6)))).runs[0].x.shape == (1, 7, 5, 6)


def test_tables_inside_containers(load, save):
    columns = {
        "t": T.repeat(5),
        "id": np.tile(np.arange(5), 7),
        "x": X[..., 0].ravel(),
        "y": X[..., 1].ravel(),
    }
    records = np.rec.fromarrays(list(columns.values()), names=list(columns))
    assert_array_equal(load(save("mat", **columns)).runs[0].x[0], X)
    assert_array_equal(load(save("h5", tracks=records)).runs[0].x[0], X)
    assert_array_equal(load(save("npy", array=np.column_stack(list(columns.values())))).runs[0].x[0], X)


def test_matlab_hdf5_is_transposed(load, tmp_path):
    path = tmp_path / "new.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update(x=np.stack([X, X]).T, t=T[:, None])
        for number, name in enumerate(TYPES):
            file[f"#refs#/{number}"] = np.array([[ord(letter)] for letter in name], np.uint16)
            file[f"#refs#/{number}"].attrs["MATLAB_class"] = np.bytes_("char")
        file["type"] = np.array([[file[f"#refs#/{n}"].ref for n in range(5)]], h5py.ref_dtype)
        file["type"].attrs["MATLAB_class"] = np.bytes_("cell")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    _, run = load(path).runs
    assert run.types == TYPES
    assert_array_equal(run.x[0], X)


def test_two_candidates_need_a_name(load, save):
    path = save("h5", **{"a/x": X, "a/t": T, "b/x": -X, "b/t": 2 * T})
    with pytest.raises(InputError, match=r"a/., b/.*data\.columns"):
        load(path)
    (run,) = load(path, columns={"x": "b/x"}).runs
    assert_array_equal(run.t, 2 * T)
    assert_array_equal(run.x[0], -X)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"x": X}, r"data\.fps"),
        ({"x": X, "t": T[::-1]}, "increase"),
        ({"x": X, "t": T[:3]}, "7 times"),
        ({"x": X, "t": T, "v": X[1:]}, "'v' has shape"),
        ({"x": X, "t": T, "xi": T}, "xi has shape"),
        ({"x": X, "t": T, "type": ["a", "b"]}, "2 entries for 5"),
        ({"x": X + 1j, "t": T}, "real numbers"),
        ({"x": X * np.nan, "t": T}, "no complete position"),
        ({"raw": X, "smooth": X}, r"raw.*smooth.*data\.columns"),
        ({"x": np.ones((4, 2, 6, 90))}, r"data\.axes"),
    ],
)
def test_bad_arrays(load, save, arrays, message):
    with pytest.raises(InputError, match=r"data\.npz.*" + message):
        load(save("npz", **arrays))


@pytest.mark.parametrize("kind", ["npy", "npz", "pickle"])
def test_pickled_code_is_not_run(load, save, tmp_path, kind):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    with pytest.raises(InputError, match="could run code"):
        load(save(kind, t=T, x=X, extra=MakesFolder()))
    assert not (tmp_path / "made").exists()


def test_other_files_are_not_opened(load, save, tmp_path):
    other = save("h5", x=X, t=T).rename(tmp_path / "other.h5")
    with pytest.raises(InputError, match="which array"):
        load(save("h5", t=T, x=h5py.ExternalLink(str(other), "x")))
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file.create_dataset("x", X.shape, float, external=[(str(other), 0, X.nbytes)])
    with pytest.raises(InputError, match="stored in other files"):
        load(tmp_path / "data.h5")


def test_attributes_that_describe_the_fields_of_records(load, tmp_path):
    records = np.rec.fromarrays([[1, 2], [0, 0], [1.5, 2.5]], names=["id", "frame", "x"])
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["rows"] = records
        file["rows"].attrs.update(fps=25, id="who", frame="when", x="position (meter [m])")
    recording = load(tmp_path / "a.h5")
    assert (recording.runs[0].x.ravel().tolist(), recording.length_unit) == ([1.5, 2.5], "m")


@pytest.mark.parametrize("protocol", [2, 4, 5])
def test_pickles_of_transposed_arrays_and_empty_text(load, protocol):
    x = np.ascontiguousarray(X.transpose(1, 0, 2)).transpose(1, 0, 2)
    content = pickle.dumps({"t": T, "x": x, "remark": np.str_("")}, protocol)
    assert_array_equal(load(content).runs[0].x[0], X)


def test_matlab_objects_and_empty_cells(load, tmp_path):
    path = tmp_path / "new.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update(x=X.T, t=T[:, None], notes=np.zeros(2, np.uint64), type=np.ones((1, 5), np.uint32))
        file["notes"].attrs.update(MATLAB_class=np.bytes_("cell"), MATLAB_empty=1)
        file["type"].attrs.update(MATLAB_class=np.bytes_("string"), MATLAB_object_decode=3)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    with pytest.raises(InputError, match=r"'type' is a MATLAB string.*cellstr"):
        load(path)
    assert_array_equal(load(path, columns={"type": ""}).runs[0].x[0], X)


def test_lone_values_with_usual_names_are_passed_over(load, save):
    (run,) = load(save("mat", x=X, t=T, id="tank 3", likelihood=np.array(["low", "high"], object))).runs
    assert run.ids == ("1", "2", "3", "4", "5")
