package waybill_test

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/status"

	waybill "waybill/clients/go"
	pb "waybill/gen/go/waybill/v1"
)

var publishTests = map[string]func(rig){
	"goroutines that publish at once each keep their order, and get their own ids": func(r rig) {
		client := r.open("plain")
		const publishers, each = 4, 600
		var publishing sync.WaitGroup
		var confirmedIDs sync.Map
		for p := range int64(publishers) {
			publishing.Go(func() {
				var results []waybill.PublishResult
				for _, id := range span(p*each, p*each+each-1) {
					results = append(results, client.Publish(r.ctx, "Test::Job", fields{"id": id}, to(client)))
				}
				for i, result := range results {
					confirmed, _ := result.Wait(r.ctx)
					confirmedIDs.Store(confirmed.EventID, p*each+int64(i))
				}
			})
		}
		publishing.Wait()
		next := [publishers]int64{}
		for _, event := range r.take(client, publishers*each) {
			id := r.idOf(event)
			if confirmed, _ := confirmedIDs.Load(event.ID()); confirmed != id || id%each != next[id/each] {
				r.Fatalf("job %d came with the id of %v, after %d of its publisher's", id, confirmed, next[id/each])
			}
			next[id/each]++
		}
	},

	"Flush and Close return a failure that nobody has seen, once": func(r rig) {
		client := r.open("plain")
		seen := client.Publish(r.ctx, "Test::Job", fields{"id": "many"})
		client.Publish(r.ctx, "Test::Nothing", fields{})
		r.fails(errOf(seen.Wait(r.ctx)), "INVALID_EVENT")
		r.fails(client.Flush(r.ctx), "EVENT_TYPE_NOT_FOUND")
		r.ok(client.Flush(r.ctx))
		client.Publish(r.ctx, "Test::Nothing", fields{})
		r.fails(client.Close(), "EVENT_TYPE_NOT_FOUND")
		r.fails(errOf(client.Publish(r.ctx, "Test::Job", fields{}).Wait(r.ctx)), "WRONG_STATE")
	},

	"Publish blocks while 8 MiB are unconfirmed, and then goes on in order": func(r rig) {
		var line cable
		worker, client := r.open("plain"), r.open("plain", line.option())
		mend, text := line.cut(), strings.Repeat("x", 1<<20)
		for _, id := range span(1, 8) {
			client.Publish(r.ctx, "Test::Job", fields{"id": id, "text": text}, to(worker))
		}
		brief, cancel := context.WithTimeout(r.ctx, 20*time.Millisecond)
		defer cancel()
		blocked := client.Publish(brief, "Test::Job", fields{"id": 99}, to(worker))
		mend()
		err := errOf(blocked.Wait(r.ctx))
		r.fails(err, "TIMED_OUT")
		r.equal(errors.Is(err, context.DeadlineExceeded), true)
		client.Publish(r.ctx, "Test::Job", fields{"id": 9}, to(worker))
		r.equal(r.takeIDs(worker, 9), span(1, 9))
	},

	"an event that is taken is confirmed while those behind it wait for room": func(r rig) {
		client := r.open("narrow")
		var results []waybill.PublishResult
		for _, id := range span(1, 3) {
			results = append(results, client.Publish(r.ctx, "Test::Job", fields{"id": id}, to(client)))
		}
		for i, result := range results {
			confirmed, err := result.Wait(r.ctx)
			r.ok(err)
			event := r.take(client, 1)[0]
			r.equal([]any{r.idOf(event), event.ID()}, []any{int64(i + 1), confirmed.EventID})
		}
	},

	"a proxy's limit on a stream costs only an event that is over it": func(r rig) {
		client := r.open("plain", waybill.WithDialOptions(grpc.WithStreamInterceptor(limitStreams(20_000))))
		var tooLarge waybill.PublishResult
		for _, id := range span(1, 100) {
			client.Publish(r.ctx, "Test::Job", fields{"id": id, "text": strings.Repeat("x", 1000)}, to(client))
			if id == 50 {
				tooLarge = client.Publish(r.ctx, "Test::Job", fields{"text": strings.Repeat("x", 30_000)}, to(client))
			}
		}
		r.fails(errOf(tooLarge.Wait(r.ctx)), "LIMIT_EXCEEDED")
		r.ok(client.Flush(r.ctx))
		r.equal(r.lengthOf(client), 100)
		r.equal(r.takeIDs(client, 100), span(1, 100))
	},

	"the highest priority goes first": func(r rig) {
		client := r.open("urgent")
		r.fill(client, span(4, 4), waybill.WithPriority(0))
		r.fill(client, span(2, 3))
		r.fill(client, span(1, 1), waybill.WithPriority(9))
		r.equal(r.takeIDs(client, 4), span(1, 4))
	},

	"a delayed event is confirmed at once, and comes no earlier than it is due": func(r rig) {
		client, start := r.open("plain"), time.Now()
		const delay = 300 * time.Millisecond
		for _, option := range []waybill.PublishOption{waybill.WithDelay(delay), waybill.WithDeliverTime(start.Add(time.Hour))} {
			confirmed, err := client.Publish(r.ctx, "Test::Job", fields{"id": 1}, to(client), option).Wait(r.ctx)
			r.ok(err)
			r.equal(confirmed.Outcome, pb.Outcome_OUTCOME_SCHEDULED)
		}
		r.equal(r.takeIDs(client, 1), span(1, 1))
		r.equal(time.Since(start) >= delay, true)
		r.equal(r.lengthOf(client), 0)
	},

	"a second event with an idempotency key is a duplicate of the first, also from another client": func(r rig) {
		client, other := r.open("plain"), r.open("plain")
		key := waybill.WithIdempotencyKey("job-1")
		first, err := client.Publish(r.ctx, "Test::Job", fields{"id": 1}, to(client), key).Wait(r.ctx)
		r.ok(err)
		other.Publish(r.ctx, "Test::Job", fields{"id": 2}, to(client))
		second, err := other.Publish(r.ctx, "Test::Job", fields{"id": 1}, to(client), key).Wait(r.ctx)
		r.ok(err)
		r.equal(second, waybill.Confirmation{Outcome: pb.Outcome_OUTCOME_DUPLICATE, EventID: first.EventID})
		r.equal(r.lengthOf(client), 2)
	},
}

// limitStreams ends a stream that has carried too much of events, as a proxy does with HTTP status 413.
func limitStreams(bytes int) grpc.StreamClientInterceptor {
	return func(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer, options ...grpc.CallOption) (grpc.ClientStream, error) {
		ctx, cancel := context.WithCancelCause(ctx)
		stream, err := open(ctx, desc, conn, method, options...)
		return &limitedStream{stream, ctx, cancel, bytes}, err
	}
}

type limitedStream struct {
	grpc.ClientStream
	ctx    context.Context
	cancel context.CancelCauseFunc
	left   int
}

func (s *limitedStream) SendMsg(request any) error {
	if encoded, ok := request.(mem.BufferSlice); ok {
		if s.left -= encoded.Len(); s.left < 0 {
			s.cancel(status.Error(codes.Unknown, "unexpected HTTP status code received from server: 413 (Request Entity Too Large)"))
			return nil
		}
	}
	return s.ClientStream.SendMsg(request)
}

func (s *limitedStream) RecvMsg(response any) error {
	err := s.ClientStream.RecvMsg(response)
	if err != nil && s.ctx.Err() != nil {
		return context.Cause(s.ctx)
	}
	return err
}
