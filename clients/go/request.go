package waybill

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/codes"

	pb "waybill/gen/go/waybill/v1"
)

const requestTimeout = 30 * time.Second

// Request publishes an event and returns the first reply, which needs no acknowledgement. It fails with SUBSCRIPTION_NOT_FOUND
// if no queue takes the event, and with TIMED_OUT at the context's deadline or, if that has none, after 30 seconds.
//
// Replies come to a temporary client in this client's group, which must be allowed to receive their type. A request that is
// under way when the connection is lost may never get its reply.
func (c *Client) Request(ctx context.Context, eventType string, body any, options ...PublishOption) (*Event, error) {
	if _, ok := ctx.Deadline(); !ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, requestTimeout)
		defer cancel()
	}
	inbox, err := c.requester.open(ctx, c)
	if err != nil {
		return nil, err
	}
	// It may come back later than the asker, and until then a reply would find no queue.
	if _, err := inbox.client.sessions.await(ctx); err != nil {
		return nil, err
	}
	tag, reply := inbox.expect()
	defer inbox.waiting.Delete(tag)
	address := func(o *outgoing) { o.envelope.Tag, o.envelope.ReplyTo = &tag, inbox.client.id }
	sent, err := c.Publish(ctx, eventType, body, append(slices.Clip(options), address)...).Wait(ctx)
	if err != nil {
		return nil, err
	}
	if sent.Outcome == pb.Outcome_OUTCOME_UNCLAIMED || sent.Outcome == pb.Outcome_OUTCOME_DROPPED {
		return nil, newError(codes.NotFound, "SUBSCRIPTION_NOT_FOUND", "No client took the request %q, so none will reply.", eventType)
	}
	select {
	case event := <-reply:
		return event, nil
	case <-inbox.ended:
		return nil, inbox.err
	case <-ctx.Done():
		return nil, contextError(ctx)
	}
}

// A requester has the inbox of a client, which it opens at the first request.
type requester struct {
	group string
	// turn is a mutex for the other fields whose wait can be cancelled.
	turn   chan struct{}
	inbox  *inbox
	closed bool
}

// An inbox pairs replies with requests by their tags. It is a temporary client of its own, so replies neither wait behind the
// asking client's backlog nor go to another session that shares it.
type inbox struct {
	client  *Client
	waiting sync.Map // int32 → chan *Event
	// err is set when ended is closed.
	ended chan struct{}
	err   error

	mu      sync.Mutex
	lastTag int32
}

func (r *requester) open(ctx context.Context, asker *Client) (*inbox, error) {
	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
	case <-ctx.Done():
		return nil, contextError(ctx)
	}
	if r.closed {
		return nil, errClientClosed
	}
	if _, err := asker.sessions.await(ctx); err != nil {
		return nil, err
	}
	if r.inbox != nil && r.inbox.client.sessions.ctx.Err() == nil {
		return r.inbox, nil
	}
	if r.group == "" {
		found, err := pb.NewClientServiceClient(asker.conn).GetClient(ctx, &pb.GetClientRequest{ClientId: asker.id})
		if err != nil {
			return nil, err
		}
		r.group = found.GetClient().GetGroup()
	}
	client, err := asker.conn.open(ctx, WithGroup(r.group), WithAppName("replies"))
	if err != nil {
		return nil, err
	}
	r.inbox = &inbox{client: client, ended: make(chan struct{})}
	go r.inbox.listen(asker.sessions.ctx)
	return r.inbox, nil
}

func (r *requester) close() {
	r.turn <- struct{}{}
	defer func() { <-r.turn }()
	if r.closed = true; r.inbox != nil {
		r.inbox.client.Close()
	}
}

func (i *inbox) expect() (tag int32, reply <-chan *Event) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.lastTag = i.lastTag%math.MaxInt32 + 1
	first := make(chan *Event, 1)
	i.waiting.Store(i.lastTag, first)
	return i.lastTag, first
}

func (i *inbox) listen(ctx context.Context) {
	err := i.client.Handle(ctx, func(_ context.Context, reply *Event) error {
		if first, ok := i.waiting.LoadAndDelete(reply.Envelope().GetTag()); ok {
			first.(chan *Event) <- reply
		}
		return nil
	})
	i.client.Close()
	i.err = cmp.Or[error](err, newError(codes.Canceled, "CANCELLED", "The client was closed before a reply came."))
	close(i.ended)
}
