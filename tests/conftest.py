import contextlib
import os
import zlib

import numpy as np
import pytest
from hypothesis import settings

from lainiotis.native import compiler

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng(request):
    """Each test has draws of its own. TEST_SEED gives others."""
    return np.random.default_rng([int(os.environ.get("TEST_SEED", 0)), zlib.crc32(request.node.name.encode())])


@pytest.fixture(
    params=["interpreted", *(pytest.param(each, marks=pytest.mark.slow) for each in ("any size", "unrolled"))]
)
def tier(request, monkeypatch):
    def call(kernel, n, _, *arguments):
        if request.param == "interpreted":
            return kernel.interpreted(n, *arguments)
        return kernel.compiled()((0,) * n if request.param == "unrolled" else compiler.size_of(n), *arguments)

    monkeypatch.setattr(compiler.Kernel, "__call__", call)


@pytest.fixture(scope="session")
def service(tmp_path_factory, every_store):
    """Shared by the tests that leave its processes alone."""
    from tests.harness import Service

    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running


def pytest_addoption(parser):
    parser.addoption("--postgres", action="store_true", help="keep every store in a private PostgreSQL")


@pytest.fixture(scope="session", autouse=True)
def every_store(request):
    from tests import harness
    from tests.servers.programs import Postgres

    with Postgres() if request.config.getoption("--postgres") else contextlib.nullcontext() as harness.postgres:
        yield


def pytest_runtest_setup(item):
    if item.config.getoption("--postgres") and item.get_closest_marker("sqlite"):
        pytest.skip("it is about SQLite's file")
