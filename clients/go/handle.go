package waybill

import (
	"context"
	"time"

	"google.golang.org/protobuf/proto"
)

// A Handler's event is acknowledged when it returns nil, and given back when it returns an error or panics, unless it has
// settled the event itself. Delivery is at least once, so it must be safe to repeat.
type Handler func(ctx context.Context, event *Event) error

// Typed makes a [Handler] of a function that takes the generated class of the events.
func Typed[T any, Message interface {
	*T
	proto.Message
}](handler func(ctx context.Context, message Message, event *Event) error) Handler {
	return func(ctx context.Context, event *Event) error {
		message := Message(new(T))
		if err := event.Decode(message); err != nil {
			return err
		}
		return handler(ctx, message, event)
	}
}

// A HandleOption adjusts [Client.Handle].
type HandleOption func(*handleConfig)

type handleConfig struct {
	concurrency    int
	maxHandlerTime time.Duration
	onError        func(error, *Event)
}

// WithConcurrency says how many handlers run at once, up to 10,000. Events of one key never do. The default is 1.
func WithConcurrency(handlers int) HandleOption {
	return func(c *handleConfig) { c.concurrency = handlers }
}

// WithMaxHandlerTime says how long the group's deadline, if it sets one, is extended for one handler. The event then fails,
// and the handler's context is cancelled and it is no longer waited for. The default is an hour.
func WithMaxHandlerTime(limit time.Duration) HandleOption {
	return func(c *handleConfig) { c.maxHandlerTime = limit }
}

// WithErrorFunc has a function told of each failure of a handler. Calls may overlap.
func WithErrorFunc(tell func(err error, event *Event)) HandleOption {
	return func(c *handleConfig) { c.onError = tell }
}

// Handle calls the handler with each event, different keys in parallel and each key in order. An event that fails waits, with
// its key, for the group's back-off or, if that has none, for a second, doubling to a minute.
//
// It goes on through reconnections until the context is done or the client is closed. Running handlers then finish, so their
// contexts have the values of ctx but do not end with it. The rest returns to the queue, and Handle returns nil. It returns an
// error if an operator ends the session. A client runs one Handle at a time.
func (c *Client) Handle(ctx context.Context, handler Handler, options ...HandleOption) error {
	config := handleConfig{concurrency: 1, maxHandlerTime: time.Hour}
	for _, option := range options {
		option(&config)
	}
	switch {
	case handler == nil:
		return invalid("Handle needs a function to call with each event.").with("field", "handler")
	case config.concurrency < 1 || config.concurrency > 10_000:
		return invalid("The concurrency must be from 1 to 10,000, not %d.", config.concurrency).with("field", "concurrency")
	case config.maxHandlerTime <= 0:
		return invalid("A handler's time must be more than zero, not %v.", config.maxHandlerTime).with("field", "maxHandlerTime")
	}
	p := newPool(ctx, c, handler, config)
	defer p.stop()
	if err := c.adopt(p); err != nil {
		return err
	}
	defer close(p.done)
	defer c.adopt(nil)
	return p.run()
}

func (c *Client) adopt(p *pool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if p != nil && c.closing {
		return errClientClosed
	}
	if p != nil && c.pool != nil {
		return wrongState("The client is handling events already. Raise its concurrency, or open a shared client twice.")
	}
	c.pool = p
	return nil
}
