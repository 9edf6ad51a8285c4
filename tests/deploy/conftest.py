"""One image for the whole run, and stacks started from it."""

import pytest

from tests.deploy.declared import CONTAINERS
from tests.deploy.image import Image
from tests.deploy.stack import Stack
from tests.support.s3 import moto_server


@pytest.fixture(scope="session")
def image(tmp_path_factory):
    image = Image(tmp_path_factory.mktemp("image"))
    image.build()
    yield image
    image.allow_writes(True)


@pytest.fixture(scope="module")
def new_stack(broker, image, tmp_path_factory):
    with moto_server() as endpoint:
        yield lambda platform: Stack(
            CONTAINERS[platform], image, broker, endpoint, tmp_path_factory.mktemp(platform)
        )
