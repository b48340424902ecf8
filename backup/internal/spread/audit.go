package spread

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"hamds/backup/layout"
	"hamds/backup/store"
)

// Audit lists the objects of a backup that cannot be used.
type Audit struct {
	blocks Blocks
	mu     sync.Mutex
	bad    map[layout.Place]error
}

// share returns the places of the objects that a destination should have.
func (b Blocks) share(destination int) (places []layout.Place) {
	for block := range b.Count() {
		for _, p := range b.Layout.Places(block) {
			if p.Destination == destination && p.First == block {
				places = append(places, p)
			}
		}
	}
	return places
}

func (b Blocks) audit(check func(a *Audit, from store.Store, share []layout.Place)) *Audit {
	a := &Audit{blocks: b, bad: map[layout.Place]error{}}
	var all sync.WaitGroup
	for i, d := range b.Destinations {
		all.Go(func() {
			if d.Store == nil {
				a.note(d.Absent, b.share(i)...)
			} else {
				check(a, d.Store, b.share(i))
			}
		})
	}
	all.Wait()
	return a
}

func (a *Audit) note(cause error, places ...layout.Place) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, p := range places {
		if a.bad[p] == nil {
			a.bad[p] = cause
		}
	}
}

// Glance audits by the objects' names and sizes, and reads none.
func (b Blocks) Glance(ctx context.Context) *Audit {
	return b.audit(func(a *Audit, from store.Store, share []layout.Place) {
		entries, err := from.List(ctx, b.Dir)
		if err != nil {
			a.note(err, share...)
			return
		}
		sizes := map[string]int64{}
		for _, e := range entries {
			sizes[e.Name] = e.Size
		}
		for _, p := range share {
			want := 0
			for _, block := range b.members(p, b.Count()) {
				want += b.frameSize(block)
			}
			if sizes[path.Base(b.object(p))] != int64(want) {
				a.note(fmt.Errorf("%s: %s is %w: it is missing, or has the wrong size", from.Name(), b.object(p), ErrDamaged), p)
			}
		}
	})
}

// Scrub audits by reading every copy and shard. It tells progress of the bytes read,
// from any goroutine.
func (b Blocks) Scrub(ctx context.Context, progress func(bytes int)) *Audit {
	return b.audit(func(a *Audit, _ store.Store, share []layout.Place) {
		transfers, ctx := errgroup.WithContext(ctx)
		transfers.SetLimit(credits)
		for _, p := range share {
			transfers.Go(func() error {
				for _, block := range b.members(p, b.Count()) {
					if ctx.Err() != nil {
						a.note(context.Cause(ctx), p)
						return context.Cause(ctx)
					}
					payload, err := b.fetch(ctx, block, p)
					if progress(len(payload)); err != nil && ctx.Err() != nil {
						err = context.Cause(ctx)
					}
					if a.note(err, p); errors.Is(err, store.ErrUnreachable) {
						return err
					}
				}
				return nil
			})
		}
		_ = transfers.Wait() // Each failure has been noted.
	})
}

// Margin returns how many more destinations can be lost, whichever they are. It is
// negative if some block is beyond reach already.
func (a *Audit) Margin() int {
	l := a.blocks.Layout
	least := len(l.Places(0))
	for block := range a.blocks.Count() {
		least = min(least, len(slices.DeleteFunc(l.Places(block), func(p layout.Place) bool { return a.bad[p] != nil })))
	}
	return least - l.Need()
}

func (a *Audit) places() []layout.Place {
	places := slices.DeleteFunc(slices.Collect(maps.Keys(a.bad)), func(p layout.Place) bool { return a.bad[p] == nil })
	slices.SortFunc(places, func(p, q layout.Place) int {
		return (p.First-q.First)*layout.MaxDestinations + p.Destination - q.Destination
	})
	return places
}

// Faults returns, for each destination that has any, its first fault and their number.
func (a *Audit) Faults() (faults []error) {
	places := a.places()
	for i := range a.blocks.Destinations {
		own := slices.DeleteFunc(slices.Clone(places), func(p layout.Place) bool { return p.Destination != i })
		switch {
		case len(own) == 0:
		case len(own) > 1 && errors.Is(a.bad[own[0]], ErrDamaged):
			faults = append(faults, fmt.Errorf("%w (and %d more of its objects)", a.bad[own[0]], len(own)-1))
		default:
			faults = append(faults, a.bad[own[0]])
		}
	}
	return faults
}

// Repair writes the bad objects again, from the others, and reads only the blocks that
// they hold. It returns how many it wrote, and why each destination that still lacks
// some does.
func (a *Audit) Repair(ctx context.Context, progress func(bytes int)) (written int, failed []error, err error) {
	b, failed := a.blocks, make([]error, len(a.blocks.Destinations))
	waiting := map[int][]layout.Place{}
	for _, p := range a.places() {
		if d := b.Destinations[p.Destination]; d.Store == nil {
			failed[p.Destination] = d.Absent
			continue
		}
		for _, block := range b.members(p, b.Count()) {
			waiting[block] = append(waiting[block], p)
		}
	}
	needed := slices.Sorted(maps.Keys(waiting))
	r, err := NewReader(ctx, b, needed)
	if err != nil {
		return 0, nil, err
	}
	defer r.Close()
	parts := map[layout.Place][][]byte{}
	for _, block := range needed {
		data, err := r.Next()
		if err != nil {
			return written, failed, err
		}
		frames, err := r.encode(block, data)
		if err != nil {
			return written, failed, err
		}
		for _, p := range waiting[block] {
			if parts[p] = append(parts[p], frames[p.Shard]); len(parts[p]) < len(b.members(p, b.Count())) {
				continue
			}
			object := bytes.Join(parts[p], nil)
			if delete(parts, p); failed[p.Destination] != nil {
				continue
			}
			if failed[p.Destination] = b.Destinations[p.Destination].Store.Put(ctx, b.object(p), object); failed[p.Destination] == nil {
				written++
				progress(len(object))
			}
		}
	}
	return written, failed, nil
}
