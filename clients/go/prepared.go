package waybill

import (
	"context"

	pb "waybill/gen/go/waybill/v1"
)

// PreparedTx is a transaction that is on disk and awaits its second phase. If a timeout or an administrator has settled it,
// both calls fail with HEURISTIC_OUTCOME.
type PreparedTx struct {
	// Info has its external id, its state and its counts.
	Info *pb.Transaction

	client *Client
	// received has the events that it acknowledges, if this program got them.
	received []*Event
}

// Commit makes all of it take effect. If the answer is lost, call it again. TRANSACTION_NOT_FOUND then means that the first
// call took effect.
func (p *PreparedTx) Commit(ctx context.Context) error {
	s, err := p.client.sessions.await(ctx)
	if err == nil {
		request := &pb.CommitTransactionRequest{Session: s.token, TransactionId: p.Info.Id}
		_, err = pb.NewTransactionServiceClient(p.client.conn).CommitTransaction(ctx, request)
	}
	return err
}

// Abort publishes nothing, and has the events that it would have acknowledged come again.
func (p *PreparedTx) Abort(ctx context.Context) error {
	defer recallKinds(p.received)
	s, err := p.client.sessions.await(ctx)
	if err == nil {
		request := &pb.AbortTransactionRequest{Session: s.token, TransactionId: p.Info.Id}
		_, err = pb.NewTransactionServiceClient(p.client.conn).AbortTransaction(ctx, request)
	}
	return err
}

// Recover finds the prepared and heuristic transactions that this client may settle. An external id narrows them to one.
func (c *Client) Recover(ctx context.Context, externalID string) ([]*PreparedTx, error) {
	s, err := c.sessions.await(ctx)
	if err != nil {
		return nil, err
	}
	var found []*PreparedTx
	for request := (&pb.RecoverTransactionsRequest{Session: s.token, ExternalId: externalID}); ; {
		page, err := pb.NewTransactionServiceClient(c.conn).RecoverTransactions(ctx, request)
		if err != nil {
			return nil, err
		}
		for _, info := range page.Transactions {
			found = append(found, &PreparedTx{Info: info, client: c})
		}
		if request.PageToken = page.NextPageToken; request.PageToken == "" {
			return found, nil
		}
	}
}
