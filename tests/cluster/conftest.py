import secrets

import pytest

from tests.cluster import base_image
from tests.cluster.compose import docker


@pytest.fixture(scope="session")
def images(tmp_path_factory):
    """The variables that name stand-ins, where the official images cannot be had."""
    if all(map(base_image.is_available, base_image.OFFICIAL)):
        yield {}
        return
    name = f"lainiotis-test-{secrets.token_hex(3)}"
    try:
        base_image.build_stand_in(f"{name}-base", tmp_path_factory.mktemp("base"))
        base_image.build_database(f"{name}-database", f"{name}-base")
        yield {"BASE_IMAGE": f"{name}-base", "HAPROXY_IMAGE": f"{name}-base", "POSTGRES_IMAGE": f"{name}-database"}
    finally:
        docker("image", "rm", f"{name}-database", f"{name}-base", check=False)
