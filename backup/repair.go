package backup

import (
	"cmp"
	"context"
	"errors"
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
		// A destination that is only out of reach keeps its place.
		position := slices.IndexFunc(b.Destinations, func(name string) bool {
			return stores[slices.Index(b.Destinations, name)] == nil && !slices.ContainsFunc(r.Destinations, func(s store.Store) bool { return s.Name() == name })
		})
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

// RepairJournal copies to each destination the shipped records that it lacks or holds
// damaged, and returns the number of segments that it wrote.
func (c *Catalog) RepairJournal(ctx context.Context) (written int, err error) {
	r := c.repository
	sound := gather(ctx, r.Destinations, func(ctx context.Context, from store.Store) (sound []segment, err error) {
		segments, err := r.listSegments(ctx, from)
		for _, s := range segments {
			switch _, err := r.readSegment(ctx, from, s); {
			case err == nil:
				sound = append(sound, s)
			case !errors.Is(err, ErrDamaged) && !isMissing(err):
				return nil, err
			}
		}
		return sound, err
	}, nil)
	var errs []error
	for i, to := range r.Destinations {
		err := cmp.Or(c.shelves[i].err, sound[i].err)
		for j, from := range r.Destinations {
			for _, s := range sound[j].value {
				if err != nil || covers(sound[i].value, s) {
					continue
				}
				var object []byte
				if object, err = from.Get(ctx, r.segmentPath(s), 0, maxSmall); isMissing(err) {
					err = nil // It has just been merged or pruned.
				} else if err == nil {
					written, err = written+1, to.Put(ctx, r.segmentPath(s), object)
					sound[i].value = append(sound[i].value, s)
					slices.SortFunc(sound[i].value, func(a, b segment) int { return cmp.Compare(a.first, b.first) })
				}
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
