package waybill_test

import (
	"context"
	"sync"

	waybill "waybill/clients/go"
	pb "waybill/gen/go/waybill/v1"
)

var requestTests = map[string]func(rig){
	"requests at once each get their own reply, with their track id": func(r rig) {
		asker, responder := r.open("plain"), r.open("plain")
		var asking sync.WaitGroup
		for _, id := range span(1, 20) {
			asking.Go(func() {
				reply, err := asker.Request(r.ctx, "Test::Job", fields{"id": id}, to(responder), waybill.WithEnvelope(&pb.Envelope{TrackId: "t"}))
				if r.fails(err, ""); err == nil {
					r.equal([]any{reply.Type, r.idOf(reply), reply.Envelope().TrackId}, []any{"Test::Result", -id, "t"})
				}
			})
		}
		r.handle(responder, 20, func(ctx context.Context, request *waybill.Event) error {
			return request.Reply(ctx, "Test::Result", fields{"id": -r.idOf(request)})
		}, waybill.WithConcurrency(5))
		asking.Wait()
	},

	"a request fails if nobody takes it, or its client is closed": func(r rig) {
		asker, silent := r.open("plain"), r.open("plain")
		r.fails(errOf(asker.Request(r.ctx, "Test::Job", fields{}, waybill.WithDestination("nobody"))), "SUBSCRIPTION_NOT_FOUND")
		failure := make(chan error)
		go func() { failure <- errOf(asker.Request(r.ctx, "Test::Job", fields{}, to(silent))) }()
		r.take(silent, 1)
		r.ok(asker.Close())
		r.fails(<-failure, "CANCELLED")
		r.fails(errOf(asker.Request(r.ctx, "Test::Job", fields{})), "WRONG_STATE")
	},
}
