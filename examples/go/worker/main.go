// Handles ten orders at a time, and each customer's in order. Ctrl-C lets the running handlers finish.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"

	waybill "waybill/clients/go"
	"waybill/examples/go/gen/store"
)

func main() {
	if err := work(); err != nil {
		log.Fatal(err)
	}
}

func work() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	warehouse, err := waybill.Connect(ctx, waybill.WithID("warehouse"), waybill.WithGroup("warehouses"),
		waybill.WithSubscription("Store::Order", ""))
	if err != nil {
		return err
	}
	defer warehouse.Close()
	pack := func(ctx context.Context, order *store.Order, event *waybill.Event) error {
		fmt.Printf("order %d from %s\n", order.GetId(), order.GetCustomer())
		return nil
	}
	return warehouse.Handle(ctx, waybill.Typed(pack), waybill.WithConcurrency(10))
}
