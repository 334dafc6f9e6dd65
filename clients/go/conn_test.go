package waybill_test

import (
	"context"
	"iter"
	"net"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	waybill "waybill/clients/go"
	pb "waybill/gen/go/waybill/v1"
)

var connTests = map[string]func(rig){
	"a stub's error has its reason and its status code": func(r rig) {
		_, err := pb.NewClientServiceClient(r.server.Conn).GetClient(r.ctx, &pb.GetClientRequest{ClientId: "nobody"})
		r.fails(err, "CLIENT_NOT_FOUND")
		r.equal(status.Code(err), codes.NotFound)
		r.fails(errOf(pb.NewClientServiceClient(r.server.Conn).GetClient(r.ctx, &pb.GetClientRequest{ClientId: "\xff"})), "INVALID_ARGUMENT")
	},

	"calls and streams go to the first address that answers, and to the target's Broker": func(r rig) {
		// This port takes connections and drops them.
		dead, err := net.Listen("tcp", "127.0.0.1:0")
		r.ok(err)
		defer dead.Close()
		go func() {
			for conn, err := dead.Accept(); err == nil; conn, err = dead.Accept() {
				conn.Close()
			}
		}()
		connect := func(target string) *waybill.Conn {
			conn, err := waybill.NewConn(waybill.WithServer(target), waybill.WithoutEnvironment())
			r.ok(err)
			r.Cleanup(func() { conn.Close() })
			return conn
		}
		r.fails(errOf(connect(dead.Addr().String()).Open(r.ctx, waybill.WithGroup("plain"))), "UNREACHABLE")
		target := "elsewhere@" + dead.Addr().String() + ", " + r.server.Address
		r.fails(errOf(connect(target).Open(r.ctx, waybill.WithGroup("plain"))), "BROKER_NOT_FOUND")
		var errs []string
		for _, err := range connect(target).WatchTraces(r.ctx, nil) {
			errs = append(errs, waybill.Reason(err))
		}
		r.equal(errs, []string{"BROKER_NOT_FOUND"})
		r.ok(errOf(pb.NewBrokerServiceClient(connect(target)).GetBroker(r.ctx, &pb.GetBrokerRequest{Broker: "default"})))
	},

	"what a server lacks is refused, and not sent": func(r rig) {
		asFirstRelease := func(ctx context.Context, method string, request, response any, conn *grpc.ClientConn, call grpc.UnaryInvoker, options ...grpc.CallOption) error {
			err := call(ctx, method, request, response, conn, options...)
			switch response := response.(type) {
			case *pb.OpenSessionResponse:
				response.Features = nil
			case *pb.GetServerResponse:
				response.Server.Features = nil
			}
			return err
		}
		client := r.open("plain", waybill.WithDialOptions(grpc.WithUnaryInterceptor(asFirstRelease)))
		for _, option := range []waybill.PublishOption{
			waybill.WithPriority(4), waybill.WithDelay(time.Second), waybill.WithDeliverTime(time.Now()),
			waybill.WithIdempotencyKey("k"), waybill.WithEnvelope(&pb.Envelope{IdempotencyKey: "k"}),
		} {
			r.fails(errOf(client.Publish(r.ctx, "Test::Job", fields{}, to(client), option).Wait(r.ctx)), "UNSUPPORTED")
			r.fails(client.Transact(r.ctx, func(tx *waybill.Tx) error {
				tx.Publish("Test::Job", fields{}, to(client), option)
				return nil
			}), "UNSUPPORTED")
		}
		free := &pb.EventType{Name: "Free", Fields: []*pb.Field{{Name: "free", Type: pb.FieldType_FIELD_TYPE_JSON}}}
		r.fails(errOf(pb.NewEventTypeServiceClient(client.Conn()).SetEventTypes(r.ctx, &pb.SetEventTypesRequest{EventTypes: []*pb.EventType{free}})), "UNSUPPORTED")
		r.fill(client, span(1, 1), waybill.WithKey("k"))
		r.equal(r.lengthOf(client), 1)
	},

	"a temporary client that was lost comes back with the subscriptions that it had by then": func(r rig) {
		var line cable
		states := make(chan waybill.State, 3)
		client := r.open("plain", line.option(), waybill.WithSubscription("Test::Job", "id = -1"),
			waybill.WithStateFunc(func(state waybill.State, _ error) { states <- state }))
		r.ok(client.Subscribe(r.ctx, "Test::Job", "id = -2"))
		r.ok(client.Unsubscribe(r.ctx, "Test::Job", "id = -1"))
		r.fails(client.Unsubscribe(r.ctx, "Test::Job", "id = -3"), "SUBSCRIPTION_NOT_FOUND")
		line.cut()()
		r.equal([]waybill.State{<-states, <-states}, []waybill.State{waybill.Reconnecting, waybill.Connected})
		found, err := pb.NewClientServiceClient(client.Conn()).GetClient(r.ctx, &pb.GetClientRequest{ClientId: client.ID()})
		r.ok(err)
		r.equal([]any{len(found.Client.Subscriptions), found.Client.Subscriptions[0].Filter}, []any{1, "id = -2"})
	},

	"a client that starts in the past gets history first, and is told what that lacks": func(r rig) {
		define := func(history *pb.HistoryLimit) {
			r.ok(errOf(pb.NewChangeServiceClient(r.server.Conn).ChangeDefinitions(r.ctx, &pb.ChangeDefinitionsRequest{
				EventTypes:   []*pb.EventType{{Name: "Kept", Fields: []*pb.Field{{Name: "id", Type: pb.FieldType_FIELD_TYPE_LONG}}, History: history}},
				ClientGroups: []*pb.ClientGroup{{Name: "archive", CanPublish: []string{"Kept"}, CanSubscribe: []string{"Kept"}}},
			})))
		}
		define(nil)
		publisher := r.open("archive")
		r.ok(errOf(publisher.Publish(r.ctx, "Kept", fields{"id": 0}).Wait(r.ctx)))
		define(&pb.HistoryLimit{MaxAge: durationpb.New(24 * time.Hour)})
		r.ok(errOf(publisher.Publish(r.ctx, "Kept", fields{"id": 1}).Wait(r.ctx)))
		client := r.open("archive", waybill.WithSubscription("Kept", ""), waybill.WithStartTime(time.Now().Add(-time.Hour)))
		r.ok(errOf(publisher.Publish(r.ctx, "Kept", fields{"id": 2}).Wait(r.ctx)))
		r.equal(r.takeIDs(client, 2), span(1, 2))
		r.equal([]int{len(client.Gaps()), len(publisher.Gaps())}, []int{1, 0})
	},

	"activity resumes after a lost connection with nothing missed": func(r rig) {
		var line cable
		ctx, stop := context.WithCancel(r.ctx)
		defer stop()
		var numbers []uint64
		missedID := ""
		for response, err := range r.open("plain", line.option()).Conn().WatchActivity(ctx, nil) {
			r.ok(err)
			r.equal(response.Gap == nil, true)
			for _, entry := range response.Activities {
				if numbers = append(numbers, entry.Number); missedID != "" && entry.GetClient().GetClientId() == missedID {
					stop()
				}
			}
			if missedID == "" {
				mend := line.cut()
				missedID = r.open("plain").ID()
				mend()
			}
		}
		r.ok(r.ctx.Err())
		r.equal(numbers[len(numbers)-1]-numbers[0]+1, uint64(len(numbers)))
		r.equal(slices.IsSorted(numbers), true)
	},

	"traces that resume from another run of the Broker begin with a gap": func(r rig) {
		next, stop := iter.Pull2(r.server.Conn.WatchTraces(r.ctx, &pb.WatchTracesRequest{FromNumber: 1 << 52}))
		defer stop()
		response, err, _ := next()
		r.ok(err)
		r.equal(response.GetGap().GetReason(), pb.GapReason_GAP_REASON_RESTARTED)
	},
}
