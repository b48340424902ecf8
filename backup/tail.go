package backup

import (
	"slices"
	"sync"
	"time"
)

const (
	// maxTail bounds the records that wait to be shipped. Past it the oldest go, which
	// leaves a gap that only a backup closes.
	maxTail = 64 << 20
	// recordOverhead is what a record costs in memory beyond its bytes.
	recordOverhead = 64
)

type tailRecord struct {
	data    []byte
	arrived time.Time
	// urgent is false for a record that changes nothing worth a restore.
	urgent bool
}

// Tail holds a node's latest journal records, for itself to ship or in case it must take
// that over. Its zero value is ready for use, and no call waits for I/O.
type Tail struct {
	mu          sync.Mutex
	incarnation uint64
	first       uint64
	records     []tailRecord
	bytes       int
}

// Add takes a copy of a committed record.
func (t *Tail) Add(incarnation, index uint64, data []byte, urgent bool) {
	record := tailRecord{slices.Clone(data), time.Now(), urgent}
	t.mu.Lock()
	defer t.mu.Unlock()
	switch end := t.first + uint64(len(t.records)); {
	case incarnation == t.incarnation && index < end:
		return
	case incarnation != t.incarnation || index > end:
		t.incarnation, t.first, t.records, t.bytes = incarnation, index, nil, 0
	}
	t.records, t.bytes = append(t.records, record), t.bytes+len(data)+recordOverhead
	for t.bytes > maxTail {
		t.dropFirst()
	}
}

func (t *Tail) dropFirst() {
	t.bytes -= len(t.records[0].data) + recordOverhead
	t.records[0] = tailRecord{}
	t.first, t.records = t.first+1, t.records[1:]
}

// Forget lets go of the records that arrived before a time, but of none after an index.
func (t *Tail) Forget(before time.Time, upTo uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for len(t.records) > 0 && t.first <= upTo && t.records[0].arrived.Before(before) {
		t.dropFirst()
	}
}

// A batch is the next records to ship.
type batch struct {
	segment
	records [][]byte
	// oldest and oldestUrgent are when they arrived; the latter is zero if none is urgent.
	oldest, oldestUrgent time.Time
	more                 bool
}

// after returns records that follow an index, of about maxFrame bytes at most. They start
// later if the tail does.
func (t *Tail) after(index uint64) (b batch) {
	limit := maxFrame
	t.mu.Lock()
	defer t.mu.Unlock()
	b.incarnation, b.first = t.incarnation, max(t.first, index+1)
	for _, r := range t.records[min(b.first-t.first, uint64(len(t.records))):] {
		if b.more = limit <= 0; b.more {
			break
		}
		if len(b.records) == 0 {
			b.oldest = r.arrived
		}
		if r.urgent && b.oldestUrgent.IsZero() {
			b.oldestUrgent = r.arrived
		}
		b.records, limit = append(b.records, r.data), limit-len(r.data)-recordOverhead
	}
	b.last = b.first + uint64(len(b.records)) - 1
	return b
}
