"""The names of client options: kafka-python's, ours, and Java's and librdkafka's for the same."""

import difflib
from collections.abc import Mapping
from typing import Any

from kafka import KafkaConsumer

from consumers.kafka.client.security import sasl, tls
from consumers.kafka.client.security.jaas import jaas_options
from streamsketch.errors import UsageError

#: Options with these prefixes are the schema registry's.
REGISTRY_PREFIXES = ("schema_registry_", "basic_auth_", "bearer_auth_")

_ALIASES = {
    "metadata_broker_list": "bootstrap_servers",
    "fetch_wait_max_ms": "fetch_max_wait_ms",
    "sasl_username": "sasl_plain_username",
    "sasl_password": "sasl_plain_password",
    "sasl_mechanisms": "sasl_mechanism",
    "sasl_oauthbearer_client_credentials_client_id": "sasl_oauthbearer_client_id",
    "sasl_oauthbearer_client_credentials_client_secret": "sasl_oauthbearer_client_secret",
    "ssl_ca_location": "ssl_cafile",
    "ssl_certificate_location": "ssl_certfile",
    "ssl_key_location": "ssl_keyfile",
    "ssl_key_password": "ssl_password",
    "ssl_truststore_certificates": "ssl_ca_pem",
    "ssl_keystore_certificate_chain": "ssl_certificate_pem",
    "ssl_keystore_key": "ssl_key_pem",
    "enable_ssl_certificate_verification": "ssl_verify",
}
FIXED = {
    "group_id": "use --group",
    "auto_offset_reset": "snapshots hold the position; see --start-from and --allow-gap",
    "enable_auto_commit": "offsets are committed after each snapshot",
    "isolation_level": "only committed records are counted",
    "partition_assignment_strategy": "assignment is cooperative and sticky",
    "allow_auto_create_topics": "a consumer creates no topics",
    "check_crcs": "every batch is checked",
}
TYPES: dict[str, type] = {
    **{
        name: type(default)
        for name, default in KafkaConsumer.DEFAULT_CONFIG.items()
        if isinstance(default, int | str) and name not in FIXED
    },
    **dict.fromkeys((*tls.FILE_OPTIONS, *tls.CONTEXT_OPTIONS, *sasl.OPTIONS), str),
    **dict.fromkeys(("sasl_mechanism", "sasl_plain_username", "sasl_plain_password"), str),
    **dict.fromkeys(("sasl_kerberos_name", "sasl_kerberos_domain_name"), str),
    **dict.fromkeys(("group_instance_id", "proxy_url"), str),
    **dict.fromkeys(("raw_batches", "ssl_verify"), bool),
}
_TRANSLATED = ("sasl_jaas_config", "ssl_endpoint_identification_algorithm")
# Other clients' options that the providers' samples set, and that change nothing here.
_WITHOUT_EFFECT = (
    *("acks", "api_version_request", "api_version_fallback_ms", "broker_version_fallback"),
    *("key_deserializer", "key_serializer", "value_deserializer", "value_serializer"),
    *("sasl_client_callback_handler_class", "socket_keepalive_enable"),
    *("ssl_enabled_protocols", "ssl_keystore_type", "ssl_protocol", "ssl_truststore_type"),
)


def canonical(name: str) -> str:
    name = name.strip().lower().replace(".", "_").replace("-", "_")
    return _ALIASES.get(name, name)


def shown(name: str) -> str:
    return name.replace("_", ".")


def is_known(name: str) -> bool:
    listed = name in TYPES or name in FIXED or name in _TRANSLATED or name in _WITHOUT_EFFECT
    return listed or name.startswith(REGISTRY_PREFIXES)


def translated(layer: Mapping[str, object]) -> dict[str, object]:
    """The same options under their canonical names."""
    given = {canonical(name): value for name, value in layer.items()}
    options: dict[str, object] = {}
    if jaas := given.pop("sasl_jaas_config", None):
        options |= jaas_options(str(jaas))
    if (algorithm := given.pop("ssl_endpoint_identification_algorithm", None)) is not None:
        options["ssl_check_hostname"] = str(algorithm).strip("\"'").lower() not in ("", "none")
    if given.get("ssl_cafile") == "probe":  # librdkafka's word for the system's authorities
        del given["ssl_cafile"]
    return options | {name: v for name, v in given.items() if name not in _WITHOUT_EFFECT}


def typed(name: str, value: object) -> Any:
    """An option's value as its type. No message here repeats the value."""
    if name in FIXED:
        raise UsageError(f"the client option {shown(name)} cannot be set: {FIXED[name]}")
    if name not in TYPES:
        near = difflib.get_close_matches(name, [*TYPES, *_ALIASES, *_TRANSLATED], n=1)
        hint = f"did you mean {shown(near[0])}?" if near else "see docs/kafka.md"
        raise UsageError(f"there is no Kafka client option {shown(name)}; {hint}")
    text = str(value)
    if TYPES[name] is bool:
        if text.lower() not in ("true", "false"):
            raise UsageError(f"the client option {shown(name)} takes true or false")
        return text.lower() == "true"
    if TYPES[name] is int:
        if not text.isdecimal():
            raise UsageError(f"the client option {shown(name)} takes a whole number")
        return int(text)
    return text
