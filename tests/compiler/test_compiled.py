import errno
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest

from lddisc.compiler import compiled as module
from lddisc.compiler.compiled import cache_folder, compiled, source_hash

PROGRAM = """
import json
from numba.core import event
from lddisc.compiler.compiled import compiled, inlined

@inlined
def square(x):
    return x * x

@compiled
def inner(x):
    return square(x) + 1

@compiled
def outer(x):
    return 2 * inner(x)

with event.install_recorder("numba:compile") as recorder:
    print(json.dumps([outer(3.0), len(recorder.buffer)]))
"""


def ratio(a, b):
    return a / b


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LDDISC_CACHE_DIR", str(tmp_path / "cache"))
    cache_folder.cache_clear()
    yield
    cache_folder.cache_clear()


def test_of_two_processes_with_a_cold_cache_only_one_compiles(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, tmp_path / "program.py"]
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]
    first, second = sorted(json.loads(process.communicate()[0]) for process in processes)
    assert first == [20, 0]
    assert second[0] == 20 and second[1] > 0


def test_arithmetic_follows_numpy_in_threads_and_leaves_numba_settings_alone():
    before = numba.config.CACHE_DIR
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(compiled(ratio), [1.0, 0, 1], [0.0, 0, 2]))
    np.testing.assert_equal(results, [np.inf, np.nan, 0.5])
    assert before == numba.config.CACHE_DIR


def test_a_damaged_entry_is_compiled_again_and_mended():
    compiled(ratio)(1.0, 2.0)
    (entry,) = cache_folder().glob("*.nbc")
    damaged = bytearray(entry.read_bytes())
    damaged[len(damaged) // 3] ^= 0xFF
    entry.write_bytes(damaged)
    for hits in (0, 1):
        function = compiled(ratio)
        assert function(1.0, 2.0) == 0.5
        assert len(function.stats.cache_hits) == hits


def test_a_full_disk_with_no_locks_does_not_break_a_run(monkeypatch):
    def fail(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fail)
    monkeypatch.setattr(module, "lock_descriptor", fail)
    assert compiled(ratio)(1.0, 4.0) == 0.25
    assert [path.name for path in cache_folder().iterdir()] == ["lock"]


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX owners")
def test_the_last_resort_is_a_private_folder_and_then_no_cache(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    for variable in ("LDDISC_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "file"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    private = tmp_path / f"lddisc-{os.getuid()}"
    assert cache_folder().parent == private

    private.chmod(0o777)
    cache_folder.cache_clear()
    assert cache_folder() is None
    assert compiled(ratio)(1.0, 4.0) == 0.25


def test_only_edits_to_compiled_code_rename_the_cache(tmp_path):
    (tmp_path / "callee.py").write_text("@inlined\ndef f(): return 1\n")
    before = source_hash(tmp_path)
    (tmp_path / "plain.py").write_text("x = 1\n")
    assert source_hash(tmp_path) == before
    (tmp_path / "callee.py").write_text("@inlined\ndef f(): return 2\n")
    assert source_hash(tmp_path) != before
