package raft

import (
	"context"
	"errors"
	"fmt"

	hraft "github.com/hashicorp/raft"

	"hamds/journal"
)

// readBudget bounds the bytes that one Read delivers.
const readBudget = 4 << 20

// Read implements journal.Log.
func (l *Log) Read(ctx context.Context, after uint64, visit func(journal.Record) error) (more bool, err error) {
	g, err := l.running()
	if g == nil {
		return false, err
	}
	more, err = l.ledger.read(ctx, after, visit, g.cache)
	switch _, damaged := errors.AsType[permanent](err); {
	case g.ctx.Err() != nil && !damaged:
		// The next call says whether the member has restarted or stood down.
		return false, nil
	case err == nil && !more && g.id.Load().Retired:
		return false, errRetired
	}
	return more, err
}

func (d *ledger) read(ctx context.Context, after uint64, visit func(journal.Record) error, logs hraft.LogStore) (more bool, err error) {
	for spent, last := 0, d.current().index; after < last; after++ {
		if spent >= readBudget || ctx.Err() != nil {
			return true, ctx.Err()
		}
		at, kept := d.record(after + 1)
		var log hraft.Log
		if kept {
			err = logs.GetLog(at.logIndex, &log)
		}
		if !kept || errors.Is(err, hraft.ErrLogNotFound) {
			return false, journal.ErrCompacted
		}
		if err != nil {
			return false, err
		}
		e, err := decodeEntry(log.Data)
		if err != nil || e.Index != at.index {
			return false, fmt.Errorf("entry %d no longer holds record %d", at.logIndex, at.index)
		}
		if err := visit(journal.Record{Index: e.Index, Epoch: e.Epoch, Data: e.Data}); err != nil {
			return false, err
		}
		spent += len(e.Data) + entryOverhead
	}
	return false, nil
}
