from pathlib import Path

import pytest

from lddisc.readers import ReadOptions, read


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def load(write):
    """Reads text, bytes, a path or a list of paths."""

    def load(source, **options):
        if isinstance(source, str | bytes):
            source = write(source)
        return read(source if isinstance(source, list) else [source], ReadOptions(**options))

    return load


@pytest.fixture
def real_data():
    folder = Path(__file__).resolve().parents[3] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real recordings are not on this machine")
    return folder
