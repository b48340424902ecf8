package state

import (
	"bytes"
	"syscall"

	"hamds/internal/wire"
)

// Query answers a request that changes nothing. It appends the encoded reply,
// which lacks only the id, to buf.
func (s *State) Query(buf []byte, req *wire.Request) []byte {
	s.reply = wire.Reply{}
	errno := req.Screen()
	if errno == 0 {
		errno = s.query(req)
	}
	s.reply.Errno = uint32(errno)
	return wire.Append(buf, &s.reply)
}

func (s *State) query(req *wire.Request) syscall.Errno {
	switch req.Op {
	case wire.Op_OP_LOOKUP:
		return s.lookup(req)
	case wire.Op_OP_GETXATTR:
		return s.getxattr(req)
	case wire.Op_OP_STATFS:
		s.reply.Usage = &wire.Usage{Inodes: s.live, Bytes: s.Size(), ByteLimit: s.byteLimit}
		return 0
	case wire.Op_OP_LIST_DEAD:
		s.listDead()
		return 0
	case wire.Op_OP_KEEPALIVE, wire.Op_OP_AWAIT:
		s.reply.NoSession = !s.HasSession(req.Session)
		return 0
	}
	f, errno := s.file(req.Ino)
	if errno != 0 {
		return errno
	}
	switch req.Op {
	case wire.Op_OP_GETATTR:
		s.describe(&f)
	case wire.Op_OP_READLINK:
		target, isLink := s.extras.Get(extraKey(f.slot, nil))
		if !isLink {
			return syscall.EINVAL
		}
		s.reply.Value = []byte(target)
	case wire.Op_OP_READDIR:
		return s.readdir(req, &f)
	case wire.Op_OP_LISTXATTR:
		s.listxattr(req, &f)
	case wire.Op_OP_TEST_LOCK:
		return s.testLock(req, &f)
	default:
		return syscall.ENOSYS
	}
	return 0
}

func (s *State) lookup(req *wire.Request) syscall.Errno {
	e, errno := s.find(req, req.Ino, req.Name)
	if errno != 0 {
		return errno
	}
	if e.child == 0 {
		return syscall.ENOENT
	}
	f := s.fileAt(e.child)
	s.describe(&f)
	return 0
}

// readdir lists names in byte order, without "." and "..".
func (s *State) readdir(req *wire.Request, dir *file) syscall.Errno {
	if !dir.isDir() {
		return syscall.ENOTDIR
	}
	if errno := permit(req, dir, mayRead); errno != 0 {
		return errno
	}
	limit := wire.MaxEntries
	if req.Limit > 0 && req.Limit < wire.MaxEntries {
		limit = int(req.Limit)
	}
	s.names.scan(s.key.key(dir.slot, req.Name), func(key nameKey, child uint32) bool {
		if key.dir() != dir.slot {
			return false
		}
		if len(s.reply.Entries) == limit {
			s.reply.More = true
			return false
		}
		f := s.fileAt(child)
		entry := &wire.Entry{Name: bytes.Clone(key.name()), Ino: f.ino(), Mode: f.mode}
		if req.Has(wire.Flag_FLAG_ATTRS) && permit(req, dir, mayExecute) == 0 {
			entry.Attr = f.fill(&wire.Attr{})
		}
		s.reply.Entries = append(s.reply.Entries, entry)
		return true
	})
	return 0
}
