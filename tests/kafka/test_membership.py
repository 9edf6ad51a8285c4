"""Group members that poll at awkward moments still end up with every partition between them."""

import time
from contextlib import ExitStack, closing

from consumers.kafka.client.connection import Connection
from consumers.kafka.client.member import GroupMember
from consumers.kafka.log import Assigned, Lost, Revoked
from tests.support.broker import wait_until

QUICK = {"session_timeout_ms": 6000, "heartbeat_interval_ms": 200, "metadata_max_age_ms": 200}


class Holder:
    def __init__(self, stack, broker, topic, **options):
        member = GroupMember(Connection(broker.address, QUICK | options), [topic], topic, "job")
        self.member = stack.enter_context(closing(member))
        self.held = set()

    def poll(self):
        for change in self.member.poll(0):
            if isinstance(change, Assigned):
                self.held.add(change.partition.number)
            elif isinstance(change, Revoked | Lost):
                self.held.remove(change.partition.number)
        return self.held


def share(holders, partitions):
    """Polls in turn, so each join ends while its member is between two polls."""

    def even():
        shares = [holder.poll() for holder in holders]
        whole = sorted(number for held in shares for number in held) == list(range(partitions))
        return whole and len({len(held) for held in shares}) == 1

    wait_until(even, f"{partitions} partitions to be shared")


def test_added_partitions_are_shared_out(broker):
    topic = broker.topic(partitions=2)
    with ExitStack() as stack:
        holders = [Holder(stack, broker, topic) for _ in range(2)]
        share(holders, 2)
        broker.add_partitions(topic, 4)
        share(holders, 4)


def test_partitions_that_a_returning_member_has_lost_are_not_left_unread(broker):
    topic = broker.topic(partitions=4)
    with ExitStack() as stack, broker.admin() as admin:
        silent = Holder(stack, broker, topic, max_poll_interval_ms=6000)
        share([silent], 4)

        def members():
            time.sleep(0.2)
            return admin.describe_groups([topic])[topic]["members"]

        wait_until(lambda: not members(), "the silent member to leave")
        share([Holder(stack, broker, topic), silent], 4)
