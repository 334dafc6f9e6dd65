// Prints a Broker's traces or its activity as lines of JSON. After a failure it resumes, and says if it missed any.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"waybill/examples/go/connection"
	pb "waybill/gen/go/waybill/v1"
)

// The number to resume from. Zero starts with what happens next.
var next uint64

func main() {
	stream := flag.String("stream", "traces", "traces or activity")
	flag.Parse()
	switch *stream {
	case "traces":
		connection.Run(watchTraces)
	case "activity":
		connection.Run(watchActivity)
	default:
		log.Fatal("-stream must be traces or activity")
	}
}

func watchTraces(ctx context.Context, conn *grpc.ClientConn) error {
	stream, err := pb.NewMonitorServiceClient(conn).WatchTraces(ctx, &pb.WatchTracesRequest{FromNumber: next})
	if err != nil {
		return err
	}
	for {
		response, err := stream.Recv()
		if err != nil {
			return err
		}
		show(response.Gap, response.Traces, response.NextNumber)
	}
}

func watchActivity(ctx context.Context, conn *grpc.ClientConn) error {
	stream, err := pb.NewMonitorServiceClient(conn).WatchActivity(ctx, &pb.WatchActivityRequest{FromNumber: next})
	if err != nil {
		return err
	}
	for {
		response, err := stream.Recv()
		if err != nil {
			return err
		}
		show(response.Gap, response.Activities, response.NextNumber)
	}
}

func show[Entry proto.Message](gap *pb.Gap, entries []Entry, nextNumber uint64) {
	if next == 0 {
		log.Print("watching")
	}
	if gap != nil {
		log.Print("missed some: ", gap.Reason)
	}
	for _, entry := range entries {
		fmt.Println(protojson.MarshalOptions{}.Format(entry))
	}
	next = nextNumber
}
