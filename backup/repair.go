package backup

import (
	"cmp"
	"context"
	"errors"
	"maps"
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
	for position, err := range each(stores, func(_ int, s store.Store) error { return r.enter(ctx, s) }) {
		if err != nil {
			stores[position], blocks.Destinations[position].Store, blocks.Destinations[position].Absent = nil, nil, err
		}
	}
	written, failed, err := blocks.Scrub(ctx, progress.add).Repair(ctx, progress.add)
	if b.margin = nil; err != nil {
		return written, err
	}
	// A manifest says that its destination has its share, so it goes last.
	for position, s := range stores {
		if s == nil || failed[position] != nil {
			stores[position] = nil
			continue
		}
		b.at[position] = s
		if _, err := r.readManifest(ctx, s, b.ID, position); err == nil && !moved {
			stores[position] = nil
		} else {
			written++
		}
	}
	return written, errors.Join(append(failed, r.writeManifest(ctx, b.Manifest, stores)...)...)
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

// journalAudit is what one destination holds of the shipped journal.
type journalAudit struct {
	sound   []segment
	damaged map[segment]error
}

func (r *Repository) auditJournal(ctx context.Context, from store.Store) (journalAudit, error) {
	a := journalAudit{damaged: map[segment]error{}}
	segments, err := r.listSegments(ctx, from)
	for _, s := range segments {
		switch _, err := r.readSegment(ctx, from, s); {
		case err == nil:
			a.sound = append(a.sound, s)
		case errors.Is(err, ErrDamaged):
			a.damaged[s] = err
		case !isMissing(err):
			return journalAudit{}, err
		}
	}
	return a, err
}

// RepairJournal copies to each destination the shipped records that it lacks or holds
// damaged, and returns the number of segments that it wrote. Damage that no other
// destination can mend is an error.
func (c *Catalog) RepairJournal(ctx context.Context) (written int, err error) {
	r := c.repository
	audits := gather(ctx, r.Destinations, r.auditJournal, nil)
	var errs []error
	for i, to := range r.Destinations {
		own, err := &audits[i].value, cmp.Or(c.shelves[i].err, audits[i].err)
		for j, from := range r.Destinations {
			for _, s := range audits[j].value.sound {
				if err != nil || covers(own.sound, s) {
					continue
				}
				object, unread := from.Get(ctx, r.segmentPath(s), 0, maxSmall)
				if isMissing(unread) {
					continue // It has just been merged or pruned.
				}
				if unread != nil {
					errs = append(errs, unread)
					break
				}
				if err = to.Put(ctx, r.segmentPath(s), object); err == nil {
					at, _ := slices.BinarySearchFunc(own.sound, s, segment.compare)
					written, own.sound = written+1, slices.Insert(own.sound, at, s)
				}
			}
		}
		for _, s := range slices.SortedFunc(maps.Keys(own.damaged), segment.compare) {
			if err == nil && !covers(own.sound, s) {
				err = own.damaged[s]
			}
		}
		errs = append(errs, err)
	}
	return written, errors.Join(errs...)
}

// covers reports whether segments, in the order of their first records, hold all those of another.
func covers(segments []segment, s segment) bool {
	for _, own := range segments {
		if own.incarnation == s.incarnation && own.first <= s.first {
			s.first = max(s.first, own.last+1)
		}
	}
	return s.first > s.last
}
