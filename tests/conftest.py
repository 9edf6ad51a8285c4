"""Fixtures for every test folder."""

import os

import pytest


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """One real broker for the whole run: the one at STREAMSKETCH_TEST_BROKER, or a new one."""
    from tests.support.broker import Broker, LocalBroker

    if address := os.environ.get("STREAMSKETCH_TEST_BROKER"):
        yield Broker(address)
        return
    with LocalBroker(tmp_path_factory.mktemp("kafka")) as started:
        yield started
