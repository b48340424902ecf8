package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"hamds/backup"
	"hamds/internal/wire"
	"hamds/journal"
	"hamds/state"
)

// Latest stands for the newest backup, in place of an id.
const Latest = "latest"

// Choose returns the backup that an id stands for. Unless at is zero, that must hold a
// moment no later than at.
func Choose(c *backup.Catalog, id string, at time.Time) (*backup.Backup, error) {
	early := func(b *backup.Backup) bool { return at.IsZero() || !b.Time.After(at) }
	if id != Latest {
		b, err := c.Find(id)
		if err == nil && !early(b) {
			err = fmt.Errorf("backup %s holds %s, which is after the time asked for; name an earlier one, or latest", id, Moment(b.Time))
		}
		return b, err
	}
	b := c.Newest(early)
	// The newest must not be passed over in silence, only because it cannot be read.
	for unread, cause := range c.Unreadable() {
		if began := backup.Began(unread); (b == nil || !began.Before(backup.Began(b.ID))) && (at.IsZero() || !began.After(at)) {
			return nil, fmt.Errorf("the newest backup cannot be read; name an earlier one from `hamonctl backup list`:\n%w", cause)
		}
	}
	switch {
	case b != nil:
		return b, nil
	case len(c.Backups) > 0:
		return nil, fmt.Errorf("no backup is as old as %s; the oldest holds %s", Moment(at), Moment(c.Backups[0].Time))
	}
	return nil, errors.Join(append([]error{errors.New("the destinations hold no backup of this cluster and target; check their names in the config")}, c.Faults...)...)
}

// Moment writes a time as --at takes it, with nothing lost.
func Moment(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }

// Recovery is a state that has been restored, and that shipped records move on.
type Recovery struct {
	*state.State
	Backup *backup.Backup
	// Report says what reading the backup has met.
	Report backup.Report
	// Replayed counts the records since the backup.
	Replayed uint64
}

// Recover builds the state that a backup holds.
func Recover(ctx context.Context, c *backup.Catalog, b *backup.Backup, opts backup.ReadOptions) (*Recovery, error) {
	content, err := c.Open(ctx, b, opts)
	if err != nil {
		return nil, err
	}
	s, err := load(content, b)
	if err != nil {
		// The content's own failure names the object at fault.
		_, cause := io.Copy(io.Discard, content)
		err = cmp.Or(cause, err)
	}
	return &Recovery{State: s, Backup: b, Report: content.Close()}, err
}

// Earlier returns the newest backup from which the shipped records may lead to a lost one, or nil.
func Earlier(ctx context.Context, c *backup.Catalog, lost *backup.Backup) *backup.Backup {
	return c.Newest(func(b *backup.Backup) bool {
		return b.Incarnation == lost.Incarnation && b.Index < lost.Index && b.Good() && c.Margin(ctx, b) >= 0
	})
}

// Bridge builds a state from an earlier backup and the shipped records up to a time. It
// fails unless that is at least as late as the lost backup's, which may be one that was
// pruned while a destination that still lists it was away.
func Bridge(ctx context.Context, c *backup.Catalog, earlier, lost *backup.Backup, until time.Time, meter Meter) (*Recovery, error) {
	r, err := Recover(ctx, c, earlier, backup.ReadOptions{Progress: meter.Phase(PhaseRestoring, earlier.Bytes)})
	if err != nil {
		return nil, err
	}
	meter.Phase(PhaseReplaying, 0)
	// A record that is missing later on is the next Advance's to report.
	if _, err = r.Advance(ctx, c, until, nil); errors.Is(err, ErrDiverged) {
		return nil, err
	}
	if r.SourceIndex() < lost.Index {
		return nil, errors.Join(err, fmt.Errorf("from backup %s the shipped journal leads only to %[2]s; to stop at that, pass --at %[2]s", earlier.ID, Moment(r.Moment())))
	}
	return r, nil
}

// SourceIndex returns the index of the last record, as the source counted it.
func (r *Recovery) SourceIndex() uint64 {
	mark, _ := r.Copy()
	return r.Index() - mark.Leap
}

// Moment returns when the source wrote that record.
func (r *Recovery) Moment() time.Time { return time.Unix(0, r.Time()).UTC() }

// recordCost is the most that a journal adds to a record.
const recordCost = 4096

var errReached = errors.New("reached")

// Advance applies the shipped records that follow, up to a time unless that is zero, and
// reports whether they reach that far. keep, unless nil, gets the records once they are
// applied and their digests checked, in runs that take no more room than one record can.
func (r *Recovery) Advance(ctx context.Context, c *backup.Catalog, until time.Time, keep func([][]byte) error) (reached bool, err error) {
	if !until.IsZero() && !r.Moment().Before(until) {
		return true, nil
	}
	err = c.Replay(ctx, r.Incarnation(), r.SourceIndex(), func(first uint64, records [][]byte) error {
		kept, cost := 0, 0
		for i, record := range records {
			if cost += len(record) + recordCost; keep != nil && cost > journal.MaxRecord && i > kept {
				if err := keep(records[kept:i]); err != nil {
					return err
				}
				kept, cost = i, len(record)+recordCost
			}
			stamp, _ := wire.Glance(record)
			if !until.IsZero() && time.Unix(0, stamp).After(until) {
				return errReached
			}
			if err := r.ApplyRecord(r.Index()+1, record); err != nil {
				return fmt.Errorf("%w: %w", ErrDiverged, err)
			}
			if r.Replayed++; r.Diverged() {
				return fmt.Errorf("%w: before record %d its digest is not the source's; check this host's memory, and that it runs the same version", ErrDiverged, first+uint64(i))
			}
		}
		if !until.IsZero() && !r.Moment().Before(until) {
			return errReached
		}
		if keep != nil {
			return keep(records[kept:])
		}
		return nil
	})
	if errors.Is(err, errReached) {
		return true, nil
	}
	return false, err
}

// ErrDiverged means that the shipped records do not lead where they led their source. The
// Recovery must not be used.
var ErrDiverged = errors.New("the restored state has left the source's")

// Horizon is how far a target's histories are known to have come.
type Horizon struct{ Floor, Index, Epoch uint64 }

// HorizonOf takes in all backups, and not only the one that is restored: a restore to an
// earlier time must still pass what came later.
func HorizonOf(c *backup.Catalog) (h Horizon) {
	for _, b := range c.Backups {
		h = h.Beyond(Horizon{max(b.Incarnation, uint64(max(b.Time.UnixNano(), 0))), b.Index, b.Epoch})
	}
	return h
}

// Beyond returns the horizon that covers both.
func (h Horizon) Beyond(o Horizon) Horizon {
	return Horizon{max(h.Floor, o.Floor), max(h.Index, o.Index), max(h.Epoch, o.Epoch)}
}

// lostEpochs is more than a history that was lost is likely to have used.
const lostEpochs = 1000

// Base marks a state as a copy whose source may have gone further, and returns the base
// of a journal that carries on from it, past the horizon.
func Base(s *state.State, h Horizon) journal.Base {
	leaps := max(h.Index, s.Index())/journal.Leap + 1 - s.Index()/journal.Leap
	s.MarkCopy(state.Copy{Floor: h.Floor, Leap: leaps * journal.Leap})
	return journal.Base{Epoch: max(h.Epoch, s.Control().Epoch) + lostEpochs, Index: s.Index(), Checkpoint: s.Snapshot().Encode}
}
