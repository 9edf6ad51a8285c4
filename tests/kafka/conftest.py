import pytest

from tests.kafka.consuming import Site


@pytest.fixture
def make_site(tmp_path):
    """Makes sites on any broker, and ends their consumers with the test."""
    sites = []

    def make(broker, **topic):
        sites.append(Site(broker, tmp_path, **topic))
        return sites[-1]

    yield make
    for site in sites:
        site.close()


@pytest.fixture
def site(broker, make_site):
    return make_site(broker)
