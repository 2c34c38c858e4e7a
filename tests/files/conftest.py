import pytest

import lainiotis


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (path := tmp_path / "readings.dat").write_bytes(content.encode() if isinstance(content, str) else content)
        return lainiotis.read(path, **options)

    return read
