"""How much of the job's memory a recording may take."""

from pathlib import Path

from lddisc.errors import InputError

# Later stages hold a few copies of an array, so one may fill only part of the memory.
_SHARE_FOR_ARRAYS = 1 / 4
# Text is held as bytes, as characters and as parsed columns at once.
SHARE_FOR_TEXT = 1 / 6


def job_memory() -> int:
    from lddisc.workers import available_memory

    return available_memory()


def require_memory(
    path: Path, size: float, what: str, remedy: str = "Split the recording.", share: float = _SHARE_FOR_ARRAYS
) -> None:
    """`size` is in bytes."""
    if size > share * (memory := job_memory()):
        raise InputError(
            f"{path}: {what} would take {size / 1e9:.3g} GB. The limit is {share * memory / 1e9:.3g} GB, "
            f"of the {memory / 1e9:.3g} GB of memory that this job may use. {remedy}"
        )
