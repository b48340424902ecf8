package spread

import (
	"bytes"
	"errors"
	"slices"

	"hamds/backup/layout"
	"hamds/backup/store"
)

// An outgoing block waits for its copies to be written.
type outgoing struct {
	number, length int
	// frames is nil once they are written, or can be read back from the spool.
	frames  [][]byte
	spooled bool
	pieces  []*piece
	// begun counts the pieces that are written or under way, and open those that are not over.
	begun, written, open int
}

// A piece is one object that a destination is to get.
type piece struct {
	layout.Place
	blocks []*outgoing
	taken  bool
}

func (w *Writer) next(destination int) *piece {
	// A run makes a poor first copy, as most of its blocks have one already.
	for _, run := range []bool{false, true} {
		for _, b := range w.fresh {
			at := slices.IndexFunc(b.pieces, func(p *piece) bool { return p.Destination == destination && !p.taken && (p.Run > 1) == run })
			if at >= 0 && b.begun < w.Layout.Need() {
				return b.pieces[at]
			}
		}
	}
	for queue := &w.queues[destination]; len(*queue) > 0; *queue = (*queue)[1:] {
		if !(*queue)[0].taken {
			return (*queue)[0]
		}
	}
	return nil
}

// work spends one credit again and again. For a destination that has failed, it
// only strikes the pieces out.
func (w *Writer) work(destination int, to store.Store) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.ctx.Err() == nil {
		p := w.next(destination)
		if p == nil {
			if w.ended {
				return
			}
			w.changed.Wait()
			continue
		}
		p.taken = true
		frames := make([][][]byte, len(p.blocks))
		for i, b := range p.blocks {
			frames[i] = b.frames
			b.begun++
		}
		err := w.failed[destination]
		if err == nil {
			w.mu.Unlock()
			err = w.put(to, p, frames)
			w.mu.Lock()
		}
		if err != nil {
			w.lose(destination, err)
		}
		for _, b := range p.blocks {
			w.settle(b, err == nil)
		}
		w.changed.Broadcast()
	}
}

func (w *Writer) put(to store.Store, p *piece, frames [][][]byte) error {
	parts := make([][]byte, len(frames))
	for i, b := range p.blocks {
		if frames[i] == nil {
			data, err := w.spool.get(w.ctx, b.number, b.length)
			if err == nil {
				frames[i], err = w.encode(b.number, data)
			}
			if err != nil {
				return err
			}
		}
		parts[i] = frames[i][p.Shard]
	}
	if len(parts) > 1 {
		parts[0] = bytes.Join(parts, nil)
	}
	return to.Put(w.ctx, w.object(p.Place), parts[0])
}

func (w *Writer) settle(b *outgoing, written bool) {
	if b.open--; written {
		b.written++
	} else {
		b.begun--
	}
	if b.written < w.Layout.Need() {
		return
	}
	w.fresh = slices.DeleteFunc(w.fresh, func(other *outgoing) bool { return other == b })
	if b.frames != nil && (b.open == 0 || b.spooled) {
		b.frames, w.held = nil, w.held-1
	}
}

func (w *Writer) lose(destination int, cause error) {
	if w.failed[destination] != nil {
		return
	}
	if w.failed[destination], w.lost = cause, w.lost|1<<destination; !w.Layout.Survives(w.lost) {
		w.cancel(errors.Join(w.failed...))
	}
}
