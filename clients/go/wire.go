package waybill

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	protocodec "google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
)

// Events are written and read by hand on the two streams that carry them, which saves about ten allocations for each.
// These are the field numbers of event.proto and event_service.proto that this needs.
const (
	publishEvents = 5
	consumeEvents = 1

	queuedReceipt, queuedEvent = 1, 2

	eventTypeName, eventPayload, eventFields, eventEnvelope, eventRevision = 1, 2, 3, 4, 5

	envelopeKey, envelopeHeaders, envelopePublisher = 8, 9, 11
)

// rawCodec sends a [mem.BufferSlice] as it is, receives into a *[]byte, and leaves other messages to protobuf.
type rawCodec struct{ encoding.CodecV2 }

func (c rawCodec) Marshal(message any) (mem.BufferSlice, error) {
	if encoded, ok := message.(mem.BufferSlice); ok {
		return encoded, nil
	}
	return c.CodecV2.Marshal(message)
}

func (c rawCodec) Unmarshal(data mem.BufferSlice, message any) error {
	if encoded, ok := message.(*[]byte); ok {
		*encoded = data.Materialize()
		return nil
	}
	return c.CodecV2.Unmarshal(data, message)
}

// openRaw opens a stream of EventService under a session's token, which also names the Broker.
func (c *channel) openRaw(ctx context.Context, method string) (grpc.ClientStream, error) {
	codec := grpc.ForceCodecV2(rawCodec{encoding.GetCodecV2(protocodec.Name)})
	return c.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, method, codec)
}

func appendField[Content string | []byte](message []byte, number protowire.Number, content Content) []byte {
	message = protowire.AppendTag(message, number, protowire.BytesType)
	return append(protowire.AppendVarint(message, uint64(len(content))), content...)
}

// A fieldReader steps through the fields of an encoded message. It stops at one that is malformed, leaving rest non-empty.
type fieldReader struct {
	rest   []byte
	number protowire.Number
	// One of these holds the value, by the field's wire type.
	bytes  []byte
	varint uint64
}

func (r *fieldReader) next() bool {
	number, wireType, tagSize := protowire.ConsumeTag(r.rest)
	if tagSize < 0 {
		return false
	}
	var size int
	switch value := r.rest[tagSize:]; wireType {
	case protowire.BytesType:
		r.bytes, size = protowire.ConsumeBytes(value)
	case protowire.VarintType:
		r.varint, size = protowire.ConsumeVarint(value)
	default:
		size = protowire.ConsumeFieldValue(number, wireType, value)
	}
	if size < 0 {
		return false
	}
	r.number, r.rest = number, r.rest[tagSize+size:]
	return true
}
