import warnings

import pytest

import mnartest


@pytest.fixture(autouse=True)
def no_unexpected_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", mnartest.MNARTestWarning)
        yield


@pytest.fixture
def read(tmp_path):
    """Read text, bytes or a path into lists by column, with None for missing."""

    def read(content, **options):
        if isinstance(content, str | bytes):
            path = tmp_path / "data"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            content = path
        frame = mnartest.read_table(content, **options)
        return frame.astype(object).where(frame.notna(), None).to_dict("list")

    return read
