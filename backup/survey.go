package backup

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"hamds/backup/store"
)

const (
	// A hasty survey waits this long for destinations that could not hold a backup
	// between them, and for those that could.
	shortGrace = 100 * time.Millisecond
	longGrace  = 10 * time.Second
	// manifestsAtOnce bounds the reads from one destination.
	manifestsAtOnce = 8
)

// A shelf is the copies of manifests in one store, by id.
type shelf map[string]shelved

type shelved struct {
	Manifest
	position int
	err      error
}

func (r *Repository) readShelf(ctx context.Context, from store.Store) (shelf, error) {
	if _, err := r.checkMarker(ctx, from); err != nil {
		return nil, err
	}
	entries, err := from.List(ctx, r.path("manifests"))
	if err != nil {
		return nil, err
	}
	copies := make([]shelved, len(entries))
	reads, ctx := errgroup.WithContext(ctx)
	reads.SetLimit(manifestsAtOnce)
	for i, e := range entries {
		if id, position, ok := parseManifestName(e.Name); ok {
			reads.Go(func() error {
				m, err := r.readManifest(ctx, from, id, position)
				if m.ID, copies[i] = id, (shelved{}); !isMissing(err) {
					copies[i] = shelved{m, position, err}
				}
				if errors.Is(err, store.ErrUnreachable) {
					return err
				}
				return nil
			})
		}
	}
	err, found := reads.Wait(), shelf{}
	for _, c := range copies {
		if c.ID != "" {
			found[c.ID] = c
		}
	}
	return found, err
}

// Survey reads the manifests on every destination. It fails only if none can be read,
// and there is no local copy. In haste it leaves out destinations that are slow to
// answer, once the others have shown a backup that can do without them.
func (r *Repository) Survey(ctx context.Context, haste bool) (*Catalog, error) {
	var own shelf
	if r.Local != nil {
		own, _ = r.readShelf(ctx, r.Local) // The local copy is only a shortcut.
	}
	began := time.Now()
	c := r.catalog(own, gather(ctx, r.Destinations, r.readShelf, func(answers []answer[shelf]) time.Duration {
		if !haste {
			return -1
		}
		return r.catalog(own, answers).grace(time.Since(began))
	}))
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	if len(c.Backups) == 0 && !slices.ContainsFunc(c.shelves, func(a answer[shelf]) bool { return a.err == nil }) {
		return nil, errors.Join(c.Faults...)
	}
	return c, nil
}

func (c *Catalog) grace(taken time.Duration) time.Duration {
	if len(c.Backups) == 0 {
		return -1
	}
	b := c.Backups[len(c.Backups)-1]
	heard := b.holders()
	switch {
	case !b.local && !b.Layout.Survives(^heard):
		return -1
	case b.Layout.Survives(heard):
		return longGrace
	}
	return shortGrace + taken
}
