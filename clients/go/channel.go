package waybill

import (
	"context"
	"io"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"
	grpcbackoff "google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"

	pb "waybill/gen/go/waybill/v1"
)

// A channel is the way to one server, or to the active one of several. A call moves to another address only while it is
// sure to have had no effect: when no connection could be made, or a standby turned it away.
type channel struct {
	ctx       context.Context
	close     context.CancelFunc
	addresses []string
	profile   profile
	options   []grpc.DialOption
	signIn    *signIn

	mu      sync.Mutex
	address string
	current *connection
}

// A connection that fails is retired, and the next call dials afresh. gRPC's own back-off would go on refusing calls after
// the server is back. A retired one is closed when its last call ends.
type connection struct {
	*grpc.ClientConn
	address string
	close   context.CancelFunc
	calls   int
}

func newChannel(p profile, addresses []string, config *connConfig) (*channel, error) {
	transport, err := p.transportCredentials(config.tls)
	if err != nil {
		return nil, err
	}
	c := &channel{addresses: addresses, address: addresses[0], profile: p}
	if c.signIn, err = newSignIn(p); err != nil {
		return nil, err
	}
	// gRPC's windows start at 64 KiB and its buffers have 32, which is less than a batch.
	const window = 8 << 20
	c.options = append([]grpc.DialOption{
		grpc.WithTransportCredentials(transport),
		grpc.WithNoProxy(),
		grpc.WithIdleTimeout(0),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: grpcbackoff.DefaultConfig, MinConnectTimeout: 5 * time.Second}),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, Timeout: 10 * time.Second, PermitWithoutStream: true}),
		grpc.WithStaticStreamWindowSize(window),
		grpc.WithStaticConnWindowSize(window),
		grpc.WithWriteBufferSize(batchBytes),
		grpc.WithReadBufferSize(batchBytes),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)),
	}, config.dialOptions...)
	c.ctx, c.close = context.WithCancel(context.Background())
	if c.signIn.source != nil {
		go c.signIn.keepFresh(c.ctx, c.show)
	}
	return c, nil
}

// Invoke implements [grpc.ClientConnInterface].
func (c *channel) Invoke(ctx context.Context, method string, request, response any, options ...grpc.CallOption) error {
	header, err := c.signIn.header(ctx)
	if err != nil {
		return err
	}
	if failure := c.signIn.note(c.invoke(ctx, header, method, request, response, options)); failure != nil {
		return failure
	}
	return nil
}

// show presents a new secret. Its refusal says nothing of the one in use.
func (c *channel) show(ctx context.Context, header string) error {
	const method = pb.SecurityService_RenewSignIn_FullMethodName
	if failure := c.invoke(ctx, header, method, &pb.RenewSignInRequest{}, &pb.RenewSignInResponse{}, nil); failure != nil {
		return failure
	}
	return nil
}

func (c *channel) invoke(ctx context.Context, header, method string, request, response any, options []grpc.CallOption) *Error {
	ctx = c.withHeaders(ctx, header)
	for moves := len(c.addresses); ; moves-- {
		conn, failure := c.acquire()
		if failure != nil {
			return failure
		}
		var reached peer.Peer
		err := conn.Invoke(ctx, method, request, response, append(slices.Clip(options), grpc.Peer(&reached))...)
		c.release(conn)
		if err == nil {
			return nil
		}
		if failure, moved := c.fail(ctx, conn, err, reached.Addr != nil); !moved || moves == 0 {
			return failure
		}
	}
}

// NewStream implements [grpc.ClientConnInterface].
func (c *channel) NewStream(ctx context.Context, desc *grpc.StreamDesc, method string, options ...grpc.CallOption) (grpc.ClientStream, error) {
	header, err := c.signIn.header(ctx)
	if err != nil {
		return nil, err
	}
	s := &stream{channel: c, ctx: c.withHeaders(ctx, header), desc: desc, method: method, options: options, moves: len(c.addresses)}
	if err := s.open(); err != nil {
		return nil, err
	}
	return s, nil
}

var declaredFeatures = strings.Join(featureNames, ",")

func (c *channel) withHeaders(ctx context.Context, authorization string) context.Context {
	pairs := []string{"waybill-features", declaredFeatures}
	if authorization != "" {
		pairs = append(pairs, "authorization", authorization)
	}
	if c.signIn.source != nil {
		pairs = append(pairs, "waybill-renewal", c.signIn.renewalID)
	}
	return metadata.AppendToOutgoingContext(ctx, pairs...)
}

func connClosed() *Error {
	return newError(codes.Canceled, "CANCELLED", "The connection has been closed.")
}

func (c *channel) acquire() (*connection, *Error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() != nil {
		return nil, connClosed()
	}
	if c.current == nil {
		if err := c.profile.checkPrivate(c.address); err != nil {
			return nil, err
		}
		conn, err := grpc.NewClient("passthrough:///"+c.address, c.options...)
		if err != nil {
			return nil, invalid("Cannot dial %s: %w", c.address, err)
		}
		life, end := context.WithCancel(c.ctx)
		context.AfterFunc(life, func() { conn.Close() })
		c.current = &connection{ClientConn: conn, address: c.address, close: end}
	}
	c.current.calls++
	return c.current, nil
}

func (c *channel) release(conn *connection) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if conn.calls--; conn.calls == 0 && conn != c.current {
		conn.close()
	}
}

// fail translates the error of a call. If the connection is at fault, it turns to the address that a standby named, or else
// to the next one. moved says that the call had no effect, and can start again elsewhere.
func (c *channel) fail(ctx context.Context, conn *connection, err error, reached bool) (_ *Error, moved bool) {
	if c.ctx.Err() != nil {
		return connClosed(), false
	}
	failure, broken := callError(ctx, err, conn.address)
	standby := failure.Reason == "STANDBY"
	if !broken && !standby {
		return failure, false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.current == conn {
		c.current, c.address = nil, c.addresses[(slices.Index(c.addresses, conn.address)+1)%len(c.addresses)]
		if active, ok := parseAddress(failure.Metadata["active_address"], c.profile.defaultPort()); ok {
			c.address = active
		}
		if conn.calls == 0 {
			conn.close()
		}
	}
	return failure, (standby || !reached) && c.address != conn.address
}

// A stream with a single request follows a standby's redirection. Any other fails with STANDBY, and the next call follows.
type stream struct {
	grpc.ClientStream
	channel *channel
	ctx     context.Context
	desc    *grpc.StreamDesc
	method  string
	options []grpc.CallOption

	conn     *connection
	moves    int
	request  any
	answered bool
}

func (s *stream) open() error {
	for ; ; s.moves-- {
		conn, failure := s.channel.acquire()
		if failure != nil {
			return failure
		}
		release := sync.OnceFunc(func() { s.channel.release(conn) })
		options := append(slices.Clip(s.options), grpc.OnFinish(func(error) { release() }))
		opened, err := conn.NewStream(s.ctx, s.desc, s.method, options...)
		if err == nil {
			s.ClientStream, s.conn = opened, conn
			return nil
		}
		release()
		if failure, moved := s.channel.fail(s.ctx, conn, err, false); !moved || s.moves <= 0 {
			return failure
		}
	}
}

func (s *stream) SendMsg(request any) error {
	if !s.desc.ClientStreams {
		s.request = request
	}
	err := s.ClientStream.SendMsg(request)
	if err == nil || err == io.EOF {
		return err
	}
	failure, _ := s.channel.fail(s.ctx, s.conn, err, true)
	return failure
}

func (s *stream) RecvMsg(response any) error {
	err := s.ClientStream.RecvMsg(response)
	if err == nil && !s.answered {
		s.answered = true
		s.channel.signIn.note(nil)
	}
	if err == nil || err == io.EOF {
		return err
	}
	failure, moved := s.channel.fail(s.ctx, s.conn, err, true)
	if !moved || s.desc.ClientStreams || s.answered || s.moves <= 0 {
		return s.channel.signIn.note(failure)
	}
	s.moves--
	if err := s.open(); err != nil {
		return err
	}
	if err := s.SendMsg(s.request); err != nil {
		return err
	}
	return s.RecvMsg(response)
}
