"""Options are checked before any connection is made."""

import pytest

from consumers.kafka.client.options import client_options, from_variables
from consumers.kafka.job import Job
from consumers.kafka.start import Start, parse_start
from streamsketch.definition import ColumnSpec
from streamsketch.errors import UsageError
from tests.support.cli import run

SECRET = "hunter2"
SASL = ["-X", "security.protocol=SASL_PLAINTEXT"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-X", SECRET], "option=value"),
        (["-X", f"sasl.pasword={SECRET}"], "did you mean sasl.password"),
        (["-X", f"session.timeout.ms={SECRET}"], "whole number"),
        (["-X", f"raw.batches={SECRET}"], "true or false"),
        (["-X", f"security.protocol={SECRET}"], "must be one of"),
        (["-X", "auto.offset.reset=latest"], "--start-from"),
        (["-X", "group.id=g"], "--group"),
        (["-X", f"sasl.password={SECRET}"], "security.protocol=SASL_SSL"),
        (["-X", "security.protocol=ssl", "-X", "ssl.ca.location=missing.pem"], "No such file"),
        (SASL, "needs sasl.mechanism"),
        ([*SASL, "-X", "sasl.mechanism=PLAIN", "-X", f"sasl.password={SECRET}"], "sasl.username"),
        ([*SASL, "-X", "sasl.mechanism=OAUTHBEARER"], "sasl.oauth.token.file"),
        (["--bootstrap-servers", f"alice:{SECRET}@127.0.0.1:1"], "HOST:PORT"),
        (["--bootstrap-servers", "127.0.0.1:port"], "HOST:PORT"),
        (["--start-from", "yesterday"], "--start-from takes"),
        (["--snapshot-interval", "0s"], "above zero"),
        (["--dead-letter-topic", "t"], "is being read"),
    ],
)
def test_a_wrong_option_is_wrong_use_and_its_value_is_not_shown(tmp_path, arguments, words):
    base = ["consume", "--bootstrap-servers", "127.0.0.1:1", "--topic", "t", "--store", tmp_path]
    outcome = run(*base, *arguments)
    assert outcome.code == 2
    assert words in " ".join(outcome.err.split())
    assert SECRET not in outcome.err


def test_later_layers_win_under_any_spelling():
    variables = {"STREAMSKETCH_KAFKA_SASL_PASSWORD": "b", "STREAMSKETCH_KAFKA_PORT": "tcp://x"}
    options = client_options(
        {"security.protocol": "sasl_plaintext", "sasl.mechanisms": "plain", "sasl.password": "a"},
        from_variables(variables),
        {"sasl_plain_username": "007", "fetch.min.bytes": "64"},
    )
    assert options == {
        "security_protocol": "SASL_PLAINTEXT",
        "sasl_mechanism": "PLAIN",
        "sasl_plain_username": "007",
        "sasl_plain_password": "b",
        "fetch_min_bytes": 64,
    }


def test_start_from_forms():
    assert parse_start("12", ["a", "b"]) == {"a": Start(offset=12), "b": Start(offset=12)}
    assert parse_start("0=5, 1=6", ["a"]) == {"a": Start(offsets={0: 5, 1: 6})}
    assert parse_start("b:0=5", ["a", "b"]) == {"b": Start(offsets={0: 5})}
    assert parse_start("1970-01-01T00:00:01Z", ["a"]) == {"a": Start(time_ms=1000)}


@pytest.mark.parametrize("text", ["0=5", "c:0=5", "a:0=5,a:0=6", "a:0=-1", "a:0=5,", "-1"])
def test_an_unclear_start_is_refused(text):
    with pytest.raises(UsageError, match="--start-from"):
        parse_start(text, ["a", "b"])


def test_only_the_same_columns_into_the_same_store_share_a_default_group():
    def digest(names, store="s3://a", topic="t"):
        return Job(columns={topic: [ColumnSpec(name=name) for name in names]}).digest(store)

    assert digest("xy") == digest("yx")
    others = {digest("xy"), digest("x"), digest("xy", store="s3://b"), digest("xy", topic="u")}
    assert len(others) == 4
