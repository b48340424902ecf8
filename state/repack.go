package state

import "sort"

// A run is a sorted list of entries on their way from one page to another, with
// their keys written out.
type run struct {
	keys    []byte
	entries []runEntry
}

type runEntry struct {
	start, end int
	child      uint32
}

func (r *run) reset()            { r.keys, r.entries = r.keys[:0], r.entries[:0] }
func (r *run) len() int          { return len(r.entries) }
func (r *run) key(i int) nameKey { return r.keys[r.entries[i].start:r.entries[i].end] }

func (r *run) add(key nameKey, child uint32) {
	r.entries = append(r.entries, runEntry{len(r.keys), len(r.keys) + len(key), child})
	r.keys = append(r.keys, key...)
}

func (r *run) addPage(p *page, from, to int) {
	for i := from; i < to; i++ {
		start := len(r.keys)
		r.keys = p.appendKey(r.keys, i)
		r.entries = append(r.entries, runEntry{start, len(r.keys), p.child(i)})
	}
}

// prefix returns what the keys from..to all begin with.
func (r *run) prefix(from, to int) []byte {
	if from == to {
		return nil
	}
	first, last, n := r.key(from), r.key(to-1), 0
	for n < len(first) && n < len(last) && first[n] == last[n] {
		n++
	}
	return first[:n]
}

// size returns what the entries from..to would take of a page.
func (r *run) size(from, to int) int {
	prefix := len(r.prefix(from, to))
	size := prefix
	for _, e := range r.entries[from:to] {
		size += markBytes + cellBytes(e.end-e.start-prefix)
	}
	return size
}

// pack makes the entries from..to, which must fit, all that a page holds.
func (r *run) pack(p *page, from, to int) {
	p.count, p.cellBytes, p.lastInsert = 0, 0, 0
	p.prefixBytes = uint16(copy(p.data[:], r.prefix(from, to)))
	for i := from; i < to; i++ {
		p.insert(i-from, r.key(i), r.entries[i].child)
	}
}

// splitPoint cuts in two a run that was one page until it got the entry at added. Names
// that arrive in order leave fuller pages behind them.
//
// Both parts fit: a key with the old prefix makes the run too long by one entry at most,
// and any other is at an end, so that one part is of the old page alone. Each has two
// entries or more, or a series of such keys could take a page each.
func (r *run) splitPoint(added int, sequential bool) int {
	within := func(size int) int { return sort.Search(r.len(), func(i int) bool { return r.size(0, i+1) > size }) }
	kept := within(pageBytes / 2)
	if sequential {
		kept = max(kept, min(added, within(pageBytes*9/10)))
	}
	least := sort.Search(r.len(), func(i int) bool { return r.size(i, r.len()) <= pageBytes })
	return min(max(kept, least), r.len()-2)
}
