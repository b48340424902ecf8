package backup

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"hamds/backup/store"
)

// remove takes one store's part of a backup away, the manifest first.
func (r *Repository) remove(ctx context.Context, from store.Store, id string, position int) error {
	if err := from.Delete(ctx, r.manifestPath(id, position)); err != nil {
		return err
	}
	return from.Delete(ctx, r.blocksPath(id))
}

// Prune removes the backups and shipped records that are no longer to be kept, and what
// killed backups have left. It looks afresh, and passes over destinations that are out
// of reach. It returns the ids of the backups that it removed.
func (r *Repository) Prune(ctx context.Context, policy Retention, now time.Time) (removed []string, err error) {
	// The blocks are listed first, so that a backup which ends meanwhile is seen as one or the other.
	listed := gather(ctx, r.Destinations, func(ctx context.Context, s store.Store) ([]store.Entry, error) { return s.List(ctx, r.path("blocks")) }, nil)
	c, err := r.Survey(ctx, false)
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
	errs := each(reached, func(i int, s store.Store) error {
		// Increments go before what they build on.
		for _, id := range removed {
			if err := r.remove(ctx, s, id, c.shelves[i].value[id].position); err != nil {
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

// pruneJournal keeps the records after the last good backup that is older than the
// horizon, or with none, after the first backup. An incarnation with no backup may be
// about to get one.
func (r *Repository) pruneJournal(ctx context.Context, from store.Store, kept []*Backup, horizon time.Time) error {
	segments, err := r.listSegments(ctx, from)
	for _, s := range segments {
		var base *Backup
		for _, b := range kept {
			if b.Incarnation == s.incarnation && (base == nil || b.Good() && !b.Time.After(horizon)) {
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

// PruneLocal leaves on local disk only one backup, and those that it needs. It must not
// run beside a Save to the same disk.
func (c *Catalog) PruneLocal(ctx context.Context, newest *Backup) error {
	r := c.repository
	if r.Local == nil {
		return nil
	}
	var chain []*Backup
	if newest != nil {
		chain, _ = c.Chain(newest)
	}
	entries, err := r.Local.List(ctx, r.path("blocks"))
	for _, e := range entries {
		if err == nil && !slices.ContainsFunc(chain, func(b *Backup) bool { return b.ID == e.Name && b.local }) {
			err = r.remove(ctx, r.Local, e.Name, 0)
		}
	}
	for _, b := range c.Backups {
		b.local = b.local && slices.Contains(chain, b)
	}
	return err
}

// NewestLocal returns the newest backup that has a copy on local disk, or nil.
func (c *Catalog) NewestLocal() *Backup { return c.Newest(func(b *Backup) bool { return b.local }) }
