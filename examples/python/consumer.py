"""Prints the orders in a client's queue as they come. What is not acknowledged when a stream breaks comes again."""

import argparse
from queue import SimpleQueue

import grpc
from waybill.v1.event_service_pb2 import ConsumeRequest
from waybill.v1.event_service_pb2_grpc import EventServiceStub

import connection
from gen.order_pb2 import Order

PREFETCH = 1000  # The most events that the server sends ahead of the acknowledgements.


def consume(channel: grpc.Channel, client_id: str) -> None:
    requests: SimpleQueue[ConsumeRequest | None] = SimpleQueue()
    requests.put(ConsumeRequest(client_id=client_id, credit=PREFETCH))
    try:
        for response in EventServiceStub(channel).Consume(iter(requests.get, None)):
            for queued in response.events:
                order = Order.FromString(queued.event.payload)
                print(f"order {order.id} from {order.customer}", flush=True)
            if response.events:  # Some responses only confirm.
                last = response.events[-1].receipt
                requests.put(ConsumeRequest(acknowledge_through=last, credit=len(response.events)))
    finally:
        requests.put(None)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--client", default="warehouse", help="the client whose queue to read")
    client_id = parser.parse_args().client
    connection.run(lambda channel: consume(channel, client_id))
