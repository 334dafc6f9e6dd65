// Prints the orders in a client's queue as they come. What is not acknowledged when a stream breaks comes again.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"waybill/examples/go/connection"
	"waybill/examples/go/gen/store"
	pb "waybill/gen/go/waybill/v1"
)

// The most events that the server sends ahead of the acknowledgements.
const prefetch = 1000

var clientID = flag.String("client", "warehouse", "the client whose queue to read")

func main() {
	flag.Parse()
	connection.Run(consume)
}

func consume(ctx context.Context, conn *grpc.ClientConn) error {
	stream, err := pb.NewEventServiceClient(conn).Consume(ctx)
	if err != nil {
		return err
	}
	request := &pb.ConsumeRequest{ClientId: *clientID, Credit: prefetch}
	for {
		// Send reports only io.EOF when the stream has ended. The cause comes from Recv.
		if err := stream.Send(request); err != nil && err != io.EOF {
			return err
		}
		var events []*pb.QueuedEvent
		for len(events) == 0 { // Some responses only confirm.
			response, err := stream.Recv()
			if err != nil {
				return err
			}
			events = response.Events
		}
		for _, queued := range events {
			var order store.Order
			if err := proto.Unmarshal(queued.Event.GetPayload(), &order); err != nil {
				return err
			}
			fmt.Printf("order %d from %s\n", order.GetId(), order.GetCustomer())
		}
		request = &pb.ConsumeRequest{AcknowledgeThrough: events[len(events)-1].Receipt, Credit: uint32(len(events))}
	}
}
