"""TLS, client certificates, SASL and access rights, each on its own listener of a real broker."""

import base64
import json
import ssl
import subprocess
import time

import pytest
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ResourcePattern,
    ResourceType,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from tests.kafka.consuming import KEY_PASSWORD, events
from tests.kafka.gateway import identity_provider
from tests.support.broker import Broker, LocalBroker, free_port, wait_until
from tests.support.cli import run
from tests.support.needs import program

pytestmark = pytest.mark.slow

PASSWORD = "hunter2-sasl"
LOGIN_MODULES = {
    "plain": f'plain.PlainLoginModule required user_alice="{PASSWORD}" user_bob="{PASSWORD}"',
    "scram-sha-256": "scram.ScramLoginModule required",
    "scram-sha-512": "scram.ScramLoginModule required",
    "oauthbearer": 'oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="b"',
}


def unsigned_token():
    claims = {"sub": "alice", "iat": int(time.time()) - 60, "exp": int(time.time()) + 3600}
    parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
    return "".join(base64.urlsafe_b64encode(part).decode().rstrip("=") + "." for part in parts)


class TokenProvider:
    def token(self):
        return unsigned_token()


def broken_provider():
    raise RuntimeError(f"the identity service refused {PASSWORD}")


@pytest.fixture(scope="module")
def secured(tmp_path_factory, keys):
    ports = {name: free_port() for name in ("PLAINTEXT", "TLS", "MUTUAL", "SASL")}
    properties = {
        "listeners": ",".join(f"{name}://127.0.0.1:{port}" for name, port in ports.items()),
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,TLS:SSL,MUTUAL:SSL,SASL:SASL_SSL",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": keys / "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": keys / "ca.crt",
        "listener.name.mutual.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": ",".join(LOGIN_MODULES).upper(),
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:alice;User:CN=alice",
    }
    for name, module in LOGIN_MODULES.items():
        jaas = f"org.apache.kafka.common.security.{module};"
        properties[f"listener.name.sasl.{name}.sasl.jaas.config"] = jaas
    with LocalBroker(tmp_path_factory.mktemp("kafka"), properties, ports["PLAINTEXT"]) as broker:
        with broker.admin() as admin:
            for mechanism in (ScramMechanism.SCRAM_SHA_256, ScramMechanism.SCRAM_SHA_512):
                login = UserScramCredentialUpsertion("alice", mechanism, PASSWORD)
                admin.alter_user_scram_credentials([login])
        broker.ports = ports
        yield broker


@pytest.fixture
def through(secured, make_site, keys):
    """A filled site whose consumer goes through a listener, and the options that it needs."""

    def make(listener, mechanism=None):
        site = make_site(secured)
        site.produce(events(0, 5000))
        site.broker = Broker(f"127.0.0.1:{secured.ports[listener]}")
        options = {"security.protocol": "SSL", "ssl.ca.location": keys / "ca.crt"}
        if mechanism:
            options |= {"security.protocol": "SASL_SSL", "sasl.mechanism": mechanism}
        return site, options

    return make


def flags(options, **more):
    return [
        word for name, value in {**options, **more}.items() for word in ("-X", f"{name}={value}")
    ]


def consume_verbosely(site, *extra, secrets=(PASSWORD, KEY_PASSWORD)):
    outcome = run("-v", *site.arguments("--until-end", *extra))
    stored = b"".join(path.read_bytes() for path in site.store.rglob("*") if path.is_file())
    for secret in secrets:
        assert secret not in outcome.out + outcome.err and secret.encode() not in stored
    return outcome


def assert_reads(site, *extra, **secrets):
    outcome = consume_verbosely(site, *extra, **secrets)
    assert outcome.code == 0, outcome.err
    site.assert_holds(events(0, 5000))


def refusal(site, *extra):
    outcome = consume_verbosely(site, *extra, "-X", "bootstrap.timeout.ms=3000")
    assert outcome.code != 0
    return outcome.err.splitlines()[-1]


def test_tls_needs_the_brokers_authority(through):
    site, options = through("TLS")
    assert "ssl.ca.location" in refusal(site, "-X", "security.protocol=SSL")
    assert "security.protocol (now PLAINTEXT)" in refusal(site)
    assert_reads(site, *flags(options))


def test_a_client_certificate_with_an_encrypted_key(through, keys):
    site, options = through("MUTUAL")
    assert "client certificate" in refusal(site, *flags(options))
    options |= {"ssl.certificate.location": keys / "alice.crt", "ssl.keyfile": keys / "alice.key"}
    assert "ssl.key.password" in refusal(site, *flags(options))
    assert_reads(site, *flags(options, ssl_password=KEY_PASSWORD))


@pytest.mark.parametrize("kind", ["PKCS12", "JKS"])
def test_javas_key_store_and_trust_store(through, keys, tmp_path, kind):
    def call(name, words):
        subprocess.run([program(name), *words.split()], cwd=keys, check=True, capture_output=True)

    identity, trust, pair = tmp_path / "identity", tmp_path / "trust", tmp_path / "pair.p12"
    secret = f"pass:{KEY_PASSWORD}"
    export = f"pkcs12 -export -in alice.crt -inkey alice.key -passin {secret} -passout {secret}"
    call("openssl", f"{export} -out {pair}")
    target = f"-deststoretype {kind} -deststorepass {KEY_PASSWORD} -noprompt -destkeystore"
    source = f"-srckeystore {pair} -srcstorepass {KEY_PASSWORD}"
    call("keytool", f"-importkeystore {source} {target} {identity}")
    call("keytool", f"-importcert -file ca.crt {target} {trust}")
    site, _ = through("MUTUAL")
    properties = tmp_path / "client.properties"
    properties.write_text(
        f"security.protocol=SSL\nssl.keystore.type={kind}\n"
        f"ssl.keystore.location={identity}\nssl.keystore.password={KEY_PASSWORD}\n"
        f"ssl.truststore.location={trust}\nssl.truststore.password={KEY_PASSWORD}\n"
    )
    wrong = ("-X", "ssl.keystore.password=wrong")
    assert "its password is wrong" in refusal(site, "--client-properties", properties, *wrong)
    assert_reads(site, "--client-properties", properties)


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_a_password_from_a_variable(through, secured, monkeypatch, mechanism):
    site, options = through("SASL", mechanism)
    monkeypatch.setenv("STREAMSKETCH_KAFKA_SASL_PASSWORD", PASSWORD)
    letters = ("--dead-letter-topic", secured.topic("letters"))
    assert_reads(site, *flags(options, sasl_username="alice"), *letters)


def test_a_wrong_password_is_called_that_and_not_shown(through, monkeypatch):
    site, options = through("SASL", "PLAIN")
    receive = ssl.SSLSocket.recv

    def receive_late(self, size):
        time.sleep(0.02)  # by now the broker's refusal and its hang-up have both arrived
        return receive(self, size)

    monkeypatch.setattr(ssl.SSLSocket, "recv", receive_late)
    wrong = flags(options, sasl_username="alice", sasl_password=PASSWORD + "x")
    assert "credentials" in refusal(site, *wrong)


@pytest.mark.parametrize("name", ["unsigned_token", "TokenProvider"])
def test_oauthbearer_with_a_provider(through, name):
    site, options = through("SASL", "OAUTHBEARER")
    assert_reads(site, *flags(options, sasl_oauth_token_provider=f"{__name__}:{name}"))


def test_oauthbearer_with_a_token_file(through, tmp_path):
    site, options = through("SASL", "OAUTHBEARER")
    token = unsigned_token()
    (tmp_path / "token").write_text(token + "\n")
    assert_reads(site, *flags(options, sasl_oauth_token_file=tmp_path / "token"), secrets=[token])


def test_oauthbearer_with_a_token_endpoint(through):
    site, options = through("SASL", "OAUTHBEARER")
    with identity_provider(f"app:{PASSWORD}", unsigned_token) as provider:
        options["sasl.oauthbearer.token.endpoint.url"] = f"http://{provider.address}/token"
        login = {"sasl.oauthbearer.client.id": "app", "sasl.oauthbearer.client.secret": PASSWORD}
        assert_reads(site, *flags(options | login))


def test_a_failing_provider_is_reported_without_its_words(through):
    site, options = through("SASL", "OAUTHBEARER")
    broken = flags(options, sasl_oauth_token_provider=f"{__name__}:broken_provider")
    assert "gave no token: RuntimeError" in refusal(site, *broken)


def test_reading_the_topic_and_the_group_are_the_only_rights_needed(through, secured):
    site, options = through("SASL", "PLAIN")
    as_bob = ["--group", "bobs", *flags(options, sasl_username="bob", sasl_password=PASSWORD)]

    def allow(kind, name):
        resource = ResourcePattern(kind, name)
        acl = ACL("User:bob", "*", ACLOperation.READ, ACLPermissionType.ALLOW, resource)
        with secured.admin() as admin:
            admin.create_acls([acl])

    assert "TopicAuthorizationFailed" in refusal(site, *as_bob)
    allow(ResourceType.TOPIC, site.topic)
    wait_until(lambda: "GroupAuthorizationFailed" in refusal(site, *as_bob), "the topic's rule")
    allow(ResourceType.GROUP, "bobs")
    wait_until(lambda: consume_verbosely(site, *as_bob).code == 0, "the group's rule")
    site.assert_holds(events(0, 5000))
