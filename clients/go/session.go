package waybill

import (
	"context"
	"os"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "waybill/gen/go/waybill/v1"
)

// State says whether a client has a session.
type State string

// A client that loses its session is Reconnecting until it has another, or is Closed.
const (
	Connected    State = "connected"
	Reconnecting State = "reconnecting"
	Closed       State = "closed"
)

const (
	// A session whose opening was never heard of blocks its client for this long.
	unheldTimeout = 15 * time.Second
	closeTimeout  = 5 * time.Second
)

// A session is one token's worth of a client's life. Its context ends, with the cause, once it is of no more use.
type session struct {
	token    string
	features []string
	ctx      context.Context
	end      context.CancelCauseFunc
	// held gets the error that ended the stream which holds the session.
	held    chan error
	release context.CancelFunc
}

// replace reports that a call under the token failed in a way that may have lost events in flight.
func (s *session) replace(cause error) {
	// The holding stream is about to say why the session ended, and so whether to come back.
	if !sessionEnded(cause) {
		s.end(cause)
	}
}

// A reconnector keeps a session open on one client: it holds the session on a stream, and replaces it when that is lost.
type reconnector struct {
	stub    pb.SessionServiceClient
	onState func(State, error)
	// gaps is set by the first opening alone.
	gaps []*pb.HistoryGap
	// ctx ends when the client is closed.
	ctx  context.Context
	stop context.CancelCauseFunc

	mu sync.Mutex
	// request is sent at each reconnection, which so recreates a temporary client and its subscriptions.
	request *pb.OpenSessionRequest
	latest  *session
	state   State
	cause   error
	// changed is closed at the next change of state.
	changed chan struct{}
}

func openReconnector(ctx context.Context, conn *Conn, config *clientConfig) (*reconnector, error) {
	host, _ := os.Hostname()
	config.open.Temporary = config.open.ClientId == ""
	config.open.IdleTimeout = durationpb.New(unheldTimeout)
	config.open.Platform = map[string]string{"language": "Go", "go": runtime.Version(), "host": host, "pid": strconv.Itoa(os.Getpid())}
	r := &reconnector{stub: pb.NewSessionServiceClient(conn), onState: config.onState, request: config.open, changed: make(chan struct{})}
	r.ctx, r.stop = context.WithCancelCause(context.Background())
	s, err := r.open(ctx)
	if err != nil {
		r.stop(err)
		return nil, err
	}
	r.latest, r.state = s, Connected
	go r.run(s)
	return r, nil
}

func (r *reconnector) open(ctx context.Context) (*session, error) {
	r.mu.Lock()
	request := proto.CloneOf(r.request)
	r.mu.Unlock()
	opened, err := r.stub.OpenSession(ctx, request)
	if err != nil {
		return nil, err
	}
	if request.StartTime != nil {
		r.gaps = opened.Gaps
	}
	// A temporary client that is made anew must not get its past twice.
	r.edit(func(request *pb.OpenSessionRequest) {
		request.ClientId, request.ReplaceSession, request.StartTime = opened.ClientId, opened.Session, nil
	})

	holding, release := context.WithCancel(context.Background())
	detach := context.AfterFunc(ctx, release)
	hold, err := r.stub.HoldSession(holding, &pb.HoldSessionRequest{Session: opened.Session})
	if err == nil {
		_, err = hold.Recv()
	}
	if !detach() {
		err = contextError(ctx)
	}
	if err != nil {
		release()
		return nil, err
	}
	s := &session{token: opened.Session, features: opened.Features, held: make(chan error, 1), release: release}
	s.ctx, s.end = context.WithCancelCause(r.ctx)
	go func() {
		_, err := hold.Recv()
		if Reason(err) == "" {
			err = newError(codes.Aborted, "SESSION_ENDED", "The server ended the session.")
		}
		s.held <- err
	}()
	return s, nil
}

func (r *reconnector) run(s *session) {
	for s != nil {
		var cause error
		select {
		case cause = <-s.held:
			// An operator who ends a session means it, so that is the one loss that is not repaired.
			if !retryable(cause) {
				r.enter(Closed, nil, cause)
			}
		case <-s.ctx.Done():
			cause = context.Cause(s.ctx)
		}
		if !r.enter(Reconnecting, nil, cause) {
			return
		}
		s.end(cause)
		// The old hold is kept meanwhile. Dropping it would destroy a temporary client, and its queue, for nothing.
		next := r.reconnect()
		s.release()
		s = next
	}
}

func (r *reconnector) reconnect() *session {
	for pauses := reconnectBackoff(); sleep(r.ctx, pauses.next()); {
		s, err := r.open(r.ctx)
		switch {
		case err == nil && r.enter(Connected, s, nil):
			return s
		case err == nil:
			s.release()
		case retryable(err) || hasReason(err, "CLIENT_IN_USE", "SESSION_NOT_FOUND"):
			r.enter(Reconnecting, nil, err)
		default:
			r.enter(Closed, nil, err)
		}
	}
	return nil
}

// enter returns false if the client was closed already.
func (r *reconnector) enter(state State, s *session, cause error) bool {
	r.mu.Lock()
	before := r.state
	if before != Closed {
		r.state, r.cause = state, cause
		if s != nil {
			r.latest = s
		}
		if state == Closed {
			r.stop(cause)
		}
		if state != before {
			close(r.changed)
			r.changed = make(chan struct{})
		}
	}
	r.mu.Unlock()
	if before != Closed && before != state && r.onState != nil {
		if cause == errClientClosed {
			cause = nil
		}
		r.onState(state, cause)
	}
	return before != Closed
}

// current returns the session, or else why there is none, and a channel that is closed when that may have changed.
func (r *reconnector) current() (s *session, changed <-chan struct{}, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.state != Connected {
		return nil, r.changed, r.cause
	}
	if r.latest.ctx.Err() != nil {
		return nil, r.changed, context.Cause(r.latest.ctx)
	}
	return r.latest, r.changed, nil
}

// await waits for a session, and fails if there never will be one.
func (r *reconnector) await(ctx context.Context) (*session, error) {
	for {
		s, changed, err := r.current()
		if err == nil {
			return s, nil
		}
		if r.ctx.Err() != nil {
			return nil, context.Cause(r.ctx)
		}
		if err := await(ctx, changed); err != nil {
			return nil, err
		}
	}
}

// require fails unless the server on which the client was last opened has some features.
func (r *reconnector) require(features []string) error {
	if len(features) == 0 {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return requireFeatures(features, r.latest.features)
}

func (r *reconnector) edit(change func(*pb.OpenSessionRequest)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change(r.request)
}

// forget keeps later reconnections from adding a subscription, and says whether they would have.
func (r *reconnector) forget(subscription *pb.Subscription) (had bool) {
	r.edit(func(request *pb.OpenSessionRequest) {
		request.Subscriptions = slices.DeleteFunc(request.Subscriptions, func(own *pb.Subscription) bool {
			same := proto.Equal(own, subscription)
			had = had || same
			return same
		})
	})
	return had
}

var errClientClosed error = wrongState("The client has been closed.")

// close fails only if the client was to be destroyed. Otherwise the session ends anyway when its holding stream does.
func (r *reconnector) close(destroy bool) error {
	s, _, err := r.current()
	r.enter(Closed, nil, errClientClosed)
	if err == nil {
		ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
		defer cancel()
		_, err = r.stub.CloseSession(ctx, &pb.CloseSessionRequest{Session: s.token, DestroyClient: destroy})
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.latest.release()
	if destroy {
		return err
	}
	return nil
}
