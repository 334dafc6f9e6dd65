package waybill

import (
	"cmp"
	"context"
	"slices"

	"go.opentelemetry.io/otel/trace"
	"google.golang.org/protobuf/proto"

	pb "waybill/gen/go/waybill/v1"
)

// What one request carries of a transaction's events, unless a single one is larger.
const transactionRequestBytes = 8 << 20

// Tx collects what a transaction does. Nothing is sent until the function that it was passed to has returned, and it must not
// be used after that, nor by several goroutines at once.
type Tx struct {
	ctx    context.Context
	client *Client
	// parts has the events to publish, cut so that each part fits a request. bytes is the size of the last.
	parts    [][]*pb.Event
	bytes    int
	spans    []trace.Span
	received []*Event
	// handedOver counts the received events that a transaction on the server has. Its abort gives those back.
	handedOver int
	err        error
	returned   bool
}

// Publish adds an event, as [Client.Publish] takes it. One that is malformed fails the transaction.
func (tx *Tx) Publish(eventType string, body any, options ...PublishOption) {
	tx.checkOpen()
	var event outgoing
	event.apply(options)
	tx.spans = append(tx.spans, tx.client.tracing.startSend(tx.ctx, eventType, &event))
	message := new(pb.Event)
	if err := event.encode(eventType, body); err != nil || tx.err != nil {
		tx.err = cmp.Or(tx.err, err)
		return
	}
	tx.err = proto.Unmarshal(event.encoded, message)
	last := len(tx.parts) - 1
	if last < 0 || len(tx.parts[last]) == requestEvents || tx.bytes+len(event.encoded) > transactionRequestBytes {
		tx.parts, tx.bytes, last = append(tx.parts, nil), 0, last+1
	}
	tx.parts[last], tx.bytes = append(tx.parts[last], message), tx.bytes+len(event.encoded)
}

// Ack adds events that this client's handlers are running with.
func (tx *Tx) Ack(events ...*Event) {
	tx.checkOpen()
	tx.received = append(tx.received, events...)
}

func (tx *Tx) checkOpen() {
	if tx.returned {
		panic("waybill: a Tx was used after its function had returned")
	}
}

// Transact acknowledges and publishes as one step. It never resends: either the step has committed, or the events that it
// acknowledges come again and nothing was published. If work returns an error, nothing is sent, and they are given back.
func (c *Client) Transact(ctx context.Context, work func(tx *Tx) error) error {
	stub := pb.NewTransactionServiceClient(c.conn)
	return c.collect(ctx, work, func(tx *Tx, token string) error {
		if len(tx.parts) > 1 || len(tx.received) > requestEvents {
			return tx.inSteps(token, "", func(id uint64) error {
				_, err := stub.CommitTransaction(ctx, &pb.CommitTransactionRequest{Session: token, TransactionId: id})
				return err
			})
		}
		request := &pb.RunTransactionRequest{Session: token, Events: slices.Concat(tx.parts...), KeepOnFailure: true}
		request.Acknowledge = appendReceipts(nil, tx.received)
		_, err := stub.RunTransaction(ctx, request)
		return err
	})
}

// Prepare is the first of two phases. The result outlives the session and the server, and [Client.Recover] finds it again by
// its external id.
func (c *Client) Prepare(ctx context.Context, externalID string, work func(tx *Tx) error) (*PreparedTx, error) {
	var prepared *PreparedTx
	err := c.collect(ctx, work, func(tx *Tx, token string) error {
		return tx.inSteps(token, externalID, func(id uint64) error {
			request := &pb.PrepareTransactionRequest{Session: token, TransactionId: id}
			response, err := pb.NewTransactionServiceClient(c.conn).PrepareTransaction(ctx, request)
			if err == nil {
				prepared = &PreparedTx{Info: response.Transaction, client: c, received: tx.received}
			}
			return err
		})
	})
	return prepared, err
}

func (c *Client) collect(ctx context.Context, work func(*Tx) error, send func(tx *Tx, token string) error) (err error) {
	tx := &Tx{ctx: ctx, client: c}
	defer func() {
		for _, span := range tx.spans {
			endSpan(span, err)
		}
	}()
	err = work(tx)
	tx.returned = true
	if err = cmp.Or(err, tx.err, tx.claim()); err == nil {
		var s *session
		if s, err = tx.session(); err == nil {
			err = send(tx, s.token)
		}
	}
	if err != nil {
		tx.giveBack(err)
	}
	return err
}

// claim marks the received events as settled, and leaves out those that it cannot. All that remain are of one feed.
func (tx *Tx) claim() (err error) {
	var claimed []*Event
	for _, event := range tx.received {
		p := event.feed.pool
		p.mu.Lock()
		if p.client != tx.client || len(claimed) > 0 && event.feed != claimed[0].feed {
			err = notHeld("An event was received by another client, or in a session that has ended. It stays in its queue.")
		} else if refusal := event.letGo(); refusal == nil {
			claimed = append(claimed, event)
		} else if !slices.Contains(claimed, event) {
			err = refusal
		}
		p.mu.Unlock()
	}
	tx.received = claimed
	return err
}

// session is the one that received the events, since no other can acknowledge them.
func (tx *Tx) session() (*session, error) {
	if len(tx.received) > 0 {
		return tx.received[0].feed.session, nil
	}
	return tx.client.sessions.await(tx.ctx)
}

// inSteps begins a transaction, adds its parts one by one, and ends with finish.
func (tx *Tx) inSteps(token, externalID string, finish func(id uint64) error) error {
	stub := pb.NewTransactionServiceClient(tx.client.conn)
	begun, err := stub.BeginTransaction(tx.ctx, &pb.BeginTransactionRequest{Session: token, ExternalId: externalID})
	if err != nil {
		return err
	}
	id := begun.GetTransaction().GetId()
	for parts := tx.parts; err == nil && (len(parts) > 0 || tx.handedOver < len(tx.received)); {
		some := tx.received[tx.handedOver:min(tx.handedOver+requestEvents, len(tx.received))]
		request := &pb.AddToTransactionRequest{Session: token, TransactionId: id, Acknowledge: appendReceipts(nil, some)}
		if len(parts) > 0 {
			request.Events, parts = parts[0], parts[1:]
		}
		if _, err = stub.AddToTransaction(tx.ctx, request); err == nil {
			tx.handedOver += len(some)
		}
	}
	if err == nil {
		err = finish(id)
	}
	if err != nil {
		// If this fails too, the end of the session aborts it, or Recover finds it.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(tx.ctx), closeTimeout)
		defer cancel()
		_, _ = stub.AbortTransaction(ctx, &pb.AbortTransactionRequest{Session: token, TransactionId: id})
	}
	return err
}

// giveBack keeps the events of a transaction that has failed from staying with a session that has moved on.
func (tx *Tx) giveBack(cause error) {
	recallKinds(tx.received[:tx.handedOver])
	events := tx.received[tx.handedOver:]
	if len(events) == 0 {
		return
	}
	f := events[0].feed
	f.pool.mu.Lock()
	defer f.pool.mu.Unlock()
	if len(events) == 1 {
		events[0].retry(cause.Error())
	} else {
		// Any of them may be the cause, so the Broker blames none.
		f.giveBack(&pb.GiveBack{Fate: &pb.GiveBack_Together{Together: true}, Reason: cutReason(cause.Error())}, events...)
	}
}

// recallKinds is for events that the server has put back, which later ones of their kinds must not pass.
func recallKinds(events []*Event) {
	for _, event := range events {
		event.feed.pool.mu.Lock()
		event.feed.recall(event.kind)
		event.feed.pool.mu.Unlock()
	}
}
