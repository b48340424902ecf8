package spread

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"hamds/backup/store"
)

const (
	// windowShare is how many blocks for each destination a reader may be ahead of its
	// caller. Load moves round a ring by each fragment's trailing the next.
	windowShare = 32
	// overdueEvery is how often idle destinations look for a transfer that is overdue.
	overdueEvery = 20 * time.Millisecond
)

// Report says what a read has met.
type Report struct {
	// First and Second count the blocks that came from their first copy, and from another.
	First, Second int
	// Faults holds the first failure of each destination that had one.
	Faults []error
}

// Reader delivers blocks in order, from all destinations at once.
type Reader struct {
	codec
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	mu      sync.Mutex
	changed sync.Cond
	// ahead holds the blocks that have yet to enter the window.
	ahead  []int
	window []*job
	// dead says why a destination is asked no more, and faults what it first got wrong.
	dead, faults  []error
	first, second int
	balance
}

// NewReader starts reading the given blocks. The Reader must be closed.
func NewReader(ctx context.Context, b Blocks, blocks []int) (*Reader, error) {
	c, err := newCodec(b)
	if err != nil {
		return nil, err
	}
	n := len(b.Destinations)
	r := &Reader{codec: c, ahead: blocks, dead: make([]error, n), faults: make([]error, n), balance: newBalance(b.Layout, blocks)}
	r.changed.L = &r.mu
	r.ctx, r.cancel = context.WithCancel(ctx)
	for i, d := range b.Destinations {
		if d.Store == nil {
			r.dead[i], r.faults[i] = d.Absent, d.Absent
		}
	}
	r.fill()
	for i := range b.Destinations {
		for range credits {
			r.workers.Go(func() { r.work(i) })
		}
	}
	r.workers.Go(func() {
		for tick := time.Tick(overdueEvery); r.ctx.Err() == nil; {
			select {
			case <-tick:
			case <-r.ctx.Done():
			}
			r.wake()
		}
		r.wake()
	})
	return r, nil
}

func (r *Reader) wake() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.changed.Broadcast()
}

func (r *Reader) fill() {
	n := len(r.Destinations)
	for size := max(credits*n, min(windowShare*n, memory/r.BlockSize)); len(r.window) < size && len(r.ahead) > 0; r.ahead = r.ahead[1:] {
		j := &job{block: r.ahead[0], shards: make([][]byte, r.Layout.Width())}
		for _, p := range r.Layout.Places(j.block) {
			j.attempts = append(j.attempts, attempt{Place: p})
		}
		j.ctx, j.cancel = context.WithCancel(r.ctx)
		r.window = append(r.window, j)
	}
	r.changed.Broadcast()
}

func (r *Reader) work(destination int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.ctx.Err() == nil && r.dead[destination] == nil {
		j := r.choose(destination)
		if j == nil {
			r.changed.Wait()
			continue
		}
		a, began := j.on(destination), time.Now()
		if a.begun, a.flying, j.since = true, true, began; !j.claimed {
			j.claimed = true
			r.claim(j.fragment())
		}
		r.mu.Unlock()
		payload, err := r.fetch(j.ctx, j.block, a.Place)
		r.mu.Lock()
		a.flying = false
		switch {
		case j.ctx.Err() != nil:
			r.stalled[destination] = r.stalled[destination] || time.Since(began) > r.patience()
		case err != nil:
			r.blame(a, err)
		default:
			r.arrived(destination, time.Since(began))
			r.accept(j, a, payload)
		}
		r.changed.Broadcast()
	}
}

func (r *Reader) blame(a *attempt, err error) {
	if a.err = err; r.faults[a.Destination] == nil {
		r.faults[a.Destination] = err
	}
	if errors.Is(err, store.ErrUnreachable) {
		r.dead[a.Destination] = err
	}
}

func (r *Reader) accept(j *job, a *attempt, payload []byte) {
	if j.shards[a.Shard], j.have = payload, j.have+1; j.have < r.Layout.Need() {
		return
	}
	if j.cancel(); r.rs != nil || a.Destination == j.fragment() {
		r.first++
	} else {
		r.second++
	}
}

// hopeless returns the causes, if too few of a job's places are left.
func (r *Reader) hopeless(j *job) error {
	var causes []error
	for _, a := range j.attempts {
		switch {
		case a.err != nil:
			causes = append(causes, a.err)
		case !a.begun && r.dead[a.Destination] != nil:
			causes = append(causes, r.dead[a.Destination])
		}
	}
	short := r.Layout.Need() - (len(j.attempts) - len(causes))
	if short <= 0 {
		return nil
	}
	return fmt.Errorf("block %d of backup %s cannot be read without %d of these:\n%w", j.block, r.ID, short, errors.Join(causes...))
}

// Next returns the next block, or io.EOF.
func (r *Reader) Next() ([]byte, error) {
	j, err := r.await()
	if err != nil {
		return nil, err
	}
	return r.decode(j.block, j.shards)
}

func (r *Reader) await() (*job, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.window) == 0 {
		return nil, io.EOF
	}
	j := r.window[0]
	if !j.claimed {
		j.since = time.Now()
	}
	for j.have < r.Layout.Need() {
		if err := errors.Join(context.Cause(r.ctx), r.hopeless(j)); err != nil {
			return nil, err
		}
		r.changed.Wait()
	}
	r.window[0], r.window = nil, r.window[1:]
	r.fill()
	return j, nil
}

// Close ends the transfers.
func (r *Reader) Close() Report {
	r.cancel()
	r.workers.Wait()
	report := Report{First: r.first, Second: r.second}
	for _, fault := range r.faults {
		if fault != nil {
			report.Faults = append(report.Faults, fault)
		}
	}
	return report
}
