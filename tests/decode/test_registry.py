import base64
import socket
import ssl
import subprocess
import threading
import traceback

import pytest

from consumers.decode.registry import Schema, SchemaError, SchemaRegistry
from streamsketch.errors import StreamsketchError, UnavailableError, UsageError
from tests.support.needs import program
from tests.support.registry import Registry

SECRET = "hunter@2"
BASIC = "Basic " + base64.b64encode(f"ann:{SECRET}".encode()).decode()


def test_a_schema_is_fetched_once(registry):
    schema_id = registry.register('"int"')
    assert [registry.client.schema(schema_id) for _ in range(3)] == [Schema("AVRO", '"int"')] * 3
    assert len(registry.requests) == 1


def test_an_id_that_was_unknown_is_found_once_registered(registry):
    assert registry.client.schema(1) is None
    registry.register('"int"')
    assert registry.client.schema(1).text == '"int"'


def test_references_come_once_each_and_after_what_they_need(registry):
    registry.register("base", subject="a/b c")
    registry.register("left", subject="left", references=["a/b c", "left"])
    registry.register("right", subject="right", references=["a/b c"])
    schema_id = registry.register("top", references=["left", "right"])
    assert registry.client.schema(schema_id).references == ("base", "left", "right")


def test_a_missing_reference_is_named(registry):
    with pytest.raises(SchemaError, match="version 1 of 'gone'"):
        registry.client.schema(registry.register("top", references=["gone"]))


@pytest.mark.parametrize("status", [408, 429, 500, 502, 503, 504])
def test_a_passing_failure_can_be_tried_again(registry, status):
    schema_id = registry.register('"int"')
    registry.failures.append(status)
    with pytest.raises(UnavailableError, match=str(status)):
        registry.client.schema(schema_id)
    assert registry.client.schema(schema_id).text == '"int"'


def test_a_registry_that_is_down_or_silent_is_unavailable():
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        url = f"http://ann:hunter2@127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(UnavailableError, match=r"at http://127\.0\.0\.1.*refused"):
            SchemaRegistry(url).schema(1)
        server.listen()
        with pytest.raises(UnavailableError, match="timed out"):
            SchemaRegistry(url, timeout_seconds=0.05).schema(1)


def test_a_reply_cut_short_is_an_outage():
    def answer(server):
        with server.accept()[0] as connection:
            connection.recv(4096)
            connection.sendall(b'HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n{"schema":')

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=answer, args=(server,), daemon=True).start()
        with pytest.raises(UnavailableError):
            SchemaRegistry(f"http://127.0.0.1:{server.getsockname()[1]}").schema(1)


def test_a_wrong_address_is_not_taken_for_an_unknown_id(registry):
    with pytest.raises(StreamsketchError, match="check that the URL") as refusal:
        SchemaRegistry(f"{registry.url}/wrong").schema(registry.register('"int"'))
    assert refusal.value.code == "not_a_registry"


@pytest.mark.parametrize(
    ("expected", "in_url", "options"),
    [
        (BASIC, "ann:hunter%402@", {}),
        (BASIC, "", {"user_info": f"ann:{SECRET}"}),
        (f"Bearer {SECRET}", "", {"token": f"{SECRET}\n"}),
    ],
)
def test_credentials_are_sent_and_never_shown(expected, in_url, options):
    with Registry(authorization=expected) as server:
        client = SchemaRegistry(server.url.replace("//", f"//{in_url}"), **options)
        assert client.schema(server.register('"int"')).text == '"int"'
        server.authorization = "another"
        with pytest.raises(StreamsketchError, match="refused the credentials") as refusal:
            client.schema(2)
    shown = repr(client) + "".join(traceback.format_exception(refusal.value))
    assert "hunter" not in shown
    assert BASIC[6:] not in shown
    assert not isinstance(refusal.value, UnavailableError)


@pytest.mark.parametrize(
    "url", ["localhost:8081", "ftp://ann:hunter@host", "http://ann:hunter/2@h"]
)
def test_a_malformed_url_is_refused_without_being_shown(url):
    with pytest.raises(UsageError) as refusal:
        SchemaRegistry(url)
    assert "hunter" not in str(refusal.value)


def test_tls_checks_the_server_and_can_identify_the_client(tmp_path):
    cert, key = str(tmp_path / "cert.pem"), str(tmp_path / "key.pem")
    request = ["req", "-x509", "-nodes", "-subj", "/CN=registry", "-out", cert, "-keyout", key]
    request += ["-addext", "subjectAltName=IP:127.0.0.1", "-newkey", "rsa:2048"]
    subprocess.run([program("openssl"), *request], check=True, capture_output=True)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=cert)
    tls.load_cert_chain(cert, key)
    tls.verify_mode = ssl.CERT_REQUIRED
    with Registry(tls=tls) as server:
        schema_id = server.register('"int"')
        with pytest.raises(StreamsketchError, match="ca_file"):
            SchemaRegistry(server.url).schema(schema_id)
        with pytest.raises(UnavailableError):
            SchemaRegistry(server.url, ca_file=cert).schema(schema_id)
        client = SchemaRegistry(server.url, ca_file=cert, cert_file=cert, key_file=key)
        assert client.schema(schema_id).text == '"int"'
    with pytest.raises(UsageError, match="PEM"):
        SchemaRegistry(server.url, ca_file=key)
