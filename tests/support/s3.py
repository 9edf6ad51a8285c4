"""S3 on loopback, from moto's server, with dummy keys."""

import contextlib
import logging
import os
import urllib.request
import uuid

import pytest

SECRET = "dummy-secret-key"


@contextlib.contextmanager
def moto_server():
    """Gives the endpoint's URL."""
    module = pytest.importorskip("moto.server")
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = module.ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    try:
        yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    finally:
        server.stop()


def point_at(endpoint, monkeypatch):
    """Leave clients, here and in subprocesses, no other endpoint or credentials to find."""
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    monkeypatch.setenv("AWS_REGION", "us-east-1")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)


def new_bucket(endpoint):
    name = f"bucket-{uuid.uuid4().hex}"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    direct.open(urllib.request.Request(f"{endpoint}/{name}", method="PUT")).close()
    return name
