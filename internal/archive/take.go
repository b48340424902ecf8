package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"hamds/backup"
	"hamds/internal/admin"
	"hamds/state"
)

// Order asks for one backup.
type Order struct {
	Node        string
	Incarnation uint64
	Full        bool
	// Size is about that of the content, or zero.
	Size int64
}

// Take makes a backup of what begin gives, reads every copy back, restores it, and only
// then lets older ones go.
func (a *Archive) Take(ctx context.Context, order Order, begin func() (backup.Point, io.Reader, error), meter Meter) (result admin.BackupResult, err error) {
	began, settings := time.Now(), a.cfg.Backup
	catalog, err := a.Survey(ctx, false)
	if err != nil {
		return result, err
	}
	// A backup that was killed may have left a part of its local copy.
	tidied := catalog.PruneLocal(ctx, catalog.NewestLocal())
	plan := backup.Plan{
		Node: order.Node, Layout: settings.Placement(), BlockSize: int(settings.BlockSize), LocalLimit: settings.LocalCopy,
		Begin: begin, Progress: meter.Phase(PhaseWriting, order.Size),
		Diff: func(parent, content io.Reader, delta *backup.Delta) error { return state.Diff(parent, content, delta) },
	}
	if a.Source == backup.SourceState && !order.Full {
		plan.Parent = catalog.Base(order.Incarnation, plan.Layout, settings.FullEvery)
	}
	b, faults, err := catalog.Save(ctx, plan)
	if err != nil {
		return result, err
	}
	written := time.Since(began)

	if len(faults) == 0 {
		faults = catalog.Scrub(ctx, b, meter.Phase(PhaseReading, storedSize(b)))
	}
	method, err := Verify(ctx, catalog, b, meter)
	if err != nil && b.Parent != "" && errors.Is(err, backup.ErrDamaged) {
		return result, fmt.Errorf("%w: %w", backup.ErrParent, err)
	} else if err != nil {
		return result, fmt.Errorf("backup %s was written, but does not restore: %w", b.ID, err)
	}

	meter.Phase(PhasePruning, 0)
	var removed []string
	var pruned error
	// Retention goes by the order of records, and would take this backup for an old one.
	if ahead := catalog.Newest(func(o *backup.Backup) bool {
		return o.Incarnation == b.Incarnation && o.Index > b.Index && o.Time.Before(b.Time)
	}); ahead != nil {
		faults = append(faults, fmt.Errorf("the journal has gone back, as when its storage is rolled back: backup %s holds record %d, and this later one record %d, "+
			"so `restore latest` would take the former; stop the daemons, and restore the one that is right by its id", ahead.ID, ahead.Index, b.Index))
	} else {
		removed, pruned = a.Prune(ctx, a.retention(), time.Now())
	}
	if err := errors.Join(tidied, catalog.PruneLocal(ctx, b), pruned); err != nil {
		faults = append(faults, fmt.Errorf("removing old backups: %w", err))
	}
	return admin.BackupResult{
		ID: b.ID, Target: b.Target, Source: b.Source, Node: b.Node, Parent: b.Parent, Index: b.Index, Inodes: b.Inodes,
		Digest: b.Digest, NamespaceDigest: b.NamespaceDigest, Bytes: b.Bytes, StoredBytes: b.StoredBytes,
		Seconds: time.Since(began).Seconds(), WriteSeconds: written.Seconds(), Method: method,
		Removed: append([]string{}, removed...), Faults: Sentences(faults...),
	}, nil
}
