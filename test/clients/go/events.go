package main

import (
	"context"
	"encoding/json"
	"time"

	"google.golang.org/protobuf/encoding/protojson"

	waybill "waybill/clients/go"
	"waybill/examples/go/gen/store"
)

type outgoing struct {
	Type, Key, IdempotencyKey string
	Fields                    json.RawMessage
	Typed                     bool
	Headers                   map[string]string
	Priority, DelayMs         *int
}

func (o outgoing) body() any {
	order, fields := new(store.Order), object{}
	if o.Typed {
		check(protojson.Unmarshal(o.Fields, order))
		return order
	}
	check(json.Unmarshal(o.Fields, &fields))
	return fields
}

func (o outgoing) options() []waybill.PublishOption {
	options := []waybill.PublishOption{waybill.WithKey(o.Key), waybill.WithHeaders(o.Headers), waybill.WithIdempotencyKey(o.IdempotencyKey)}
	if o.Priority != nil {
		options = append(options, waybill.WithPriority(*o.Priority))
	}
	if o.DelayMs != nil {
		options = append(options, waybill.WithDelay(time.Duration(*o.DelayMs)*time.Millisecond))
	}
	return options
}

func incoming(ctx context.Context, event *waybill.Event, typed bool) (_ object, err error) {
	var fields any
	if order := new(store.Order); typed {
		err = event.Decode(order)
		fields = json.RawMessage(protojson.Format(order))
	} else {
		fields, err = event.Fields(ctx)
	}
	return object{
		"type": event.Type, "fields": fields, "key": event.Key(), "headers": event.Headers(),
		"eventId": event.ID(), "redeliveryCount": event.Queued().RedeliveryCount,
	}, err
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
