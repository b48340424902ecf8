package state

import (
	"bytes"
	"cmp"
	"encoding/binary"

	"hamds/internal/wire"
)

// A nameKey is a directory's slot, big-endian, and then a name. In byte order
// the entries of a directory lie together, sorted.
type nameKey []byte

const dirBytes = 4

type keyBuffer [dirBytes + wire.MaxName]byte

func (b *keyBuffer) key(dir uint32, name []byte) nameKey {
	return append(binary.BigEndian.AppendUint32(b[:0], dir), name...)
}

func (k nameKey) dir() uint32  { return binary.BigEndian.Uint32(k) }
func (k nameKey) name() []byte { return k[dirBytes:] }

const (
	pageBytes  = 4096 - 16
	markBytes  = 8
	headBytes  = 4
	childBytes = 4
)

// A page holds a sorted run of keys and no pointers. It begins with a prefix that all
// its keys share. A mark for each key follows, in key order, and the cells grow from the back.
//
// Past the prefix, a key is a head, which is in its mark, and a tail, which is in its cell
// behind the child's slot. So most steps of a search compare two numbers and touch no cell.
type page struct {
	// era tells the index whether a snapshot may share the page.
	era                           uint64
	count, prefixBytes, cellBytes uint16
	// lastInsert is where the latest entry went, which shows sequential inserts.
	lastInsert uint16
	data       [pageBytes]byte
}

// A mark is a head padded with zeros, the length of head and tail, and the cell's offset.
type mark uint64

func (m mark) head() uint32 { return uint32(m >> 32) }
func (m mark) length() int  { return int(uint16(m >> 16)) }
func (m mark) cell() int    { return int(uint16(m)) }

func headOf(suffix []byte) (head uint32) {
	if len(suffix) >= headBytes {
		return binary.BigEndian.Uint32(suffix)
	}
	for i, b := range suffix {
		head |= uint32(b) << (24 - 8*i)
	}
	return head
}

func tailOf(suffix []byte) []byte { return suffix[min(headBytes, len(suffix)):] }

func cellBytes(suffixLength int) int { return childBytes + max(suffixLength-headBytes, 0) }

func (p *page) len() int         { return int(p.count) }
func (p *page) used() int        { return p.markAt(p.len()) + int(p.cellBytes) }
func (p *page) prefix() []byte   { return p.data[:p.prefixBytes] }
func (p *page) markAt(i int) int { return int(p.prefixBytes) + i*markBytes }

func (p *page) mark(i int) mark { return mark(binary.LittleEndian.Uint64(p.data[p.markAt(i):])) }

func (p *page) setMark(i int, m mark) { binary.LittleEndian.PutUint64(p.data[p.markAt(i):], uint64(m)) }

func (p *page) tail(m mark) []byte {
	return p.data[m.cell()+childBytes : m.cell()+cellBytes(m.length())]
}

func (p *page) child(i int) uint32 { return binary.LittleEndian.Uint32(p.data[p.mark(i).cell():]) }

func (p *page) appendKey(b []byte, i int) []byte {
	m := p.mark(i)
	b = binary.BigEndian.AppendUint32(append(b, p.prefix()...), m.head())
	return append(b[:len(b)-max(headBytes-m.length(), 0)], p.tail(m)...)
}

// A probe is a search of one page, in steps. Keys before low are less than the one sought.
type probe struct {
	page   *page
	suffix []byte
	head   uint32
	// Where the heads reach that of the key is among the width+1 places from low.
	low, width int
	// outside says that the key lacks the prefix, and so belongs at low, which is an end.
	outside bool
}

func (q *probe) begin(p *page, key nameKey) {
	prefix := p.prefix()
	q.page, q.low, q.width = p, 0, 0
	order := bytes.Compare(key[:min(len(key), len(prefix))], prefix)
	if q.outside = order != 0; order > 0 {
		q.low = p.len()
	} else if order == 0 {
		q.suffix = key[len(prefix):]
		q.head, q.width = headOf(q.suffix), p.len()
	}
}

// halve does not branch on what it loads, so the processor can go on while that is fetched.
func (q *probe) halve() {
	half := q.width / 2
	less := int((int64(q.page.mark(q.low+half).head()) - int64(q.head)) >> 63)
	q.low += (q.width - half) & less
	q.width = half
}

// end returns the position of the key, or of the first entry after it. Only keys with
// equal heads are left to tell apart.
func (q *probe) end() (int, bool) {
	if q.outside {
		return q.low, false
	}
	low, high := q.low, q.page.len()
	for at := low; low < high; at = (low + high) / 2 {
		switch order := q.compare(q.page.mark(at)); {
		case order == 0:
			return at, true
		case order < 0:
			low = at + 1
		default:
			high = at
		}
	}
	return low, false
}

func (q *probe) compare(m mark) int {
	if m.head() != q.head {
		return cmp.Compare(m.head(), q.head)
	}
	if m.length() > headBytes && len(q.suffix) > headBytes {
		return bytes.Compare(q.page.tail(m), tailOf(q.suffix))
	}
	return cmp.Compare(m.length(), len(q.suffix))
}

// search returns the position of key, or of the first entry after it.
func (p *page) search(key nameKey) (int, bool) {
	var q probe
	for q.begin(p, key); q.width > 0; {
		q.halve()
	}
	return q.end()
}

// takes reports whether key has the prefix, and there is room for it.
func (p *page) takes(key nameKey) bool {
	return bytes.HasPrefix(key, p.prefix()) && p.used()+markBytes+cellBytes(len(key)-int(p.prefixBytes)) <= pageBytes
}

// insert adds a key that the page takes.
func (p *page) insert(i int, key nameKey, child uint32) {
	suffix := key[p.prefixBytes:]
	p.cellBytes += uint16(cellBytes(len(suffix)))
	cell := pageBytes - int(p.cellBytes)
	binary.LittleEndian.PutUint32(p.data[cell:], child)
	copy(p.data[cell+childBytes:], tailOf(suffix))
	copy(p.data[p.markAt(i+1):], p.data[p.markAt(i):p.markAt(p.len())])
	p.setMark(i, mark(headOf(suffix))<<32|mark(len(suffix))<<16|mark(cell))
	p.count++
	p.lastInsert = uint16(i)
}

// delete closes the gap at once, so that free space is always in one piece.
func (p *page) delete(i int) {
	cell, size := p.mark(i).cell(), cellBytes(p.mark(i).length())
	start := pageBytes - int(p.cellBytes)
	copy(p.data[start+size:], p.data[start:cell])
	copy(p.data[p.markAt(i):], p.data[p.markAt(i+1):p.markAt(p.len())])
	p.count--
	p.cellBytes -= uint16(size)
	for j := range p.len() {
		if m := p.mark(j); m.cell() < cell {
			p.setMark(j, m+mark(size))
		}
	}
}
