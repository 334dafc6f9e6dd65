package waybill_test

import (
	"context"
	"errors"

	waybill "waybill/clients/go"
	pb "waybill/gen/go/waybill/v1"
)

var transactionTests = map[string]func(rig){
	"a transaction that fails publishes nothing, and its event comes again ahead of its key": func(r rig) {
		client, results := r.open("retrying"), r.open("plain")
		r.fill(client, span(1, 2), waybill.WithKey("k"))
		var ids []int64
		r.handle(client, 2, func(ctx context.Context, event *waybill.Event) error {
			ids = append(ids, r.idOf(event))
			return client.Transact(ctx, func(tx *waybill.Tx) error {
				tx.Ack(event, event)
				tx.Publish("Test::Result", fields{"id": r.idOf(event)}, to(results))
				switch len(ids) {
				case 1:
					return errors.New("the function fails")
				case 2:
					tx.Publish("Test::Result", "the client refuses this")
				case 3:
					tx.Publish("Test::Result", fields{"id": "the Broker refuses this"})
				}
				return nil
			})
		})
		r.equal(ids, []int64{1, 1, 1, 1, 2})
		r.equal([]int{r.lengthOf(client), r.lengthOf(results)}, []int{0, 2})
		r.equal(r.takeIDs(results, 2), span(1, 2))
	},

	"a transaction that is too large for one request is still all or none": func(r rig) {
		client := r.open("plain")
		ending := func(last any) func(*waybill.Tx) error {
			return func(tx *waybill.Tx) error {
				for range 10_000 {
					tx.Publish("Test::Result", []byte{}, to(client))
				}
				tx.Publish("Test::Result", fields{"id": last}, to(client))
				return nil
			}
		}
		r.fails(client.Transact(r.ctx, ending("many")), "INVALID_EVENT")
		r.equal(r.lengthOf(client), 0)
		r.ok(client.Transact(r.ctx, ending(1)))
		r.equal(r.lengthOf(client), 10_001)
	},

	"a transaction cannot acknowledge the event of another client": func(r rig) {
		client, other := r.open("plain"), r.open("plain")
		r.fill(client, span(1, 1))
		r.handle(client, 1, func(ctx context.Context, event *waybill.Event) error {
			r.fails(other.Transact(ctx, func(tx *waybill.Tx) error {
				tx.Ack(event)
				return nil
			}), "EVENT_NOT_HELD")
			return nil
		})
		r.equal(r.lengthOf(client), 0)
	},

	"a prepared transaction is aborted, or outlives its client and is committed": func(r rig) {
		client, results := r.open("retrying", waybill.WithID("two-phase")), r.open("plain")
		r.fill(client, span(1, 1))
		r.handle(client, 2, func(ctx context.Context, event *waybill.Event) error {
			prepared, err := client.Prepare(ctx, "xid", func(tx *waybill.Tx) error {
				tx.Ack(event)
				tx.Publish("Test::Result", fields{"id": event.Queued().RedeliveryCount}, to(results))
				return nil
			})
			if err == nil && event.Queued().RedeliveryCount == 0 {
				return prepared.Abort(ctx)
			}
			return err
		})
		r.ok(client.Close())
		r.equal(r.lengthOf(results), 0)

		client = r.open("retrying", waybill.WithID("two-phase"))
		found, err := client.Recover(r.ctx, "")
		r.ok(err)
		r.equal([]any{len(found), found[0].Info.ExternalId, found[0].Info.State}, []any{1, "xid", pb.TransactionState_TRANSACTION_STATE_PREPARED})
		r.ok(found[0].Commit(r.ctx))
		r.fails(found[0].Commit(r.ctx), "TRANSACTION_NOT_FOUND")
		r.equal(r.takeIDs(results, 1), span(1, 1))
		r.equal(r.lengthOf(client), 0)
		r.ok(client.Destroy())
		r.fails(errOf(r.server.Conn.Open(r.ctx, waybill.WithID("two-phase"))), "CLIENT_NOT_FOUND")
	},
}
