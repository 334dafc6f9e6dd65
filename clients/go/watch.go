package waybill

import (
	"context"
	"iter"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	pb "waybill/gen/go/waybill/v1"
)

// WatchTraces follows the Broker's traces until the context is done. A nil request means all, from now on. The first response
// comes at once, perhaps with none. After a lost connection it resumes where it stopped, and a response's Gap says if entries
// were missed. An error ends the sequence. It is one that waiting cannot cure, or comes before the first response.
func (c *Conn) WatchTraces(ctx context.Context, request *pb.WatchTracesRequest) iter.Seq2[*pb.WatchTracesResponse, error] {
	return watch(ctx, request.GetFromNumber(), func(ctx context.Context, from uint64) (grpc.ServerStreamingClient[pb.WatchTracesResponse], error) {
		next := new(pb.WatchTracesRequest)
		proto.Merge(next, request)
		next.FromNumber = from
		return pb.NewMonitorServiceClient(c).WatchTraces(ctx, next)
	})
}

// WatchActivity follows the Broker's activity, as [Conn.WatchTraces] follows its traces.
func (c *Conn) WatchActivity(ctx context.Context, request *pb.WatchActivityRequest) iter.Seq2[*pb.WatchActivityResponse, error] {
	return watch(ctx, request.GetFromNumber(), func(ctx context.Context, from uint64) (grpc.ServerStreamingClient[pb.WatchActivityResponse], error) {
		next := new(pb.WatchActivityRequest)
		proto.Merge(next, request)
		next.FromNumber = from
		return pb.NewMonitorServiceClient(c).WatchActivity(ctx, next)
	})
}

func watch[T any, Response interface {
	*T
	GetNextNumber() uint64
}](ctx context.Context, from uint64, open func(context.Context, uint64) (grpc.ServerStreamingClient[T], error)) iter.Seq2[*T, error] {
	return func(yield func(*T, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		begun := false
		for pauses := reconnectBackoff(); ; sleep(ctx, pauses.next()) {
			stream, err := open(ctx, from)
			for err == nil {
				var response *T
				if response, err = stream.Recv(); err != nil {
					break
				}
				from, begun, pauses = Response(response).GetNextNumber(), true, reconnectBackoff()
				if !yield(response, nil) {
					return
				}
			}
			if ctx.Err() != nil {
				return
			}
			if err = streamEnd(err, false); !begun || !retryable(err) {
				yield(nil, err)
				return
			}
		}
	}
}
