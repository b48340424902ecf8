package load

import (
	"cmp"
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"syscall"
	"time"

	"hamds/client"
	"hamds/internal/paths"
)

const tick = 100 * time.Millisecond

// silentError ends a run whose files cannot be checked, as nobody serves them.
type silentError struct{ error }

func (e silentError) Unwrap() error { return e.error }

// run numbers its files from zero. The first failure ends it, so the numbers
// that were issued and not acknowledged are few enough to keep.
type run struct {
	Options
	client *client.Client
	dir    client.Ino
	start  time.Time

	mu             sync.Mutex
	stopped        bool
	err            error
	issued         int64
	unacknowledged map[int64]bool
	twice          int64
	latency        histogram
	// These are measured from start.
	lastAck, longestGap, end time.Duration
}

// Name returns the name of a run's nth file, from zero.
func Name(n int64) string {
	var raw [8]byte
	var text [16]byte
	binary.BigEndian.PutUint64(raw[:], uint64(n))
	hex.Encode(text[:], raw[:])
	return string(text[:])
}

func (r *run) create(outer context.Context) {
	// One watcher stands in for a timer on each create.
	ctx, cancel := context.WithCancel(outer)
	defer cancel()
	r.start = time.Now()
	var workers sync.WaitGroup
	for range r.Inflight {
		workers.Go(func() { r.work(ctx) })
	}
	done := make(chan struct{})
	go func() {
		workers.Wait()
		close(done)
	}()
	r.watch(done, cancel)
	r.end = time.Since(r.start)
	if errors.Is(r.err, context.Canceled) && outer.Err() == nil {
		r.longestGap = max(r.longestGap, r.end-r.lastAck)
		r.err = silentError{fmt.Errorf("nothing was acknowledged for %v, so the files were not checked: %w; run `hamonctl status`", r.Timeout, r.err)}
	}
}

func (r *run) watch(done <-chan struct{}, abandon func()) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	patience := r.Timeout
	if r.Rate > 0 {
		patience += time.Second / time.Duration(r.Rate)
	}
	for stop := r.Stop; ; {
		select {
		case <-done:
			return
		case <-stop:
			r.mu.Lock()
			r.stopped, stop = true, nil
			r.mu.Unlock()
		case <-ticker.C:
			r.mu.Lock()
			acknowledged, waiting := int64(r.latency.count), time.Since(r.start)-r.lastAck
			r.mu.Unlock()
			if waiting > patience {
				abandon()
			}
			if r.Progress != nil {
				r.Progress(acknowledged, waiting)
			}
		}
	}
}

func (r *run) work(ctx context.Context) {
	// Workers that waited on one context would contend for its lock.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	for {
		n, began, ok := r.next(ctx)
		if !ok {
			return
		}
		_, err := r.client.Create(ctx, r.dir, Name(n), 0o644)
		r.record(n, began, err)
	}
}

// next takes a number only once it is due, so that a slow rate delays no stop.
func (r *run) next(ctx context.Context) (n int64, now time.Duration, ok bool) {
	for {
		r.mu.Lock()
		n, now = r.issued, time.Since(r.start)
		over := r.stopped || r.Files > 0 && n >= r.Files || r.Duration > 0 && now >= r.Duration
		var due time.Duration
		if r.Rate > 0 {
			due = time.Duration(float64(n) / float64(r.Rate) * float64(time.Second))
		}
		if !over && now >= due {
			r.issued++
		}
		r.mu.Unlock()
		if over || now >= due {
			return n, now, !over
		}
		select {
		case <-time.After(min(max(due-now, 2*time.Millisecond), tick)):
		case <-ctx.Done():
			return 0, 0, false
		}
	}
}

// record reads the clock under the lock, so that gaps are never negative.
func (r *run) record(n int64, began time.Duration, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if errors.Is(err, syscall.EEXIST) {
		r.twice++
	} else if err != nil {
		r.unacknowledged[n], r.stopped, r.err = true, true, cmp.Or(r.err, err)
		return
	}
	now := time.Since(r.start)
	r.latency.add(now - began)
	r.lastAck, r.longestGap = now, max(r.longestGap, now-r.lastAck)
}

func (r *run) result() Result {
	micros := func(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }
	return Result{
		Inflight: r.Inflight, Seconds: r.end.Seconds(), OpsPerSecond: float64(r.latency.count) / r.end.Seconds(),
		P50US: micros(r.latency.quantile(0.5)), P99US: micros(r.latency.quantile(0.99)), MaxUS: micros(r.latency.longest),
		LongestGapMS: float64(r.longestGap) / float64(time.Millisecond), Acknowledged: int64(r.latency.count), AppliedTwice: r.twice,
	}
}

// count finds how many acknowledged files are listed. As names must rise, none
// can count twice and so hide the loss of another.
func (r *run) count(ctx context.Context, tree paths.Tree) (found int64, err error) {
	last := int64(-1)
	for page, err := range tree.Pages(ctx, r.dir) {
		if errors.Is(err, syscall.ESTALE) {
			break
		}
		if err != nil {
			return 0, err
		}
		for _, entry := range page {
			n, err := strconv.ParseInt(entry.Name, 16, 64)
			if err == nil && entry.Name == Name(n) && n > last && n < r.issued && !r.unacknowledged[n] {
				found, last = found+1, n
			}
		}
	}
	return found, nil
}
