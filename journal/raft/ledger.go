package raft

import (
	"errors"
	"fmt"
	"io"
	"sync"

	hraft "github.com/hashicorp/raft"

	"hamds/internal/wire"
	"hamds/journal"
)

// entryOverhead is what a record is taken to cost in the log, beyond its data.
const entryOverhead = 2048

// An era is the part of the journal's state that records do not change.
type era struct {
	epoch, nonce       uint64
	holder             string
	retired            bool
	configuration      []byte
	configurationIndex uint64
}

// A mark is the journal's state after one entry of the log.
type mark struct {
	*era
	// index is that of the last record.
	index             uint64
	logTerm, logIndex uint64
	// bytes counts the records since the ledger began.
	bytes uint64
}

func (m mark) head() *wire.RaftHead {
	return &wire.RaftHead{
		Position: &wire.RaftPosition{Term: m.logTerm, Index: m.logIndex}, Index: m.index,
		Epoch: m.epoch, Holder: m.holder, Nonce: m.nonce, Retired: m.retired,
		Configuration: m.configuration, ConfigurationIndex: m.configurationIndex,
	}
}

func markOf(h *wire.RaftHead) mark {
	return mark{
		era:   &era{h.Epoch, h.Nonce, h.Holder, h.Retired, h.Configuration, h.ConfigurationIndex},
		index: h.Index, logTerm: h.Position.GetTerm(), logIndex: h.Position.GetIndex(),
	}
}

// ledger is Raft's state machine. It judges each committed entry, and notes where
// in the log the records that count are. It holds no data, so it never keeps Raft
// waiting for a reader.
type ledger struct {
	mu  sync.Mutex
	now mark
	// records has a mark for each record after the one with index base.
	base    uint64
	records []mark
	// newest is that of the newest snapshot.
	newest mark
	// changed is closed and replaced at each change.
	changed chan struct{}
}

func newLedger() *ledger {
	start := mark{era: &era{}}
	return &ledger{now: start, newest: start, changed: make(chan struct{})}
}

// watch returns the state, and a channel that is closed when it has changed.
func (d *ledger) watch() (mark, <-chan struct{}) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.now, d.changed
}

func (d *ledger) current() mark {
	now, _ := d.watch()
	return now
}

func (d *ledger) wake() {
	d.mu.Lock()
	d.unlockChanged()
}

func (d *ledger) unlockChanged() {
	close(d.changed)
	d.changed = make(chan struct{})
	d.mu.Unlock()
}

// apply passes over entries that it has seen, since it outlives a restart of the group.
func (d *ledger) apply(log *hraft.Log) (mark, error) {
	d.mu.Lock()
	defer d.unlockChanged()
	if log.Index <= d.now.logIndex || log.Type != hraft.LogCommand && log.Type != hraft.LogConfiguration {
		return d.now, nil
	}
	next, changed := d.now, *d.now.era
	next.logTerm, next.logIndex = log.Term, log.Index
	if log.Type == hraft.LogConfiguration {
		changed.configuration, changed.configurationIndex = log.Data, log.Index
		next.era = &changed
		d.now = next
		return d.now, nil
	}
	e, err := decodeEntry(log.Data)
	if err != nil {
		return d.now, fmt.Errorf("entry %d %w", log.Index, err)
	}
	switch {
	case next.retired:
	case e.Kind == wire.RaftEntry_RECORD && e.Epoch == next.epoch && e.Index == next.index+1:
		next.index, next.bytes = e.Index, next.bytes+uint64(len(e.Data))+entryOverhead
		d.records = append(d.records, next)
	case e.Kind == wire.RaftEntry_CLAIM && e.Epoch >= next.epoch && e.Index <= next.index && e.Nonce != next.nonce:
		changed.epoch, changed.holder, changed.nonce = next.epoch+1, e.Node, e.Nonce
		next.era = &changed
	case e.Kind == wire.RaftEntry_RETIRE:
		changed.retired = true
		next.era = &changed
	}
	d.now = next
	return next, nil
}

// restore moves the ledger on to a snapshot, unless it is past it already.
func (d *ledger) restore(m mark) {
	d.mu.Lock()
	defer d.unlockChanged()
	if m.logIndex > d.now.logIndex {
		d.now, d.newest, d.base, d.records = m, m, m.index, nil
	} else if m.logIndex > d.newest.logIndex {
		d.newest = d.sizedLocked(m)
	}
}

func (d *ledger) sizedLocked(m mark) mark {
	if m.bytes = d.now.bytes; m.index > d.base && m.index <= d.now.index {
		m.bytes = d.records[m.index-d.base-1].bytes
	}
	return m
}

// record returns the mark of a record, if the log still holds it.
func (d *ledger) record(index uint64) (mark, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if index <= d.base || index > d.now.index {
		return mark{}, false
	}
	return d.records[index-d.base-1], true
}

func (d *ledger) snapshot() mark {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.newest
}

// forget drops the records that lie before a place in the log.
func (d *ledger) forget(logIndex uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for len(d.records) > 0 && d.records[0].logIndex < logIndex {
		d.base, d.records = d.base+1, d.records[1:]
	}
}

func (d *ledger) status() journal.Status {
	d.mu.Lock()
	defer d.mu.Unlock()
	return journal.Status{Epoch: d.now.epoch, Holder: d.now.holder, CheckpointIndex: d.newest.index, LogBytes: d.now.bytes - d.newest.bytes}
}

// machine is the ledger as one group's library sees it.
type machine struct{ *group }

func (m machine) Apply(log *hraft.Log) any { return m.ApplyBatch([]*hraft.Log{log})[0] }

// ApplyBatch, unlike Apply, is also given the changes of membership.
func (m machine) ApplyBatch(logs []*hraft.Log) []any {
	m.elections.Store(0)
	results := make([]any, len(logs))
	for i, log := range logs {
		// A group that has stood down may have had an entry made up for it.
		if m.ctx.Err() != nil {
			break
		}
		after, err := m.log.ledger.apply(log)
		if results[i] = after; err != nil {
			m.standDown(m.store.damage(err))
		}
	}
	return results
}

// Snapshot is never asked for: checkpoints go into the store from outside.
func (machine) Snapshot() (hraft.FSMSnapshot, error) {
	return nil, errors.New("snapshots are the journal's checkpoints")
}

func (m machine) Restore(in io.ReadCloser) error {
	head, _, err := readHead(in)
	if err == nil {
		m.log.ledger.restore(markOf(head))
	}
	return err
}
