"""The options of `consume` that concern Kafka and the schema registry, and their TOML tables."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from consumers.settings.groups import option


@dataclass(frozen=True, kw_only=True, repr=False)
class ClientOptions:
    """How to reach a cluster and its schema registry. Each wins over the TOML file."""

    bootstrap_servers: Annotated[
        str | None, option("bootstrap-servers", "HOST:PORT", "Brokers, with commas between.")
    ] = None
    client_properties: Annotated[
        Path | None,
        typer.Option(
            "--client-properties",
            envvar="STREAMSKETCH_CLIENT_PROPERTIES",
            metavar="FILE",
            help="A Java or librdkafka properties file that says how to connect.",
        ),
    ] = None
    schema_registry: Annotated[
        str | None, option("schema-registry", "URL", "The registry of Avro and Protobuf schemas.")
    ] = None
    client_options: Annotated[
        list[str] | None,
        typer.Option(
            "-X",
            metavar="OPTION=VALUE",
            help="A Kafka client option; may be repeated. Or set STREAMSKETCH_KAFKA_<OPTION>.",
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class KafkaOptions:
    """What to consume, and how. Each wins over the TOML file."""

    topic: Annotated[
        list[str] | None,
        option("topic", "TOPIC", "A topic to read; may be repeated.", repeated=True),
    ] = None
    topic_pattern: Annotated[
        list[str] | None,
        option(
            "topic-pattern",
            "REGEX",
            "Read every topic whose whole name matches, those made later too; may be repeated.",
            repeated=True,
        ),
    ] = None
    group: Annotated[
        str | None,
        option("group", "NAME", "The consumer group. Default: one for these columns and store."),
    ] = None
    until_end: Annotated[
        bool, option("until-end", None, "Exit once all that the topics hold now is stored.")
    ] = False
    snapshot_interval: Annotated[
        str | None, option("snapshot-interval", "DURATION", "Time between snapshots. Default 10s.")
    ] = None
    start_from: Annotated[
        str | None,
        option(
            "start-from",
            "PLACE",
            "Where a new column begins: an offset, 0=120,1=98 by partition, or an ISO time.",
        ),
    ] = None
    allow_gap: Annotated[
        bool, option("allow-gap", None, "Go on past lost records, and mark every answer so.")
    ] = False
    dead_letter_topic: Annotated[
        str | None, option("dead-letter-topic", "TOPIC", "Send each rejected event here.")
    ] = None


class KafkaTable(msgspec.Struct, forbid_unknown_fields=True):
    """`[kafka]`"""

    bootstrap_servers: str | list[str] | None = None
    client_properties: str | None = None
    group: str | None = None
    snapshot_interval: str | None = None
    dead_letter_topic: str | None = None
    options: dict[str, object] = {}


class RegistryTable(msgspec.Struct, forbid_unknown_fields=True):
    """`[registry]`"""

    url: str | None = None
    user_info: str | None = None
    token: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None


class TopicTable(msgspec.Struct, forbid_unknown_fields=True):
    """What a `[[source]]` with a topic may hold beside its format and columns."""

    start_from: str | int | None = None
