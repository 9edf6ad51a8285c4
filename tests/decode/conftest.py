import pytest

from consumers.decode.registry import SchemaRegistry
from tests.support.registry import Registry


@pytest.fixture
def registry():
    """The server, with a client for it as `.client`."""
    with Registry() as server:
        server.client = SchemaRegistry(server.url)
        yield server
