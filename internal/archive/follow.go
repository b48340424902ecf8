package archive

import (
	"context"
	"errors"
	"fmt"
	"time"

	"hamds/backup"
	"hamds/state"
)

// surveyEvery is how often a follower looks for backups that the shipped journal does not lead to.
const surveyEvery = 15 * time.Second

// StandIn is a second site's journal.
type StandIn interface {
	// Replace makes it hold a state, and marks that as a copy.
	Replace(context.Context, *state.State, Horizon) error
	// Extend adds the records that have led to the state as it is now.
	Extend(context.Context, *state.State, [][]byte) error
}

// Follower keeps a StandIn current.
type Follower struct {
	Archive *Archive
	Journal StandIn
	// Recovery is what the journal holds. A follower replaces it when it must start anew.
	Recovery *Recovery
	Interval time.Duration
	// Advanced is called at the start and after each change, and once more when there are no
	// more records for now. Trouble is called when a passing failure begins or changes.
	Advanced func(caughtUp bool)
	Trouble  func(error)

	catalog  *backup.Catalog
	surveyed time.Time
}

// fatal marks a failure that waiting does not mend.
type fatal struct{ error }

func (f fatal) Unwrap() error { return f.error }

// Run follows until ctx ends, which is no error. Whenever and however it ends, the
// journal holds the state at some record, or is one that no daemon accepts.
func (f *Follower) Run(ctx context.Context) error {
	f.Advanced(true)
	for trouble := ""; ; {
		err := f.step(ctx)
		if _, stop := errors.AsType[fatal](err); stop || errors.Is(err, ErrDiverged) {
			return err
		}
		if err == nil {
			trouble = ""
		} else if ctx.Err() == nil && err.Error() != trouble {
			trouble = err.Error()
			f.Trouble(err)
		}
		select {
		case <-time.After(f.Interval):
		case <-ctx.Done():
			return nil
		}
	}
}

func (f *Follower) step(ctx context.Context) error {
	fresh := time.Since(f.surveyed) >= surveyEvery
	if fresh {
		catalog, err := f.Archive.Survey(ctx, true)
		if err != nil {
			return err
		}
		f.catalog, f.surveyed = catalog, time.Now()
	}
	// A write that has begun is finished, so that the state and the journal end alike.
	r, steady := f.Recovery, context.WithoutCancel(ctx)
	before := r.Index()
	_, err := r.Advance(ctx, f.catalog, time.Time{}, func(records [][]byte) error {
		if err := f.Journal.Extend(steady, r.State, records); err != nil {
			return fatal{err}
		}
		f.Advanced(false)
		return ctx.Err()
	})
	if _, stop := errors.AsType[fatal](err); stop || errors.Is(err, ErrDiverged) || ctx.Err() != nil {
		return err
	}
	if r.Index() > before {
		f.Advanced(true)
	}
	broken := errors.Is(err, backup.ErrGap) || errors.Is(err, backup.ErrDamaged)
	if broken && !fresh {
		f.surveyed = time.Time{}
	}
	// The records up to a backup are shipped within moments of it, if they ever are.
	newest := f.catalog.Newest(func(b *backup.Backup) bool { return b.Good() })
	if newest == nil || newest.Incarnation < r.Incarnation() || newest.Incarnation == r.Incarnation() &&
		(newest.Index <= r.SourceIndex() || r.Index() > before || !broken && time.Since(newest.Time) < backup.MaxShipDelay && f.Archive.cfg.Backup.ShipInterval > 0) {
		return err
	}
	next, err := Recover(ctx, f.catalog, newest, backup.ReadOptions{})
	if err != nil {
		return fmt.Errorf("the shipped journal does not lead to backup %s, and that cannot be read: %w", newest.ID, err)
	}
	if err := f.Journal.Replace(steady, next.State, HorizonOf(f.catalog)); err != nil {
		return fatal{err}
	}
	f.Recovery = next
	f.Advanced(true)
	return nil
}
