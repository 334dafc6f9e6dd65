package waybill_test

import (
	"context"
	"net"
	"reflect"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"

	waybill "waybill/clients/go"
	"waybill/clients/go/waybilltest"
	pb "waybill/gen/go/waybill/v1"
)

type fields = map[string]any

// A rig is what a test needs of the server that it shares with others. Tests keep apart by delivering to clients of their own.
type rig struct {
	*testing.T
	ctx    context.Context
	server *waybilltest.Server
}

// TestClient starts one server for all the tests that change nothing but their own clients.
func TestClient(t *testing.T) {
	t.Parallel()
	server := waybilltest.Start(t, "testdata/tests.adl")
	for _, tests := range []map[string]func(rig){eventTests, publishTests, handleTests, transactionTests, requestTests, connTests, tracingTests} {
		for name, test := range tests {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				test(newRig(t, server))
			})
		}
	}
}

func newRig(t *testing.T, server *waybilltest.Server) rig {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return rig{t, ctx, server}
}

// open gives a client with a connection of its own.
func (r rig) open(group string, options ...waybill.Option) *waybill.Client {
	r.Helper()
	own := []waybill.Option{waybill.WithServer(r.server.Address), waybill.WithoutEnvironment(), waybill.WithGroup(group)}
	client, err := waybill.Connect(r.ctx, append(own, options...)...)
	r.ok(err)
	r.Cleanup(func() { client.Close() })
	return client
}

func to(client *waybill.Client) waybill.PublishOption { return waybill.WithDestination(client.ID()) }

// fill queues jobs for a client.
func (r rig) fill(client *waybill.Client, ids []int64, options ...waybill.PublishOption) {
	r.Helper()
	for _, id := range ids {
		client.Publish(r.ctx, "Test::Job", fields{"id": id}, append([]waybill.PublishOption{to(client)}, options...)...)
	}
	r.ok(client.Flush(r.ctx))
}

// handle runs a handler until it has returned nil so many times.
func (r rig) handle(client *waybill.Client, count int, handler waybill.Handler, options ...waybill.HandleOption) {
	r.Helper()
	ctx, stop := context.WithCancel(r.ctx)
	defer stop()
	var mu sync.Mutex
	r.ok(client.Handle(ctx, func(ctx context.Context, event *waybill.Event) error {
		if err := handler(ctx, event); err != nil {
			return err
		}
		mu.Lock()
		defer mu.Unlock()
		if count--; count == 0 {
			stop()
		}
		return nil
	}, options...))
	r.ok(r.ctx.Err())
}

// take acknowledges the first events of a queue, and returns them.
func (r rig) take(client *waybill.Client, count int) (events []*waybill.Event) {
	r.Helper()
	r.handle(client, count, func(_ context.Context, event *waybill.Event) error {
		events = append(events, event)
		return nil
	})
	return events
}

func (r rig) idOf(event *waybill.Event) int64 {
	decoded, err := event.Fields(r.ctx)
	if err != nil {
		r.Error(err)
	}
	id, _ := decoded["id"].(int64)
	return id
}

func (r rig) takeIDs(client *waybill.Client, count int) (ids []int64) {
	r.Helper()
	for _, event := range r.take(client, count) {
		ids = append(ids, r.idOf(event))
	}
	return ids
}

func (r rig) lengthOf(client *waybill.Client) int {
	r.Helper()
	list, err := pb.NewClientServiceClient(r.server.Conn).ListClients(r.ctx, &pb.ListClientsRequest{ClientIds: []string{client.ID()}})
	r.ok(err)
	return int(list.Clients[0].QueueLength)
}

func (r rig) ok(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r rig) equal(got, want any) {
	r.Helper()
	if !reflect.DeepEqual(got, want) {
		r.Errorf("got  %#v\nwant %#v", got, want)
	}
}

func (r rig) fails(err error, reason string) {
	r.Helper()
	if waybill.Reason(err) != reason {
		r.Errorf("got the error %v, want %s", err, reason)
	}
}

func errOf[T any](_ T, err error) error { return err }

func span(first, last int64) (ids []int64) {
	for id := first; id <= last; id++ {
		ids = append(ids, id)
	}
	return ids
}

// A cable carries the connections of one Conn. It can be cut, and new connections wait while it is locked.
type cable struct {
	sync.Mutex
	conns []net.Conn
}

func (c *cable) option() waybill.ConnOption {
	return waybill.WithDialOptions(grpc.WithContextDialer(func(ctx context.Context, address string) (net.Conn, error) {
		c.Lock()
		defer c.Unlock()
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
		if err == nil {
			c.conns = append(c.conns, conn)
		}
		return conn, err
	}))
}

// cut keeps the server out of reach until mend is called.
func (c *cable) cut() (mend func()) {
	c.Lock()
	for _, conn := range c.conns {
		conn.Close()
	}
	return c.Unlock
}

// reaching has every name lead to one address, so that none is looked up.
func reaching(address string) waybill.ConnOption {
	return waybill.WithDialOptions(grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "tcp", address)
	}))
}
