package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	waybill "waybill/clients/go"
	"waybill/examples/go/gen/store"
	pb "waybill/gen/go/waybill/v1"
)

func run(ctx context.Context, c *command, client *waybill.Client) (object, error) {
	switch c.Op {
	case "open":
		return open(ctx, c)
	case "close":
		// The publish commands report the failures of their events.
		_ = client.Close()
		return nil, nil
	case "publish":
		return publish(ctx, c, client), nil
	case "handle":
		return nil, handle(ctx, c, client)
	case "finish":
		finish, _ := calls.LoadAndDelete(c.Call)
		return nil, finish.(func(*command) error)(c)
	case "stop":
		if stop, ok := stoppers.Load(c.Command); ok {
			stop.(context.CancelFunc)()
		}
		return nil, nil
	case "request":
		return request(ctx, c, client)
	case "recover":
		return settlePrepared(ctx, c, client)
	case "watch":
		return nil, watch(ctx, c, client.Conn())
	case "getClient":
		found, err := pb.NewClientServiceClient(client.Conn()).GetClient(ctx, &pb.GetClientRequest{ClientId: c.ClientID})
		return object{"group": found.GetClient().GetGroup()}, err
	case "flood":
		return nil, flood(ctx, c, client)
	case "drain":
		return nil, drain(ctx, c, client)
	}
	return nil, fmt.Errorf("there is no op %q", c.Op)
}

// open relies on an empty text leaving an option's default.
func open(ctx context.Context, c *command) (object, error) {
	options := []waybill.Option{
		waybill.WithServer(c.Server), waybill.WithCAFile(c.CAFile),
		waybill.WithPassword(c.User, c.Password), waybill.WithTokenFile(c.TokenFile),
		waybill.WithID(c.ClientID), waybill.WithGroup(c.Group),
	}
	for _, subscription := range c.Subscriptions {
		options = append(options, waybill.WithSubscription(subscription.Type, subscription.Filter))
	}
	if c.Shared {
		options = append(options, waybill.WithShared())
	}
	if c.RetryForMs != nil {
		options = append(options, waybill.WithRetryFor(time.Duration(*c.RetryForMs)*time.Millisecond))
	}
	client, err := waybill.Connect(ctx, options...)
	if err != nil {
		return nil, err
	}
	clients.Store(c.ID, client)
	return object{"clientId": client.ID()}, nil
}

func publish(ctx context.Context, c *command, client *waybill.Client) object {
	var pending []waybill.PublishResult
	for _, event := range c.Events {
		pending = append(pending, client.Publish(ctx, event.Type, event.body(), event.options()...))
	}
	results := []object{}
	for _, result := range pending {
		if confirmed, err := result.Wait(ctx); err != nil {
			results = append(results, object{"error": errorOf(err)})
		} else {
			outcome := strings.ToLower(strings.TrimPrefix(confirmed.Outcome.String(), "OUTCOME_"))
			results = append(results, object{"outcome": outcome, "eventId": confirmed.EventID})
		}
	}
	return object{"results": results}
}

var (
	// calls has the handlers that wait for their finish.
	calls    sync.Map // call → func(*command) error
	lastCall atomic.Int64
)

func handle(ctx context.Context, c *command, client *waybill.Client) error {
	return client.Handle(ctx, func(ctx context.Context, event *waybill.Event) error {
		shown, err := incoming(ctx, event, c.Typed)
		if err != nil {
			return err
		}
		call, outcome := lastCall.Add(1), make(chan error, 1)
		calls.Store(call, func(finish *command) error {
			if finish.Action == "throw" {
				outcome <- errors.New(finish.Message)
				return nil
			}
			err := act(ctx, finish, client, event)
			outcome <- err
			return err
		})
		say(c.ID, "note", object{"call": call, "event": shown})
		return <-outcome
	}, waybill.WithConcurrency(c.Concurrency))
}

func act(ctx context.Context, c *command, client *waybill.Client, event *waybill.Event) (err error) {
	work := func(tx *waybill.Tx) error {
		tx.Ack(event)
		for _, each := range c.Events {
			tx.Publish(each.Type, each.body(), each.options()...)
		}
		return nil
	}
	switch c.Action {
	case "deadLetter":
		err = event.DeadLetter(ctx, c.Message)
	case "reply":
		err = event.Reply(ctx, c.Event.Type, c.Event.body(), c.Event.options()...)
	case "transact":
		err = client.Transact(ctx, work)
	case "prepare":
		_, err = client.Prepare(ctx, c.ExternalID, work)
	}
	return err
}

func request(ctx context.Context, c *command, client *waybill.Client) (object, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Duration(c.TimeoutMs)*time.Millisecond)
	defer cancel()
	reply, err := client.Request(ctx, c.Event.Type, c.Event.body(), c.Event.options()...)
	if err != nil {
		return nil, err
	}
	shown, err := incoming(ctx, reply, false)
	return object{"event": shown}, err
}

func settlePrepared(ctx context.Context, c *command, client *waybill.Client) (object, error) {
	found, err := client.Recover(ctx, c.ExternalID)
	for _, prepared := range found {
		if c.Decision == "commit" {
			err = errors.Join(err, prepared.Commit(ctx))
		} else {
			err = errors.Join(err, prepared.Abort(ctx))
		}
	}
	return object{"found": len(found)}, err
}

func watch(ctx context.Context, c *command, conn *waybill.Conn) error {
	if c.Stream == "traces" {
		for response, err := range conn.WatchTraces(ctx, nil) {
			if err != nil {
				return err
			}
			noteEntries(c.ID, response.Gap, response.Traces)
		}
		return nil
	}
	for response, err := range conn.WatchActivity(ctx, nil) {
		if err != nil {
			return err
		}
		noteEntries(c.ID, response.Gap, response.Activities)
	}
	return nil
}

func noteEntries[Entry interface{ GetNumber() uint64 }](id int64, gap *pb.Gap, entries []Entry) {
	if gap != nil {
		say(id, "note", object{"gap": gap.Reason.String()})
	}
	for _, entry := range entries {
		say(id, "note", object{"number": strconv.FormatUint(entry.GetNumber(), 10)})
	}
}

func flood(ctx context.Context, c *command, client *waybill.Client) error {
	for n := int64(1); n <= c.Count; n++ {
		customer := "customer-" + strconv.FormatInt(n%c.Keys, 10)
		client.Publish(ctx, "Store::Order", &store.Order{Id: &n, Customer: &customer, Total: new(float64(n))}, waybill.WithKey(customer))
	}
	return client.Flush(ctx)
}

func drain(ctx context.Context, c *command, client *waybill.Client) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var handled atomic.Int64
	return client.Handle(ctx, waybill.Typed(func(context.Context, *store.Order, *waybill.Event) error {
		if handled.Add(1) == c.Count {
			stop()
		}
		return nil
	}), waybill.WithConcurrency(c.Concurrency))
}
