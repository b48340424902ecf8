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

// Append adds records to a copy that Seed has made, and no daemon has used.
func (c *Copy) Append(records [][]byte) error {
	if !c.seeded() {
		return errJoined
	}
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

// Checkpoint replaces all of such a copy's records with a checkpoint.
func (c *Copy) Checkpoint(write func(io.Writer) error) error {
	if !c.seeded() {
		return errJoined
	}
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
