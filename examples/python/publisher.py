"""Publishes orders on a stream. After a failure it resends what was not confirmed, and the Broker drops any repeats."""

import argparse
import sys
import uuid
from queue import SimpleQueue

import grpc
from waybill.v1.event_pb2 import Event
from waybill.v1.event_service_pb2 import PublishStreamRequest
from waybill.v1.event_service_pb2_grpc import EventServiceStub

import connection
from gen.order_pb2 import Order

BATCH_SIZE = 100
WINDOW = 1000  # The most events that are sent and not yet confirmed.


def order(number: int) -> Event:
    message = Order(id=number, customer="Python & Co", total=19.5)
    message.placed.GetCurrentTime()
    return Event(type="Store::Order", payload=message.SerializeToString())


class Publisher:
    def __init__(self, total: int) -> None:
        self.id = f"checkout-{uuid.uuid4()}"
        self.total = total
        self.confirmed = 0

    def publish(self, channel: grpc.Channel) -> None:
        requests: SimpleQueue[PublishStreamRequest | None] = SimpleQueue()
        responses = EventServiceStub(channel).PublishStream(iter(requests.get, None))
        try:
            requests.put(PublishStreamRequest(client_id=self.id, group="checkouts", producer_id=self.id))
            sent = self.confirmed
            while self.confirmed < self.total:
                while sent < self.total and sent - self.confirmed < WINDOW:
                    numbers = range(sent + 1, min(sent + BATCH_SIZE, self.total) + 1)
                    requests.put(PublishStreamRequest(first_sequence=numbers[0], events=map(order, numbers)))
                    sent = numbers[-1]
                result = next(responses).result
                if result.refusals:
                    sys.exit(f"{result.refusals[0].reason}: {result.refusals[0].message}")
                self.confirmed += len(result.outcomes)
        finally:
            requests.put(None)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10, help="how many orders to publish")
    publisher = Publisher(parser.parse_args().count)
    connection.run(publisher.publish)
    print("published", publisher.confirmed)
