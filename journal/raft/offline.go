package raft

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	hraft "github.com/hashicorp/raft"

	"hamds/journal"
)

// Copy is one member's copy of a journal, read while its daemon is stopped. Every
// entry in it counts as committed.
type Copy struct {
	*directory
	ledger *ledger
}

// OpenCopy opens and checks a member's directory. Of the options it needs Dir,
// ClusterID, Target and Self. A running daemon gives ErrInUse.
func OpenCopy(opts Options) (*Copy, error) {
	d, err := inspect(opts)
	if err != nil {
		return nil, err
	}
	c := &Copy{d, newLedger()}
	c.ledger.restore(d.newest)
	_, last, err := d.store.bounds()
	if d.identity == nil {
		err = fmt.Errorf("%s holds no journal: %w", opts.Dir, fs.ErrNotExist)
	} else if !d.continuesSnapshot() {
		last = 0
	}
	for index := d.newest.logIndex + 1; index <= last && err == nil; index++ {
		var log hraft.Log
		if err = d.store.entry(index, &log); err == nil {
			_, err = c.ledger.apply(&log)
		}
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// Whole reports whether the copy is known to hold all that was ever acknowledged.
func (c *Copy) Whole() bool { return c.identity.Retired && c.ledger.current().retired }

// Incarnation returns the number that a rebuilt journal's must exceed.
func (c *Copy) Incarnation() uint64 { return c.identity.Incarnation }

// Status is that of journal.Log.
func (c *Copy) Status() journal.Status { return c.ledger.status() }

// Read is that of journal.Log.
func (c *Copy) Read(ctx context.Context, after uint64, visit func(journal.Record) error) (bool, error) {
	return c.ledger.read(ctx, after, visit, c.store)
}

// LoadCheckpoint is that of journal.Log.
func (c *Copy) LoadCheckpoint(_ context.Context, decode func(io.Reader) error) (uint64, error) {
	return c.loadCheckpoint(decode)
}

// Close releases the directory.
func (c *Copy) Close() error { return c.store.bolt.Close() }

// Staged ends the name of a directory that is being made to take the place of another.
const Staged = ".new"

// Seed makes a new directory whose journal carries on from base, with this member
// alone. It adds the others once they start, empty. The incarnation must be above
// that of any journal which the target has had.
func Seed(opts Options, incarnation uint64, base journal.Base) (err error) {
	if _, err := os.Stat(opts.Dir); !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s is in the way", opts.Dir)
	}
	d, err := openDirectory(opts)
	if err != nil {
		return err
	}
	defer func() {
		if d.store.close(); err != nil {
			_ = os.RemoveAll(opts.Dir)
		}
	}()
	// The position is past that of a founders' list, which marks a journal as unused.
	at := mark{index: base.Index, logTerm: 1, logIndex: 2, era: &era{
		epoch: base.Epoch, configuration: hraft.EncodeConfiguration(configurationOf([]string{opts.Self})), configurationIndex: 1,
	}}
	sink, err := d.createSnapshot(at)
	if err != nil {
		return err
	}
	if err := errors.Join(base.Checkpoint(sink), sink.Close(), d.writeTerm(at.logTerm)); err != nil {
		return err
	}
	id := newIdentity(opts, max(incarnation, foundingIncarnation+1))
	id.Regrow = true
	return d.writeIdentity(id)
}
