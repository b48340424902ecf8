package store

import (
	"context"
	"sync/atomic"
	"time"
)

// maxAttempts bounds the goroutines of one Store, the stuck ones included.
const maxAttempts = 64

// pulse is the time of the last sign of life.
type pulse struct{ at atomic.Pointer[time.Time] }

func (p *pulse) beat() {
	now := time.Now()
	p.at.Store(&now)
}

// left is how much of timeout remains since the last beat.
func (p *pulse) left(timeout time.Duration) time.Duration {
	if p == nil || p.at.Load() == nil {
		return 0
	}
	return timeout - time.Since(*p.at.Load())
}

// crew admits the attempts of one Store.
type crew struct {
	slots chan struct{}
	pulse pulse
}

func newCrew() *crew { return &crew{slots: make(chan struct{}, maxAttempts)} }

// join waits for a slot for as long as one of the holders makes progress.
func (c *crew) join(ctx context.Context, timeout time.Duration) error {
	for left := timeout; left > 0; left = c.pulse.left(timeout) {
		select {
		case c.slots <- struct{}{}:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(left):
		}
	}
	return hung(timeout)
}

func hung(timeout time.Duration) error {
	return unreachable("no progress for %v: check the server and the way to it, or raise the timeout", timeout)
}

// attempt is one try at a call. Its context ends when the caller stops waiting.
type attempt struct {
	context.Context
	// stalled ends when the work has made no progress for the timeout, even if the
	// caller has long gone, so that a dead connection is found out and dropped.
	stalled context.Context
	limiter *Limiter
	crew    *crew
	pulse   pulse
	// queue, if set, is the pulse of a connection that answers in order. While it
	// beats, this attempt's turn draws nearer.
	queue  atomic.Pointer[pulse]
	pacing atomic.Bool
}

// try runs work in a goroutine of its own, and leaves it behind if ctx ends or the
// work stalls.
func try[T any](ctx context.Context, d *driver, work func(*attempt) (T, error)) (T, error) {
	var none, result T
	if err := d.crew.join(ctx, d.opts.Timeout); err != nil {
		return none, err
	}
	// The work is not shown the deadline. A dialer would time out by it just before
	// ctx ends, and the destination would get the blame.
	waiting, leave := context.WithCancel(context.WithoutCancel(ctx))
	defer leave()
	stalled, stall := context.WithCancel(context.Background())
	a := &attempt{Context: waiting, stalled: stalled, limiter: d.limiter, crew: d.crew}

	var err error
	done := make(chan struct{})
	go a.watch(d.opts.Timeout, done, stall)
	go func() {
		result, err = work(a)
		<-d.crew.slots
		close(done)
	}()
	select {
	case <-done:
		if err == nil || stalled.Err() == nil {
			return result, err
		}
	case <-stalled.Done():
	case <-ctx.Done():
		return none, ctx.Err()
	}
	return none, hung(d.opts.Timeout)
}

func (a *attempt) watch(timeout time.Duration, done <-chan struct{}, stall func()) {
	for left := timeout; left > 0; {
		select {
		case <-done:
			return
		case <-time.After(left):
		}
		if left = timeout; !a.pacing.Load() {
			left = max(a.pulse.left(timeout), a.queue.Load().left(timeout))
		}
	}
	stall()
}

// step records progress, and reports whether the work should stop.
func (a *attempt) step() error {
	a.pulse.beat()
	a.crew.pulse.beat()
	return a.Err()
}

// pace is a step of n bytes. The wait for the limiter does not count as a stall.
func (a *attempt) pace(n int) error {
	a.pacing.Store(true)
	defer a.pacing.Store(false)
	if err := a.limiter.wait(a, n); err != nil {
		return err
	}
	return a.step()
}
