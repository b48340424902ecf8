package state

import (
	"encoding/binary"

	"hamds/internal/wire"
)

// The state is a set of items, each with one encoding: a tag, then fields. A
// checkpoint is the list of those encodings and the digest is the sum of their
// hashes, so neither depends on how memory is laid out.
//
// Every method here returns the one scratch buffer, which the next overwrites.
const (
	tagCounters byte = iota + 1
	tagInode
	tagName
	tagExtra
	tagSession
	tagReply
	tagOpen
	tagLock
	tagWait
	tagControl
	tagEvent
	tagIncarnation
	// This one is in no ledger.
	tagCopy
	tagAccount
	tagOutage
)

func appendNumbers(b []byte, tag byte, numbers ...uint64) []byte {
	b = append(b[:0], tag)
	for _, n := range numbers {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

func bit(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}

// appendInode stores two of the times as distances, which are mostly zero.
func appendInode(b []byte, slot uint32, n *inode) []byte {
	b = appendNumbers(b, tagInode, uint64(slot), uint64(n.generation), uint64(n.mode), uint64(n.aux))
	if n.mode == 0 {
		return b
	}
	b = binary.AppendUvarint(b, uint64(n.nlink))
	b = binary.AppendUvarint(b, uint64(n.uid))
	b = binary.AppendUvarint(b, uint64(n.gid))
	b = binary.AppendUvarint(b, n.size)
	b = binary.LittleEndian.AppendUint64(b, uint64(n.ctime))
	b = binary.AppendVarint(b, n.mtime-n.ctime)
	return binary.AppendVarint(b, n.atime-n.ctime)
}

func appendName(b []byte, key nameKey, child uint32) []byte {
	return append(appendNumbers(b, tagName, uint64(key.dir()), uint64(child)), key.name()...)
}

func appendExtra(b []byte, key, value string) []byte {
	return append(append(appendNumbers(b, tagExtra, uint64(len(key))), key...), value...)
}

func (s *State) keep(item []byte) []byte {
	s.item = item
	return item
}

func (s *State) countersItem() []byte {
	return s.keep(appendNumbers(s.item, tagCounters, uint64(s.time), uint64(s.freeSlot), s.lastSession, s.lastToken, s.lastTicket))
}

func (s *State) inodeItem(slot uint32, n *inode) []byte {
	return s.keep(appendInode(s.item, slot, n))
}

func (s *State) nameItem(key nameKey, child uint32) []byte {
	return s.keep(appendName(s.item, key, child))
}

func (s *State) extraItem(key, value string) []byte {
	return s.keep(appendExtra(s.item, key, value))
}

func (s *State) sessionItem(ses *session) []byte {
	return s.keep(appendNumbers(s.item, tagSession, ses.id, ses.floor))
}

func (s *State) replyItem(ses *session, r cachedReply) []byte {
	return s.keep(append(appendNumbers(s.item, tagReply, ses.id, r.seq), r.reply...))
}

func (s *State) openItem(ses *session, slot uint32) []byte {
	return s.keep(appendNumbers(s.item, tagOpen, ses.id, uint64(slot), ses.opens[slot]))
}

func (s *State) rangeItem(tag byte, slot uint32, l *rangeLock, ticket uint64) []byte {
	return s.keep(appendNumbers(s.item, tag, l.session, uint64(slot), uint64(l.space), l.id, l.first, l.last, bit(l.shared), l.token, ticket))
}

func (s *State) lockItem(slot uint32, l *rangeLock) []byte { return s.rangeItem(tagLock, slot, l, 0) }

func (s *State) waitItem(w *wait) []byte { return s.rangeItem(tagWait, w.slot, &w.rangeLock, w.ticket) }

func (s *State) controlItem() []byte {
	return s.keep(wire.Append(appendNumbers(s.item, tagControl), s.control))
}

func (s *State) eventItem(e *wire.Event) []byte {
	return s.keep(wire.Append(appendNumbers(s.item, tagEvent), e))
}

// fields reads an item's fields in turn. Once one is missing or too large,
// bad is set and the rest read as zero.
type fields struct {
	rest []byte
	bad  bool
}

func (f *fields) advance(n int) {
	if n <= 0 || n > len(f.rest) {
		f.rest, f.bad = nil, true
		return
	}
	f.rest = f.rest[n:]
}

func (f *fields) uint64() uint64 {
	v, n := binary.Uvarint(f.rest)
	f.advance(n)
	return v
}

func (f *fields) uint32() uint32 {
	v := f.uint64()
	f.bad = f.bad || v>>32 != 0
	return uint32(v)
}

func (f *fields) bool() bool {
	v := f.uint64()
	f.bad = f.bad || v > 1
	return v == 1
}

func (f *fields) int64() int64 {
	v, n := binary.Varint(f.rest)
	f.advance(n)
	return v
}

func (f *fields) fixed64() (v int64) {
	if len(f.rest) >= 8 {
		v = int64(binary.LittleEndian.Uint64(f.rest))
	}
	f.advance(8)
	return v
}
