from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lddisc.readers import ReadOptions, read


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def load(write):
    """Reads text, bytes, a table as CSV, a path or a list of paths, and gives the runs as full arrays."""

    def load(source, **options):
        if isinstance(source, str | bytes | pd.DataFrame):
            source = write(source)
        recording = read(source if isinstance(source, list) else [source], ReadOptions(**options))
        return replace(recording, runs=tuple(run.dense() for run in recording.runs))

    return load


@pytest.fixture
def circling():
    """The positions (times, 3, 2) of three agents on circles far from the origin, or their velocities."""

    def circling(t, derivative=0):
        z = 1j**derivative * np.exp(1j * (np.asarray(t, float)[:, None] + np.arange(3))) * [1, 2, 3]
        z += 0 if derivative else 20 + 30j
        return np.stack([z.real, z.imag], axis=-1)

    return circling


@pytest.fixture
def long_table():
    def long_table(t, x, clock="t", **more):
        L, N, _ = x.shape
        columns = {clock: np.repeat(t, N), "id": np.tile(np.arange(N), L), "x": x[..., 0], "y": x[..., 1]}
        return pd.DataFrame({name: np.ravel(values) for name, values in (columns | more).items()})

    return long_table


@pytest.fixture
def noted():
    return lambda recording, words: any(words in note for note in recording.notes)


@pytest.fixture
def real_data():
    folder = Path(__file__).resolve().parents[3] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real recordings are not on this machine")
    return folder
