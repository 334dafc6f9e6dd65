// The benchmark's one-consumer workload on the generated Go stubs. It prints the events a second.
package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/hex"
	"flag"
	"fmt"
	"log"
	"runtime/debug"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	pb "waybill/gen/go/waybill/v1"
)

// The window is sent as this many batches, so that one is on its way while another is being synced.
const batchesInFlight = 2

var (
	server    = flag.String("server", "", "HOST:PORT")
	group     = flag.String("group", "", "the publisher's group")
	eventType = flag.String("type", "", "the event type")
	clientID  = flag.String("client", "", "a subscribed client")
	eventHex  = flag.String("event", "", "the first event, which starts with its id")
	window    = flag.Int("window", 1000, "the most events unconfirmed, and fetched ahead")
	duration  = flag.Duration("for", time.Second, "how long to publish")
)

func main() {
	flag.Parse()
	// So little stays alive that Go would collect every 4 MB, which is every few batches.
	debug.SetGCPercent(800)
	first := must(hex.DecodeString(*eventHex))
	ctx, cancel := context.WithTimeout(context.Background(), *duration+time.Minute)
	defer cancel()

	consumer := must(dial().Consume(ctx))
	check(consumer.Send(&pb.ConsumeRequest{ClientId: *clientID, Credit: uint32(*window)}))
	must(consumer.Recv())
	publisher := must(dial().PublishStream(ctx))

	start := time.Now()
	// Each batch is announced before it is sent, so the consumer knows when the last event has come.
	announced := make(chan int, 1<<20)
	go publish(publisher, first, announced)
	count := consume(consumer, first, announced)
	fmt.Println(float64(count) / time.Since(start).Seconds())
}

func publish(stream pb.EventService_PublishStreamClient, first []byte, announced chan<- int) {
	size, unconfirmed := *window/batchesInFlight, 0
	firstID := idOf(first)
	confirm := func() {
		if refusals := must(stream.Recv()).GetResult().GetRefusals(); len(refusals) > 0 {
			log.Fatal(refusals[0].Message)
		}
		unconfirmed--
	}
	for sent, end := 0, time.Now().Add(*duration); sent == 0 || time.Now().Before(end); sent += size {
		request := &pb.PublishStreamRequest{FirstSequence: uint64(sent + 1)}
		if sent == 0 {
			request.Group, request.ProducerId = *group, *clientID
		}
		for serial := sent; serial < sent+size; serial++ {
			payload := bytes.Clone(first)
			binary.PutUvarint(payload[1:], firstID+uint64(serial))
			request.Events = append(request.Events, &pb.Event{Type: *eventType, Body: &pb.Event_Payload{Payload: payload}})
		}
		if unconfirmed == batchesInFlight {
			confirm()
		}
		announced <- size
		check(stream.Send(request))
		unconfirmed++
	}
	for unconfirmed > 0 {
		confirm()
	}
	close(announced)
}

// consume returns the number of events once each has come, in order, and its acknowledgement is confirmed.
func consume(stream pb.EventService_ConsumeClient, first []byte, announced <-chan int) int {
	firstID := idOf(first)
	due, received := 0, 0
	var requests, confirmed uint64 = 1, 1
	read := func() {
		response := must(stream.Recv())
		confirmed = max(confirmed, response.ConfirmedRequests)
		for _, queued := range response.Events {
			if payload := queued.Event.GetPayload(); len(payload) != len(first) || idOf(payload) != firstID+uint64(received) {
				log.Fatalf("another event arrived when event %d was due", received)
			}
			received++
		}
		if count := len(response.Events); count > 0 {
			check(stream.Send(&pb.ConsumeRequest{Credit: uint32(count), AcknowledgeThrough: response.Events[count-1].Receipt}))
			requests++
		}
	}
	for size := range announced {
		for due += size; received < due; {
			read()
		}
	}
	for confirmed < requests {
		read()
	}
	if received != due {
		log.Fatalf("%d events arrived, and %d were due", received, due)
	}
	return received
}

func idOf(payload []byte) uint64 {
	id, _ := binary.Uvarint(payload[1:])
	return id
}

func dial() pb.EventServiceClient {
	// Go's HTTP/2 window starts at 64 KiB and its buffers have 32, which is less than a batch. The SDK has this window too.
	const windowBytes, batchBytes = 8 << 20, 256 << 10
	return pb.NewEventServiceClient(must(grpc.NewClient(*server,
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithInitialWindowSize(windowBytes),
		grpc.WithInitialConnWindowSize(windowBytes),
		grpc.WithWriteBufferSize(batchBytes),
		grpc.WithReadBufferSize(batchBytes),
	)))
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
