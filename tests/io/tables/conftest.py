import warnings

import pytest

from jlens import JlensWarning, read_velocities


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8", **options):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return read_velocities(tmp_path / "table.csv", **options)

    return write_and_read


@pytest.fixture(autouse=True)
def no_unexpected_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", JlensWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield
