package drill

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"hamds/backup"
	"hamds/internal/admin"
	"hamds/internal/archive"
	"hamds/internal/events"
	"hamds/internal/wire"
)

func phase(name string, began time.Time) admin.Phase { return events.Phase(name, time.Since(began)) }

// restore does what `backup restore latest` would on a new host, short of writing a
// journal, and looks in the result for the canary's writes. It uses no local copy.
func (r *run) restore(ctx context.Context) error {
	written, began := r.canary.look().mark, time.Now()
	done := func(name string) { r.result.Phases, began = append(r.result.Phases, phase(name, began)), time.Now() }
	opened, err := archive.Open(r.cfg, archive.Options{Target: r.target.Name, Source: backup.SourceState})
	if err != nil {
		return err
	}
	defer opened.Close()
	catalog, err := opened.Survey(ctx, false)
	if err != nil {
		return err
	}
	newest, err := archive.Choose(catalog, archive.Latest, time.Time{})
	if err != nil {
		return err
	}
	done("find")

	r.Step("restoring backup " + newest.ID + " into memory")
	restored, err := archive.Recover(ctx, catalog, newest, backup.ReadOptions{})
	if err != nil {
		return err
	}
	for _, fault := range archive.Sentences(append(catalog.Faults, restored.Report.Faults...)...) {
		r.fail(errors.New("the restore had to do without this, which `hamonctl backup repair` mends: " + fault))
	}
	done("restore")
	if r.cfg.Backup.ShipInterval == 0 {
		r.Step("no journal is shipped, so a restore goes back to " + archive.Moment(restored.Moment()))
		return nil
	}
	if _, err := restored.Advance(ctx, catalog, time.Time{}, nil); err != nil {
		return err
	}
	done("replay")

	const slack = 10 * time.Second
	limit := 2*r.cfg.Backup.ShipInterval + slack
	waiting, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	late := poll(waiting, pollEvery, func() bool {
		if r.restoredMark(restored) < written {
			if catalog, err = opened.Survey(ctx, false); err == nil {
				_, err = restored.Advance(ctx, catalog, time.Time{}, nil)
			}
		}
		return err != nil || r.restoredMark(restored) >= written
	})
	if done("ship"); late != nil && ctx.Err() == nil {
		r.result.Lost = written - r.restoredMark(restored)
		return fmt.Errorf("after %v the destinations still lack the canary's writes: the shipped journal ends at %s", limit, archive.Moment(restored.Moment()))
	}
	return cmp.Or(err, late)
}

// restoredMark returns the last of the canary's marks that a state holds.
func (r *run) restoredMark(restored *archive.Recovery) uint64 {
	var reply wire.Reply
	if reply.UnmarshalVT(restored.Query(nil, &wire.Request{Op: wire.Op_OP_LISTXATTR, Ino: uint64(r.canary.file)})) != nil {
		return 0
	}
	return highestMark(strings.Split(string(reply.Value), "\x00"), math.MaxUint64)
}
