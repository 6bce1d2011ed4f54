"""Short hashes that tell whether a result is stale."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from lddisc.storage.files import reading
from lddisc.storage.trees import raw_bytes, split


def digest(*parts: Any) -> str:
    """A hash of trees, equal in every process. The order of keys counts, as the order of types does."""
    skeleton, arrays = split(parts)
    layout = [(address, array.dtype.str, array.shape) for address, array in arrays.items()]
    hasher = hashlib.sha256(json.dumps([skeleton, layout]).encode())
    for array in arrays.values():
        hasher.update(raw_bytes(array))
    return hasher.hexdigest()[:16]


def digest_files(paths: Iterable[Path]) -> str:
    """A hash of the contents of files, in the order given, wherever they lie."""
    hashes = []
    for path in paths:
        with reading(path) as file:
            hashes.append(hashlib.file_digest(file, "sha256").hexdigest())
    return digest(hashes)
