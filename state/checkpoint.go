package state

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"maps"
	"slices"
)

// A checkpoint is the magic, the version and the index; then each item behind
// its length, every item after those that it refers to; then a zero length and
// the digest. Numbers are unsigned varints.
const (
	checkpointMagic   = "HAMDS-STATE"
	checkpointVersion = 1
	// fixedBytes covers all that is not in a ledger: the above, the counters and a copy's mark.
	fixedBytes = 128
	maxItem    = 128 << 10
)

// ErrCorrupt means that the state in memory is not what its batches made it.
var ErrCorrupt = errors.New("the state in memory does not match its digest")

// Snapshot is the state at one index. It stays as it is while the state moves on.
type Snapshot struct {
	index  uint64
	digest Digest
	size   uint64
	// files is what the items in the three tables below should add up to.
	files ledger

	// These share memory with the state until the state writes to it.
	inodes inodeTable
	names  nameIndex
	extras func(func(key, value string) bool)

	// rest holds all other items, encoded.
	rest []byte
}

// Snapshot takes a snapshot. Its cost grows with the sessions and locks, and by
// one pointer for every 512 inodes.
func (s *State) Snapshot() *Snapshot {
	snap := &Snapshot{
		index: s.index, digest: s.Digest(), size: s.Size(), files: s.files,
		inodes: s.inodes.snapshot(), names: s.names.snapshot(), extras: s.extras.Copy().Scan,
		rest: make([]byte, 0, s.rest.bytes+fixedBytes),
	}
	add := func(item []byte) { snap.rest = appendStored(snap.rest, item) }
	add(s.countersItem())
	add(s.controlItem())
	if s.incarnation != 0 {
		add(s.incarnationItem())
	}
	if s.copy != nil {
		add(s.copyItem())
	}
	for _, e := range s.events {
		add(s.eventItem(e))
	}
	if s.account.summary != nil {
		add(s.summaryItem())
	}
	for _, o := range s.account.entries {
		add(s.outageItem(o))
	}
	for _, id := range s.Sessions() {
		ses := s.sessions[id]
		add(s.sessionItem(ses))
		for _, r := range ses.replies {
			add(s.replyItem(ses, r))
		}
		for _, slot := range slices.Sorted(maps.Keys(ses.opens)) {
			add(s.openItem(ses, slot))
		}
		for _, w := range ses.waits {
			add(s.waitItem(w))
		}
	}
	for _, slot := range slices.Sorted(maps.Keys(s.locks)) {
		for i := range s.locks[slot].held {
			add(s.lockItem(slot, &s.locks[slot].held[i]))
		}
	}
	return snap
}

func appendStored(b, item []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(item))), item...)
}

// Index returns the journal index at which the snapshot was taken.
func (snap *Snapshot) Index() uint64 { return snap.index }

// Size returns an upper bound on what Encode writes.
func (snap *Snapshot) Size() uint64 { return snap.size }

// Encode writes the snapshot as a checkpoint. Equal states give equal bytes.
// It adds the files up afresh, so that a state which has gone bad in memory gives
// ErrCorrupt, and never takes the place of the records that could rebuild it.
func (snap *Snapshot) Encode(w io.Writer) error {
	out := bufio.NewWriterSize(w, 256<<10)
	var item []byte
	var err error
	var files ledger
	write := func(b []byte) bool {
		_, err = out.Write(b)
		return err == nil
	}
	emit := func(b []byte) bool {
		item = b
		files.add(item)
		return write(appendStored(out.AvailableBuffer(), item))
	}

	write(binary.AppendUvarint(append([]byte(checkpointMagic), checkpointVersion), snap.index))
	for slot := uint32(rootSlot); slot < snap.inodes.length && err == nil; slot++ {
		emit(appendInode(item, slot, snap.inodes.at(slot)))
	}
	snap.names.scan(make(nameKey, dirBytes), func(key nameKey, child uint32) bool { return emit(appendName(item, key, child)) })
	snap.extras(func(key, value string) bool { return emit(appendExtra(item, key, value)) })
	if err == nil && files != snap.files {
		return ErrCorrupt
	}
	write(snap.rest)
	write(append([]byte{0}, snap.digest[:]...))
	// The writer keeps its first error and returns it here.
	return out.Flush()
}
