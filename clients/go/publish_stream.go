package waybill

import (
	"context"
	"io"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"

	pb "waybill/gen/go/waybill/v1"
)

// A publishStream is one attempt to send a publisher's batches. The publisher's mutex guards it.
type publishStream struct {
	*publisher
	session *session
	// nextSequence is that of the first event that it has not carried.
	nextSequence uint64
	// inFlight has the count of events in each request that awaits its response.
	inFlight []int
	// What it has carried in all.
	events, written int
	halfClosed      bool
}

// send runs a stream until that ends. It returns nil if there is no failure to wait out.
func (p *publisher) send(s *session) error {
	ctx, cancel := context.WithCancelCause(s.ctx)
	var writing sync.WaitGroup
	defer writing.Wait()
	defer cancel(nil)
	call, err := p.channel.openRaw(ctx, pb.EventService_PublishStream_FullMethodName)
	if err != nil {
		return err
	}
	stream := &publishStream{publisher: p, session: s}
	writing.Go(func() {
		if err := stream.write(ctx, call); err != nil && err != io.EOF {
			cancel(err)
		}
	})
	for {
		var response pb.PublishStreamResponse
		if err := call.RecvMsg(&response); err != nil {
			cancel(nil)
			writing.Wait()
			return stream.ended(err)
		}
		if err := stream.confirm(response.Result); err != nil {
			return err
		}
	}
}

func (s *publishStream) write(ctx context.Context, call grpc.ClientStream) error {
	for ctx.Err() == nil {
		request, last, err := s.nextRequest()
		switch {
		case err != nil:
			return err
		case last:
			return call.CloseSend()
		case request == nil:
			s.wake.wait(ctx)
		default:
			if err := call.SendMsg(request); err != nil {
				return err
			}
		}
	}
	return nil
}

// nextRequest returns nil if there is nothing to send now, and last if this stream is to carry no more.
func (s *publishStream) nextRequest() (_ mem.BufferSlice, last bool, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var b *batch
	for i := len(s.batches) - 1; i >= 0 && s.batches[i].firstSequence+uint64(s.batches[i].count()) > s.nextSequence; i-- {
		b = s.batches[i]
	}
	if b == nil || !b.sealed && len(s.inFlight) >= requestsInFlight {
		s.halfClosed = b == nil && s.closed != nil
		return nil, s.halfClosed, nil
	}
	// The session may have been opened again on an older server.
	if err := requireFeatures(b.features, s.session.features); err != nil {
		if len(s.inFlight) > 0 {
			return nil, false, nil
		}
		return nil, false, err
	}
	s.seal(b)
	start, end := max(b.pending.start, int(max(s.nextSequence, b.firstSequence)-b.firstSequence)), b.count()
	for end > start && b.size(start, end) > s.streamBytes-s.written {
		end--
	}
	if end == start && s.events > 0 {
		s.halfClosed = true
		return nil, true, nil
	}
	end = max(end, start+1)

	head := &pb.PublishStreamRequest{FirstSequence: b.firstSequence + uint64(start), AllowPartial: true}
	if s.events == 0 {
		head.Session, head.ProducerId = s.session.token, s.producerID
	}
	encoded, err := proto.Marshal(head)
	s.nextSequence = b.firstSequence + uint64(end)
	s.inFlight = append(s.inFlight, end-start)
	s.events, s.written = s.events+end-start, s.written+b.size(start, end)
	return mem.BufferSlice{mem.SliceBuffer(encoded), mem.SliceBuffer(b.encoded[b.offsets[start]:b.offsets[end]])}, false, err
}

// confirm takes the response to the oldest request. It returns the refusal, if some events are to be sent again.
func (s *publishStream) confirm(result *pb.PublishResult) error {
	s.mu.Lock()
	if len(s.inFlight) == 0 {
		s.mu.Unlock()
		return unreachable("The server answered a request that was not sent.")
	}
	a := s.batches[0].pending
	refusal := a.read(result, s.inFlight[0])
	s.inFlight = s.inFlight[1:]
	if a.end > a.start {
		defer s.deliver()()
	}
	s.mu.Unlock()
	s.wake.notify()
	return refusal
}

// ended looks at why the stream ended, and returns the error for run.
func (s *publishStream) ended(err error) error {
	if err == io.EOF {
		if s.halfClosed && len(s.inFlight) == 0 {
			return nil
		}
		return unreachable("The stream was ended.")
	}
	refusal, _ := err.(*Error)
	if refusal == nil || refusal.Metadata["http_status"] != "413" || len(s.inFlight) == 0 {
		return err
	}
	if s.events > 1 {
		s.streamBytes = min(s.streamBytes, s.written/2)
		return err
	}
	s.mu.Lock()
	defer s.failEvents(1, newError(codes.InvalidArgument, "LIMIT_EXCEEDED", "%s", refusal.Message))()
	s.mu.Unlock()
	return nil
}
