package backup

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"hamds/backup/store"
)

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
// damaged, and returns the number of segments that it wrote. A damaged segment is removed
// once sound ones beside it hold its records, and is otherwise an error.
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
					delete(own.damaged, s)
				}
			}
		}
		for _, s := range slices.SortedFunc(maps.Keys(own.damaged), segment.compare) {
			if err == nil && covers(own.sound, s) {
				err = to.Delete(ctx, r.segmentPath(s))
			} else {
				errs = append(errs, own.damaged[s])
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
