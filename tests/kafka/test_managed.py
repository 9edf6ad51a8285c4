"""The properties files that managed services hand out, unchanged but for their addresses.

No service was run. A gateway before a real broker checks each login as the service's documents
describe it.
"""

import base64
import hashlib
import hmac
import json
import time
import uuid
from contextlib import ExitStack
from urllib.parse import parse_qsl, quote, urlsplit

import pytest

from tests.kafka.consuming import events
from tests.kafka.gateway import Posted, gateway, identity_provider, running
from tests.support.broker import wait_until
from tests.support.cli import run
from tests.support.registry import Registry

pytestmark = pytest.mark.slow

SECRET = "c2VjcmV0+/hunter2=="
JAAS = "sasl.jaas.config=org.apache.kafka.common.security"
SCHEMA = {
    "type": "record",
    "name": "Order",
    "fields": [{"name": "user", "type": "string"}, {"name": "amount", "type": "long"}],
}


@pytest.fixture
def opened():
    with ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture(autouse=True)
def trusting(keys, monkeypatch):
    """These files name no certificate authority, since the system trusts the services."""
    monkeypatch.setenv("SSL_CERT_FILE", str(keys / "ca.crt"))


def arguments(site, text, *extra):
    path = site.folder / "client.properties"
    path.write_text(text)
    column = ["--column", "orders", "--key", "user", "--value", "amount", "--store", site.store]
    return ["consume", "--client-properties", path, "--topic", site.topic, *column, *extra]


def assert_reads(site, text, *extra, rows=300):
    outcome = run("-v", *arguments(site, text, "--until-end", *extra))
    assert outcome.code == 0, outcome.err
    assert "not supported" not in outcome.err
    stored = b"".join(path.read_bytes() for path in site.store.rglob("*") if path.is_file())
    assert SECRET not in outcome.err and SECRET.encode() not in stored
    site.assert_holds(events(0, rows))


def plain(user, password):
    return lambda message: message.decode().split("\0")[1:] == [user, password]


@pytest.mark.parametrize(
    "login",
    [
        f"{JAAS}.plain.PlainLoginModule required username='KEY' password='{SECRET}';\n"
        "sasl.mechanism=PLAIN\nclient.dns.lookup=use_all_dns_ips\n"
        "ssl.endpoint.identification.algorithm=https\nacks=all",
        f"sasl.mechanisms=PLAIN\nsasl.username=KEY\nsasl.password={SECRET}",
    ],
    ids=["Java", "librdkafka"],
)
def test_confluent_cloud_with_api_keys(site, keys, opened, login):
    service = opened(gateway(site.broker, keys, "PLAIN", plain("KEY", SECRET)))
    registry = opened(Registry("Basic " + base64.b64encode(f"SR:{SECRET}".encode()).decode()))
    site.produce(map(registry.avro_writer(SCHEMA), events(0, 300)))
    text = f"""\
# Connection
bootstrap.servers={service.address}
security.protocol=SASL_SSL
{login}
session.timeout.ms=45000
group.id=another-program
auto.offset.reset=latest

schema.registry.url={registry.url}
basic.auth.credentials.source=USER_INFO
basic.auth.user.info=SR:{SECRET}
"""
    assert_reads(site, text, "--format", "avro")


@pytest.mark.parametrize(
    "login",
    [
        "sasl.login.callback.handler.class="
        "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginCallbackHandler\n"
        f"{JAAS}.oauthbearer.OAuthBearerLoginModule required \\\n"
        f"    clientId='app' scope='kafka' clientSecret='{SECRET}' \\\n"
        "    extension_logicalCluster='lkc-1' extension_identityPoolId='pool-1';",
        "sasl.oauthbearer.method=oidc\nsasl.oauthbearer.client.id=app\n"
        f"sasl.oauthbearer.client.secret={SECRET}\nsasl.oauthbearer.scope=kafka\n"
        "sasl.oauthbearer.extensions=logicalCluster=lkc-1,identityPoolId=pool-1",
    ],
    ids=["Java", "librdkafka"],
)
def test_confluent_cloud_with_oauth(site, keys, opened, login):
    def accepts(message):
        wanted = {"auth=Bearer t0ken", "logicalCluster=lkc-1", "identityPoolId=pool-1"}
        return wanted <= set(message.decode().split("\1"))

    provider = opened(identity_provider(f"app:{SECRET}", lambda: "t0ken"))
    service = opened(gateway(site.broker, keys, "OAUTHBEARER", accepts))
    registry = opened(Registry("Bearer t0ken"))
    site.produce(map(registry.avro_writer(SCHEMA), events(0, 300)))
    text = f"""\
bootstrap.servers={service.address}
security.protocol=SASL_SSL
sasl.mechanism=OAUTHBEARER
sasl.oauthbearer.token.endpoint.url=http://{provider.address}/token
{login}
schema.registry.url={registry.url}
bearer.auth.credentials.source=SASL_OAUTHBEARER_INHERIT
bearer.auth.logical.cluster=lsrc-1
"""
    assert_reads(site, text, "--format", "avro")
    assert provider.forms == [{"grant_type": "client_credentials", "scope": "kafka"}]
    assert registry.last_headers["target-sr-cluster"] == "lsrc-1"
    assert registry.last_headers["Confluent-Identity-Pool-Id"] == "pool-1"


def test_a_running_consumer_logs_in_again_with_fresh_tokens(site, keys, opened):
    life_seconds, used = 4, []

    def accepts(message):
        used.append(token := message.decode().split("auth=Bearer ")[1].split("\1")[0])
        return time.time() < float(token) + life_seconds

    provider = opened(identity_provider(f"app:{SECRET}", lambda: f"{time.time()}", life_seconds))
    service = opened(gateway(site.broker, keys, "OAUTHBEARER", accepts, session_ms=2000))
    text = f"""\
bootstrap.servers={service.address}
security.protocol=SASL_SSL
sasl.mechanism=OAUTHBEARER
sasl.oauthbearer.method=oidc
sasl.oauthbearer.token.endpoint.url=http://{provider.address}/token
sasl.oauthbearer.client.id=app
sasl.oauthbearer.client.secret={SECRET}
"""
    site.produce(events(0, 100))
    site.launch(arguments(site, text, "--snapshot-interval", "0.2s"))
    site.wait_for_rows(100)
    before = len(set(used))
    wait_until(lambda: len(set(used)) >= before + 2, "two more tokens")
    site.produce(events(100, 300))
    site.wait_for_rows(300)
    site.assert_holds(events(0, 300))


# The oldest offer that its users have published: no topic ids, leader epochs or topic settings.
EVENT_HUBS_VERSIONS = {0: 5, 1: 6, 2: 2, 3: 5, 8: 3, 9: 3, 10: 1, 11: 2}
EVENT_HUBS_VERSIONS |= dict.fromkeys(range(12, 17), 1)
CONNECTION_STRING = f"Endpoint=sb://shop.invalid/;SharedAccessKeyName=Root;SharedAccessKey={SECRET}"


@pytest.mark.parametrize(
    "login",
    [
        f'{JAAS}.plain.PlainLoginModule required username="$ConnectionString" '
        f'password="{CONNECTION_STRING}";\nconnections.max.idle.ms=180000',
        f"sasl.username=$ConnectionString\nsasl.password={CONNECTION_STRING}\n"
        "socket.keepalive.enable=true",
    ],
    ids=["Java", "librdkafka"],
)
def test_event_hubs_with_a_connection_string(site, keys, opened, login):
    accepts = plain("$ConnectionString", CONNECTION_STRING)
    service = opened(gateway(site.broker, keys, "PLAIN", accepts, versions=EVENT_HUBS_VERSIONS))
    text = f"""\
bootstrap.servers={service.address}
security.protocol=SASL_SSL
sasl.mechanism=PLAIN
{login}
metadata.max.age.ms=180000
request.timeout.ms=60000
session.timeout.ms=30000
"""
    for stop in (100, 200):
        site.produce(events(stop - 100, stop))
        assert_reads(site, text, "--group", f"hub-{site.topic}", rows=stop)


AWS_KEYS = {"FROMENV": SECRET, "FROMPROFILE": SECRET + "p", "FROMROLE": SECRET + "r"}
REGION = "eu-west-1"
ROLE = "arn:aws:iam::123456789012:role/reader"


class Sts(Posted):
    def answer(self, form):
        keys = f"""<AccessKeyId>FROMROLE</AccessKeyId><SessionToken>a+session/=</SessionToken>
            <SecretAccessKey>{AWS_KEYS["FROMROLE"]}</SecretAccessKey>
            <Expiration>2099-01-01T00:00:00Z</Expiration>"""
        result = f"<AssumeRoleResult><Credentials>{keys}</Credentials></AssumeRoleResult>"
        return 200, f"<AssumeRoleResponse>{result}</AssumeRoleResponse>"


@pytest.fixture
def sts(tmp_path, monkeypatch, opened):
    """Dummy keys, and a loopback address for every AWS service."""
    server = opened(running(Sts, forms=[]))
    profile = tmp_path / "aws"
    profile.write_text(
        f"[reader]\naws_access_key_id=FROMPROFILE\naws_secret_access_key={AWS_KEYS['FROMPROFILE']}"
    )
    for name in ("AWS_PROFILE", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL_STS"):
        monkeypatch.delenv(name, raising=False)
    for name, value in {
        "AWS_ACCESS_KEY_ID": "FROMENV",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_REGION": REGION,
        "AWS_ENDPOINT_URL": f"http://{server.address}",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_SHARED_CREDENTIALS_FILE": profile,
        "AWS_CONFIG_FILE": tmp_path / uuid.uuid4().hex,
        "NO_PROXY": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, str(value))
    return server


def signer_of(host, given):
    """Whose keys made this Signature Version 4 of kafka-cluster:Connect; None if it is wrong."""
    names = ("Algorithm", "Credential", "Date", "Expires", "Security-Token", "SignedHeaders")
    signed = [("Action", "kafka-cluster:Connect")]
    signed += [(f"X-Amz-{n}", v) for n in names if (v := given.get(f"x-amz-{n.lower()}"))]
    query = "&".join(f"{name}={quote(value, safe='')}" for name, value in signed)
    request = f"GET\n/\n{query}\nhost:{host}\n\nhost\n{hashlib.sha256().hexdigest()}"
    key_id, date = given["x-amz-credential"].partition("/")[0], given["x-amz-date"]
    scope = date[:8], REGION, "kafka-cluster", "aws4_request"
    text = ("AWS4-HMAC-SHA256", date, "/".join(scope), hashlib.sha256(request.encode()).hexdigest())
    key = f"AWS4{AWS_KEYS[key_id]}".encode()
    for part in (*scope, "\n".join(text)):
        key = hmac.digest(key, part.encode(), "sha256")
    return key_id if key.hex() == given["x-amz-signature"] else None


IAM = "software.amazon.msk.auth.iam"
IAM_LOGINS = {
    "FROMENV": "",
    "FROMPROFILE": 'awsProfileName="reader"',
    "FROMROLE": f'awsRoleArn="{ROLE}" awsRoleSessionName="sketches"',
}


@pytest.mark.parametrize("key_id", IAM_LOGINS)
def test_msk_with_iam(site, keys, opened, sts, key_id):
    def accepts(message):
        payload = json.loads(message)
        return payload["version"] == "2020_10_22" and signer_of("127.0.0.1", payload) == key_id

    service = opened(gateway(site.broker, keys, "AWS_MSK_IAM", accepts))
    site.produce(events(0, 300))
    text = f"""\
security.protocol = SASL_SSL
sasl.mechanism = AWS_MSK_IAM
sasl.jaas.config = {IAM}.IAMLoginModule required {IAM_LOGINS[key_id]};
sasl.client.callback.handler.class = {IAM}.IAMClientCallbackHandler
"""
    assert_reads(site, text, "--bootstrap-servers", service.address)
    assumed = [(form["RoleArn"], form["RoleSessionName"]) for form in sts.forms]
    assert assumed == ([(ROLE, "sketches")] if key_id == "FROMROLE" else [])


def test_msk_with_iam_as_a_bearer_token(site, keys, opened, sts):
    def accepts(message):
        token = message.decode().split("auth=Bearer ")[1].split("\1")[0]
        url = urlsplit(base64.urlsafe_b64decode(token + "==").decode())
        given = {name.lower(): value for name, value in parse_qsl(url.query)}
        return signer_of(f"kafka.{REGION}.amazonaws.com", given) == "FROMENV"

    service = opened(gateway(site.broker, keys, "OAUTHBEARER", accepts))
    site.produce(events(0, 300))
    text = f"""\
bootstrap.servers={service.address}
security.protocol=SASL_SSL
sasl.mechanism=OAUTHBEARER
{JAAS}.oauthbearer.OAuthBearerLoginModule required;
sasl.login.callback.handler.class={IAM}.IAMOAuthBearerLoginCallbackHandler
sasl.client.callback.handler.class={IAM}.IAMOAuthBearerLoginCallbackHandler
"""
    assert_reads(site, text)


def test_a_refused_login_names_the_credentials(site, keys, opened):
    service = opened(gateway(site.broker, keys, "PLAIN", plain("KEY", "another")))
    text = f"""\
bootstrap.servers={service.address}
security.protocol=SASL_SSL
sasl.mechanism=PLAIN
{JAAS}.plain.PlainLoginModule required username="KEY" password="{SECRET}";
"""
    outcome = run("-v", *arguments(site, text, "-X", "bootstrap.timeout.ms=2000"))
    assert outcome.code == 1
    assert "credentials" in outcome.err.splitlines()[-1] and SECRET not in outcome.err
