package backup

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"hamds/backup/store"
)

// Prune removes the backups and shipped records that are no longer to be kept, and what
// killed backups have left. It looks afresh, and passes over destinations that are out
// of reach. It returns the ids of the backups that it removed.
func (r *Repository) Prune(ctx context.Context, policy Retention, now time.Time) (removed []string, err error) {
	// The blocks are listed first, so that a backup which ends meanwhile is seen as one or the other.
	listed := gather(ctx, r.Destinations, func(ctx context.Context, s store.Store) ([]store.Entry, error) { return s.List(ctx, r.path("blocks")) }, nil)
	// A copy on this node's disk must not stand in for one at the destinations.
	remote := *r
	remote.Local = nil
	c, err := remote.Survey(ctx, false)
	if err != nil {
		return nil, err
	}
	reached, everywhere := slices.Clone(r.Destinations), true
	busy, abandoned := slices.Collect(maps.Keys(c.unread)), map[string]bool{}
	for i, a := range listed {
		if a.err != nil || c.shelves[i].err != nil {
			reached[i], everywhere = nil, false
		}
		for _, e := range a.value {
			began, ours := timeOf(e.Name)
			switch _, err := c.Find(e.Name); {
			case !ours, err == nil, c.unread[e.Name] != nil:
			case now.Sub(began) < policy.Patience:
				busy = append(busy, e.Name)
			default:
				abandoned[e.Name] = true
			}
		}
	}
	kept := policy.keep(c.Backups, busy, now)
	for _, b := range slices.Backward(c.Backups) {
		if !kept[b.ID] {
			removed = append(removed, b.ID)
		}
	}
	// Any one manifest lists a backup, so all go before any block does. Increments go
	// before what they build on.
	if err := errors.Join(each(reached, func(i int, s store.Store) (err error) {
		for _, id := range removed {
			if held, found := c.shelves[i].value[id]; found && err == nil {
				err = s.Delete(ctx, r.manifestPath(id, held.position))
			}
		}
		return err
	})...); err != nil {
		return nil, err
	}
	errs := each(reached, func(i int, s store.Store) error {
		for _, id := range removed {
			if err := s.Delete(ctx, r.blocksPath(id)); err != nil {
				return err
			}
		}
		// A destination that is out of reach may hold the only manifest of these.
		for _, e := range listed[i].value {
			if abandoned[e.Name] && everywhere {
				if err := s.Delete(ctx, r.blocksPath(e.Name)); err != nil {
					return err
				}
			}
		}
		if !everywhere || len(c.unread) > 0 {
			return nil
		}
		return r.pruneJournal(ctx, s, slices.DeleteFunc(slices.Clone(c.Backups), func(b *Backup) bool { return !kept[b.ID] }), now.Add(-policy.Journal))
	})
	return removed, errors.Join(errs...)
}

// pruneJournal keeps the records after the last dependable backup that is older than the
// horizon, or with none, after the first backup. An incarnation with no backup may be
// about to get one.
func (r *Repository) pruneJournal(ctx context.Context, from store.Store, kept []*Backup, horizon time.Time) error {
	segments, err := r.listSegments(ctx, from)
	bases := dependable(kept)
	for _, s := range segments {
		var base *Backup
		for _, b := range kept {
			if b.Incarnation == s.incarnation && (base == nil || !b.Time.After(horizon) && slices.Contains(bases, b)) {
				base = b
			}
		}
		superseded := base == nil && len(kept) > 0 && s.incarnation < kept[len(kept)-1].Incarnation
		if err == nil && (superseded || base != nil && s.last <= base.Index) {
			err = from.Delete(ctx, r.segmentPath(s))
		}
	}
	return err
}
