"""Sends made-up events to Kafka until stopped: shop.py HOST:PORT ORDERS_TOPIC PAYMENTS_TOPIC"""

import json
import random
import sys
import time
import uuid

from kafka import KafkaProducer

ORDERS_PER_SECOND = 200
PAID_SHARE = 0.9
FAULTY_SHARE = 0.002


def order() -> dict[str, object]:
    return {
        "order_id": str(uuid.uuid4()),
        "customer": f"customer-{int(random.paretovariate(0.2)) % 100_000}",
        "country": random.choice(["DE", "FR", "JP", "US"]),
        "amount": round(random.lognormvariate(3.5, 0.8), 2),
    }


def main(bootstrap_servers: str, orders: str, payments: str) -> None:
    producer = KafkaProducer(bootstrap_servers=bootstrap_servers, linger_ms=100)
    while True:
        for _ in range(ORDERS_PER_SECOND):
            event = order()
            producer.send(orders, json.dumps(event).encode())
            if random.random() < FAULTY_SHARE:
                event["amount"] = "unknown"
            if random.random() < PAID_SHARE:
                producer.send(payments, json.dumps(event).encode())
        time.sleep(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
