package waybill

import (
	"context"
	"crypto/rand"
	"math"
	"slices"
	"sync"
	"time"

	"go.opentelemetry.io/otel/trace"
)

const (
	// A batch is cut well below a caller's usual window, so that the caller, the server and the disk each have one to work on.
	batchEvents = 500
	batchBytes  = 256 << 10
	// With this many requests on their way, a batch that is not full waits for a confirmation, and grows meanwhile.
	requestsInFlight = 4
	unconfirmedBytes = 8 << 20
	// The server's limit on a request, less what a request needs beside its events.
	requestBytes = 72<<20 - 4<<10
	// The most failures that are kept for Flush.
	keptFailures = 10_000
)

// A publisher keeps the batches that await confirmation. After any failure that may pass they are all sent again, in order
// and under the same sequence numbers, until retryFor has gone by without a confirmation.
type publisher struct {
	channel    *channel
	sessions   *reconnector
	producerID string
	retryFor   time.Duration
	// wake tells whichever goroutine sends that there may be more to send.
	wake    signal
	stopped chan struct{}

	mu           sync.Mutex
	batches      []*batch
	bytes        int
	lastSequence uint64
	last         PublishResult
	// The size of the last batch that was sealed, as a guess at the next.
	lastBytes, lastEvents int
	failures              []*failure
	// closed says why no more events are taken.
	closed error

	// These belong to the goroutine in run.
	failingSince time.Time
	pauses       backoff
	// streamBytes is the most that one stream is given, once a proxy has refused more.
	streamBytes int
}

func startPublisher(channel *channel, sessions *reconnector, retryFor time.Duration) *publisher {
	p := &publisher{channel: channel, sessions: sessions, producerID: rand.Text(), retryFor: retryFor, streamBytes: math.MaxInt}
	p.wake, p.stopped = newSignal(), make(chan struct{})
	p.progressed()
	go p.run()
	return p
}

func (p *publisher) add(ctx context.Context, event *outgoing, span trace.Span) (PublishResult, error) {
	if ctx.Err() != nil {
		return PublishResult{}, contextError(ctx)
	}
	p.mu.Lock()
	for p.bytes >= unconfirmedBytes && p.closed == nil {
		oldest := p.batches[0].pending
		p.mu.Unlock()
		if err := await(ctx, oldest.ready); err != nil {
			return PublishResult{}, err
		}
		p.mu.Lock()
	}
	defer p.mu.Unlock()
	if p.closed != nil {
		return PublishResult{}, p.closed
	}
	b := p.newest()
	if b != nil && len(b.encoded)+len(event.encoded) > batchBytes {
		p.seal(b)
	}
	if b == nil || b.sealed {
		b = newBatch(p.lastSequence+1, p.lastBytes, p.lastEvents)
		p.batches = append(p.batches, b)
		p.wake.notify()
	}
	p.last = b.add(event, span)
	p.lastSequence++
	p.bytes += b.size(p.last.index, p.last.index+1)
	if b.count() == batchEvents {
		p.seal(b)
		p.wake.notify()
	}
	return p.last, nil
}

// refuse gives the result of an event that was never sent.
func (p *publisher) refuse(err error) PublishResult {
	a := &answer{ready: make(chan struct{}), end: 1, failed: &failure{err: err}}
	close(a.ready)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.keep(a.failed)
	return PublishResult{answer: a}
}

func (p *publisher) flush(ctx context.Context) error {
	p.mu.Lock()
	if last := p.last; last.answer != nil {
		p.mu.Unlock()
		if _, err := last.await(ctx); err != nil {
			return err
		}
		p.mu.Lock()
	}
	defer p.mu.Unlock()
	p.dropReported()
	failures := p.failures
	if p.failures = nil; len(failures) > 0 {
		return failures[0].err
	}
	return nil
}

// close refuses further events, flushes, and lets the stream end in good order.
func (p *publisher) close() error {
	p.mu.Lock()
	if p.closed == nil {
		p.closed = errClientClosed
	}
	p.mu.Unlock()
	err := p.flush(context.Background())
	p.wake.notify()
	select {
	case <-p.stopped:
	case <-time.After(closeTimeout):
	}
	return err
}

func (p *publisher) run() {
	defer close(p.stopped)
	for p.awaitEvents() {
		s, changed, err := p.sessions.current()
		if err == nil {
			err = p.send(s)
		}
		p.mu.Lock()
		idle := len(p.batches) == 0
		p.mu.Unlock()
		switch {
		case err == nil || idle || p.sessions.ctx.Err() != nil:
		case s == nil || s.ctx.Err() != nil || retryable(err) || sessionEnded(err):
			p.pause(err, changed)
		case hasReason(err, "UNSUPPORTED"):
			p.fail(math.MaxInt, err)
		default:
			p.fail(1, err)
		}
	}
}

// awaitEvents returns false when there will be none.
func (p *publisher) awaitEvents() bool {
	for p.sessions.ctx.Err() == nil {
		p.mu.Lock()
		some, closed := len(p.batches) > 0, p.closed != nil
		p.mu.Unlock()
		if some || closed {
			return some
		}
		p.wake.wait(p.sessions.ctx)
	}
	cause := context.Cause(p.sessions.ctx)
	p.mu.Lock()
	p.closed = cause
	p.mu.Unlock()
	p.fail(math.MaxInt, cause)
	return false
}

// pause waits between two attempts. Time runs out only here, so that an event which is reported as refused is not on its way.
func (p *publisher) pause(cause error, sessionChanged <-chan struct{}) {
	if p.failingSince.IsZero() {
		p.failingSince = time.Now()
	}
	left := p.retryFor - time.Since(p.failingSince)
	if left <= 0 {
		// All fail together. To send later events once earlier ones have failed would break their order.
		p.fail(math.MaxInt, cause)
		return
	}
	select {
	case <-time.After(min(p.pauses.next(), left)):
	case <-sessionChanged:
	}
}

// fail fails the oldest batches.
func (p *publisher) fail(batches int, err error) {
	var ends []func()
	p.mu.Lock()
	for ; batches > 0 && len(p.batches) > 0; batches-- {
		ends = append(ends, p.failEvents(p.batches[0].count()-p.batches[0].pending.start, err))
	}
	p.mu.Unlock()
	for _, endSpans := range ends {
		endSpans()
	}
}

func (p *publisher) failEvents(count int, err error) (endSpans func()) {
	a := p.batches[0].pending
	a.end, a.failed = a.start+count, &failure{err: err}
	return p.deliver()
}

// deliver publishes the oldest batch's answer, which has been filled in. Spans are ended outside the lock, since that runs
// the program's own code. Only then do callers get the answer, so that a program that exits has ended them all.
func (p *publisher) deliver() (endSpans func()) {
	b := p.batches[0]
	a := b.pending
	b.sealed = true
	if a.failed != nil {
		p.keep(a.failed)
	}
	for index := a.start; a.refused != nil && index < a.end; index++ {
		if refused := a.refused[index]; refused != nil {
			p.keep(refused)
		}
	}
	p.bytes -= b.size(a.start, a.end)
	if a.end == b.count() {
		p.batches = slices.Delete(p.batches, 0, 1)
	} else {
		a.next = &answer{ready: make(chan struct{}), start: a.end}
		b.pending = a.next
	}
	p.progressed()
	return func() {
		a.endSpans(b.spans)
		close(a.ready)
	}
}

func (p *publisher) progressed() {
	p.failingSince, p.pauses = time.Time{}, backoff{20 * time.Millisecond, time.Second}
}

func (p *publisher) newest() *batch {
	if len(p.batches) == 0 {
		return nil
	}
	return p.batches[len(p.batches)-1]
}

func (p *publisher) seal(b *batch) {
	if !b.sealed {
		b.sealed, p.lastBytes, p.lastEvents = true, min(len(b.encoded), batchBytes), b.count()
	}
}

// keep holds a failure for Flush, which needs only the first of those that no result has returned.
func (p *publisher) keep(f *failure) {
	if p.dropReported(); len(p.failures) < keptFailures {
		p.failures = append(p.failures, f)
	}
}

func (p *publisher) dropReported() {
	for len(p.failures) > 0 && p.failures[0].reported.Load() {
		p.failures = p.failures[1:]
	}
}
