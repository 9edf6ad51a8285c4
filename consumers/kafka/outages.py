"""What is failing now: logged once as it starts and ends, and shown in metrics and readiness."""

import logging
from collections.abc import Callable, Hashable

from consumers import metrics
from streamsketch.errors import UnavailableError

logger = logging.getLogger(__name__)

BROKER, STORE, GROUP = "the broker", "the store", "the consumer group"

_FIRST_DELAY_SECONDS = 0.25
_LONGEST_DELAY_SECONDS = 5.0
_REMINDER_SECONDS = 60.0


class Outages:
    """A subject is one of those above, or a partition whose events cannot be applied for now."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._delays: dict[Hashable, float] = {}
        self._warned_at: dict[Hashable, float] = {}

    def __contains__(self, subject: Hashable) -> bool:
        return subject in self._delays

    def failed(self, subject: Hashable, error: UnavailableError) -> float:
        """Return how many seconds to wait before the next attempt."""
        now = self._clock()
        if subject not in self or now >= self._warned_at[subject] + _REMINDER_SECONDS:
            self._warned_at[subject] = now
            logger.warning("%s; retrying", error)
        doubled = 2 * self._delays.get(subject, 0)
        self._delays[subject] = min(doubled or _FIRST_DELAY_SECONDS, _LONGEST_DELAY_SECONDS)
        self._publish()
        return self._delays[subject]

    def worked(self, subject: Hashable) -> None:
        if subject in self:
            logger.warning("%s is working again", subject)
        self.forget(subject)

    def forget(self, subject: Hashable) -> None:
        self._delays.pop(subject, None)
        self._warned_at.pop(subject, None)
        self._publish()

    def _publish(self) -> None:
        metrics.set_broker_up(BROKER not in self)
        metrics.set_store_up(STORE not in self)
        metrics.set_ready(self._delays.keys() <= {BROKER, STORE})
