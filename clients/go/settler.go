package waybill

import (
	"context"
	"slices"

	"google.golang.org/grpc"

	pb "waybill/gen/go/waybill/v1"
)

// With this many requests on their way, acknowledgements wait for a confirmation, and gather meanwhile.
const settlementsInFlight = 2

// A settlement is one ConsumeRequest, and what the server made of it.
type settlement struct {
	request *pb.ConsumeRequest
	done    chan struct{}
	err     error
}

// A settler acknowledges, gives back and extends the events of one feed. It has a stream of its own, which outlasts the feed's
// turnovers. It names each event, although the API can acknowledge all up to one: after a missed deadline that one may have come
// again, behind events that no handler has seen. The pool's mutex guards it.
type settler struct {
	feed *feed
	wake signal
	// ended is closed when the stream has ended, and nil until that is opened.
	ended chan struct{}
	// pending has the requests that await confirmation, of which the first are sent.
	pending   []*settlement
	sent      int
	confirmed uint64
	// gathering is the last request, while more acknowledgements can join it.
	gathering *settlement
	closing   bool
	// stale is why nothing more can be settled.
	stale error
}

func (s *settler) acknowledge(receipt uint64) {
	if s.stale != nil {
		return
	}
	if s.gathering == nil || len(s.gathering.request.Acknowledge) == requestEvents {
		s.gathering = s.send(&pb.ConsumeRequest{})
	}
	s.gathering.request.Acknowledge = append(s.gathering.request.Acknowledge, receipt)
}

// send gives a request a settlement of its own, so that a refusal cannot be taken for another's.
func (s *settler) send(request *pb.ConsumeRequest) *settlement {
	sent := &settlement{request: request, done: make(chan struct{}), err: s.stale}
	if s.gathering = nil; s.stale != nil {
		close(sent.done)
		return sent
	}
	if s.ended == nil {
		request.Session, request.ReportLosses = s.feed.session.token, true
		s.ended = make(chan struct{})
		go s.run()
	}
	s.pending = append(s.pending, sent)
	s.wake.notify()
	return sent
}

// listenForLosses opens the stream, which is where the server tells of them.
func (s *settler) listenForLosses() {
	if s.ended == nil {
		s.send(&pb.ConsumeRequest{})
	}
}

// flush waits until all that was settled so far has its answer. It releases the mutex meanwhile.
func (s *settler) flush() {
	if len(s.pending) > 0 {
		s.waitFor(s.pending[len(s.pending)-1].done)
	}
}

// close waits until the server has confirmed all, and has ended the stream. It releases the mutex meanwhile.
func (s *settler) close() {
	s.closing, s.stale = true, notHeld("The handler of the event is no longer waited for, so it cannot be settled.")
	if s.ended != nil {
		s.wake.notify()
		s.waitFor(s.ended)
	}
}

func (s *settler) waitFor(done <-chan struct{}) {
	s.feed.pool.mu.Unlock()
	<-done
	s.feed.pool.mu.Lock()
}

func (s *settler) run() {
	err := s.read()
	if err != nil {
		s.feed.broke(err)
	}
	s.feed.pool.mu.Lock()
	defer s.feed.pool.mu.Unlock()
	// What had no answer may or may not have taken effect.
	for _, unanswered := range s.pending {
		unanswered.err = err
		close(unanswered.done)
	}
	s.pending, s.sent, s.gathering = nil, 0, nil
	s.stale = notHeld("The session that received the event has ended, so it cannot be settled. It will come again.")
	close(s.ended)
}

func (s *settler) read() error {
	ctx, cancel := context.WithCancel(s.feed.ctx)
	defer cancel()
	p := s.feed.pool
	call, err := p.client.conn.channel.openRaw(ctx, pb.EventService_Consume_FullMethodName)
	if err != nil {
		return err
	}
	go s.write(ctx, call)
	for {
		var response pb.ConsumeResponse
		err := call.RecvMsg(&response)
		p.mu.Lock()
		if err != nil {
			defer p.mu.Unlock()
			return streamEnd(err, s.closing && len(s.pending) == 0)
		}
		s.confirm(&response)
		p.mu.Unlock()
	}
}

func (s *settler) confirm(response *pb.ConsumeResponse) {
	if len(response.Lost) > 0 {
		s.feed.recallAll()
	}
	for _, refusal := range response.Refusals {
		if at := refusal.Request - s.confirmed - 1; at < uint64(s.sent) && s.pending[at].err == nil {
			s.pending[at].err = &Error{Reason: refusal.Reason, Message: refusal.Message}
		}
	}
	for ; s.confirmed < response.ConfirmedRequests && s.sent > 0; s.confirmed++ {
		close(s.pending[0].done)
		s.pending, s.sent = slices.Delete(s.pending, 0, 1), s.sent-1
	}
	s.wake.notify()
}

// write leaves its errors to read, which gets their causes.
func (s *settler) write(ctx context.Context, call grpc.ClientStream) {
	for ctx.Err() == nil {
		request, last := s.nextRequest()
		switch {
		case last:
			_ = call.CloseSend()
			return
		case request == nil:
			s.wake.wait(ctx)
		case call.SendMsg(request) != nil:
			return
		}
	}
}

func (s *settler) nextRequest() (_ *pb.ConsumeRequest, last bool) {
	s.feed.pool.mu.Lock()
	defer s.feed.pool.mu.Unlock()
	if s.sent == len(s.pending) {
		return nil, s.closing
	}
	next := s.pending[s.sent]
	if next == s.gathering {
		if s.sent >= settlementsInFlight && !s.closing {
			return nil, false
		}
		s.gathering = nil
	}
	s.sent++
	return next.request, false
}
