package backup

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"hamds/backup/store"
)

// Repair rebuilds whatever a backup's destinations lack or hold damaged, and returns the
// number of objects that it wrote. A destination in the config that has no part of the
// backup takes the place of one that is gone.
func (c *Catalog) Repair(ctx context.Context, b *Backup, progress Progress) (written int, err error) {
	r, blocks := c.repository, c.blocks(b)
	stores, moved := make([]store.Store, len(b.at)), false
	for position, d := range blocks.Destinations {
		stores[position] = d.Store
	}
	for i, s := range r.Destinations {
		position := c.vacancy(b, stores)
		if position >= 0 && c.shelves[i].err == nil && !slices.Contains(stores, s) {
			stores[position], blocks.Destinations[position].Store, b.Destinations[position], moved = s, s, s.Name(), true
		}
	}
	for position, err := range each(stores, func(position int, s store.Store) error { return c.enterAs(ctx, s, b.ID, position) }) {
		if err != nil {
			stores[position], blocks.Destinations[position].Store, blocks.Destinations[position].Absent = nil, nil, err
		}
	}
	written, failed, err := blocks.Scrub(ctx, progress.add).Repair(ctx, progress.add)
	if b.margin = nil; err != nil {
		return written, err
	}
	if b.holders() != 0 && !slices.ContainsFunc(r.stillListed(ctx, b), func(s store.Store) bool { return s != nil }) {
		return written, fmt.Errorf("backup %s has been removed meanwhile", b.ID)
	}
	// A manifest says that its destination has its share, so it goes last.
	for position, s := range stores {
		if s == nil || failed[position] != nil {
			stores[position] = nil
			continue
		}
		b.at[position], b.unreadable = s, b.unreadable&^(1<<position)
		if _, err := r.readManifest(ctx, s, b.ID, position); err == nil && !moved {
			stores[position] = nil
		} else {
			written++
		}
	}
	return written, errors.Join(append(failed, r.writeManifest(ctx, b.Manifest, stores)...)...)
}

// enterAs makes a destination ready to hold a position. One that held another gives that up
// first, as a survey sees one manifest of a backup in each, and a prune removes no more.
func (c *Catalog) enterAs(ctx context.Context, s store.Store, id string, position int) error {
	r := c.repository
	if err := r.enter(ctx, s); err != nil {
		return err
	}
	if held, found := c.shelves[slices.Index(r.Destinations, s)].value[id]; found && held.position != position {
		return s.Delete(ctx, r.manifestPath(id, held.position))
	}
	return nil
}

// vacancy returns the first position whose destination is gone, or holds another part now.
// A destination that is only out of reach keeps its place.
func (c *Catalog) vacancy(b *Backup, stores []store.Store) int {
	for position, name := range b.Destinations {
		awaited := func(s store.Store) bool { return s.Name() == name && !slices.Contains(stores, s) }
		if stores[position] == nil && !slices.ContainsFunc(c.repository.Destinations, awaited) {
			return position
		}
	}
	return -1
}
