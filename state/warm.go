package state

import (
	"bytes"

	"hamds/internal/wire"
)

// WarmAtOnce is the most requests that Warm takes.
const WarmAtOnce = 32

// A search is one request's way through a page of names.
type search struct {
	buffer    keyBuffer
	key       nameKey
	page      *page
	low, high int
	child     uint32
}

// Warm finds the names for the lookups among the requests, which Query is to answer next and
// in that order. It changes no answer. A lookup among millions of names is a chain of cache misses, each
// waiting for the last. Here the lookups go in step, so that their misses overlap.
func (s *State) Warm(requests []*wire.Request) {
	searches := s.searches[:0]
	for _, req := range requests {
		if req.Op == wire.Op_OP_LOOKUP && len(req.Name) <= wire.MaxName {
			searches = searches[:len(searches)+1]
			q := &searches[len(searches)-1]
			q.key = q.buffer.key(uint32(req.Ino), req.Name)
			_, q.page = s.names.locate(q.key)
		}
	}
	for i := range searches {
		q := &searches[i]
		q.low, q.high, q.child = 0, q.page.len(), 0
	}
	// A loop that only loads has no branch to wait for, and runs far ahead.
	var touched int
	for going := len(searches) > 0; going; {
		for i := range searches {
			if q := &searches[i]; q.low < q.high {
				at := q.page.offset((q.low + q.high) / 2)
				touched += int(q.page.data[at]) + int(q.page.data[min(at+cellHead+len(q.key), pageBytes)-1])
			}
		}
		going = false
		for i := range searches {
			going = searches[i].step() || going
		}
	}
	for i := range searches {
		n := s.inodes.at(searches[i].child)
		touched += int(n.size) + int(n.aux)
		searches[i].page = nil
	}
	s.touched, s.warmed = touched, searches
}

// childOf returns the slot under a key, or zero.
func (s *State) childOf(key nameKey) uint32 {
	if len(s.warmed) == 0 {
		return s.names.get(key)
	}
	next := &s.warmed[0]
	if s.warmed = s.warmed[1:]; bytes.Equal(next.key, key) {
		return next.child
	}
	return s.names.get(key)
}

// step halves the range, and reports whether any is left.
func (q *search) step() bool {
	if q.low < q.high {
		middle := (q.low + q.high) / 2
		switch c := bytes.Compare(q.page.key(middle), q.key); {
		case c == 0:
			q.child, q.high = q.page.child(middle), q.low
		case c < 0:
			q.low = middle + 1
		default:
			q.high = middle
		}
	}
	return q.low < q.high
}
