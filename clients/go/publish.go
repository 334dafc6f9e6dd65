package waybill

import (
	"context"
	"maps"
	"sync"
	"time"
	"unicode/utf8"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "waybill/gen/go/waybill/v1"
)

// Publish hands an event to the client, and returns before the Broker has confirmed it. Events travel in batches, in the
// order of the calls, and are resent without duplicates after a failure that may pass. A lone event leaves at once.
//
// The body is a protobuf message, its encoding as a []byte, or a map[string]any of fields. It is copied during the call.
//
// Publish blocks while 8 MiB are unconfirmed. The context bounds that wait, and gives the trace context. Learn what became
// of the event from the result, or of many events from [Client.Flush].
func (c *Client) Publish(ctx context.Context, eventType string, body any, options ...PublishOption) PublishResult {
	event := outgoingEvents.Get().(*outgoing)
	defer event.recycle()
	event.apply(options)
	span := c.tracing.startSend(ctx, eventType, event)
	err := event.encode(eventType, body)
	if err == nil {
		err = c.sessions.require(event.features)
	}
	if err == nil {
		var result PublishResult
		if result, err = c.publisher.add(ctx, event, span); err == nil {
			return result
		}
	}
	endSend(span, Confirmation{}, err)
	return c.publisher.refuse(err)
}

// Flush waits until every event that was published before it has its answer. It returns the first failure since the last
// Flush that [PublishResult.Wait] has not returned.
func (c *Client) Flush(ctx context.Context) error { return c.publisher.flush(ctx) }

// A PublishOption sets part of an event's envelope.
type PublishOption func(*outgoing)

// WithKey sets the ordering key. Events with the same key are handled one at a time, in order.
func WithKey(key string) PublishOption { return func(o *outgoing) { o.envelope.OrderingKey = key } }

// WithHeader adds free text, which passes through untouched.
func WithHeader(name, value string) PublishOption { return WithHeaders(map[string]string{name: value}) }

// WithHeaders adds several headers.
func WithHeaders(headers map[string]string) PublishOption {
	return func(o *outgoing) { maps.Copy(o.headers(), headers) }
}

// WithPriority sets the priority, from 0 to 9. The default is 4. It counts in groups that have priorities on.
func WithPriority(priority int) PublishOption {
	return func(o *outgoing) {
		if priority < 0 || priority > 9 {
			o.fault = "its priority must be from 0 to 9"
		}
		o.envelope.Priority, o.features = proto.Uint32(uint32(priority)), addFeature(o.features, "priorities")
	}
}

// WithDelay has the Broker store the event at once, and route it only after so long.
func WithDelay(delay time.Duration) PublishOption {
	return func(o *outgoing) {
		o.envelope.Delay, o.features = durationpb.New(delay), addFeature(o.features, "schedule")
	}
}

// WithDeliverTime has the Broker store the event at once, and route it only at that time.
func WithDeliverTime(due time.Time) PublishOption {
	return func(o *outgoing) {
		o.envelope.DeliverTime, o.features = timestamppb.New(due), addFeature(o.features, "schedule")
	}
}

// WithIdempotencyKey makes an event a duplicate if the group has lately published one of its type with the same key, also
// from another program.
func WithIdempotencyKey(key string) PublishOption {
	return func(o *outgoing) {
		if o.envelope.IdempotencyKey = key; key != "" {
			o.features = addFeature(o.features, "idempotency-keys")
		}
	}
}

// WithDestination delivers the event to one client, whatever its subscriptions.
func WithDestination(clientID string) PublishOption {
	return func(o *outgoing) {
		if o.envelope.Destination = clientID; clientID == "" {
			o.fault = "its destination must be the id of a client"
		}
	}
}

// WithEnvelope sets all that a publisher may set in an envelope, such as its track id.
func WithEnvelope(envelope *pb.Envelope) PublishOption {
	return func(o *outgoing) {
		proto.Merge(&o.envelope, envelope)
		o.features = featuresOf(envelope.ProtoReflect(), o.features)
	}
}

// outgoing is an event while it is encoded. Its buffers serve again.
type outgoing struct {
	envelope    pb.Envelope
	hasEnvelope bool
	// features are those that the envelope uses, and fault is what is wrong with it.
	features []string
	fault    string
	// encoded is the Event message.
	encoded, scratch []byte
}

var outgoingEvents = sync.Pool{New: func() any { return new(outgoing) }}

func (o *outgoing) recycle() {
	if cap(o.encoded) <= batchBytes {
		*o = outgoing{features: o.features[:0], encoded: o.encoded[:0], scratch: o.scratch[:0]}
		outgoingEvents.Put(o)
	}
}

func (o *outgoing) headers() map[string]string {
	if o.envelope.Headers == nil {
		o.envelope.Headers, o.hasEnvelope = map[string]string{}, true
	}
	return o.envelope.Headers
}

func (o *outgoing) apply(options []PublishOption) {
	for _, option := range options {
		o.hasEnvelope = true
		option(o)
	}
}

func (o *outgoing) encode(eventType string, body any) (err error) {
	malformed := func(cause any) error {
		return newError(codes.InvalidArgument, "INVALID_EVENT", "An event of %q is malformed: %v.", eventType, cause)
	}
	if !utf8.ValidString(eventType) {
		o.fault = "the name of its type is not UTF-8"
	}
	if o.fault != "" {
		return malformed(o.fault)
	}
	o.encoded = appendField(o.encoded, eventTypeName, eventType)
	switch body := body.(type) {
	case []byte:
		o.encoded = appendField(o.encoded, eventPayload, body)
	case proto.Message:
		o.scratch, err = proto.MarshalOptions{}.MarshalAppend(o.scratch, body)
		o.encoded = appendField(o.encoded, eventPayload, o.scratch)
	default:
		o.scratch, err = appendFields(o.scratch, body)
		o.encoded = appendField(o.encoded, eventFields, o.scratch)
	}
	if err == nil && o.hasEnvelope {
		o.scratch, err = proto.MarshalOptions{}.MarshalAppend(o.scratch[:0], &o.envelope)
		o.encoded = appendField(o.encoded, eventEnvelope, o.scratch)
	}
	if err != nil {
		return malformed(err)
	}
	if len(o.encoded) > requestBytes {
		return newError(codes.InvalidArgument, "LIMIT_EXCEEDED", "One request holds at most %d bytes of events.", requestBytes)
	}
	return nil
}
