package waybill

import (
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "waybill/gen/go/waybill/v1"
)

const (
	// Below these, a deadline is too short for any round trip, and events are handed out regardless.
	leastTick, leastSafe = 10 * time.Millisecond, 100 * time.Millisecond
	// There are three ticks in a deadline. After so many without a take, what waits is better off with other sessions.
	hungTicks = 4
)

// deadlines extends the events that a feed holds, and knows until when those that wait are surely its own. The pool's mutex
// guards it.
type deadlines struct {
	feed *feed
	// span is the group's deadline. Zero: none, or the server does not say.
	span      time.Duration
	safeUntil time.Time
	idleTicks int
	timer     *time.Timer
}

// learn takes the group's deadline, and a time before which no event with that deadline was handed out.
func (d *deadlines) learn(span time.Duration, since time.Time) {
	if span == d.span {
		return
	}
	earlier, before := d.span > 0, d.safeUntil
	d.stop()
	if d.span = span; span == 0 {
		return
	}
	d.feed.settler.listenForLosses()
	d.restart(since)
	if !earlier {
		d.schedule()
		return
	}
	// What waits under the earlier deadline is extended at once.
	if before.Before(d.safeUntil) {
		d.safeUntil = before
	}
	d.tick()
}

// restart is for when nothing waits, so that whatever comes has its whole time.
func (d *deadlines) restart(now time.Time) { d.safeUntil = d.safeFrom(now) }

// safeFrom leaves a sixth for the time that an event or an extension is on its way.
func (d *deadlines) safeFrom(now time.Time) time.Time { return now.Add(max(d.span/6*5, leastSafe)) }

// noteTake comes before each take, so that no handler is given an event that may have missed its deadline.
func (d *deadlines) noteTake(now time.Time) {
	d.idleTicks = 0
	if d.span > 0 && !now.Before(d.safeUntil) {
		d.feed.recallAll()
	}
}

func (d *deadlines) stop() {
	if d.timer != nil {
		d.timer.Stop()
		d.timer = nil
	}
}

func (d *deadlines) schedule() {
	var timer *time.Timer
	timer = time.AfterFunc(max(d.span/3, leastTick), func() {
		d.feed.pool.mu.Lock()
		defer d.feed.pool.mu.Unlock()
		if d.timer == timer {
			d.tick()
		}
	})
	d.timer = timer
}

func (d *deadlines) tick() {
	f, now := d.feed, time.Now()
	d.schedule()
	if d.idleTicks++; d.idleTicks >= hungTicks && f.waiting.count > 0 || !now.Before(d.safeUntil) {
		f.recallAll()
	}
	f.pool.dismissOverdue(now)
	receipts := f.waiting.appendReceipts(nil)
	for w := range f.pool.workers {
		if w.event.feed == f && !w.event.settled {
			receipts = append(receipts, w.event.receipt)
		}
	}
	if len(receipts) == 0 {
		d.restart(now)
		return
	}
	var last *settlement
	for some := range slices.Chunk(receipts, requestEvents) {
		last = f.settler.send(&pb.ConsumeRequest{Extend: []*pb.Extension{{Receipts: some, Deadline: durationpb.New(d.span)}}})
	}
	// An event that was lost meanwhile is refused, and the server's report of that recalls all.
	go func(safeUntil time.Time) {
		<-last.done
		f.pool.mu.Lock()
		defer f.pool.mu.Unlock()
		if safeUntil.After(d.safeUntil) {
			d.safeUntil = safeUntil
		}
	}(d.safeFrom(now))
}
