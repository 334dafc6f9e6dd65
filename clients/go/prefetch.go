package waybill

import (
	"math/bits"
	"slices"
	"time"
)

const (
	prefetchEvents = 1000
	// No more is fetched while so much waits.
	prefetchBytes = 16 << 20
	// Handlers fetch ahead what they get through in about this time, which covers a round trip and a sync.
	horizon = 100 * time.Millisecond
	// Events that would wait longer than this are better off with other sessions.
	longestWait = 2 * time.Second
)

// A window is how much a pool fetches ahead: nothing while its handlers are slow or untried, and more with each quick one.
type window struct {
	concurrency int
	// ahead counts events beyond those that the handlers can take at once.
	ahead int
	mean  time.Duration
}

// handled takes the mean over about one window, so that a pause of the collector does not close that. A long time counts at once.
func (w *window) handled(took time.Duration) {
	if took > horizon {
		w.mean = took
	} else {
		w.mean = max(w.mean+(took-w.mean)/time.Duration(8+w.ahead), time.Microsecond)
	}
	w.ahead = min(w.ahead+1, w.concurrency*int(horizon/w.mean), prefetchEvents)
}

// perKey is what one handler gets through within the horizon, so that no key fills the window. It is a power of two, to
// change seldom.
func (w *window) perKey() uint32 {
	events := 1 + min(w.ahead, int(horizon/max(w.mean, 1)))
	return 1 << (bits.Len(uint(events)) - 1)
}

// isExceededBy says whether so many waiting events are more than its share, now that handlers have become slower.
func (w *window) isExceededBy(waiting int) bool {
	return waiting > w.concurrency && time.Duration(waiting)*w.mean > longestWait*time.Duration(w.concurrency)
}

// prefetched holds the events that have been fetched, and that no handler has been given.
type prefetched struct {
	count, bytes int
	queue        []*Event
	// parked has those that wait for a handler to be done with an earlier event of their kind.
	parked map[uint32][]*Event
}

func (p *prefetched) add(event *Event) { p.queue = append(p.queue, p.account(event, 1)) }

// take returns the next event, and parks those on the way whose kinds are busy.
func (p *prefetched) take(busy map[uint32]bool) *Event {
	for len(p.queue) > 0 {
		event := p.queue[0]
		p.queue[0], p.queue = nil, p.queue[1:]
		if !busy[event.kind] {
			return p.account(event, -1)
		}
		p.parked[event.kind] = append(p.parked[event.kind], event)
	}
	return nil
}

func (p *prefetched) takeParked(kind uint32) *Event {
	line := p.parked[kind]
	switch len(line) {
	case 0:
		return nil
	case 1:
		delete(p.parked, kind)
	default:
		p.parked[kind] = line[1:]
	}
	event := line[0]
	line[0] = nil
	return p.account(event, -1)
}

func (p *prefetched) appendReceipts(receipts []uint64) []uint64 {
	for _, line := range p.parked {
		receipts = appendReceipts(receipts, line)
	}
	return appendReceipts(receipts, p.queue)
}

// remove takes out the events of one kind, and returns their receipt numbers.
func (p *prefetched) remove(kind uint32) (receipts []uint64) {
	isMeant := func(event *Event) bool {
		if event.kind == kind {
			receipts = append(receipts, p.account(event, -1).receipt)
		}
		return event.kind == kind
	}
	for _, event := range p.parked[kind] {
		isMeant(event)
	}
	delete(p.parked, kind)
	p.queue = slices.DeleteFunc(p.queue, isMeant)
	return receipts
}

func (p *prefetched) removeAll() []uint64 {
	receipts := p.appendReceipts(nil)
	*p = prefetched{parked: map[uint32][]*Event{}}
	return receipts
}

func (p *prefetched) account(event *Event, step int) *Event {
	p.count += step
	p.bytes += step * len(event.encoded)
	return event
}

func appendReceipts(receipts []uint64, events []*Event) []uint64 {
	for _, event := range events {
		receipts = append(receipts, event.receipt)
	}
	return receipts
}
