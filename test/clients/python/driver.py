"""Turns JSON lines into calls of the Python client. ../README.md has the protocol."""

import asyncio
import itertools
import json
import os
import sys
import threading

import waybill
from google.protobuf import json_format
from waybill.v1.client_service_pb2 import GetClientRequest
from waybill.v1.client_service_pb2_grpc import ClientServiceStub
from waybill.v1.monitor_service_pb2 import GapReason

from gen.order_pb2 import Order

connections, clients = {}, {}
stops = {}  # For each running handle or watch, the event that stops it.
calls = {}  # For each waiting handler, the future of its finish command.
call_numbers = itertools.count(1)


def send(command, **line):
    print(json.dumps({"id": command["id"], **line}, default=str), flush=True)


def error_json(error):
    if isinstance(error, waybill.WaybillError):
        return {"reason": error.reason, "message": error.message, "metadata": error.metadata}
    return {"reason": "INTERNAL", "message": repr(error), "metadata": {}}


def given(command, **names):
    """The options that a command has, by the client's names. A span is in milliseconds there."""
    found = {name: command[key] for name, key in names.items() if key in command}
    return {name: value / 1000 if names[name].endswith("Ms") else value for name, value in found.items()}


def call_with(function, event, **more):
    body = json_format.ParseDict(event["fields"], Order()) if event.get("typed") else event["fields"]
    options = given(
        event,
        ordering_key="key",
        headers="headers",
        priority="priority",
        delay="delayMs",
        idempotency_key="idempotencyKey",
    )
    return function(event["type"], body, **options, **more)


def event_json(event, typed=False):
    return {
        "type": event.type,
        "fields": json_format.MessageToDict(event.decode(Order)) if typed else event.fields,
        "key": event.ordering_key,
        "headers": event.headers,
        "eventId": event.id,
        "redeliveryCount": event.redelivery_count,
    }


async def open_client(command, _):
    credentials = given(command, token_file="tokenFile", user="user", password="password", ca="caFile")
    connection = waybill.connect(command.get("server"), **credentials)
    options = given(command, group="group", shared="shared", retry_for="retryForMs")
    subscriptions = [waybill.Subscription(**one) for one in command.get("subscriptions", [])]
    try:
        client = await connection.client(command.get("clientId", ""), subscriptions=subscriptions, **options).open()
    except waybill.WaybillError:
        await connection.close()
        raise
    connections[command["id"]], clients[command["id"]] = connection, client
    return {"clientId": client.id}


async def close(command, _):
    await connections[command["client"]].close()


async def publish(command, client):
    async def result_of(sent):
        try:
            if isinstance(sent, Exception):
                raise sent
            published = await sent
            return {"outcome": published.outcome, "eventId": published.event_id}
        except waybill.WaybillError as error:
            return {"error": error_json(error)}

    sent = []
    for event in command["events"]:
        try:
            sent.append(call_with(client.publish, event))
        except waybill.WaybillError as error:
            sent.append(error)
    return {"results": await asyncio.gather(*map(result_of, sent))}


async def act(order, client, event):
    match order["action"]:
        case "deadLetter":
            await event.dead_letter(order["message"])
        case "reply":
            await call_with(event.reply, order["event"])
        case "transact" | "prepare":
            async with client.transaction() as transaction:
                transaction.ack(event)
                for outgoing in order["events"]:
                    call_with(transaction.publish, outgoing)
                if order["action"] == "prepare":
                    await transaction.prepare(order["externalId"])


async def handle(command, client):
    async def handler(event):
        number = next(call_numbers)
        calls[number] = ordered = asyncio.Future()
        send(command, note={"call": number, "event": event_json(event, command.get("typed"))})
        order, done = await ordered
        try:
            await act(order, client, event)
        except Exception as error:
            done.set_exception(error)
            raise
        done.set_result(None)
        if order["action"] == "throw":
            raise RuntimeError(order["message"])

    stops[command["id"]] = stopped = asyncio.Event()
    await client.handle(handler, concurrency=command["concurrency"], stop=stopped, on_error=lambda *_: None)


async def finish(command, _):
    done = asyncio.Future()
    calls.pop(command["call"]).set_result((command, done))
    await done


async def stop(command, _):
    stops[command["command"]].set()


async def request(command, client):
    return {"event": event_json(await call_with(client.request, command["event"], timeout=command["timeoutMs"] / 1000))}


async def recover(command, client):
    found = await client.recover(command["externalId"])
    for prepared in found:
        await (prepared.commit() if command["decision"] == "commit" else prepared.abort())
    return {"found": len(found)}


async def watch(command, _):
    async def follow():
        connection = connections[command["client"]]
        async with connection.watch_traces() if command["stream"] == "traces" else connection.watch_activity() as feed:
            async for entry in feed:
                is_gap = isinstance(entry, waybill.Gap)
                send(command, note={"gap": GapReason.Name(entry.reason)} if is_gap else {"number": entry.number})

    stops[command["id"]] = stopped = asyncio.Event()
    tasks = [asyncio.create_task(follow()), asyncio.create_task(stopped.wait())]
    done, pending = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in pending:
        task.cancel()
    done.pop().result()


async def get_client(command, _):
    stub = ClientServiceStub(connections[command["client"]].channel)
    return {"group": (await stub.GetClient(GetClientRequest(client_id=command["clientId"]))).client.group}


async def flood(command, client):
    keys = command["keys"]
    for number in range(1, command["count"] + 1):
        customer = f"customer-{number % keys}"
        await client.room()
        client.publish("Store::Order", Order(id=number, customer=customer, total=number), ordering_key=customer)
    await client.flush()


async def drain(command, client):
    left, stopped = command["count"], asyncio.Event()

    async def handler(event):
        nonlocal left
        event.decode(Order)
        left -= 1
        if left == 0:
            stopped.set()

    await client.handle(handler, concurrency=command["concurrency"], stop=stopped)


OPERATIONS = {
    "open": open_client,
    "getClient": get_client,
    **{f.__name__: f for f in (close, publish, handle, finish, stop, request, recover, watch, flood, drain)},
}


async def run(command):
    try:
        send(command, result=await OPERATIONS[command["op"]](command, clients.get(command.get("client"))) or {})
    except Exception as error:
        send(command, error=error_json(error))


def read(loop):
    for line in sys.stdin.buffer:
        asyncio.run_coroutine_threadsafe(run(json.loads(line)), loop)
    os._exit(0)


async def main():
    threading.Thread(target=read, args=[asyncio.get_running_loop()], daemon=True).start()
    await asyncio.Event().wait()


asyncio.run(main())
