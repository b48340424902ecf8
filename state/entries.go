package state

import (
	"bytes"
	"syscall"

	"hamds/internal/wire"
)

// An entry is a name in a directory, and the slot that it leads to, if any.
type entry struct {
	dir   file
	name  []byte
	child uint32
}

func (e *entry) isDot() bool { return string(e.name) == "." || string(e.name) == ".." }

// find looks a name up on behalf of the caller.
func (s *State) find(req *wire.Request, dirIno uint64, name []byte) (entry, syscall.Errno) {
	dir, errno := s.file(dirIno)
	e := entry{dir: dir, name: name}
	switch {
	case errno != 0:
		return e, errno
	case !dir.isDir():
		return e, syscall.ENOTDIR
	case permit(req, &dir, mayExecute) != 0:
		return e, syscall.EACCES
	case len(name) == 0, dir.nlink == 0:
		return e, syscall.ENOENT
	case bytes.IndexByte(name, '/') >= 0, bytes.IndexByte(name, 0) >= 0:
		return e, syscall.EINVAL
	case string(name) == ".":
		e.child = dir.slot
	case string(name) == "..":
		e.child = dir.aux
	default:
		e.child = s.childOf(s.key.key(dir.slot, name))
	}
	return e, 0
}

// findVacant finds a name that the caller may add.
func (s *State) findVacant(req *wire.Request) (entry, syscall.Errno) {
	e, errno := s.find(req, req.Ino, req.Name)
	switch {
	case errno != 0:
		return e, errno
	case e.child != 0:
		return e, syscall.EEXIST
	}
	return e, permit(req, &e.dir, mayWrite)
}

// attach and detach change a name and account for it in its directory. They
// read the directory afresh, since one rename may pass through it four times.
func (s *State) attach(e *entry, child *file) {
	key := s.key.key(e.dir.slot, e.name)
	s.names.insert(key, child.slot)
	s.files.add(s.nameItem(key, child.slot))
	s.recount(e.dir.slot, child, +1)
}

func (s *State) detach(e *entry, child *file) {
	key := s.key.key(e.dir.slot, e.name)
	s.names.delete(key)
	s.files.drop(s.nameItem(key, child.slot))
	s.recount(e.dir.slot, child, -1)
}

func (s *State) recount(slot uint32, child *file, by int) {
	dir := s.fileAt(slot)
	dir.size += uint64(by)
	if child.isDir() {
		dir.nlink += uint32(by)
	}
	dir.mtime, dir.ctime = s.time, s.time
	s.save(&dir)
}

// unlink takes a name away for good.
func (s *State) unlink(e *entry, victim *file) {
	s.detach(e, victim)
	victim.nlink--
	if victim.isDir() {
		victim.nlink, victim.aux = 0, 0
	}
	victim.ctime = s.time
	s.save(victim)
	s.reap(victim.slot)
}
