package spread

import (
	"context"
	"sync"

	"hamds/backup/layout"
)

// Writer cuts a stream into blocks and stores them.
//
// Each destination has a few credits. One that comes free goes to a block that no
// other destination has begun, and only otherwise to a further copy. So the stream is
// taken at the pace of all destinations together, and the slow ones catch up behind it.
type Writer struct {
	codec
	ctx     context.Context
	cancel  context.CancelCauseFunc
	workers sync.WaitGroup
	// Unfinished runs hold fewer blocks than these bounds, so a wait for room always ends.
	mostFresh, mostHeld int
	// These belong to the caller's goroutine.
	partial []byte
	size    int64
	count   int
	runs    map[layout.Place]*piece
	spool   *Spool

	mu      sync.Mutex
	changed sync.Cond
	// fresh holds the blocks that could not be read back yet.
	fresh  []*outgoing
	queues [][]*piece
	held   int
	ended  bool
	failed []error
	lost   layout.Set
}

// NewWriter starts a writer, which must be closed. spool may be nil.
func NewWriter(ctx context.Context, b Blocks, spool *Spool) (*Writer, error) {
	c, err := newCodec(b)
	if err != nil {
		return nil, err
	}
	n := len(b.Destinations)
	w := &Writer{codec: c, spool: spool, runs: map[layout.Place]*piece{}, queues: make([][]*piece, n), failed: make([]error, n)}
	w.mostFresh = 2 * credits * n
	w.mostHeld = max(w.mostFresh, memory/b.BlockSize)
	w.changed.L = &w.mu
	w.ctx, w.cancel = context.WithCancelCause(ctx)
	context.AfterFunc(w.ctx, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.changed.Broadcast()
	})
	for i, d := range b.Destinations {
		if d.Store == nil {
			w.lose(i, d.Absent)
		}
	}
	for i, d := range b.Destinations {
		for range credits {
			w.workers.Go(func() { w.work(i, d.Store) })
		}
	}
	return w, nil
}

// Write waits only for first copies, and for memory.
func (w *Writer) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		n := min(len(rest), w.BlockSize-len(w.partial))
		if w.partial, rest = append(w.partial, rest[:n]...), rest[n:]; len(w.partial) == w.BlockSize {
			if err := w.submit(); err != nil {
				return len(p) - len(rest), err
			}
		}
	}
	return len(p), nil
}

func (w *Writer) submit() (err error) {
	b := &outgoing{number: w.count, length: len(w.partial), spooled: w.spool.put(w.ctx, w.count, w.partial)}
	if b.frames, err = w.encode(b.number, w.partial); err != nil {
		return err
	}
	w.count, w.size, w.partial = w.count+1, w.size+int64(b.length), w.partial[:0]

	w.mu.Lock()
	defer w.mu.Unlock()
	for w.ctx.Err() == nil && (len(w.fresh) >= w.mostFresh || w.held >= w.mostHeld) {
		w.changed.Wait()
	}
	w.fresh, w.held = append(w.fresh, b), w.held+1
	for _, place := range w.Layout.Places(b.number) {
		p := w.runs[place]
		if p == nil {
			p = &piece{Place: place}
		}
		p.blocks, b.open, w.runs[place] = append(p.blocks, b), b.open+1, p
		if len(p.blocks) >= place.Run {
			w.enqueue(p)
		}
	}
	return context.Cause(w.ctx)
}

func (w *Writer) enqueue(p *piece) {
	delete(w.runs, p.Place)
	for _, b := range p.blocks {
		b.pieces = append(b.pieces, p)
	}
	w.queues[p.Destination] = append(w.queues[p.Destination], p)
	w.changed.Broadcast()
}

// Close waits for every copy. It returns the stream's size, and why each destination
// that lacks its share does. It fails if the others are not enough.
func (w *Writer) Close() (size int64, failed []error, err error) {
	if len(w.partial) > 0 {
		if err := w.submit(); err != nil {
			w.cancel(err)
		}
	}
	w.mu.Lock()
	for _, p := range w.runs {
		w.enqueue(p)
	}
	w.ended = true
	w.changed.Broadcast()
	w.mu.Unlock()
	w.workers.Wait()
	err = context.Cause(w.ctx)
	w.cancel(nil)
	return w.size, w.failed, err
}

// Abort stops the writer, in place of Close.
func (w *Writer) Abort() {
	w.cancel(nil)
	w.workers.Wait()
}
