// Package examples holds the tests that docs/go.md shows.
package examples

import (
	"context"
	"errors"
	"testing"
	"time"

	waybill "waybill/clients/go"
	"waybill/clients/go/waybilltest"
	"waybill/examples/go/gen/store"
	pb "waybill/gen/go/waybill/v1"
)

func TestOnlyLargeOrdersAreBilled(t *testing.T) {
	server := waybilltest.Start(t, "testdata/shop.adl")
	till := server.Open(waybill.WithGroup("shop"))
	server.Open(waybill.WithGroup("shop"), waybill.WithSubscription("Store::Order", "total >= 100"))

	confirmed, err := till.Publish(t.Context(), "Store::Order", &store.Order{Total: new(5.0)}).Wait(t.Context())
	if err != nil || confirmed.Outcome != pb.Outcome_OUTCOME_UNCLAIMED {
		t.Errorf("a small order was %v (%v)", confirmed.Outcome, err)
	}
}

func TestTheShop(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	server := waybilltest.Start(t, "testdata/shop.adl")
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}

	conn, err := waybill.NewConn(waybill.WithServer(server.Address), waybill.WithoutEnvironment())
	check(err)
	defer conn.Close()
	billing, err := conn.Open(ctx, waybill.WithID("billing"), waybill.WithGroup("shop"),
		waybill.WithSubscription("Store::Order", "total >= 100"))
	check(err)
	till, ledger := server.Open(waybill.WithGroup("shop")), server.Open(waybill.WithGroup("shop"), waybill.WithSubscription("Store::Invoice", ""))
	publish := func() {
		result := till.Publish(ctx, "Store::Order", map[string]any{"id": 7, "total": 250, "placed": time.Now()},
			waybill.WithKey("customer-1"), waybill.WithHeader("origin", "web"))
		confirmed, err := result.Wait(ctx)
		check(err)
		if confirmed.Outcome != pb.Outcome_OUTCOME_QUEUED {
			t.Fatalf("the order was %v", confirmed.Outcome)
		}
	}
	handleOne := func(client *waybill.Client, handler waybill.Handler) (err error) {
		running, stop := context.WithCancel(ctx)
		defer stop()
		stopped := client.Handle(running, func(ctx context.Context, event *waybill.Event) error {
			stop()
			err = handler(ctx, event)
			return err
		})
		return errors.Join(err, stopped, ctx.Err())
	}
	expectInvoice := func(_ context.Context, event *waybill.Event) error {
		fields, err := event.Fields(ctx)
		if err == nil && (fields["order"] != int64(7) || fields["total"] != 250.0) {
			t.Errorf("the invoice is %v", fields)
		}
		return err
	}

	// One step.
	bill := func(ctx context.Context, order *store.Order, event *waybill.Event) error {
		return billing.Transact(ctx, func(tx *waybill.Tx) error {
			tx.Ack(event)
			tx.Publish("Store::Invoice", map[string]any{"order": order.GetId(), "total": order.GetTotal()})
			return nil
		})
	}
	publish()
	check(handleOne(billing, waybill.Typed(bill)))
	check(handleOne(ledger, expectInvoice))

	// Two phases.
	_, err = billing.Prepare(ctx, "xid-42", func(tx *waybill.Tx) error {
		tx.Publish("Store::Invoice", map[string]any{"order": 7, "total": 250})
		return nil
	})
	check(err)
	inDoubt, err := billing.Recover(ctx, "xid-42")
	check(err)
	for _, prepared := range inDoubt {
		check(prepared.Commit(ctx))
	}
	check(handleOne(ledger, expectInvoice))

	// Request and reply.
	quote := func(ctx context.Context, order *store.Order, request *waybill.Event) error {
		return request.Reply(ctx, "Store::Invoice", map[string]any{"order": order.GetId(), "total": order.GetTotal()})
	}
	quoted := make(chan error, 1)
	go func() { quoted <- handleOne(billing, waybill.Typed(quote)) }()
	reply, err := till.Request(ctx, "Store::Order", &store.Order{Id: new(int64(7)), Total: new(250.0)})
	check(err)
	check(errors.Join(expectInvoice(ctx, reply), <-quoted))

	// Administration.
	_, err = pb.NewClientServiceClient(conn).GetClient(ctx, &pb.GetClientRequest{ClientId: "nobody"})
	if waybill.Reason(err) != "CLIENT_NOT_FOUND" {
		t.Fatal(err)
	}

	// Activity.
	seen := 0
	for response, err := range conn.WatchActivity(ctx, &pb.WatchActivityRequest{Recent: true}) {
		check(err)
		if response.Gap != nil {
			t.Log("missed some:", response.Gap.Reason)
		}
		if seen += len(response.Activities); seen > 0 {
			break
		}
	}
	check(ctx.Err())
}
