package waybill

import (
	"cmp"
	"context"
	"sync"
	"time"

	pb "waybill/gen/go/waybill/v1"
)

// Client is a program's use of one client of a Broker: a queue with its subscriptions, and the right to publish. After a
// lost connection it reconnects until it is closed.
type Client struct {
	id        string
	conn      *Conn
	ownsConn  bool
	ordering  pb.Ordering
	sessions  *reconnector
	publisher *publisher
	requester requester
	tracing   *tracing

	mu      sync.Mutex
	pool    *pool
	closing bool
	closed  sync.Once
}

// Connect connects and opens a client in one step. Closing the client closes its connection.
func Connect(ctx context.Context, options ...Option) (*Client, error) {
	var connOptions []ConnOption
	var clientOptions []ClientOption
	for _, option := range options {
		switch option := option.(type) {
		case ConnOption:
			connOptions = append(connOptions, option)
		case ClientOption:
			clientOptions = append(clientOptions, option)
		}
	}
	conn, err := NewConn(connOptions...)
	if err != nil {
		return nil, err
	}
	client, err := conn.Open(ctx, clientOptions...)
	if err != nil {
		conn.Close()
		return nil, err
	}
	client.ownsConn = true
	return client, nil
}

// Open opens a session on a client, which it creates if that is missing and a group is given. It fails at once if the
// server cannot be reached. The context bounds only the opening.
func (c *Conn) Open(ctx context.Context, options ...ClientOption) (*Client, error) {
	client, err := c.open(ctx, options...)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.clients[client] = struct{}{}
	return client, nil
}

// open gives a client that [Conn.Close] leaves to its owner.
func (c *Conn) open(ctx context.Context, options ...ClientOption) (*Client, error) {
	config := clientConfig{open: &pb.OpenSessionRequest{}, retryFor: 30 * time.Second}
	for _, option := range options {
		option(&config)
	}
	sessions, err := openReconnector(ctx, c, &config)
	if err != nil {
		return nil, err
	}
	client := &Client{conn: c, sessions: sessions, publisher: startPublisher(c.channel, sessions, config.retryFor)}
	client.requester.turn = make(chan struct{}, 1)
	sessions.edit(func(request *pb.OpenSessionRequest) {
		client.id, client.ordering, client.requester.group = request.ClientId, request.Ordering, request.Group
	})
	client.tracing = newTracing(c.tracerProvider, client.id)
	return client, nil
}

// ID returns the client's id, which the Broker has made up if none was given.
func (c *Client) ID() string { return c.id }

// Conn returns the client's connection, for admin stubs and for watching traces and activity.
func (c *Client) Conn() *Conn { return c.conn }

// Gaps says where history lacked events that a client with a start time might have got.
func (c *Client) Gaps() []*pb.HistoryGap { return c.sessions.gaps }

// Subscribe adds a subscription as [WithSubscription] does. Adding one that the client has changes nothing.
func (c *Client) Subscribe(ctx context.Context, eventType, filter string) error {
	subscription := &pb.Subscription{Type: eventType, Filter: filter}
	request := &pb.SubscribeRequest{ClientId: c.id, Subscriptions: []*pb.Subscription{subscription}}
	if _, err := pb.NewClientServiceClient(c.conn).Subscribe(ctx, request); err != nil {
		return err
	}
	c.sessions.forget(subscription)
	c.remember(subscription)
	return nil
}

// Unsubscribe removes a subscription. One that this program added may be gone already.
func (c *Client) Unsubscribe(ctx context.Context, eventType, filter string) error {
	subscription := &pb.Subscription{Type: eventType, Filter: filter}
	own := c.sessions.forget(subscription)
	request := &pb.UnsubscribeRequest{ClientId: c.id, Subscriptions: []*pb.Subscription{subscription}, AllowMissing: own}
	_, err := pb.NewClientServiceClient(c.conn).Unsubscribe(ctx, request)
	if err != nil && own {
		c.remember(subscription)
	}
	return err
}

func (c *Client) remember(subscription *pb.Subscription) {
	c.sessions.edit(func(request *pb.OpenSessionRequest) {
		request.Subscriptions = append(request.Subscriptions, subscription)
	})
}

// Close stops [Client.Handle] and waits for it, waits for the answer to every publish, and ends the session. It returns the
// first failure of a publish that neither [Client.Flush] nor [PublishResult.Wait] has returned. A handler must not call it.
func (c *Client) Close() error {
	var err error
	c.closed.Do(func() { err = c.shutDown(false) })
	return err
}

// Destroy closes the client, and destroys it on the Broker with its queue and subscriptions.
func (c *Client) Destroy() error {
	err := errClientClosed
	c.closed.Do(func() { err = c.shutDown(true) })
	return err
}

func (c *Client) shutDown(destroy bool) error {
	c.mu.Lock()
	c.closing = true
	pool := c.pool
	c.mu.Unlock()
	// A handler that is finishing may still publish, or make a request.
	if pool != nil {
		pool.stop()
		<-pool.done
	}
	c.requester.close()
	unreported := c.publisher.close()
	err := c.sessions.close(destroy)
	c.conn.mu.Lock()
	delete(c.conn.clients, c)
	c.conn.mu.Unlock()
	if c.ownsConn {
		return cmp.Or(err, unreported, c.conn.Close())
	}
	return cmp.Or(err, unreported)
}
