package waybill

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
)

// A pool runs the handlers of one call of Handle. Its mutex also guards its feed, that feed's settler, and their events.
type pool struct {
	handleConfig
	client  *Client
	handler Handler
	// ctx ends when the pool is to stop.
	ctx  context.Context
	stop context.CancelFunc
	done chan struct{}
	// idle is notified when the last worker leaves, and when a turnover ends.
	idle signal

	mu      sync.Mutex
	feed    *feed
	workers map[*worker]struct{}
	// busy has the kinds of the events being handled. They outlast a session, as their handlers do.
	busy   map[uint32]bool
	window window
}

// A worker is a goroutine that runs one handler after another, for as long as there are events for it.
type worker struct {
	event  *Event
	start  time.Time
	cancel context.CancelCauseFunc
	// dismissed is set for one that is no longer waited for.
	dismissed bool
}

func newPool(ctx context.Context, client *Client, handler Handler, config handleConfig) *pool {
	p := &pool{handleConfig: config, client: client, handler: handler, done: make(chan struct{}), idle: newSignal()}
	p.workers, p.busy, p.window = map[*worker]struct{}{}, map[uint32]bool{}, window{concurrency: config.concurrency}
	p.ctx, p.stop = context.WithCancel(withoutSpan(ctx))
	return p
}

// run keeps a feed going, with a new one for each session.
func (p *pool) run() error {
	defer p.waitUntil(context.Background(), func() bool { return len(p.workers) == 0 })
	for p.ctx.Err() == nil {
		s, err := p.client.sessions.await(p.ctx)
		if err != nil && p.ctx.Err() == nil {
			return err
		}
		if err != nil {
			break
		}
		f := startFeed(p, s)
		select {
		case <-f.ctx.Done():
		case <-p.ctx.Done():
			f.drain()
		}
		// The reconnector deals with what may pass, and with the end of the session.
		if err := f.abandon(); err != nil && !retryable(err) && !sessionEnded(err) && p.ctx.Err() == nil {
			return err
		}
		_ = await(p.ctx, s.ctx.Done())
	}
	return nil
}

func (p *pool) waitUntil(ctx context.Context, holds func() bool) {
	for {
		p.mu.Lock()
		held := holds()
		p.mu.Unlock()
		if held || !p.idle.wait(ctx) {
			return
		}
	}
}

// room is how many events may wait or be on their way.
func (p *pool) room() int { return p.concurrency + p.window.ahead - len(p.workers) }

// maxPerKey is zero, for no limit, where a single worker could do nothing with other keys.
func (p *pool) maxPerKey() uint32 {
	if p.concurrency == 1 {
		return 0
	}
	return p.window.perKey()
}

func (p *pool) hire() {
	now := time.Now()
	for len(p.workers) < p.concurrency {
		event := p.takeAny(now)
		if event == nil {
			break
		}
		ctx, cancel := context.WithCancelCause(context.WithoutCancel(p.ctx))
		w := &worker{event: event, start: now, cancel: cancel}
		p.workers[w] = struct{}{}
		go p.work(ctx, w, event)
	}
	if p.feed != nil {
		p.feed.topUp()
	}
}

func (p *pool) work(ctx context.Context, w *worker, event *Event) {
	// Only runtime.Goexit, as in a test's t.Fatal, leaves the loop with an event.
	defer func() {
		if event != nil {
			if next := p.finish(w, errors.New("the handler ended its goroutine")); next != nil {
				go p.work(ctx, w, next)
			}
		}
	}()
	for event != nil {
		event = p.finish(w, p.call(ctx, event))
	}
}

func (p *pool) call(ctx context.Context, event *Event) (err error) {
	ctx, span := p.client.tracing.startProcess(ctx, event)
	defer func() {
		if thrown := recover(); thrown != nil {
			err = fmt.Errorf("the handler panicked: %v", thrown)
			slog.ErrorContext(ctx, "waybill: a handler panicked", "type", event.Type, "panic", thrown, "stack", string(debug.Stack()))
		}
		endSpan(span, err)
	}()
	return p.handler(ctx, event)
}

// finish settles a worker's event, and returns its next one.
func (p *pool) finish(w *worker, err error) *Event {
	p.mu.Lock()
	defer p.mu.Unlock()
	event := w.event
	if err == nil {
		err = event.rejection
	}
	switch {
	case w.dismissed:
	case err != nil:
		p.fail(event, err)
		if p.onError != nil {
			p.mu.Unlock()
			p.onError(err, event)
			p.mu.Lock()
		}
	case !event.settled:
		event.settled = true
		event.feed.settler.acknowledge(event.receipt)
	}
	if w.dismissed {
		return nil
	}
	now := time.Now()
	p.window.handled(now.Sub(w.start))
	next := p.takeAfter(event, now)
	if next == nil {
		p.dismiss(w)
	} else {
		w.event, w.start = next, now
	}
	if p.feed != nil {
		p.feed.topUp()
	}
	return next
}

func (p *pool) takeAfter(event *Event, now time.Time) *Event {
	if f := p.feed; f != nil && p.ctx.Err() == nil {
		if p.window.isExceededBy(f.waiting.count) {
			f.recallAll()
		}
		if next := f.takeParked(event.kind, now); next != nil {
			return next
		}
	}
	delete(p.busy, event.kind)
	return p.takeAny(now)
}

func (p *pool) takeAny(now time.Time) *Event {
	if p.feed == nil || p.ctx.Err() != nil {
		return nil
	}
	event := p.feed.take(p.busy, now)
	if event != nil && event.kind != 0 && p.concurrency > 1 {
		p.busy[event.kind] = true
	}
	return event
}

func (p *pool) fail(event *Event, err error) {
	if event.letGo() == nil {
		event.retry(err.Error())
	}
}

func (p *pool) dismiss(w *worker) {
	w.dismissed = true
	if delete(p.workers, w); len(p.workers) == 0 {
		p.idle.notify()
	}
}

// dismissOverdue leaves each handler that has had its time to itself, and lets another take its place.
func (p *pool) dismissOverdue(now time.Time) {
	before := len(p.workers)
	for w := range p.workers {
		if now.Sub(w.start) < p.maxHandlerTime {
			continue
		}
		err := newError(codes.DeadlineExceeded, "TIMED_OUT", "The handler ran for over %v.", p.maxHandlerTime)
		p.fail(w.event, err)
		// Its key's parked events would otherwise be left with no worker.
		p.feed.recall(w.event.kind)
		delete(p.busy, w.event.kind)
		p.dismiss(w)
		w.cancel(err)
		if p.onError != nil {
			go p.onError(err, w.event)
		}
	}
	if len(p.workers) < before {
		p.hire()
	}
}
