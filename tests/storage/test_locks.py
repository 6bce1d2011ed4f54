import errno
import subprocess
import sys

import pytest

from lddisc.errors import InputError
from lddisc.storage import locked, locks

HOLDER = """
import sys
from lddisc.storage import locked
with locked(sys.argv[1], "learn", print):
    print("held", flush=True)
    sys.stdin.read()
"""


def test_a_writer_waits_until_the_holder_is_killed_and_spares_the_file(tmp_path):
    path, said = tmp_path / "lock", []
    path.write_text("mine")
    command = [sys.executable, "-c", HOLDER, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"held\n"
        with locked(path, "learn", lambda text: (said.append(text), holder.kill())):
            assert len(said) == 1 and "Waiting" in said[0] and "learn" in said[0]
    with locked(path, "learn", pytest.fail):
        assert path.read_text() == "mine"


def test_it_excludes_the_plain_flock_of_the_first_release_both_ways(tmp_path):
    fcntl = pytest.importorskip("fcntl")
    path, said = tmp_path / "lock", []
    with open(path, "w") as theirs:
        fcntl.flock(theirs, fcntl.LOCK_EX)
        with locked(path, "learn", lambda text: (said.append(text), fcntl.flock(theirs, fcntl.LOCK_UN))):
            assert "Waiting" in said[0]
            with pytest.raises(BlockingIOError):
                fcntl.flock(theirs, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(theirs, fcntl.LOCK_EX | fcntl.LOCK_NB)


def test_without_locks_it_says_so_and_goes_on(tmp_path, monkeypatch):
    def unsupported(*_, **__):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(locks, "lock_descriptor", unsupported)
    said = []
    with locked(tmp_path / "lock", "learn", said.append):
        assert "without a lock" in said[0]


def test_a_file_in_place_of_the_folder_is_named(tmp_path):
    (tmp_path / "run").touch()
    with pytest.raises(InputError, match="in the way"), locked(tmp_path / "run/lock", "learn", print):
        pass
