package state

import (
	"encoding/binary"

	"github.com/zeebo/xxh3"

	"hamds/internal/wire"
)

// Copy marks a state that carries on from a history whose end may be lost, as after a
// restore. It is in the checkpoint but not in the digest, so a copy can go on following
// its source. The batch that begins a new incarnation ends it.
type Copy struct {
	// Floor is above every incarnation and time that the source is known to have reached.
	Floor uint64
	// Leap is how far the index has been moved on from the source's.
	Leap uint64
}

// MarkCopy makes the state a copy, and moves its index on. Marks add up.
func (s *State) MarkCopy(c Copy) {
	old, _ := s.Copy()
	s.index += c.Leap
	s.copy = &Copy{max(old.Floor, c.Floor), old.Leap + c.Leap}
}

// Copy returns the mark, if the state has one. Such a state must not be served.
func (s *State) Copy() (Copy, bool) {
	if s.copy == nil {
		return Copy{}, false
	}
	return *s.copy, true
}

// Incarnation tells one history of a target from another, and is higher for a later
// one. It is zero until the first batch that gives one.
func (s *State) Incarnation() uint64 { return s.incarnation }

// NextIncarnation returns what the next batch must carry, or zero if it needs none.
// now is in nanoseconds.
func (s *State) NextIncarnation(now int64) uint64 {
	c, isCopy := s.Copy()
	if !isCopy && s.incarnation != 0 {
		return 0
	}
	return max(uint64(max(now, s.time, 0)), s.incarnation, c.Floor) + 1
}

// reincarnate ends a copy's sessions, since clients remember things that it does not.
// It moves the fencing tokens past any that the lost history can have granted: an
// incarnation is a time in nanoseconds, which rises faster than they can.
//
// Clients and objects still go by the inode numbers of the lost history. How far each
// slot's generation went there is unknown, so new files take theirs in steps that the
// incarnation picks from two thousand million.
func (s *State) reincarnate(incarnation uint64) {
	skip := s.skip
	if s.copy != nil {
		for _, id := range s.Sessions() {
			s.endSession(s.sessions[id])
		}
		s.lastToken, s.lastSession = max(s.lastToken, incarnation), max(s.lastSession, incarnation)
		s.setControl(&wire.Control{})
		skip = uint32(xxh3.Hash(binary.BigEndian.AppendUint64(nil, incarnation))) &^ 1
	}
	if s.account.summary == nil {
		s.setSummary(&wire.Account{Since: s.time})
	}
	s.copy = nil
	s.setIncarnation(incarnation, skip)
}

func (s *State) setIncarnation(incarnation uint64, skip uint32) {
	if s.incarnation != 0 {
		s.rest.drop(s.incarnationItem())
	}
	if s.incarnation, s.skip = incarnation, skip; incarnation != 0 {
		s.rest.add(s.incarnationItem())
	}
}

func (s *State) incarnationItem() []byte {
	if s.skip == 0 {
		return s.keep(appendNumbers(s.item, tagIncarnation, s.incarnation))
	}
	return s.keep(appendNumbers(s.item, tagIncarnation, s.incarnation, uint64(s.skip)))
}

func (s *State) copyItem() []byte {
	return s.keep(appendNumbers(s.item, tagCopy, s.copy.Floor, s.copy.Leap))
}
