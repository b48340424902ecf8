package backup

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"hamds/backup/internal/spread"
	"hamds/backup/layout"
	"hamds/backup/store"
)

// Backup is a manifest, and where it was found.
type Backup struct {
	Manifest
	// at has, for each position in the layout, the store with that copy of the manifest.
	at []store.Store
	// unreadable holds the positions whose copy is there, but of no use.
	unreadable layout.Set
	local      bool
	// margin is that of its own objects, once it is known.
	margin *int
}

// Whole reports whether every destination had taken its share, and can still say so.
func (b *Backup) Whole() bool { return !slices.Contains(b.at, nil) && b.unreadable == 0 }

// holders returns the positions that have a copy of the manifest.
func (b *Backup) holders() (held layout.Set) {
	for position, s := range b.at {
		if s != nil {
			held |= 1 << position
		}
	}
	return held
}

// Catalog is what the destinations held at one time.
type Catalog struct {
	// Backups are in the order of the target's history.
	Backups []*Backup
	// Faults names the destinations that could not be read, and the damaged manifests.
	// Replay adds what it gets past.
	Faults []error

	repository *Repository
	shelves    []answer[shelf]
	// unread holds the cause for each backup that has no readable manifest.
	unread map[string]error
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
				if b.at[s.position] = r.Destinations[i]; s.err != nil {
					b.unreadable |= 1 << s.position
				}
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
		if err != nil && len(c.Faults) == 0 {
			return chain, fmt.Errorf("backup %s is %w: it needs backup %s: %w", b.ID, ErrDamaged, b.Parent, err)
		}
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
