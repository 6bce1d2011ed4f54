"""The decorators shared by every compiled loop, and their cache on disk.

numba's own cache misses edits to a callee in another file, has no lock between processes, trusts
damaged entries and can only be moved by a global setting. So these functions get a cache of their own.
A constant that compiled code reads is frozen into it: keep it in a file that uses these decorators.
"""

import hashlib
import os
import pickle
import re
import stat
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import lock_descriptor
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu import CPUTargetOptions
from numba.core.serialize import dumps

Function = TypeVar("Function", bound=Callable[..., Any])

SETTINGS: Any = numba.config  # its attributes are made at run time
# Of the fast-math flags, only fused multiply-add keeps NaN checks and the order of sums.
FLAGS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
HELPER_FLAGS = {"_nrt": False, "no_cpython_wrapper": True}
# Longer than any compilation, so that only a suspended holder of the lock is ever passed over.
LOCK_PATIENCE_SECONDS = 180.0
USES_NUMBA = re.compile(
    rb"^\s*(@(compiled|borrowing|inlined)\b|(from|import) (numba|[\w.]*\.compiled)\b)", re.M
)


def compiled(function: Function) -> Function:
    """Compile a function on its first call, without the GIL, and keep the result on disk."""
    dispatcher = _jit(function, forceinline=False)
    has_source = os.path.isfile(function.__code__.co_filename)
    if SETTINGS.DISABLE_JIT or not has_source or cache_folder() is None:
        return cast(Function, dispatcher)
    entries = dispatcher._cache = _Entries(function)
    load_or_compile = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        # Always numba's lock first and the file's second, as in a nested compilation: no deadlock.
        with global_compiler_lock:
            is_warm = entries.path(signature, dispatcher.targetctx).is_file()
            with nullcontext() if is_warm else _turn_to_compile():
                return load_or_compile(signature)

    dispatcher.compile = compile_in_turn
    return cast(Function, dispatcher)


def borrowing(function: Function) -> Function:
    """Compile a helper that creates no array, for compiled callers, which cache it.

    It only borrows its arguments: counting references to them would take longer than most of these loops.
    """
    return cast(Function, _jit(function, forceinline=False, **HELPER_FLAGS))


def inlined(function: Function) -> Function:
    """As `borrowing`, for a helper that is copied into each of its callers."""
    return cast(Function, _jit(function, forceinline=True, **HELPER_FLAGS))


def _jit(function: Callable[..., Any], forceinline: bool, **flags: Any) -> Any:
    # Stated even when they are the defaults, because a callee otherwise inherits them from its caller.
    inlining = {"forceinline": forceinline} if hasattr(CPUTargetOptions, "forceinline") else {}
    options: dict[str, Any] = FLAGS | {"_nrt": True} | inlining | flags
    return numba.njit(**options)(function)


def source_hash(package: Path) -> str:
    """A name for the text of all compiled code in a package, and for its compiler."""
    hasher = hashlib.sha256(f"{numba.__version__} {sys.implementation.cache_tag}".encode())
    for path in sorted(package.rglob("[!.]*.py")):
        text = path.read_bytes()
        if USES_NUMBA.search(text):
            hasher.update(hashlib.sha256(text).digest())
    return hasher.hexdigest()[:16]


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


_lock_is_held = False  # guarded by numba's compiler lock


@contextmanager
def _turn_to_compile() -> Iterator[None]:
    """Let one process compile while the others wait for its result. Entries are whole without it too."""
    global _lock_is_held
    if _lock_is_held:
        yield
        return
    descriptor = None
    try:
        with suppress(OSError):  # a file system with no locks
            descriptor = os.open(f"{cache_folder()}/lock", os.O_RDWR | os.O_CREAT, 0o666)
            deadline = time.monotonic() + LOCK_PATIENCE_SECONDS
            while not lock_descriptor(descriptor, blocking=False) and time.monotonic() < deadline:
                time.sleep(0.05)
        _lock_is_held = True
        yield
    finally:
        _lock_is_held = False
        if descriptor is not None:
            os.close(descriptor)


class _Entries(NullCache):
    """One checksummed file for each signature of a function. Any fault is a miss."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.source = hashlib.sha256(Path(function.__code__.co_filename).read_bytes()).hexdigest()

    def path(self, signature: Any, context: Any) -> Path:
        function = self.function
        key = (
            (function.__module__, function.__qualname__, function.__code__.co_firstlineno, self.source),
            dumps([cell.cell_contents for cell in function.__closure__ or ()]),
            str(signature),
            context.codegen().magic_tuple(),  # the nodes of a cluster may differ in their CPUs
            (SETTINGS.BOUNDSCHECK, SETTINGS.OPT),
        )
        name = f"{function.__name__.strip('<>')}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"
        return Path(f"{cache_folder()}/{name}.nbc")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with suppress(Exception):
            stored = self.path(sig, target_context).read_bytes()
            checksum, body = stored[:32], stored[32:]
            if hashlib.sha256(body).digest() == checksum:
                signature, payload = pickle.loads(body)
                if signature == sig:  # different types can print alike
                    return CompileResult._rebuild(target_context, *payload)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.lifted or cres.library.has_dynamic_globals:  # these hold addresses in this process
            return
        path = self.path(sig, cres.target_context)
        temporary = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        with suppress(Exception):
            body = dumps((sig, cres._reduce()))
            temporary.write_bytes(hashlib.sha256(body).digest() + body)
            temporary.replace(path)
        with suppress(OSError):
            temporary.unlink()
