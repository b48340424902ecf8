package archive

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"hamds/backup"
)

// All stands for every backup, in place of an id.
const All = "all"

// Entry is a backup as it is listed.
type Entry struct {
	backup.Manifest
	// Kind is full or incremental.
	Kind string `json:"kind"`
	// Survives is how many more destinations can be lost, whichever they are. It is -1
	// for a backup that cannot be restored as things are.
	Survives int `json:"survives"`
}

// List returns the entries of a catalog, oldest first.
func List(ctx context.Context, c *backup.Catalog) (entries []Entry) {
	for _, b := range c.Backups {
		e := Entry{Manifest: b.Manifest, Kind: "incremental", Survives: c.Margin(ctx, b)}
		if b.Parent == "" {
			e.Kind = "full"
		}
		entries = append(entries, e)
	}
	return entries
}

// Select returns the backups that an id stands for, which are none if the catalog does
// not know of it.
func Select(c *backup.Catalog, id string) ([]*backup.Backup, error) {
	switch {
	case id == All:
		return c.Backups, nil
	case id == Latest && len(c.Backups)+len(c.Unreadable()) > 0:
		b, err := Choose(c, id, time.Time{})
		if err != nil {
			return nil, err
		}
		id = b.ID
	}
	return slices.DeleteFunc(slices.Clone(c.Backups), func(b *backup.Backup) bool { return b.ID != id }), c.Unreadable()[id]
}

// withParents adds the backups that the chosen ones need, and keeps the catalog's order.
func withParents(c *backup.Catalog, chosen []*backup.Backup) []*backup.Backup {
	var needed []*backup.Backup
	for _, b := range chosen {
		chain, _ := c.Chain(b) // A missing parent shows when the backup is read.
		needed = append(needed, chain...)
	}
	return slices.DeleteFunc(slices.Clone(c.Backups), func(b *backup.Backup) bool { return !slices.Contains(needed, b) })
}

func storedSize(b *backup.Backup) int64 { return int64(float64(b.StoredBytes) * b.Layout.Space()) }

// Checked is what verifying a backup has found.
type Checked struct {
	ID       string `json:"id"`
	Target   string `json:"target"`
	Source   string `json:"source"`
	Restores bool   `json:"restores"`
	Method   string `json:"method"`
	Digest   string `json:"digest"`
	// Replayed counts the shipped records that were checked on top of the newest backup.
	Replayed uint64   `json:"replayed"`
	Faults   []string `json:"faults"`
}

// Check reads every copy of the chosen backups and of those that they need, and restores each chosen one.
func Check(ctx context.Context, c *backup.Catalog, chosen []*backup.Backup, meter func(what string) Meter) (results []Checked) {
	scrubbed := map[*backup.Backup][]error{}
	for _, b := range withParents(c, chosen) {
		scrubbed[b] = c.Scrub(ctx, b, meter(b.ID).Phase(PhaseReading, storedSize(b)))
	}
	for _, b := range chosen {
		result := Checked{ID: b.ID, Target: b.Target, Source: b.Source, Digest: b.Digest}
		var faults []error
		for _, link := range withParents(c, []*backup.Backup{b}) {
			faults = append(faults, scrubbed[link]...)
		}
		var restored *Recovery
		var err error
		result.Method, restored, err = verify(ctx, c, b, meter(b.ID))
		// A second site may have the right to read, and no more.
		if result.Restores = err == nil || errors.Is(err, backup.ErrUnrecorded); !result.Restores {
			faults = append(faults, err)
		} else if restored != nil && b == c.Backups[len(c.Backups)-1] {
			meter(b.ID).Phase(PhaseReplaying, 0)
			known := len(c.Faults)
			if _, err := restored.Advance(ctx, c, time.Time{}, nil); err != nil {
				faults = append(faults, fmt.Errorf("the shipped journal restores only up to %s: %w", Moment(restored.Moment()), err))
			}
			result.Replayed, faults = restored.Replayed, append(faults, c.Faults[known:]...)
		}
		result.Faults = Sentences(faults...)
		results = append(results, result)
	}
	return results
}

// Repaired is what repairing a backup has done.
type Repaired struct {
	ID     string `json:"id"`
	Target string `json:"target"`
	Source string `json:"source"`
	// Written counts objects. Those of the shipped journal count for the newest backup.
	Written int      `json:"written"`
	Faults  []string `json:"faults"`
}

// Repair rebuilds the chosen backups and those that they need.
func Repair(ctx context.Context, c *backup.Catalog, chosen []*backup.Backup, meter func(what string) Meter) (results []Repaired) {
	for _, b := range withParents(c, chosen) {
		written, err := c.Repair(ctx, b, meter(b.ID).Phase(PhaseRepairing, storedSize(b)))
		if err == nil && !b.Good() {
			_, err = Verify(ctx, c, b, meter(b.ID))
		}
		if b == c.Backups[len(c.Backups)-1] {
			segments, failure := c.RepairJournal(ctx)
			written, err = written+segments, errors.Join(err, failure)
		}
		results = append(results, Repaired{ID: b.ID, Target: b.Target, Source: b.Source, Written: written, Faults: Sentences(err)})
	}
	return results
}
