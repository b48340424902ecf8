// Package disk is the journal on one shared device: Disk Paxos with a single
// disk. Each block has exactly one writer, and there are no reservations or
// locks between hosts.
//
// Safety rests on two orders. A holder writes a record and then reads the
// slots; a claimer writes its slot and then reads the records. So either the
// claimer sees the record, or the holder sees the claim and does not
// acknowledge. docs/journal.md has the format and the rules of recovery.
package disk

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"hamds/internal/wire"
	"hamds/journal"
)

// Options says whose journal to open, and as whom.
type Options struct {
	ClusterID [16]byte
	Target    string
	Member    string
	// Offline reads a journal that no daemon has open: Read goes to the end that
	// the next claim would choose. It cannot be claimed.
	Offline bool
}

// Log implements journal.Log. It does not own the device.
type Log struct {
	layout
	// board is the journal whose heartbeat blocks this one uses.
	board   layout
	dev     Device
	self    int
	offline bool

	// These belong to the goroutine that reads, claims and appends.
	slots  slotReader
	lanes  laneReader
	term   *term
	loaded cursor // after the last record read, appended or loaded

	// writing is held across each write of this member's slot.
	writing sync.Mutex

	mu sync.Mutex
	// own is what this member last put in its slot, or tried to.
	own     *wire.DiskSlot
	view    view
	reached cursor
	// broken holds the checkpoints that the last load could not read.
	broken map[checkpointKey]*journal.DamageError
	saving bool
}

var _ journal.Log = (*Log)(nil)

// Open finds a target's journal on a device. It writes nothing.
func Open(dev Device, opts Options) (*Log, error) {
	layouts, err := readLayouts(dev)
	at := slices.IndexFunc(layouts, func(l layout) bool { return l.Target == opts.Target })
	switch {
	case len(layouts) > 0 && [16]byte(layouts[0].ClusterId) != opts.ClusterID:
		return nil, fmt.Errorf("%w: %s belongs to another cluster, %q with id %x", journal.ErrForeign, dev.Name(), layouts[0].Cluster, layouts[0].ClusterId)
	case at < 0 && err != nil:
		return nil, err
	case at < 0:
		return nil, fmt.Errorf("%w: %s holds no journal for %s", journal.ErrForeign, dev.Name(), opts.Target)
	}
	l := &Log{layout: layouts[at], board: layouts[at].firstAlike(layouts), dev: dev, offline: opts.Offline}
	if l.self = slices.Index(l.Members, opts.Member); l.self < 0 && !opts.Offline {
		return nil, fmt.Errorf("%w: %s was made for the nodes %s, and not for %s", journal.ErrForeign, dev.Name(), strings.Join(l.Members, ", "), opts.Member)
	}
	if err := l.refusal(l.MovedTo); err != nil {
		return nil, err
	}
	l.slots, l.lanes = newSlotReader(dev, l.layout), laneReader{dev: dev, layout: l.layout}
	if l.view, err = l.slots.read(); err != nil {
		return nil, err
	}
	if !opts.Offline {
		l.own = l.view.slots[l.self]
	}
	return l, nil
}

// look reads the slots.
func (l *Log) look() (view, error) {
	v, err := l.slots.read()
	if err != nil {
		return v, err
	}
	return v, l.publish(v)
}

func (l *Log) publish(v view) error {
	if err := l.refusal(v.movedTo); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.offline && v.slots[l.self].Serial > l.own.Serial {
		return journal.ErrTwin
	}
	if v.age >= l.view.age {
		l.view = v
	}
	return nil
}

func (l *Log) advance(c cursor) {
	l.loaded = c
	l.mu.Lock()
	l.reached = c
	l.mu.Unlock()
}

// Status implements journal.Log.
func (l *Log) Status() journal.Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	newest := l.newestLocked(l.view)
	st := journal.Status{
		Epoch: l.view.claimed, CheckpointIndex: newest.GetIndex(), CheckpointLimit: l.areaCapacity(),
		LogLimit: (l.LaneBlocks - maxRecordBlocks) * blockSize,
	}
	if st.Epoch > l.BaseEpoch {
		st.Holder = l.Members[l.holder(st.Epoch)]
	}
	for i, seg := range l.view.chain {
		start, needed := firstNeeded(l.view.chain, i, newest.DiskCheckpoint)
		end := seg.End
		if end == 0 && l.reached.epoch == seg.Epoch {
			end = l.reached.position
		}
		if needed && end > start {
			// Every epoch also costs the gap before it and a place in the chain.
			st.LogBytes += (end-start)*blockSize + bit(seg.End != 0)*max(gapBlocks*blockSize, st.LogLimit/(maxChain-8))
		}
	}
	return st
}

func bit(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}

func (l *Log) damage(offset int64, format string, args ...any) *journal.DamageError {
	return &journal.DamageError{Path: l.dev.Name(), Offset: offset, What: fmt.Sprintf(format, args...)}
}
