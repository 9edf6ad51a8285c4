"""Opens kafka-python's consumers, producers and admin clients, and translates their errors."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from kafka import errors

from consumers.kafka.client.private import lend_codecs
from consumers.kafka.client.receiving import receive_in_place
from consumers.kafka.client.repairs import repair_connections
from consumers.kafka.log import BROKER_DOWN
from streamsketch.errors import StreamsketchError, UnavailableError, UsageError

logger = logging.getLogger(__name__)

_DEFAULTS = {
    "client_id": "streamsketch",
    "bootstrap_timeout_ms": 10_000,
    "reconnect_backoff_max_ms": 2_000,
    "metadata_max_age_ms": 5_000,  # how soon restarted brokers and added partitions are found
}
_SECRETS = ("sasl_plain_password", "ssl_password", "proxy_url")
_REFUSALS = (
    errors.AuthorizationError,
    errors.FencedInstanceIdError,
    errors.IncompatibleBrokerVersion,
    errors.InvalidGroupIdError,
    errors.InvalidSessionTimeoutError,
    errors.GroupMaxSizeReachedError,
    errors.UnsupportedVersionError,
)


class _ClientLog(logging.Handler):
    """Passes on the client's log without secrets, and keeps the cause that its exceptions lack."""

    def __init__(self) -> None:
        super().__init__()
        self.secrets: set[str] = set()
        self.cause = ""

    def redacted(self, text: str) -> str:
        for secret in self.secrets:
            text = text.replace(secret, "***")
        return text

    def emit(self, record: logging.LogRecord) -> None:
        logger.info("kafka-python: %s", self.redacted(record.getMessage()))
        if str(record.msg).startswith("Bootstrap connection") and isinstance(record.args, tuple):
            self.cause = max(self.redacted(str(record.args[1])), self.cause, key=_informativeness)


def _informativeness(cause: str) -> tuple[bool, ...]:
    """Rank a failure's cause: a refused login above a hang-up, and that above a timeout."""
    refused = any(word in cause for word in ("Sasl", "[SSL", "gave no token"))
    return bool(cause), refused, not any(word in cause for word in ("Timeout", "TimedOut"))


_client_log = _ClientLog()


class Connection:
    """How to reach one cluster. `options` come from `client_options`."""

    def __init__(self, bootstrap_servers: str, options: Mapping[str, Any] | None = None) -> None:
        self.servers = [_address(server.strip()) for server in bootstrap_servers.split(",")]
        self.options = dict(options or {})
        _client_log.secrets.update(filter(None, map(self.options.get, _SECRETS)))
        client_logger = logging.getLogger("kafka")
        client_logger.setLevel(logging.WARNING)  # below this it logs passwords and whole requests
        client_logger.propagate = False
        client_logger.addHandler(_client_log)
        lend_codecs()
        receive_in_place()

    def __str__(self) -> str:
        return ",".join(self.servers)

    def open(self, client: Any, **defaults: Any) -> Any:
        """A consumer, producer or admin client, with those of the options that it knows."""
        known = {name: v for name, v in self.options.items() if name in client.DEFAULT_CONFIG}
        _client_log.cause = ""
        try:
            opened = client(bootstrap_servers=self.servers, **{**_DEFAULTS, **defaults, **known})
        except (errors.KafkaConfigurationError, ValueError) as error:
            reason = _client_log.redacted(str(error))
            raise UsageError(f"the Kafka client refuses its options: {reason}") from None
        except errors.KafkaError as error:
            cause = _client_log.cause or _client_log.redacted(str(error))
            raise UnavailableError(
                f"cannot connect to Kafka at {self} ({cause}); {self._remedy(cause)}",
                code=BROKER_DOWN,
            ) from None
        repair_connections(opened)
        return opened

    @contextmanager
    def failures(self, doing: str) -> Iterator[None]:
        """`UnavailableError` for what may pass; `StreamsketchError` for what the broker refuses."""
        try:
            yield
        except errors.KafkaError as error:
            cause = _client_log.redacted(str(error))
            if isinstance(error, _REFUSALS):
                raise refusal(doing, cause) from None
            if isinstance(error, errors.NodeNotReadyError):
                cause = "the broker for it is not reachable"
            raise UnavailableError(
                f"cannot {doing} on Kafka at {self} ({cause})", code=BROKER_DOWN
            ) from None

    def _remedy(self, cause: str) -> str:
        if "Sasl" in cause or "gave no token" in cause:
            return "check sasl.mechanism and the credentials"
        if "CERTIFICATE_VERIFY" in cause:
            return "give the broker's certificate authority with -X ssl.ca.location=FILE"
        protocol = self.options.get("security_protocol", "PLAINTEXT")
        certificate = ", and any client certificate," if "SSL" in protocol else ""
        return (
            "check --bootstrap-servers, that the broker is running, and that "
            f"-X security.protocol (now {protocol}){certificate} is what its listener expects"
        )


def refusal(doing: str, cause: str) -> StreamsketchError:
    return StreamsketchError(
        f"Kafka refused to {doing} ({cause}); check the client options, and the access rights "
        "listed in docs/kafka.md",
        code="broker_refused",
    )


def _address(server: str) -> str:
    address = server.rpartition("://")[2]
    host, colon, port = address.rpartition(":")
    has_port = colon and not address.endswith("]")
    bad_port = has_port and not (host and port.isdecimal() and 0 < int(port) < 65536)
    if not address or "@" in address or bad_port:
        raise UsageError(
            "--bootstrap-servers takes HOST:PORT, or several with commas between; "
            "credentials go in -X options"
        )
    return address
