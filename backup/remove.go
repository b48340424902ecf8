package backup

import (
	"context"
	"errors"
	"slices"
	"time"

	"hamds/backup/store"
)

// cleanupWait bounds the removal of what a failed backup has written. Prune does the rest.
const cleanupWait = 10 * time.Second

// stillListed returns a backup's stores by position, less those whose manifest has gone
// since the survey.
func (r *Repository) stillListed(ctx context.Context, b *Backup) []store.Store {
	stores := slices.Clone(b.at)
	each(b.at, func(position int, s store.Store) error {
		if _, err := s.Get(ctx, r.manifestPath(b.ID, position), 0, 1); isMissing(err) {
			stores[position] = nil
		}
		return nil
	})
	return stores
}

// tidy removes a backup's objects from where they serve nothing, so that a destination
// that was full has room for the next. named holds those that may have a manifest.
func (r *Repository) tidy(ctx context.Context, b *Backup, begun, named []store.Store, failed bool) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupWait)
	defer cancel()
	if r.Local != nil && (failed || !b.local) {
		_ = r.removeLocal(ctx, b.ID)
	}
	unwanted := func(position int) bool { return failed || b.at[position] == nil }
	errs := each(named, func(position int, s store.Store) error {
		if !unwanted(position) {
			return nil
		}
		return s.Delete(ctx, r.manifestPath(b.ID, position))
	})
	// One manifest that stays lists the backup, which then needs the blocks of all.
	if failed && errors.Join(errs...) != nil {
		return
	}
	each(begun, func(position int, s store.Store) error {
		if !unwanted(position) || errs[position] != nil {
			return errs[position]
		}
		return s.Delete(ctx, r.blocksPath(b.ID))
	})
}

func (r *Repository) removeLocal(ctx context.Context, id string) error {
	if err := r.Local.Delete(ctx, r.manifestPath(id, 0)); err != nil {
		return err
	}
	return r.Local.Delete(ctx, r.blocksPath(id))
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
			err = r.removeLocal(ctx, e.Name)
		}
	}
	for _, b := range c.Backups {
		b.local = b.local && slices.Contains(chain, b)
	}
	return err
}

// NewestLocal returns the newest backup that has a copy on local disk, or nil.
func (c *Catalog) NewestLocal() *Backup { return c.Newest(func(b *Backup) bool { return b.local }) }
