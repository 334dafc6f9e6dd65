package waybill

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"go.opentelemetry.io/otel/trace"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	pb "waybill/gen/go/waybill/v1"
)

// Conn is one connection to a Broker, for any number of clients. It is also a [grpc.ClientConnInterface], so every
// generated stub works on it:
//
//	pb.NewClientServiceClient(conn).GetClient(ctx, &pb.GetClientRequest{ClientId: "warehouse"})
//
// Such a call follows the active server, names the target's Broker unless it names another, and fails with an [*Error].
type Conn struct {
	channel        *channel
	broker         string
	tracerProvider trace.TracerProvider
	schemas        sync.Map // revision → *schema

	mu           sync.Mutex
	clients      map[*Client]struct{}
	features     []string
	featuresTime time.Time
}

var _ grpc.ClientConnInterface = (*Conn)(nil)

// NewConn prepares a connection, which is dialled at the first call. What the options leave unsaid comes from the WAYBILL_
// variables, and then from a saved context.
func NewConn(options ...ConnOption) (*Conn, error) {
	var config connConfig
	for _, option := range options {
		option(&config)
	}
	p := config.profile
	var err error
	if !config.ignoreEnvironment {
		if p, err = p.over(environmentProfile()).overSavedContext(); err != nil {
			return nil, err
		}
	}
	broker, addresses, err := parseTarget(p.Server, p.defaultPort())
	if err != nil {
		return nil, err
	}
	channel, err := newChannel(p, addresses, &config)
	if err != nil {
		return nil, err
	}
	return &Conn{channel: channel, broker: broker, tracerProvider: config.tracerProvider, clients: map[*Client]struct{}{}}, nil
}

// Close closes the connection's clients as [Client.Close] does, and then the connection.
func (c *Conn) Close() error {
	c.mu.Lock()
	clients := slices.Collect(maps.Keys(c.clients))
	c.mu.Unlock()
	errs := make([]error, len(clients))
	var closing sync.WaitGroup
	for i, client := range clients {
		closing.Go(func() { errs[i] = client.Close() })
	}
	closing.Wait()
	c.channel.close()
	return errors.Join(errs...)
}

// Invoke implements [grpc.ClientConnInterface].
func (c *Conn) Invoke(ctx context.Context, method string, request, response any, options ...grpc.CallOption) error {
	request, err := c.prepare(ctx, request)
	if err == nil {
		err = c.channel.Invoke(ctx, method, request, response, options...)
	}
	if retryable(err) {
		c.rememberFeatures(nil)
	}
	return err
}

// NewStream implements [grpc.ClientConnInterface].
func (c *Conn) NewStream(ctx context.Context, desc *grpc.StreamDesc, method string, options ...grpc.CallOption) (grpc.ClientStream, error) {
	ctx, cancel := context.WithCancel(ctx)
	s, err := c.channel.NewStream(ctx, desc, method, options...)
	if err != nil {
		cancel()
		return nil, err
	}
	return &preparingStream{s, c, ctx, cancel, desc.ServerStreams}, nil
}

type preparingStream struct {
	grpc.ClientStream
	conn          *Conn
	ctx           context.Context
	cancel        context.CancelFunc
	manyResponses bool
}

func (s *preparingStream) SendMsg(request any) error {
	request, err := s.conn.prepare(s.ctx, request)
	if err != nil {
		s.cancel()
		return err
	}
	return s.ClientStream.SendMsg(request)
}

func (s *preparingStream) RecvMsg(response any) error {
	err := s.ClientStream.RecvMsg(response)
	if err != nil || !s.manyResponses {
		s.cancel()
	}
	return err
}

// prepare refuses a request that the server would misread, and gives the target's Broker to one that names none.
func (c *Conn) prepare(ctx context.Context, request any) (any, error) {
	message, ok := request.(proto.Message)
	if !ok || !message.ProtoReflect().IsValid() {
		return request, nil
	}
	if err := c.require(ctx, featuresOf(message.ProtoReflect(), nil)); err != nil {
		return nil, err
	}
	field := message.ProtoReflect().Descriptor().Fields().ByName("broker")
	if c.broker == "" || field == nil || field.Kind() != protoreflect.StringKind || field.IsList() || message.ProtoReflect().Has(field) {
		return request, nil
	}
	message = proto.Clone(message)
	message.ProtoReflect().Set(field, protoreflect.ValueOfString(c.broker))
	return message, nil
}

// require asks the server for its features only when a call needs some. The server behind an address can be replaced by an
// older one, so the answer is not kept for long.
func (c *Conn) require(ctx context.Context, needed []string) error {
	if len(needed) == 0 {
		return nil
	}
	c.mu.Lock()
	known := time.Since(c.featuresTime) < 5*time.Second && requireFeatures(needed, c.features) == nil
	c.mu.Unlock()
	if known {
		return nil
	}
	server, err := pb.NewServerServiceClient(c.channel).GetServer(ctx, &pb.GetServerRequest{})
	features := server.GetServer().GetFeatures()
	if hasReason(err, "UNSUPPORTED") {
		var supervisor *pb.GetSupervisorResponse
		supervisor, err = pb.NewSupervisorServiceClient(c.channel).GetSupervisor(ctx, &pb.GetSupervisorRequest{})
		features = supervisor.GetFeatures()
	}
	if err != nil {
		return err
	}
	c.rememberFeatures(features)
	return requireFeatures(needed, features)
}

func (c *Conn) rememberFeatures(features []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.features, c.featuresTime = features, time.Now()
}
