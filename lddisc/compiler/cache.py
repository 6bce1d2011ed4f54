"""Keeps machine code on disk. Entries have checksums, and processes that share a cache compile in turn."""

import hashlib
import os
import re
import stat
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from filelock import lock_descriptor

# Longer than any compilation, so that only a suspended holder of the lock is ever passed over.
LOCK_PATIENCE_SECONDS = 180.0
UNUSED_SECONDS = 30 * 24 * 3600  # after which the code of another version is deleted
_SIGNS_OF_COMPILED_CODE = (b"\n@compiled", b"\n@helper", b"\n@inlined", b"from numba", b"from llvmlite")
_IMPORTED = re.compile(rb"^from ([\w.]+) import", re.M)
_OUR_FOLDER, _OUR_FILE = re.compile(r"lddisc-[0-9a-f]{16}"), re.compile(r"lock|.*[0-9a-f]{24}\.(o|nbc|tmp)")


def stored(name: str, key: object, make: Callable[[], bytes]) -> bytes:
    """What `make` gives, now or in an earlier process. Any fault of the cache is a miss."""
    if (folder := cache_folder()) is None:
        return make()
    path = folder / f"{name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.o"
    if code := _read(path):
        return code
    with _turn_to_compile(folder):
        if not (code := _read(path)):
            _write(path, code := make())
            _prune(folder)
    return code


def _read(path: Path) -> bytes | None:
    with suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            return content[32:]
    return None


def _write(path: Path, code: bytes) -> None:
    temporary = path.with_name(f"{uuid.uuid4().hex}.tmp")
    with suppress(OSError):
        temporary.write_bytes(hashlib.sha256(code).digest() + code)
        temporary.replace(path)
    with suppress(OSError):
        temporary.unlink()


def _prune(folder: Path) -> None:
    """Every process that uses a folder changes its time, by trying whether it can write there."""
    for other in folder.parent.glob("lddisc-*"):
        with suppress(OSError):
            is_ours = _OUR_FOLDER.fullmatch(other.name) and other != folder and not other.is_symlink()
            if is_ours and time.time() - other.stat().st_mtime > UNUSED_SECONDS:
                for path in (own for own in other.iterdir() if _OUR_FILE.fullmatch(own.name)):
                    path.unlink()
                other.rmdir()


def source_hash(package: Path) -> str:
    """A name for a package's compiled code, and for the modules whose constants and tuples it may read."""
    texts = {path: path.read_bytes() for path in sorted(package.rglob("[!.]*.py"))}
    used = {path for path, text in texts.items() if any(own in text for own in _SIGNS_OF_COMPILED_CODE)}
    names = {name.decode() for path in used for name in _IMPORTED.findall(texts[path])}
    used |= {package.parent / f"{name.replace('.', '/')}.py" for name in names}
    hashes = (hashlib.sha256(text).digest() for path, text in texts.items() if path in used)
    return hashlib.sha256(b"".join(hashes)).hexdigest()[:16]


@cache
def cache_folder() -> Path | None:
    """A writable folder for this version of the compiled code, or None if there is nowhere to write."""
    name = f"lddisc-{source_hash(Path(__file__).parents[1])}"
    for root in _cache_roots():
        with suppress(OSError):
            folder = root.absolute() / name
            folder.mkdir(parents=True, exist_ok=True)
            # Not tempfile: on Windows it tries name after name in a folder that it may not write to.
            probe = folder / f"{uuid.uuid4().hex}.tmp"
            probe.touch()
            probe.unlink()
            return folder
    return None


def _cache_roots() -> Iterator[Path]:
    for variable in ("LDDISC_CACHE_DIR", "NUMBA_CACHE_DIR"):
        if os.environ.get(variable):
            yield Path(os.environ[variable])
    if os.environ.get("XDG_CACHE_HOME"):
        yield Path(os.environ["XDG_CACHE_HOME"], "lddisc")
    with suppress(RuntimeError):  # a batch job's user may have no home
        yield Path.home() / ".cache" / "lddisc"
    if not hasattr(os, "getuid"):  # without owners, no folder can be shown to be private
        return
    with suppress(OSError):
        private = Path(tempfile.gettempdir(), f"lddisc-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        # Entries are run as code, so nobody else may be able to plant one.
        status = private.lstat()
        if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private


@contextmanager
def _turn_to_compile(folder: Path) -> Iterator[None]:
    """Let one process compile while the others wait for its result. Entries are whole without it too."""
    descriptor = None
    try:
        with suppress(OSError):  # a file system with no locks
            descriptor = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o666)
            deadline = time.monotonic() + LOCK_PATIENCE_SECONDS
            while not lock_descriptor(descriptor, blocking=False) and time.monotonic() < deadline:
                time.sleep(0.05)
        yield
    finally:
        if descriptor is not None:
            os.close(descriptor)
