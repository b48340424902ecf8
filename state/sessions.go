package state

import (
	"cmp"
	"maps"
	"slices"
	"syscall"

	"hamds/internal/wire"
)

const (
	maxSessions = 16384
	// maxOpens bounds the pairs of a session and a file that it has open.
	maxOpens = 1 << 20
)

type cachedReply struct {
	seq   uint64
	reply []byte
}

type session struct {
	id uint64
	// The client has confirmed every sequence number below floor.
	floor uint64
	// replies is sorted by sequence number.
	replies []cachedReply
	opens   map[uint32]uint64
	// locked counts the ranges that the session holds in each slot.
	locked map[uint32]int
	// waits is sorted by ticket. A granted wait stays until the client ends it.
	waits []*wait
}

func (ses *session) findReply(seq uint64) (int, bool) {
	if n := len(ses.replies); n == 0 || ses.replies[n-1].seq < seq {
		return n, false
	}
	return slices.BinarySearchFunc(ses.replies, seq, func(r cachedReply, seq uint64) int { return cmp.Compare(r.seq, seq) })
}

// applyOnce applies a request unless it was applied before, and returns its
// first reply either way.
func (s *State) applyOnce(req *wire.Request) []byte {
	s.reply = wire.Reply{}
	if errno := req.Screen(); errno != 0 {
		return s.encodeReply(errno)
	}
	if req.Op == wire.Op_OP_OPEN_SESSION {
		return s.encodeReply(s.openSession())
	}
	ses := s.sessions[req.Session]
	if ses == nil {
		s.reply.NoSession = true
		return s.encodeReply(0)
	}
	s.confirm(ses, req.Ack)
	at, cached := ses.findReply(req.Seq)
	switch {
	case req.Op == wire.Op_OP_KEEPALIVE:
		return s.encodeReply(0)
	case req.Op == wire.Op_OP_CLOSE_SESSION:
		s.endSession(ses)
		return s.encodeReply(0)
	case cached:
		return ses.replies[at].reply
	case req.Seq < ses.floor:
		// A late copy of a request that the client has done with.
		return s.encodeReply(syscall.EALREADY)
	case req.Seq-ses.floor >= wire.Window:
		return s.encodeReply(syscall.EPROTO)
	case s.repliesFull():
		return s.encodeReply(syscall.ENOSPC)
	}
	r := cachedReply{req.Seq, s.encodeReply(s.change(ses, req))}
	s.cacheReply(ses, at, r)
	return r.reply
}

func (s *State) encodeReply(errno syscall.Errno) []byte {
	s.reply.Errno = uint32(errno)
	return wire.Append(nil, &s.reply)
}

func (s *State) cacheReply(ses *session, at int, r cachedReply) {
	ses.replies = slices.Insert(ses.replies, at, r)
	s.rest.add(s.replyItem(ses, r))
}

// confirm forgets the replies below ack.
func (s *State) confirm(ses *session, ack uint64) {
	if ack <= ses.floor {
		return
	}
	s.rest.drop(s.sessionItem(ses))
	ses.floor = ack
	s.rest.add(s.sessionItem(ses))
	for len(ses.replies) > 0 && ses.replies[0].seq < ack {
		s.rest.drop(s.replyItem(ses, ses.replies[0]))
		ses.replies[0] = cachedReply{}
		ses.replies = ses.replies[1:]
	}
}

// openSession draws the id from the time where it can, so that a state taken
// back to an earlier day does not hand out an id that some client still holds.
func (s *State) openSession() syscall.Errno {
	if len(s.sessions) >= maxSessions {
		return syscall.EUSERS
	}
	if s.sessionsFull() {
		return syscall.ENOSPC
	}
	s.lastSession = max(s.lastSession+1, uint64(max(s.time, 0)))
	s.addSession(s.lastSession, 0)
	s.reply.Number = s.lastSession
	return 0
}

func (s *State) addSession(id, floor uint64) {
	ses := &session{id: id, floor: floor, opens: map[uint32]uint64{}, locked: map[uint32]int{}}
	s.sessions[id] = ses
	s.rest.add(s.sessionItem(ses))
}

// endSession goes through slots in order, since the order decides which tokens
// the waiters get and how the free list is chained.
func (s *State) endSession(ses *session) {
	slots := slices.AppendSeq(slices.Collect(maps.Keys(ses.locked)), maps.Keys(ses.opens))
	for len(ses.waits) > 0 {
		w := ses.waits[len(ses.waits)-1]
		s.dropWait(ses, w)
		slots = append(slots, w.slot)
	}
	slices.Sort(slots)
	for _, slot := range slices.Compact(slots) {
		s.setOpens(ses, slot, 0)
		s.releaseAll(ses, slot)
		s.grantWaiting(slot)
	}
	for _, r := range ses.replies {
		s.rest.drop(s.replyItem(ses, r))
	}
	s.rest.drop(s.sessionItem(ses))
	delete(s.sessions, ses.id)
}

func (s *State) setOpens(ses *session, slot uint32, count uint64) {
	if ses.opens[slot] > 0 {
		s.rest.drop(s.openItem(ses, slot))
		delete(ses.opens, slot)
		s.openCount--
		if s.opens[slot]--; s.opens[slot] == 0 {
			delete(s.opens, slot)
		}
	}
	if count > 0 {
		ses.opens[slot] = count
		s.rest.add(s.openItem(ses, slot))
		s.openCount++
		s.opens[slot]++
	}
}

func (s *State) open(ses *session, req *wire.Request) syscall.Errno {
	f, errno := s.file(req.Ino)
	switch {
	case errno != 0:
		return errno
	case req.Mode > mayRead|mayWrite|mayExecute:
		return syscall.EINVAL
	case f.isDir() && req.Mode&mayWrite != 0:
		return syscall.EISDIR
	case permit(req, &f, req.Mode) != 0:
		return syscall.EACCES
	case s.openCount >= maxOpens, s.sessionsFull():
		return syscall.ENFILE
	}
	if f.noteObject(req) {
		s.save(&f)
	}
	s.setOpens(ses, f.slot, ses.opens[f.slot]+1)
	s.describe(&f)
	return 0
}

func (s *State) close(ses *session, req *wire.Request) syscall.Errno {
	f, errno := s.file(req.Ino)
	if errno != 0 || ses.opens[f.slot] == 0 {
		return syscall.EBADF
	}
	s.setOpens(ses, f.slot, ses.opens[f.slot]-1)
	s.reap(f.slot)
	return 0
}

// HasSession reports whether a session is live.
func (s *State) HasSession(id uint64) bool { return s.sessions[id] != nil }

// Sessions returns the live sessions, in order.
func (s *State) Sessions() []uint64 { return slices.Sorted(maps.Keys(s.sessions)) }

// Confirms reports whether the request's ack would let the state forget a reply.
func (s *State) Confirms(req *wire.Request) bool {
	ses := s.sessions[req.Session]
	return ses != nil && len(ses.replies) > 0 && ses.replies[0].seq < req.Ack
}

// CachedReply returns the reply that a change got when it was applied, if it was.
func (s *State) CachedReply(req *wire.Request) ([]byte, bool) {
	if ses := s.sessions[req.Session]; ses != nil && req.Op.Sequenced() {
		if at, cached := ses.findReply(req.Seq); cached {
			return ses.replies[at].reply, true
		}
	}
	return nil, false
}
