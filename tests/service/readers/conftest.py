import pytest

from tests.service.readers.support import read_paths


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes to a file, exactly as given."""

    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def load(write):
    """Reads text or bytes with the given form fields."""
    return lambda content, **fields: read_paths(write(content), **fields)
