"""Python's part in the interop suite. ../languages.ts says what each command does."""

import os
import sys

import grpc
from everything_pb2 import Everything
from google.protobuf import json_format
from google.rpc.error_details_pb2 import ErrorInfo
from grpc_status import rpc_status
from waybill.v1.client_pb2 import Client, Subscription
from waybill.v1.client_service_pb2 import CreateClientRequest, GetClientRequest, SubscribeRequest
from waybill.v1.client_service_pb2_grpc import ClientServiceStub
from waybill.v1.event_pb2 import Event
from waybill.v1.event_service_pb2 import PublishRequest, ReceiveRequest
from waybill.v1.event_service_pb2_grpc import EventServiceStub

TYPE = "Interop::Everything"


def admin(channel, client_id):
    clients = ClientServiceStub(channel)
    request = CreateClientRequest(client=Client(id=client_id, group="interop"))
    clients.CreateClient(request)
    clients.Subscribe(SubscribeRequest(client_id=client_id, subscriptions=[Subscription(type=TYPE)]))
    print(clients.GetClient(GetClientRequest(client_id=client_id)).client.subscriptions[0].type)
    try:
        clients.CreateClient(request)
    except grpc.RpcError as error:
        print(ErrorInfo.FromString(rpc_status.from_call(error).details[0].value).reason)


def publish(channel, client_id):
    messages = (json_format.Parse(line, Everything()) for line in sys.stdin.buffer)
    events = [Event(type=TYPE, payload=message.SerializeToString()) for message in messages]
    EventServiceStub(channel).Publish(PublishRequest(client_id=client_id, events=events))


def receive(channel, client_id):
    request = ReceiveRequest(client_id=client_id, max_events=100, acknowledge=True)
    while events := EventServiceStub(channel).Receive(request).events:
        for queued in events:
            print(json_format.MessageToJson(Everything.FromString(queued.event.payload), indent=None))


OPTIONS = [("grpc.max_receive_message_length", -1)]

with grpc.insecure_channel(os.environ["WAYBILL_SERVER"], OPTIONS) as channel:
    {"admin": admin, "publish": publish, "receive": receive}[sys.argv[1]](channel, sys.argv[2])
