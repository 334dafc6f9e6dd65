package waybill

import (
	"cmp"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	pb "waybill/gen/go/waybill/v1"
)

// readEvents finds the events in a ConsumeResponse, and decodes its other fields. It makes one allocation for all the events,
// and no string unless a type or a revision differs from that of the event before.
func readEvents(response []byte, ordering pb.Ordering) ([]Event, *pb.ConsumeResponse, error) {
	var others []byte
	count := 0
	r := fieldReader{rest: response}
	for before := r.rest; r.next(); before = r.rest {
		if r.number == consumeEvents {
			count++
		} else {
			others = append(others, before[:len(before)-len(r.rest)]...)
		}
	}
	rest := new(pb.ConsumeResponse)
	whole := len(r.rest) == 0 && proto.Unmarshal(others, rest) == nil

	events := make([]Event, count)
	previous, i := new(Event), 0
	for r = (fieldReader{rest: response}); whole && r.next(); {
		if r.number == consumeEvents {
			whole = events[i].read(r.bytes, previous, cmp.Or(rest.Ordering, ordering))
			previous, i = &events[i], i+1
		}
	}
	if !whole {
		return nil, nil, newError(codes.Internal, "INTERNAL", "The server sent a malformed ConsumeResponse.")
	}
	return events, rest, nil
}

func (e *Event) read(encoded []byte, previous *Event, ordering pb.Ordering) (whole bool) {
	e.encoded = encoded
	var event, envelope fieldReader
	queued := fieldReader{rest: encoded}
	for queued.next() {
		switch queued.number {
		case queuedReceipt:
			e.receipt = queued.varint
		case queuedEvent:
			event.rest = queued.bytes
		}
	}
	for event.next() {
		switch event.number {
		case eventTypeName:
			e.Type = intern(event.bytes, previous.Type)
		case eventRevision:
			e.revision = intern(event.bytes, previous.revision)
		case eventPayload:
			e.Payload = event.bytes[:len(event.bytes):len(event.bytes)]
		case eventEnvelope:
			envelope.rest = event.bytes
		}
	}
	for envelope.next() {
		switch {
		case envelope.number == envelopeHeaders:
			e.hasHeaders = true
		case envelope.number == envelopeKey && ordering <= pb.Ordering_ORDERING_BY_KEY,
			envelope.number == envelopePublisher && ordering == pb.Ordering_ORDERING_BY_PUBLISHER:
			e.kind = kindOf(envelope.bytes)
		}
	}
	return len(queued.rest)+len(event.rest)+len(envelope.rest) == 0
}

func intern(text []byte, previous string) string {
	if string(text) == previous {
		return previous
	}
	return string(text)
}

// kindOf is the Broker's hash of a key or a publisher: FNV-1a cut to 30 bits, and zero only for no text.
func kindOf(text []byte) uint32 {
	if len(text) == 0 {
		return 0
	}
	hash := uint32(0x811c9dc5)
	for _, b := range text {
		hash = (hash ^ uint32(b)) * 0x01000193
	}
	return max(hash>>2, 1)
}
