package raft

import (
	"errors"
	"io"

	hraft "github.com/hashicorp/raft"

	"hamds/internal/wire"
)

var errJoined = errors.New("the journal has been started since it was seeded")

// seeded reports whether no daemon has run on the copy since Seed. Its one member will
// then commit whatever is in the log.
func (c *Copy) seeded() bool {
	now := c.ledger.current()
	return c.identity.Regrow && now.logTerm == 1 && now.holder == ""
}

// StandIn is a copy that Seed has made and no daemon has used, open for writing.
type StandIn struct{ *Copy }

// OpenStandIn takes the options of OpenCopy, and keeps a daemon out until Close.
func OpenStandIn(opts Options) (StandIn, error) {
	c, err := OpenCopy(opts)
	if err != nil {
		return StandIn{}, err
	}
	if err = c.Close(); err == nil && !c.seeded() {
		err = errJoined
	}
	if err == nil {
		c.directory, err = openDirectory(opts)
	}
	return StandIn{c}, err
}

// Append adds records.
func (c StandIn) Append(records [][]byte) error {
	now, logs := c.ledger.current(), make([]*hraft.Log, len(records))
	for i, data := range records {
		entry := &wire.RaftEntry{Kind: wire.RaftEntry_RECORD, Epoch: now.epoch, Index: now.index + uint64(i) + 1, Data: data}
		logs[i] = &hraft.Log{Index: now.logIndex + uint64(i) + 1, Term: now.logTerm, Type: hraft.LogCommand, Data: encodeEntry(entry)}
	}
	err := c.store.StoreLogs(logs)
	for _, log := range logs {
		if err == nil {
			_, err = c.ledger.apply(log)
		}
	}
	return err
}

// Checkpoint replaces all records with a checkpoint.
func (c StandIn) Checkpoint(write func(io.Writer) error) error {
	now := c.ledger.current()
	sink, err := c.createSnapshot(now)
	if err != nil {
		return err
	}
	if err := write(sink); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	if err := sink.Close(); err != nil {
		return err
	}
	c.ledger.restore(now)
	c.ledger.forget(now.logIndex)
	return c.store.trim(now.logIndex)
}
