package waybill_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	waybill "waybill/clients/go"
	pb "waybill/gen/go/waybill/v1"
)

var handleTests = map[string]func(rig){
	"quick handlers keep each key in order through failures and lost connections": func(r rig) {
		var line cable
		const keys, count = 7, 2100
		client := r.open("retrying", line.option(), waybill.WithID("quick"))
		for id := range int64(count) {
			client.Publish(r.ctx, "Test::Job", fields{"id": id}, to(client), waybill.WithKey(fmt.Sprint(id%keys)))
		}
		r.ok(client.Flush(r.ctx))

		// The race detector reports two handlers of one key that run at once.
		var next [keys]int64
		var failed [count]bool
		var left atomic.Int64
		left.Store(count)
		ctx, stop := context.WithCancel(r.ctx)
		defer stop()
		r.ok(client.Handle(ctx, func(_ context.Context, event *waybill.Event) error {
			id := r.idOf(event)
			switch due := next[id%keys]*keys + id%keys; {
			case id > due:
				r.Errorf("job %d came before job %d", id, due)
				stop()
			case id < due: // Its acknowledgement was lost with the connection.
			case id%97 == 50 && !failed[id]:
				failed[id] = true
				return errors.New("not yet")
			default:
				if next[id%keys]++; id%1000 == 999 {
					line.cut()()
				}
				if left.Add(-1) == 0 {
					stop()
				}
			}
			return nil
		}, waybill.WithConcurrency(4)))
		r.equal(left.Load(), int64(0))
	},

	"a handler that panics, ends its goroutine or cannot make a dead letter has failed": func(r rig) {
		client := r.open("retrying")
		r.fill(client, span(1, 1))
		var failures []string
		r.handle(client, 1, func(ctx context.Context, event *waybill.Event) error {
			switch event.Queued().RedeliveryCount {
			case 0:
				panic("on purpose")
			case 1:
				runtime.Goexit()
			case 2:
				return event.DeadLetter(ctx, "the group has no dead-letter client")
			case 3:
				return errors.New("\xff" + strings.Repeat("é", 1000))
			}
			return nil
		}, waybill.WithErrorFunc(func(err error, _ *waybill.Event) { failures = append(failures, err.Error()[:11]) }))
		r.equal(failures, []string{"the handler", "the handler", "WRONG_STATE", "\xffééééé"})
		r.equal(r.lengthOf(client), 0)
	},

	"a handler settles its event itself, once": func(r rig) {
		client := r.open("plain")
		r.fill(client, span(1, 2), waybill.WithKey("k"))
		var ids []int64
		r.handle(client, 3, func(ctx context.Context, event *waybill.Event) error {
			if ids = append(ids, r.idOf(event)); len(ids) == 1 {
				r.fails(event.GiveBack(ctx, -time.Second, ""), "INVALID_ARGUMENT")
				r.fails(event.GiveBack(ctx, 10*time.Millisecond, "later"), "")
			} else {
				r.fails(event.Ack(ctx), "")
				r.equal(r.lengthOf(client), 3-len(ids))
			}
			r.fails(event.Ack(ctx), "EVENT_NOT_HELD")
			return nil
		})
		r.equal(ids, []int64{1, 1, 2})
	},

	"a handler that runs too long is cancelled, and another takes its event": func(r rig) {
		client := r.open("hurried")
		r.fill(client, span(1, 2), waybill.WithKey("k"))
		causes, ids := make(chan error, 1), make(chan int64, 2)
		var first sync.Once
		r.handle(client, 2, func(ctx context.Context, event *waybill.Event) error {
			hangs := false
			if first.Do(func() { hangs = true }); hangs {
				<-ctx.Done()
				causes <- context.Cause(ctx)
				return ctx.Err()
			}
			ids <- r.idOf(event)
			return nil
		}, waybill.WithConcurrency(2), waybill.WithMaxHandlerTime(time.Second))
		r.fails(<-causes, "TIMED_OUT")
		r.equal([]int64{<-ids, <-ids}, span(1, 2))
	},

	"Close waits for a running handler, which can still publish": func(r rig) {
		client, other := r.open("plain"), r.open("plain")
		r.fill(client, span(1, 1))
		closed := make(chan error)
		r.ok(client.Handle(r.ctx, func(ctx context.Context, _ *waybill.Event) error {
			r.fails(client.Handle(ctx, func(context.Context, *waybill.Event) error { return nil }), "WRONG_STATE")
			go func() { closed <- client.Close() }()
			for !strings.Contains(client.Handle(ctx, func(context.Context, *waybill.Event) error { return nil }).Error(), "closed") {
				runtime.Gosched()
			}
			client.Publish(ctx, "Test::Result", fields{"id": 1}, to(other))
			return nil
		}))
		r.ok(<-closed)
		r.equal(r.lengthOf(other), 1)
	},

	"an operator who ends the session ends Handle, and the client stays closed": func(r rig) {
		states := make(chan string, 1)
		client := r.open("plain", waybill.WithStateFunc(func(state waybill.State, cause error) { states <- fmt.Sprint(state, " ", waybill.Reason(cause)) }))
		r.fill(client, span(1, 1))
		r.fails(client.Handle(r.ctx, func(ctx context.Context, _ *waybill.Event) error {
			request := &pb.DisconnectClientRequest{ClientId: client.ID(), Sessions: &pb.DisconnectClientRequest_All{All: true}}
			return errOf(pb.NewClientServiceClient(r.server.Conn).DisconnectClient(ctx, request))
		}), "SESSION_ENDED")
		r.ok(r.ctx.Err())
		r.equal(<-states, "closed SESSION_ENDED")
		r.fails(errOf(client.Publish(r.ctx, "Test::Job", fields{}).Wait(r.ctx)), "SESSION_ENDED")
	},

	"bad options of Handle are refused": func(r rig) {
		client, handler := r.open("plain"), func(context.Context, *waybill.Event) error { return nil }
		r.fails(client.Handle(r.ctx, nil), "INVALID_ARGUMENT")
		r.fails(client.Handle(r.ctx, handler, waybill.WithConcurrency(0)), "INVALID_ARGUMENT")
		r.fails(client.Handle(r.ctx, handler, waybill.WithMaxHandlerTime(0)), "INVALID_ARGUMENT")
	},
}
