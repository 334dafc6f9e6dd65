// Go's part in the interop suite. ../languages.ts says what each command does.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"strings"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	pb "waybill/gen/go/waybill/v1"
	"waybill/test/interop/gen/interop"
)

const eventType = "Interop::Everything"

func main() {
	commands := map[string]func(context.Context, *grpc.ClientConn, string){"admin": admin, "publish": publish, "receive": receive}
	conn := must(grpc.NewClient(os.Getenv("WAYBILL_SERVER"),
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(64<<20))))
	commands[os.Args[1]](context.Background(), conn, os.Args[2])
}

func admin(ctx context.Context, conn *grpc.ClientConn, id string) {
	clients := pb.NewClientServiceClient(conn)
	request := &pb.CreateClientRequest{Client: &pb.Client{Id: id, Group: "interop"}}
	must(clients.CreateClient(ctx, request))
	must(clients.Subscribe(ctx, &pb.SubscribeRequest{ClientId: id, Subscriptions: []*pb.Subscription{{Type: eventType}}}))
	fmt.Println(must(clients.GetClient(ctx, &pb.GetClientRequest{ClientId: id})).Client.Subscriptions[0].Type)
	_, err := clients.CreateClient(ctx, request)
	fmt.Println(status.Convert(err).Details()[0].(*errdetails.ErrorInfo).Reason)
}

func publish(ctx context.Context, conn *grpc.ClientConn, id string) {
	request := &pb.PublishRequest{ClientId: id}
	for line := range strings.Lines(string(must(io.ReadAll(os.Stdin)))) {
		var message interop.Everything
		if err := protojson.Unmarshal([]byte(line), &message); err != nil {
			log.Fatal(err)
		}
		body := &pb.Event_Payload{Payload: must(proto.Marshal(&message))}
		request.Events = append(request.Events, &pb.Event{Type: eventType, Body: body})
	}
	must(pb.NewEventServiceClient(conn).Publish(ctx, request))
}

func receive(ctx context.Context, conn *grpc.ClientConn, id string) {
	request := &pb.ReceiveRequest{ClientId: id, MaxEvents: 100, Acknowledge: true}
	for {
		events := must(pb.NewEventServiceClient(conn).Receive(ctx, request)).Events
		if len(events) == 0 {
			return
		}
		for _, queued := range events {
			var message interop.Everything
			if err := proto.Unmarshal(queued.Event.GetPayload(), &message); err != nil {
				log.Fatal(err)
			}
			fmt.Println(string(must(protojson.Marshal(&message))))
		}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
