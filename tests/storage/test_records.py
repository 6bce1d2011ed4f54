import errno
import gc
import os
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest

from lddisc.errors import ComputationError, InputError
from lddisc.storage import (
    DamagedFile,
    MissingFile,
    Provenance,
    read_record,
    record_key,
    remove_records,
    write_record,
)
from lddisc.storage.records import FORMAT_VERSION
from lddisc.version import __version__

ORIGIN = Provenance("seed: 3", 3)
X = np.arange(6000.0).reshape(10, 200, 3)


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "run" / "block.h5"
    write_record(path, "block", "abc", {"x": X, "n": 1, "sums": {"prey": [np.ones(2)]}}, ORIGIN)
    return path


def assert_same(found, expected):
    assert type(found) is type(expected)
    if isinstance(expected, dict):
        assert_same(list(map(list, found.items())), list(map(list, expected.items())))
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    elif isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(found, expected, strict=True)
    else:
        assert repr(found) == repr(expected)


def test_a_tree_comes_back_exactly(tmp_path):
    keys = ["z", "a/b", "a_b", ".", "..", "", "é", "1", ".index", "\0", "k" * 500]
    content = {
        "scalars": [None, True, 1, 1.0, -0.0, 0.1, 2**80, float("inf"), float("nan"), "NaN", {}, []],
        "arrays": [X.T, X[::2], np.array(2.5), np.empty((0, 3)), X > 5, X.astype(">i2"), np.array([1j])],
        "text": [np.array(["Sun", "é", ""]), np.array("é"), np.array([], "U3"), np.array([b"ab"])],
        "many": [np.full(3, i) for i in range(300)],
        **{key: {key: np.array([i])} for i, key in enumerate(keys)},
    }
    origin = Provenance("é" * 100_000, 2**70)
    write_record(tmp_path / "r.h5", "model", "k", content, origin)
    record = read_record(tmp_path / "r.h5", "model")
    assert_same(record.content, content)
    assert (record.key, record.provenance, record.format_version) == ("k", origin, FORMAT_VERSION)


def test_plain_h5py_reads_the_arrays_and_the_provenance(path):
    with h5py.File(path) as file:
        np.testing.assert_array_equal(file["x"], X)
        np.testing.assert_array_equal(file["sums/prey/0"], [1, 1])
        names = "format_version", "kind", "key", "config", "seed", "package_version"
        assert [file.attrs[name] for name in names] == [
            FORMAT_VERSION,
            "block",
            "abc",
            "seed: 3",
            3,
            __version__,
        ]


def test_part_of_a_record_and_its_key(path):
    assert read_record(path, "block", only=["n", "absent"]).content == {"n": 1}
    assert record_key(path, "block") == "abc"
    assert record_key(path.with_name("other.h5"), "block") is None
    with pytest.raises(MissingFile, match=r"other\.h5") as caught:
        read_record(path.with_name("other.h5"), "block")
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), MissingFile)


@pytest.mark.parametrize("content", [{1: 2}, {"a": {3}}, {"a": np.array([None])}])
def test_what_would_not_come_back_is_refused(tmp_path, content):
    with pytest.raises(TypeError):
        write_record(tmp_path / "r.h5", "block", "", content, ORIGIN)


@pytest.mark.parametrize("length", [0, 5, 100, 600, 20_000, -1])
def test_a_truncated_record_is_damaged_and_can_be_replaced(path, length):
    path.write_bytes(path.read_bytes()[:length])
    for read in (read_record, record_key):
        with pytest.raises(DamagedFile, match=r"block\.h5 is damaged.*--force"):
            read(path, "block")
    write_record(path, "block", "new", {}, ORIGIN)
    assert record_key(path, "block") == "new"


@pytest.mark.parametrize("target", [X[5].tobytes(), b'"n": 1', b'"seed: 3"', b"OHDR"], ids=range(4))
def test_one_changed_bit_is_noticed(path, target):
    data = bytearray(path.read_bytes())
    data[data.index(target) + 5] ^= 1
    path.write_bytes(data)
    with pytest.raises(DamagedFile):
        read_record(path, "block")


def test_reading_avoids_the_heap_of_text_that_hdf5_does_not_check(path):
    path.write_bytes(path.read_bytes().replace(b"GCOL", b"????"))
    assert read_record(path, "block").provenance == ORIGIN


def test_the_wrong_kind_and_a_newer_format_are_named(path):
    with pytest.raises(InputError, match="wrong kind"):
        read_record(path, "model")
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(InputError, match=f"newer format {FORMAT_VERSION + 1}"):
        record_key(path, "block")


def test_a_foreign_file_is_not_read_replaced_or_removed(path):
    foreign = path.with_name("mine.h5")
    h5py.File(foreign, "w").close()
    before = foreign.read_bytes()
    with pytest.raises(InputError, match=r"mine\.h5 is a foreign file"):
        read_record(foreign, "block")
    with pytest.raises(InputError, match="foreign"):
        write_record(foreign, "block", "", {}, ORIGIN)
    path.with_name("empty").touch()
    path.with_name(f".lddisc-{'0' * 32}.tmp").touch()
    remove_records(path.parent)
    assert sorted(os.listdir(path.parent)) == ["empty", "mine.h5"]
    assert foreign.read_bytes() == before


def test_removal_spares_what_is_kept_and_takes_an_empty_folder(path):
    remove_records(path.parent, keep=lambda found: found == path)
    assert path.exists()
    for _ in range(2):
        remove_records(path.parent)
        assert not path.parent.exists()


def test_a_full_disk_leaves_the_earlier_record_whole(path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(ComputationError, match=r"block\.h5.*Free some space"):
            write_record(path, "block", "new", {"x": X}, ORIGIN)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert read_record(path, "block").key == "abc"
    assert os.listdir(path.parent) == ["block.h5"]


def test_a_read_only_directory_is_named(path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(InputError, match=r"block\.h5.*read-only"):
        write_record(path, "block", "new", {}, ORIGIN)


def test_threads_that_replace_and_read_one_record_always_see_a_whole_one(path):
    def write_and_read(i):
        write_record(path, "block", str(i), {"x": X + i}, ORIGIN)
        record = read_record(path, "block")
        return np.array_equal(record.content["x"], X + int(record.key))

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(write_and_read, range(40)))


def test_written_arrays_are_freed_without_the_garbage_collector(tmp_path):
    array = np.zeros(10)
    alive = weakref.ref(array)
    gc.disable()
    try:
        write_record(tmp_path / "block.h5", "block", "key", {"x": [array]}, Provenance("", 0))
        del array
        assert alive() is None
    finally:
        gc.enable()
