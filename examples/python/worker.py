"""Handles ten orders at a time, and each customer's in order. Ctrl-C lets the running handlers finish."""

import asyncio

import waybill

from gen.order_pb2 import Order


async def pack(event: waybill.Event) -> None:
    order = event.decode(Order)
    print(f"order {order.id} from {order.customer}", flush=True)


async def main() -> None:
    async with (
        waybill.connect() as connection,
        connection.client("warehouse", group="warehouses", subscriptions=["Store::Order"]) as warehouse,
    ):
        await warehouse.handle(pack, concurrency=10)


asyncio.run(main())
