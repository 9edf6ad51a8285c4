"""Users' client options (-X), checked and typed. No message here repeats an option's value."""

import difflib
import logging
import ssl
from collections.abc import Iterable, Mapping
from typing import Any

from kafka import KafkaConsumer

from consumers.kafka.client.tokens import file_tokens, imported_tokens
from streamsketch.errors import UsageError

logger = logging.getLogger(__name__)

VARIABLE_PREFIX = "STREAMSKETCH_KAFKA_"

# librdkafka's names, which users bring from kcat and from their provider's console.
_ALIASES = {
    "sasl_username": "sasl_plain_username",
    "sasl_password": "sasl_plain_password",
    "sasl_mechanisms": "sasl_mechanism",
    "ssl_ca_location": "ssl_cafile",
    "ssl_certificate_location": "ssl_certfile",
    "ssl_key_location": "ssl_keyfile",
    "ssl_key_password": "ssl_password",
    "fetch_wait_max_ms": "fetch_max_wait_ms",
}
_FIXED = {
    "bootstrap_servers": "use --bootstrap-servers",
    "group_id": "use --group",
    "auto_offset_reset": "snapshots hold the position; see --start-from and --allow-gap",
    "enable_auto_commit": "offsets are committed after each snapshot",
    "isolation_level": "only committed records are counted",
    "partition_assignment_strategy": "assignment is cooperative and sticky",
    "allow_auto_create_topics": "a consumer creates no topics",
    "check_crcs": "every batch is checked",
}
_PLAIN_DEFAULTS = {
    name: type(default)
    for name, default in KafkaConsumer.DEFAULT_CONFIG.items()
    if isinstance(default, int | str) and name not in _FIXED
}
_TYPES: dict[str, type] = {
    **_PLAIN_DEFAULTS,
    **dict.fromkeys(("ssl_cafile", "ssl_certfile", "ssl_keyfile", "ssl_password"), str),
    **dict.fromkeys(("sasl_mechanism", "sasl_plain_username", "sasl_plain_password"), str),
    **dict.fromkeys(("sasl_kerberos_name", "sasl_kerberos_domain_name"), str),
    **dict.fromkeys(("sasl_oauth_token_provider", "sasl_oauth_token_file"), str),
    **dict.fromkeys(("group_instance_id", "proxy_url"), str),
    "raw_batches": bool,
}
_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "GSSAPI", "AWS_MSK_IAM")


def split_assignments(assignments: Iterable[str]) -> dict[str, str]:
    pairs = [assignment.partition("=") for assignment in assignments]
    if not all(equals for _, equals, _ in pairs):
        raise UsageError("-X takes option=value, as in -X security.protocol=SSL")
    return {name: value for name, _, value in pairs}


def from_variables(environment: Mapping[str, str]) -> dict[str, str]:
    """An unknown name only warns, since Kubernetes sets such variables for a like-named Service."""
    options = {}
    for variable, value in environment.items():
        if variable.startswith(VARIABLE_PREFIX):
            name = _canonical(variable.removeprefix(VARIABLE_PREFIX))
            if name in _TYPES or name in _FIXED:
                options[name] = value
            else:
                logger.warning("%s names no Kafka client option and is ignored", variable)
    return options


def client_options(*layers: Mapping[str, object]) -> dict[str, Any]:
    """Keyword arguments for kafka-python. Later layers win."""
    given = {_canonical(name): value for layer in layers for name, value in layer.items()}
    options = {name: _typed(name, value) for name, value in given.items()}
    protocol = _choice(options, "security_protocol", _PROTOCOLS) or "PLAINTEXT"
    for prefix in ("ssl", "sasl"):
        unused = [name for name in options if name.startswith(f"{prefix}_")]
        if unused and prefix.upper() not in protocol:
            raise UsageError(
                f"{_shown(unused[0])} has no effect while security.protocol is {protocol}; "
                f"add -X security.protocol={'SASL_SSL' if prefix == 'sasl' else 'SSL'}"
            )
    if "SSL" in protocol:
        _check_tls_files(options)
    if "SASL" in protocol:
        _prepare_sasl(options)
    return options


def _canonical(name: str) -> str:
    name = name.strip().lower().replace(".", "_").replace("-", "_")
    return _ALIASES.get(name, name)


def _shown(name: str) -> str:
    return name.replace("_", ".")


def _typed(name: str, value: object) -> Any:
    if name in _FIXED:
        raise UsageError(f"the client option {_shown(name)} cannot be set: {_FIXED[name]}")
    if name not in _TYPES:
        near = difflib.get_close_matches(name, [*_TYPES, *_ALIASES], n=1)
        hint = f"did you mean {_shown(near[0])}?" if near else "see docs/kafka.md"
        raise UsageError(f"there is no Kafka client option {_shown(name)}; {hint}")
    text = str(value)
    if _TYPES[name] is bool:
        if text.lower() not in ("true", "false"):
            raise UsageError(f"the client option {_shown(name)} takes true or false")
        return text.lower() == "true"
    if _TYPES[name] is int:
        if not text.isdecimal():
            raise UsageError(f"the client option {_shown(name)} takes a whole number")
        return int(text)
    return text


def _choice(options: dict[str, Any], name: str, choices: tuple[str, ...]) -> str | None:
    if name in options:
        options[name] = options[name].upper()
        if options[name] not in choices:
            raise UsageError(f"{_shown(name)} must be one of {', '.join(choices)}")
    return options.get(name)


def _check_tls_files(options: dict[str, Any]) -> None:
    """The client loads these at each connection, which picks up renewals but hides the cause."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if "ssl_cafile" in options:
            context.load_verify_locations(options["ssl_cafile"])
    except OSError as error:
        raise UsageError(
            f"cannot load the file in ssl.ca.location ({error.strerror}); it takes PEM certificates"
        ) from None
    if "ssl_keyfile" in options and "ssl_certfile" not in options:
        raise UsageError("ssl.key.location needs ssl.certificate.location")
    try:
        if "ssl_certfile" in options:
            # With no password at all, OpenSSL would ask the terminal for one.
            password = options.get("ssl_password", "")
            context.load_cert_chain(options["ssl_certfile"], options.get("ssl_keyfile"), password)
    except OSError as error:
        raise UsageError(
            f"cannot load the client certificate ({error.strerror}); ssl.certificate.location and "
            "ssl.key.location take PEM files, and an encrypted key needs ssl.key.password"
        ) from None


def _prepare_sasl(options: dict[str, Any]) -> None:
    mechanism = _choice(options, "sasl_mechanism", _MECHANISMS)
    if mechanism is None:
        raise UsageError(f"SASL needs sasl.mechanism: one of {', '.join(_MECHANISMS)}")
    has_login = {"sasl_plain_username", "sasl_plain_password"} <= options.keys()
    if mechanism.startswith(("PLAIN", "SCRAM")) and not has_login:
        raise UsageError(
            f"{mechanism} needs sasl.username and sasl.password; "
            f"the variable {VARIABLE_PREFIX}SASL_PASSWORD keeps the password off the command line"
        )
    if mechanism != "OAUTHBEARER":
        return
    path, name = (options.pop(f"sasl_oauth_token_{way}", None) for way in ("file", "provider"))
    if (path is None) == (name is None):
        raise UsageError(
            "OAUTHBEARER needs either sasl.oauth.token.file=PATH or "
            "sasl.oauth.token.provider=module:name"
        )
    options["sasl_oauth_token_provider"] = imported_tokens(name) if name else file_tokens(path)
