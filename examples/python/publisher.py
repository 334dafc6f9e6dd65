"""Publishes ten orders. The client batches them, and after a failure it reconnects and resends without duplicates."""

import asyncio

import waybill

from gen.order_pb2 import Order


async def main() -> None:
    async with waybill.connect() as connection, connection.client(group="checkouts") as checkout:
        for number in range(1, 11):
            order = Order(id=number, customer=f"customer-{number % 3}", total=19.5)
            await checkout.room()
            checkout.publish("Store::Order", order, ordering_key=order.customer)
    # The end of the block has waited for every confirmation, and would have raised a failure.
    print("published")


asyncio.run(main())
