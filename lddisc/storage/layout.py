"""HDF5 files whose arrays move by plain reads and writes.

h5py has one lock for all threads, and HDF5 cannot close a file on a full disk. So HDF5 only lays out
and looks up the datasets, which are contiguous, and their bytes pass outside that lock and the GIL.
"""

import io
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np
from h5py import h5d, h5p, h5s, h5t

from lddisc.storage.trees import raw_bytes

USER_BLOCK_BYTES = 512  # the least that HDF5 allows


def write_hdf5(
    file: io.BufferedWriter, signature: bytes, attributes: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    """Write C-ordered arrays to an empty file, as datasets of those names."""
    sketch, offsets = _Sketch(), {}
    # From the 1.8 format on, HDF5 checksums its own metadata and takes attributes of any size.
    with h5py.File(sketch, "w", libver=("v108", "v108"), userblock_size=USER_BLOCK_BYTES) as hdf5:
        hdf5.attrs.update(attributes)
        for name, array in arrays.items():
            offset = _reserve(hdf5, name, array)
            if array.nbytes:
                offsets[name] = offset
    file.write(signature)
    for offset, data in sketch.writes + [(at, raw_bytes(arrays[name])) for name, at in offsets.items()]:
        file.seek(offset)
        file.write(data)
    file.truncate(sketch.size)


def _reserve(hdf5: h5py.File, name: str, array: np.ndarray) -> int:
    """Make a dataset and return its place. `create_dataset` would drop these properties for a scalar."""
    storage, link = h5p.create(h5p.DATASET_CREATE), h5p.create(h5p.LINK_CREATE)
    storage.set_alloc_time(h5d.ALLOC_TIME_EARLY)
    storage.set_obj_track_times(False)
    link.set_create_intermediate_group(True)
    dtype, space = h5t.py_create(array.dtype, logical=True), h5s.create_simple(array.shape)
    return h5d.create(hdf5.id, name.encode(), dtype, space, dcpl=storage, lcpl=link).get_offset()


def read_dataset(file: io.BufferedReader, dataset: h5py.Dataset) -> np.ndarray:
    array = np.empty(dataset.shape, dataset.dtype.str)
    if array.nbytes:
        file.seek(dataset.id.get_offset())
        if file.readinto(raw_bytes(array)) != array.nbytes:
            raise ValueError("it is truncated")
    return array


class _Sketch(io.RawIOBase):
    """A file that notes what is written where. Unlike BytesIO, it spends nothing on the gaps."""

    def __init__(self) -> None:
        self.writes: list[tuple[int, Any]] = []
        self.position = self.size = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def truncate(self, size: int | None = None) -> int:
        self.size = self.position if size is None else size
        return self.size

    def write(self, data: Any) -> int:
        self.writes.append((self.position, bytes(data)))
        self.size = max(self.size, self.seek(len(data), io.SEEK_CUR))
        return len(data)

    def readinto(self, buffer: Any) -> int:
        """HDF5 reads back the metadata that has left its cache."""
        start, found = self.position, bytearray(len(buffer))
        for offset, data in self.writes:
            low, high = max(start, offset), min(start + len(found), offset + len(data))
            if low < high:
                found[low - start : high - start] = data[low - offset : high - offset]
        memoryview(buffer).cast("B")[:] = found
        self.position += len(found)
        return len(found)
