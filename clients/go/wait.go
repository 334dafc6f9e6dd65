package waybill

import (
	"context"
	"math/rand/v2"
	"time"
)

// backoff gives the pauses between attempts. They double, and are spread so that callers do not return in step.
type backoff struct{ ceiling, longest time.Duration }

func reconnectBackoff() backoff { return backoff{50 * time.Millisecond, 2 * time.Second} }

func (b *backoff) next() time.Duration {
	pause := b.ceiling/2 + rand.N(b.ceiling/2)
	b.ceiling = min(2*b.ceiling, b.longest)
	return pause
}

// sleep returns false if the context ends first.
func sleep(ctx context.Context, pause time.Duration) bool {
	select {
	case <-time.After(pause):
		return true
	case <-ctx.Done():
		return false
	}
}

// await waits for a channel to close. If that has happened, it succeeds even when the context is done.
func await(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	default:
	}
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return contextError(ctx)
	}
}

// A signal wakes one goroutine, which then looks at what has changed.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) notify() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// wait returns false if the context ends first.
func (s signal) wait(ctx context.Context) bool {
	select {
	case <-s:
		return true
	case <-ctx.Done():
		return false
	}
}
