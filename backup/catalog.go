package backup

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"hamds/backup/internal/spread"
	"hamds/backup/layout"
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

// Backup is a manifest, and where it was found.
type Backup struct {
	Manifest
	// at has, for each position in the layout, the store with that copy of the manifest.
	at    []store.Store
	local bool
	// margin is that of its own objects, once it is known.
	margin *int
}

// Whole reports whether every destination had taken its share.
func (b *Backup) Whole() bool { return !slices.Contains(b.at, nil) }

// Catalog is what the destinations held at one time.
type Catalog struct {
	// Backups are in the order of the target's history.
	Backups []*Backup
	// Faults names the destinations that could not be read, and the damaged manifests.
	Faults []error

	repository *Repository
	shelves    []answer[shelf]
	// unread holds the cause for each backup that has no readable manifest.
	unread map[string]error
}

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
	var heard, unheard layout.Set
	for position, s := range b.at {
		if s != nil {
			heard |= 1 << position
		} else {
			unheard |= 1 << position
		}
	}
	switch {
	case !b.local && !b.Layout.Survives(unheard):
		return -1
	case b.Layout.Survives(heard):
		return longGrace
	}
	return shortGrace + taken
}

func (r *Repository) catalog(own shelf, shelves []answer[shelf]) *Catalog {
	c := &Catalog{repository: r, shelves: shelves, unread: map[string]error{}}
	byID := map[string]*Backup{}
	admit := func(id string, s shelved) {
		switch b := byID[id]; {
		case s.err != nil:
		case b == nil:
			byID[id] = &Backup{Manifest: s.Manifest, at: make([]store.Store, s.Layout.Destinations)}
		case s.Verified.After(b.Verified), s.Verified.Equal(b.Verified) && s.Fault != "":
			b.Manifest = s.Manifest
		}
	}
	for _, a := range shelves {
		if a.err != nil {
			c.Faults = append(c.Faults, a.err)
		}
		for _, id := range slices.Sorted(maps.Keys(a.value)) {
			if admit(id, a.value[id]); a.value[id].err != nil {
				c.Faults, c.unread[id] = append(c.Faults, a.value[id].err), a.value[id].err
			}
		}
	}
	for id, s := range own {
		if admit(id, s); s.err == nil {
			byID[id].local = true
		}
	}
	for id, b := range byID {
		delete(c.unread, id)
		for i, a := range shelves {
			if s, found := a.value[id]; found && s.position < len(b.at) {
				b.at[s.position] = r.Destinations[i]
			}
		}
		c.Backups = append(c.Backups, b)
	}
	slices.SortFunc(c.Backups, func(a, b *Backup) int {
		if order := a.compare(b.Point); order != 0 {
			return order
		}
		return strings.Compare(a.ID, b.ID)
	})
	return c
}

// Unreadable returns why each backup that has no readable manifest has none, by id.
func (c *Catalog) Unreadable() map[string]error { return c.unread }

// Find returns the backup with an id.
func (c *Catalog) Find(id string) (*Backup, error) {
	if at := slices.IndexFunc(c.Backups, func(b *Backup) bool { return b.ID == id }); at >= 0 {
		return c.Backups[at], nil
	}
	if err := c.unread[id]; err != nil {
		return nil, err
	}
	return nil, errors.Join(append([]error{fmt.Errorf("%s has no backup %.64q", c.repository.Target, id)}, c.Faults...)...)
}

// Newest returns the last backup that suits, or nil.
func (c *Catalog) Newest(suits func(*Backup) bool) *Backup {
	for _, b := range slices.Backward(c.Backups) {
		if suits(b) {
			return b
		}
	}
	return nil
}

// Chain returns the backups that are needed to restore one: the full one first.
func (c *Catalog) Chain(b *Backup) ([]*Backup, error) {
	chain := []*Backup{b}
	for ; b.Parent != "" && len(chain) <= len(c.Backups); chain = append(chain, b) {
		parent, err := c.Find(b.Parent)
		if err != nil {
			return chain, fmt.Errorf("backup %s needs backup %s: %w", b.ID, b.Parent, err)
		}
		b = parent
	}
	slices.Reverse(chain)
	return chain, nil
}

// blocks finds a backup's destinations by their copies of the manifest, so that they
// may have been renamed or reordered since. Failing that, it goes by their names.
func (c *Catalog) blocks(b *Backup) spread.Blocks {
	r := c.repository
	blocks := spread.Blocks{ID: b.ID, Dir: r.blocksPath(b.ID), Layout: b.Layout, BlockSize: b.BlockSize, Size: b.StoredBytes}
	for position, name := range b.Destinations {
		d := spread.Destination{Store: b.at[position]}
		switch i := slices.IndexFunc(r.Destinations, func(s store.Store) bool { return s.Name() == name }); {
		case d.Store != nil:
		case i < 0 || slices.Contains(b.at, r.Destinations[i]):
			d.Absent = fmt.Errorf("%s: it held a part of backup %s, and no destination in the config has that part", name, b.ID)
		case c.shelves[i].err != nil && !c.shelves[i].silent:
			d.Absent = c.shelves[i].err
		default:
			d.Store = r.Destinations[i]
		}
		blocks.Destinations = append(blocks.Destinations, d)
	}
	return blocks
}
