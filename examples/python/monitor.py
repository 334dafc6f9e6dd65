"""Prints a Broker's traces or its activity as lines of JSON. After a failure it resumes, and says if it missed any."""

import argparse
import sys
from collections.abc import Iterable

import grpc
from google.protobuf.json_format import MessageToJson
from google.protobuf.message import Message
from waybill.v1.monitor_service_pb2 import (
    GapReason,
    WatchActivityRequest,
    WatchActivityResponse,
    WatchTracesRequest,
    WatchTracesResponse,
)
from waybill.v1.monitor_service_pb2_grpc import MonitorServiceStub

import connection


class Monitor:
    def __init__(self) -> None:
        self.next = 0  # The number to resume from. Zero starts with what happens next.

    def watch_traces(self, channel: grpc.Channel) -> None:
        for response in MonitorServiceStub(channel).WatchTraces(WatchTracesRequest(from_number=self.next)):
            self.show(response, response.traces)

    def watch_activity(self, channel: grpc.Channel) -> None:
        for response in MonitorServiceStub(channel).WatchActivity(WatchActivityRequest(from_number=self.next)):
            self.show(response, response.activities)

    def show(self, response: WatchTracesResponse | WatchActivityResponse, entries: Iterable[Message]) -> None:
        if self.next == 0:
            print("watching", file=sys.stderr)
        if response.HasField("gap"):
            print("missed some:", GapReason.Name(response.gap.reason), file=sys.stderr)
        for entry in entries:
            print(MessageToJson(entry, indent=None), flush=True)
        self.next = response.next_number


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stream", choices=["traces", "activity"], default="traces")
    monitor = Monitor()
    connection.run(monitor.watch_traces if parser.parse_args().stream == "traces" else monitor.watch_activity)
