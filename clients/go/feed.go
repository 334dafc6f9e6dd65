package waybill

import (
	"cmp"
	"context"
	"slices"
	"time"

	pb "waybill/gen/go/waybill/v1"
)

// The server's limits on the events that a session holds, and on those that one request names.
const heldEvents, requestEvents = 50_000, 10_000

type feedState int

const (
	wanting feedState = iota // The last take found nothing.
	flowing
	resting // Nothing is fetched until the next take.
	over
)

// A feed fetches events ahead, for no longer than one session. To take events back in order it turns over, since credit cannot
// be withdrawn, and only the end of a stream shows that nothing more is on the wire:
//
//	1 is given back ─▶ 2 and 3 of its key are set aside, and the stream is ended ─▶ 4 of its key arrives, and is set aside
//	  ─▶ the stream has ended ─▶ 2, 3 and 4 are returned unseen ─▶ that is confirmed ─▶ a new stream brings 1, 2, 3, 4
//
// Events of other keys can be taken all the while. The pool's mutex guards it.
type feed struct {
	pool    *pool
	session *session
	// ctx ends when its events can no longer be settled.
	ctx     context.Context
	cancel  context.CancelCauseFunc
	failure error

	settler   *settler
	deadlines deadlines
	waiting   prefetched
	state     feedState
	// ordering is the client's. A server that does not say is taken to have the one that the program asked for.
	ordering pb.Ordering

	stream *feedStream
	// What the stream may still bring, and the limit that it was told.
	credit    int
	maxPerKey uint32

	turning bool
	// The kinds that this turnover sets aside, and the events that it has.
	recalled     map[uint32]bool
	recallingAll bool
	aside        []uint64
}

func startFeed(p *pool, s *session) *feed {
	f := &feed{pool: p, session: s, ordering: p.client.ordering, recalled: map[uint32]bool{}}
	f.ctx, f.cancel = context.WithCancelCause(s.ctx)
	f.waiting.parked, f.deadlines.feed = map[uint32][]*Event{}, f
	p.mu.Lock()
	defer p.mu.Unlock()
	f.settler = &settler{feed: f, wake: newSignal()}
	p.feed = f
	f.topUp()
	return f
}

func (f *feed) take(busy map[uint32]bool, now time.Time) *Event {
	if f.state == over || f.ctx.Err() != nil {
		return nil
	}
	f.deadlines.noteTake(now)
	event := f.waiting.take(busy)
	if f.state = flowing; event == nil {
		f.state = wanting
	}
	return event
}

// takeParked returns the next event of a kind that was passed over as busy.
func (f *feed) takeParked(kind uint32, now time.Time) *Event {
	if len(f.waiting.parked) == 0 || f.ctx.Err() != nil {
		return nil
	}
	f.deadlines.noteTake(now)
	return f.waiting.takeParked(kind)
}

// topUp grants credit, on a new stream if there is none.
func (f *feed) topUp() {
	if f.turning || f.state >= resting || f.waiting.bytes > prefetchBytes {
		return
	}
	// Credit is topped up at half, so that it takes few messages and the next events are here before they are needed.
	ahead, room := f.waiting.count+f.credit, f.pool.room()
	if ahead >= room || 2*ahead > room && (f.credit > 0 || f.state != wanting) || f.pool.ctx.Err() != nil {
		return
	}
	if f.stream == nil {
		if f.waiting.count == 0 {
			f.deadlines.restart(time.Now())
		}
		f.stream = openFeedStream(f)
	}
	f.credit += room - ahead
	f.stream.credit += room - ahead
	if limit := f.pool.maxPerKey(); limit != f.maxPerKey {
		f.maxPerKey, f.stream.maxPerKey = limit, limit
	}
	f.stream.wake.notify()
}

// arrive takes a response. opened is set for the first of a stream.
func (f *feed) arrive(events []Event, response *pb.ConsumeResponse, opened time.Time) {
	f.ordering = cmp.Or(response.Ordering, f.ordering)
	if !opened.IsZero() {
		f.deadlines.learn(response.AckDeadline.AsDuration(), opened)
	} else if response.AckDeadline != nil {
		f.deadlines.learn(response.AckDeadline.AsDuration(), time.Now())
	}
	f.credit -= len(events)
	for i := range events {
		event := &events[i]
		if event.feed = f; f.recallingAll || f.recalled[event.kind] {
			f.aside = append(f.aside, event.receipt)
		} else {
			f.waiting.add(event)
		}
	}
	// Only the end of the stream keeps the server from using the credit that it has.
	if f.waiting.bytes > prefetchBytes {
		f.setAside(nil)
	}
	if len(events) > 0 {
		f.pool.hire()
	}
}

// giveBack returns events that handlers were given, with the later ones of their kinds that wait or are on their way.
func (f *feed) giveBack(giveBack *pb.GiveBack, events ...*Event) *settlement {
	for _, event := range events {
		f.recall(event.kind)
	}
	giveBack.Receipts = appendReceipts(nil, events)
	return f.settler.send(&pb.ConsumeRequest{GiveBack: []*pb.GiveBack{giveBack}})
}

func (f *feed) recall(kind uint32) {
	if kind != 0 && !f.recallingAll && !f.recalled[kind] {
		f.recalled[kind] = true
		f.setAside(f.waiting.remove(kind))
	}
}

// recallAll returns all that waits or is on its way, and fetches no more until the next take.
func (f *feed) recallAll() {
	f.state, f.recallingAll = max(f.state, resting), true
	f.setAside(f.waiting.removeAll())
	f.deadlines.restart(time.Now())
}

func (f *feed) setAside(receipts []uint64) {
	f.aside = append(f.aside, receipts...)
	if !f.turning {
		f.turning = true
		go f.turnOver(f.stream.end())
	}
}

func (f *feed) turnOver(streamEnded <-chan struct{}) {
	<-streamEnded
	p := f.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	f.stream, f.credit = nil, 0
	for again := true; again; again = f.recallingAll || len(f.recalled) > 0 {
		clear(f.recalled)
		for receipts := range slices.Chunk(f.aside, requestEvents) {
			f.settler.send(&pb.ConsumeRequest{GiveBack: []*pb.GiveBack{{Receipts: receipts, Fate: &pb.GiveBack_Unseen{Unseen: true}}}})
		}
		f.recallingAll, f.aside = false, nil
		f.settler.flush()
	}
	f.turning = false
	p.idle.notify()
	p.hire()
}

// drain returns what was fetched ahead, with no failure counted. It keeps extending the deadlines of running handlers, and
// returns when they have finished and all is settled.
func (f *feed) drain() {
	p := f.pool
	p.mu.Lock()
	f.state = over
	f.recallAll()
	p.mu.Unlock()
	p.waitUntil(f.ctx, func() bool { return len(p.workers) == 0 && !f.turning })

	p.mu.Lock()
	defer p.mu.Unlock()
	// The limit is the session's, and a later Handle must not inherit it.
	if f.maxPerKey > 0 {
		f.settler.send(&pb.ConsumeRequest{MaxPerKey: heldEvents})
	}
	f.settler.close()
}

// abandon is for when it is drained, or the session is over. It returns the error that broke it, if one did.
func (f *feed) abandon() error {
	f.cancel(nil)
	f.pool.mu.Lock()
	defer f.pool.mu.Unlock()
	f.state, f.pool.feed = over, nil
	f.waiting.removeAll()
	f.deadlines.stop()
	return f.failure
}

// broke is for a stream that has failed, and may have lost events or acknowledgements in flight.
func (f *feed) broke(err error) {
	f.pool.mu.Lock()
	defer f.pool.mu.Unlock()
	if f.ctx.Err() == nil {
		f.failure = err
		f.session.replace(err)
		f.cancel(err)
	}
}
