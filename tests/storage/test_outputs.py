import errno
import os

import pytest

from lddisc.errors import InputError
from lddisc.storage import Provenance, files, publish

ORIGIN = Provenance("", 0)
OLD = {"index.html": b"1", "figures/a.png": b"2", "tables/t.csv": b"3"}
NEW = {"index.html": b"4", "figures/b.png": b"5"}


def contents(folder):
    paths = [path for path in folder.rglob("*") if path.is_file() and path.name != ".manifest.h5"]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def test_stale_files_go_unless_they_were_edited(tmp_path):
    publish(tmp_path, OLD, ORIGIN)
    (tmp_path / "figures/a.png").write_bytes(b"edited")
    publish(tmp_path, NEW, ORIGIN)
    assert contents(tmp_path) == NEW | {"figures/a.png": b"edited"}
    assert not (tmp_path / "tables").exists()


@pytest.mark.parametrize(("name", "reason"), [("index.html", "edited"), ("figures/b.png", "not written")])
def test_a_users_file_stops_it_before_anything_is_written(tmp_path, name, reason):
    publish(tmp_path, OLD, ORIGIN)
    (tmp_path / name).write_bytes(b"mine")
    with pytest.raises(InputError, match=f"{name} was {reason}"):
        publish(tmp_path, NEW, ORIGIN)
    assert contents(tmp_path) == OLD | {name: b"mine"}


@pytest.mark.parametrize("steps", range(4))
def test_the_call_after_an_interrupted_one_works(tmp_path, monkeypatch, steps):
    publish(tmp_path, OLD, ORIGIN)
    replace, allowed = os.replace, [True] * steps

    def replace_or_die(*paths):
        if not allowed:
            raise KeyboardInterrupt
        allowed.pop()
        replace(*paths)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "replace", replace_or_die)
        publish(tmp_path, NEW, ORIGIN)
    (tmp_path / "figures" / f".lddisc-{'0' * 32}.tmp").touch()
    publish(tmp_path, {"index.html": b"6"}, ORIGIN)
    assert contents(tmp_path) == {"index.html": b"6"}


def test_a_file_that_windows_finds_open_is_waited_for_and_then_named(tmp_path, monkeypatch):
    in_use = PermissionError(errno.EACCES, "Access is denied")
    in_use.winerror = 5
    replace, refusals = os.replace, [in_use] * 3

    def replace_unless_open(source, target):
        if refusals and target.name == "index.html":
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_unless_open)
    publish(tmp_path, OLD, ORIGIN)
    assert contents(tmp_path) == OLD and not refusals
    refusals += [in_use] * 100
    monkeypatch.setattr(files, "PATIENCE_SECONDS", 0.1)
    with pytest.raises(InputError, match=r"index\.html.*Close the program"):
        publish(tmp_path, NEW, ORIGIN)
    assert contents(tmp_path) == OLD


@pytest.mark.parametrize("name", ["../a", "..\\a", "C:a", "a?.csv"])
def test_paths_stay_inside_the_folder_on_every_system(tmp_path, name):
    with pytest.raises(ValueError, match="relative"):
        publish(tmp_path / "report", {name: b""}, ORIGIN)
