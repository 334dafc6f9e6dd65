// Publishes ten orders. The client batches them, and after a failure it reconnects and resends without duplicates.
package main

import (
	"context"
	"fmt"
	"log"

	waybill "waybill/clients/go"
	"waybill/examples/go/gen/store"
)

func main() {
	if err := publish(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func publish(ctx context.Context) error {
	checkout, err := waybill.Connect(ctx, waybill.WithGroup("checkouts"))
	if err != nil {
		return err
	}
	defer checkout.Close()
	for id := int64(1); id <= 10; id++ {
		customer := fmt.Sprint("customer-", id%3)
		order := &store.Order{Id: &id, Customer: &customer, Total: new(19.5)}
		checkout.Publish(ctx, "Store::Order", order, waybill.WithKey(customer))
	}
	return checkout.Flush(ctx)
}
