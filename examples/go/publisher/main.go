// Publishes orders on a stream. After a failure it resends what was not confirmed, and the Broker drops any repeats.
package main

import (
	"context"
	"crypto/rand"
	"flag"
	"fmt"
	"io"
	"log"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"waybill/examples/go/connection"
	"waybill/examples/go/gen/store"
	pb "waybill/gen/go/waybill/v1"
)

const (
	batchSize = 100
	window    = 1000 // The most events that are sent and not yet confirmed.
)

type publisher struct {
	id               string
	confirmed, total int
}

func main() {
	total := flag.Int("count", 10, "how many orders to publish")
	flag.Parse()
	p := &publisher{id: "checkout-" + rand.Text(), total: *total}
	connection.Run(p.publish)
	fmt.Println("published", p.confirmed)
}

func (p *publisher) publish(ctx context.Context, conn *grpc.ClientConn) error {
	stream, err := pb.NewEventServiceClient(conn).PublishStream(ctx)
	if err != nil {
		return err
	}
	// Send reports only io.EOF when the stream has ended. The cause comes from Recv.
	if err := stream.Send(&pb.PublishStreamRequest{ClientId: p.id, Group: "checkouts", ProducerId: p.id}); err != nil && err != io.EOF {
		return err
	}
	for sent := p.confirmed; p.confirmed < p.total; {
		for sent < p.total && sent-p.confirmed < window {
			request := &pb.PublishStreamRequest{FirstSequence: uint64(sent + 1)}
			for range min(batchSize, p.total-sent) {
				sent++
				request.Events = append(request.Events, order(sent))
			}
			if err := stream.Send(request); err != nil && err != io.EOF {
				return err
			}
		}
		response, err := stream.Recv()
		if err != nil {
			return err
		}
		if refusals := response.GetResult().GetRefusals(); len(refusals) > 0 {
			log.Fatalf("%s: %s", refusals[0].Reason, refusals[0].Message)
		}
		p.confirmed += len(response.GetResult().GetOutcomes())
	}
	return stream.CloseSend()
}

func order(id int) *pb.Event {
	payload, err := proto.Marshal(&store.Order{
		Id:       proto.Int64(int64(id)),
		Customer: proto.String("Go & Co"),
		Total:    proto.Float64(19.5),
		Placed:   timestamppb.Now(),
	})
	if err != nil {
		log.Fatal(err)
	}
	return &pb.Event{Type: "Store::Order", Body: &pb.Event_Payload{Payload: payload}}
}
