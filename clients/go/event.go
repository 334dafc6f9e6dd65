package waybill

import (
	"context"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "waybill/gen/go/waybill/v1"
)

const (
	reasonBytes = 1024
	// Where the group has no back-off, an event waits so long after its handler first fails. The wait then doubles.
	firstBackoff, longestBackoff = time.Second, time.Minute
	longestDelay                 = 7 * 24 * time.Hour
)

// Event is an event that was received. It is a view of the response that it came in, and decodes only what is asked for.
type Event struct {
	// Type is the name of its event type.
	Type string
	// Payload is the protobuf encoding of the type's message. Copy it to keep it, since it holds its whole batch in memory.
	Payload []byte

	// encoded is the QueuedEvent.
	encoded  []byte
	revision string
	receipt  uint64
	// kind is what it keeps its order with, as the Broker hashes that. Zero: nothing.
	kind       uint32
	hasHeaders bool
	feed       *feed

	decode  sync.Once
	decoded *pb.QueuedEvent

	// The pool's mutex guards these. An event is settled once it is acknowledged, given back or put in a transaction.
	settled bool
	// rejection is why it could not become a dead letter.
	rejection error
}

// Decode fills a message of the type's generated class.
func (e *Event) Decode(message proto.Message) error {
	if err := proto.Unmarshal(e.Payload, message); err != nil {
		return newError(codes.InvalidArgument, "INVALID_EVENT", "An event of %q is no %s: %w", e.Type, proto.MessageName(message), err)
	}
	return nil
}

// Queued returns the whole record, with the redelivery count, the enqueue time and why it is a dead letter.
func (e *Event) Queued() *pb.QueuedEvent {
	e.decode.Do(func() {
		e.decoded = new(pb.QueuedEvent)
		// The Broker has checked the event, and readEvents its framing.
		_ = proto.Unmarshal(e.encoded, e.decoded)
	})
	return e.decoded
}

// Envelope returns what travels with the event.
func (e *Event) Envelope() *pb.Envelope { return e.Queued().GetEvent().GetEnvelope() }

// ID is the same in every queue and on every redelivery.
func (e *Event) ID() string { return e.Envelope().GetEventId() }

// Key returns the ordering key, or "".
func (e *Event) Key() string { return e.Envelope().GetOrderingKey() }

// Headers returns the publisher's headers, or nil.
func (e *Event) Headers() map[string]string { return e.Envelope().GetHeaders() }

// Reply delivers an answer to whoever asked, with the request's tag and track id, and waits until that is confirmed.
func (e *Event) Reply(ctx context.Context, eventType string, body any, options ...PublishOption) error {
	request := e.Envelope()
	address := func(o *outgoing) {
		if o.envelope.Destination = request.GetReplyTo(); o.envelope.Destination == "" {
			o.envelope.Destination = request.GetPublisher()
		}
		o.envelope.Tag, o.envelope.TrackId = request.Tag, request.TrackId
	}
	options = append(options[:len(options):len(options)], address)
	_, err := e.feed.pool.client.Publish(ctx, eventType, body, options...).Wait(ctx)
	return err
}

// Ack removes the event from the queue, and waits until that is final. A handler that returns nil need not call it.
func (e *Event) Ack(ctx context.Context) error {
	return e.settle(ctx, func(f *feed) *settlement {
		return f.settler.send(&pb.ConsumeRequest{Acknowledge: []uint64{e.receipt}})
	})
}

// GiveBack counts a failure, and has the event come again after a delay of up to 7 days. Later events of its key wait for it.
func (e *Event) GiveBack(ctx context.Context, delay time.Duration, reason string) error {
	if delay < 0 || delay > longestDelay {
		return invalid("A delay must be from 0 to 7 days, not %v.", delay).with("field", "delay")
	}
	return e.settle(ctx, func(f *feed) *settlement {
		return f.giveBack(&pb.GiveBack{Fate: &pb.GiveBack_Delay{Delay: durationpb.New(delay)}, Reason: cutReason(reason)}, e)
	})
}

// DeadLetter moves the event to the group's dead-letter client. The reason is cut to 1 KiB. If the group has no such client,
// the event fails as if its handler had.
func (e *Event) DeadLetter(ctx context.Context, reason string) error {
	fate := &pb.GiveBack_DeadLetterReason{DeadLetterReason: cutReason(reason)}
	err := e.settle(ctx, func(f *feed) *settlement {
		return f.settler.send(&pb.ConsumeRequest{GiveBack: []*pb.GiveBack{{Receipts: []uint64{e.receipt}, Fate: fate}}})
	})
	if err != nil && !hasReason(err, "EVENT_NOT_HELD") {
		e.feed.pool.mu.Lock()
		defer e.feed.pool.mu.Unlock()
		e.settled, e.rejection = false, err
	}
	return err
}

func (e *Event) settle(ctx context.Context, send func(*feed) *settlement) error {
	if ctx.Err() != nil {
		return contextError(ctx)
	}
	f := e.feed
	f.pool.mu.Lock()
	if err := e.letGo(); err != nil {
		f.pool.mu.Unlock()
		return err
	}
	sent := send(f)
	f.pool.mu.Unlock()
	if err := await(ctx, sent.done); err != nil {
		return err
	}
	return sent.err
}

// letGo marks the event as settled. To settle it again might hit its next delivery, which has the same receipt number.
func (e *Event) letGo() error {
	if e.settled {
		return notHeld("The event has been settled already.")
	}
	if e.feed.ctx.Err() != nil {
		return notHeld("The session that received the event has ended, so it cannot be settled. It will come again.")
	}
	e.settled, e.rejection = true, nil
	return nil
}

// retry gives the event back after a failure. A server that lacks default_backoff is told the wait outright.
func (e *Event) retry(reason string) {
	giveBack := &pb.GiveBack{Reason: cutReason(reason)}
	if requireFeatures([]string{"retries"}, e.feed.session.features) == nil {
		wait := &pb.Backoff{First: durationpb.New(firstBackoff), Longest: durationpb.New(longestBackoff)}
		giveBack.Fate = &pb.GiveBack_DefaultBackoff{DefaultBackoff: wait}
	} else {
		wait := min(firstBackoff<<min(e.Queued().RedeliveryCount, 10), longestBackoff)
		giveBack.Fate = &pb.GiveBack_Delay{Delay: durationpb.New(wait)}
	}
	e.feed.giveBack(giveBack, e)
}

func notHeld(message string) *Error {
	return newError(codes.FailedPrecondition, "EVENT_NOT_HELD", "%s", message)
}

// cutReason keeps as much of a text as a reason has room for, in whole characters.
func cutReason(text string) string {
	text = strings.ToValidUTF8(text, "\uFFFD")
	return strings.ToValidUTF8(text[:min(len(text), reasonBytes)], "")
}
