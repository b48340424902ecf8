package state

import (
	"bytes"

	"hamds/internal/wire"
)

// WarmAtOnce is the most requests that Warm takes.
const WarmAtOnce = 32

// A search is one request's way down the index.
type search struct {
	probe
	tree   *subtree
	child  uint32
	key    nameKey
	buffer keyBuffer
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
			q.key, q.tree = q.buffer.key(uint32(req.Ino), req.Name), &s.names.root
		}
	}
	for len(searches) > 0 && searches[0].tree != nil {
		s.touched += descend(searches)
	}
	for i := range searches {
		n := s.inodes.at(searches[i].child)
		s.touched += int(n.size) + int(n.aux)
	}
	s.warmed = searches
}

// descend takes each search down one level. A loop that only loads has no branch to
// wait for, and runs far ahead; touched is the sum of what such loops have read.
func descend(searches []search) (touched int) {
	for i := range searches {
		touched += searches[i].tree.page.len()
	}
	widest := 0
	for i := range searches {
		q := &searches[i]
		q.begin(q.tree.page, q.key)
		widest = max(widest, q.width)
	}
	for ; widest > 0; widest /= 2 {
		for i := range searches {
			if q := &searches[i]; q.width > 0 {
				q.halve()
			}
		}
	}
	for i := range searches {
		if q := &searches[i]; q.low < q.page.len() {
			touched += int(q.page.child(q.low))
		}
	}
	for i := range searches {
		q := &searches[i]
		switch at, found := q.end(); {
		case q.tree.kids != nil:
			q.tree = &q.tree.kids[toward(at, found)]
		case found:
			q.tree, q.child = nil, q.page.child(at)
		default:
			q.tree, q.child = nil, 0
		}
	}
	return touched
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
