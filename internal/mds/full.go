package mds

import (
	"bytes"
	"syscall"

	"hamds/internal/wire"
)

var noSpace = wire.Append(nil, &wire.Reply{Errno: uint32(syscall.ENOSPC)})

// A refusal is a change that got ENOSPC, and the serial of its connection. There may have
// been no room to keep that reply, so a late copy from an earlier connection must not apply.
type refusal struct{ serial, seq uint64 }

func (s *Service) noteRefusal(from *conn, req *wire.Request, reply []byte) {
	if bytes.Equal(reply, noSpace) && s.State.HasSession(req.Session) {
		old := s.refused[req.Session]
		s.refused[req.Session] = refusal{max(old.serial, from.serial), max(old.seq, req.Seq)}
	}
}

func (s *Service) comesLate(from *conn, req *wire.Request) bool {
	r := s.refused[req.Session]
	return from.serial < r.serial && req.Seq <= r.seq && req.Op.Sequenced()
}

// refuseChanges answers the batch that a full journal cannot take.
func (s *Service) refuseChanges() {
	for i, req := range s.batch.Requests {
		if req.Op == wire.Op_OP_KEEPALIVE {
			s.answerQuery(query{s.askers[i], req})
		} else {
			s.refuse(query{s.askers[i], req})
		}
	}
}

// refuse answers a change without applying it. One that is being sent again may have been
// applied already.
func (s *Service) refuse(q query) {
	reply, applied := s.State.CachedReply(q.req)
	if !applied {
		reply = noSpace
		s.noteRefusal(q.conn, q.req, reply)
	}
	s.answer(q.asker, reply)
}
