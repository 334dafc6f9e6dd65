package waybill

import (
	"context"
	"io"
	"time"

	"google.golang.org/grpc"

	pb "waybill/gen/go/waybill/v1"
)

// A feedStream is a Consume stream that only brings events. The pool's mutex guards it.
type feedStream struct {
	feed  *feed
	wake  signal
	ended chan struct{}
	// What is yet to be sent.
	credit    int
	maxPerKey uint32
	ending    bool
}

func openFeedStream(f *feed) *feedStream {
	s := &feedStream{feed: f, wake: newSignal(), ended: make(chan struct{})}
	go func(ordering pb.Ordering) {
		defer close(s.ended)
		if err := s.read(ordering); err != nil {
			f.broke(err)
		}
	}(f.ordering)
	return s
}

// end closes this side. The channel is closed once all that the server sent has arrived, at once if there is no stream.
func (s *feedStream) end() <-chan struct{} {
	if s == nil {
		ended := make(chan struct{})
		close(ended)
		return ended
	}
	s.ending = true
	s.wake.notify()
	return s.ended
}

func (s *feedStream) read(ordering pb.Ordering) error {
	f, opened := s.feed, time.Now()
	ctx, cancel := context.WithCancel(f.ctx)
	defer cancel()
	call, err := f.pool.client.conn.channel.openRaw(ctx, pb.EventService_Consume_FullMethodName)
	if err != nil {
		return err
	}
	go s.write(ctx, call)
	for ; ; opened = (time.Time{}) {
		var encoded []byte
		if err := call.RecvMsg(&encoded); err != nil {
			f.pool.mu.Lock()
			defer f.pool.mu.Unlock()
			return streamEnd(err, s.ending)
		}
		events, response, err := readEvents(encoded, ordering)
		if err != nil {
			return err
		}
		f.pool.mu.Lock()
		if f.ctx.Err() == nil {
			f.arrive(events, response, opened)
		}
		ordering = f.ordering
		f.pool.mu.Unlock()
	}
}

// write leaves its errors to read, which gets their causes.
func (s *feedStream) write(ctx context.Context, call grpc.ClientStream) {
	for token := s.feed.session.token; s.wake.wait(ctx); token = "" {
		s.feed.pool.mu.Lock()
		request, ending := &pb.ConsumeRequest{Session: token, Credit: uint32(s.credit), MaxPerKey: s.maxPerKey}, s.ending
		s.credit, s.maxPerKey = 0, 0
		s.feed.pool.mu.Unlock()
		if request.Credit > 0 && call.SendMsg(request) != nil {
			return
		}
		if ending {
			_ = call.CloseSend()
			return
		}
	}
}

// streamEnd returns nil for a stream that ended because this side had closed.
func streamEnd(err error, closed bool) error {
	switch {
	case err != io.EOF:
		return err
	case closed:
		return nil
	}
	return unreachable("The stream was ended.")
}
