package waybill

import (
	"context"
	"strconv"
	"strings"
	"sync/atomic"

	"go.opentelemetry.io/otel/trace"
	"google.golang.org/grpc/codes"

	pb "waybill/gen/go/waybill/v1"
)

// Confirmation is what became of an event that the Broker took.
type Confirmation struct {
	// Outcome says whether it was queued, or was unclaimed, a duplicate, and so on.
	Outcome pb.Outcome
	// EventID is that of the first event with the idempotency key, for a duplicate. It is empty for an event that was
	// resent, and that the Broker had already.
	EventID string
}

// PublishResult is the answer that one event will get.
type PublishResult struct {
	answer *answer
	index  int
}

// Wait returns once the event is on disk, or has failed. A context that ends first does not withdraw the event.
func (r PublishResult) Wait(ctx context.Context) (Confirmation, error) {
	a, err := r.await(ctx)
	if err != nil {
		return Confirmation{}, err
	}
	if failure := a.failureOf(r.index); failure != nil {
		failure.reported.Store(true)
		return Confirmation{}, failure.err
	}
	return a.confirmationOf(r.index), nil
}

func (r PublishResult) await(ctx context.Context) (*answer, error) {
	for a := r.answer; ; a = a.next {
		if err := await(ctx, a.ready); err != nil || r.index < a.end {
			return a, err
		}
	}
}

// A failure is the error of some events, and whether a result has returned it.
type failure struct {
	err      error
	reported atomic.Bool
}

// An answer covers the events of a batch from start to end. Most batches get one. If the Broker takes only the first events,
// next covers the others. It is complete, and never changes, once ready is closed.
type answer struct {
	ready      chan struct{}
	start, end int
	next       *answer

	result *pb.PublishResult
	// Event ids are the prefix and a number that counts up.
	idPrefix string
	firstID  uint64
	// Either all events failed, or those in refused did.
	failed  *failure
	refused map[int]*failure
}

func (a *answer) failureOf(index int) *failure {
	if a.failed != nil {
		return a.failed
	}
	return a.refused[index]
}

func (a *answer) confirmationOf(index int) Confirmation {
	index -= a.start
	outcome := a.result.Outcomes[index]
	if outcome == pb.Outcome_OUTCOME_DUPLICATE {
		for _, duplicate := range a.result.Duplicates {
			if int(duplicate.Index) == index {
				return Confirmation{outcome, duplicate.EventId}
			}
		}
		return Confirmation{Outcome: outcome}
	}
	var id [64]byte
	return Confirmation{outcome, string(strconv.AppendUint(append(id[:0], a.idPrefix...), a.firstID+uint64(index), 10))}
}

// A batch holds events as they stand in a PublishStreamRequest, until they have their answers.
type batch struct {
	firstSequence uint64
	encoded       []byte
	// offsets has the start of each event, and then the end of the last.
	offsets  []int
	features []string
	spans    map[int]trace.Span
	// A sealed batch takes no more events.
	sealed bool
	// pending is for the first event without an answer, and those behind it.
	pending *answer
}

func newBatch(firstSequence uint64, bytes, events int) *batch {
	return &batch{
		firstSequence: firstSequence,
		encoded:       make([]byte, 0, bytes),
		offsets:       make([]int, 1, events+1),
		pending:       &answer{ready: make(chan struct{})},
	}
}

func (b *batch) count() int { return len(b.offsets) - 1 }

func (b *batch) size(start, end int) int { return b.offsets[end] - b.offsets[start] }

func (b *batch) add(event *outgoing, span trace.Span) PublishResult {
	index := b.count()
	b.encoded = appendField(b.encoded, publishEvents, event.encoded)
	b.offsets = append(b.offsets, len(b.encoded))
	for _, feature := range event.features {
		b.features = addFeature(b.features, feature)
	}
	if span.IsRecording() {
		if b.spans == nil {
			b.spans = map[int]trace.Span{}
		}
		b.spans[index] = span
	}
	return PublishResult{b.pending, index}
}

// read fills in the answer to a request of count events. It returns the refusal, if some are to be sent again.
func (a *answer) read(result *pb.PublishResult, count int) (passing error) {
	if len(result.GetOutcomes()) != count {
		a.end, a.failed = a.start+count, &failure{err: newError(codes.Internal, "INTERNAL", "The server gave no outcome.")}
		return nil
	}
	a.result, a.end = result, a.start+count
	a.idPrefix = strings.TrimRight(result.FirstEventId, "0123456789")
	a.firstID, _ = strconv.ParseUint(result.FirstEventId[len(a.idPrefix):], 10, 64)
	for _, refusal := range result.Refusals {
		index := a.start + int(refusal.Index)
		err := &Error{Reason: refusal.Reason, Message: refusal.Message, Metadata: refusal.Metadata, Retryable: refusal.Retryable}
		if refusal.Retryable {
			a.end = index
			return err
		}
		if a.refused == nil {
			a.refused = map[int]*failure{}
		}
		a.refused[index] = &failure{err: err}
	}
	return nil
}

// endSpans is for an answer that is complete.
func (a *answer) endSpans(spans map[int]trace.Span) {
	for index, span := range spans {
		if index < a.start || index >= a.end {
			continue
		}
		if failure := a.failureOf(index); failure != nil {
			endSend(span, Confirmation{}, failure.err)
		} else {
			endSend(span, a.confirmationOf(index), nil)
		}
	}
}
