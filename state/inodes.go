package state

import (
	"math"
	"slices"
	"syscall"

	"hamds/internal/wire"
)

const (
	rootSlot   = wire.RootIno
	slabInodes = 512
)

// An inode lives in a slot of the table. Its number is its generation above its
// slot, so a number is not seen again when the slot is reused.
type inode struct {
	size                uint64
	atime, mtime, ctime int64
	mode                uint32 // zero in a free slot
	nlink               uint32
	uid, gid            uint32
	generation          uint32
	// aux is a directory's parent, a device's number, the next free slot, or for a
	// regular file whether it may have an object.
	aux uint32
}

func (n *inode) kind() uint32 { return n.mode & syscall.S_IFMT }
func (n *inode) isDir() bool  { return n.kind() == syscall.S_IFDIR }

// inodeTable keeps inodes in slabs without pointers. A snapshot shares the
// slabs, and the table copies one when it next writes to it.
type inodeTable struct {
	slabs  []*[slabInodes]inode
	shared []bool
	length uint32
}

// at returns a slot's inode, for reading only.
func (t *inodeTable) at(slot uint32) *inode { return &t.slabs[slot/slabInodes][slot%slabInodes] }

func (t *inodeTable) set(slot uint32, n inode) {
	i := slot / slabInodes
	if t.shared[i] {
		own := *t.slabs[i]
		t.slabs[i], t.shared[i] = &own, false
	}
	t.slabs[i][slot%slabInodes] = n
}

func (t *inodeTable) push(n inode) uint32 {
	slot := t.length
	if slot%slabInodes == 0 {
		t.slabs, t.shared = append(t.slabs, new([slabInodes]inode)), append(t.shared, false)
	}
	t.length++
	t.set(slot, n)
	return slot
}

func (t *inodeTable) snapshot() inodeTable {
	for i := range t.shared {
		t.shared[i] = true
	}
	return inodeTable{slabs: slices.Clone(t.slabs), length: t.length}
}

// A file is a working copy of an inode. Changes count once it is saved.
type file struct {
	inode
	slot uint32
}

func (f *file) ino() uint64 { return uint64(f.generation)<<32 | uint64(f.slot) }

func (s *State) fileAt(slot uint32) file { return file{*s.inodes.at(slot), slot} }

func (s *State) isLive(slot uint32) bool {
	return slot < s.inodes.length && s.inodes.at(slot).mode != 0
}

func (s *State) file(ino uint64) (file, syscall.Errno) {
	if slot := uint32(ino); s.isLive(slot) {
		if f := s.fileAt(slot); f.ino() == ino {
			return f, 0
		}
	}
	return file{}, syscall.ESTALE
}

func (s *State) save(f *file) {
	s.files.drop(s.inodeItem(f.slot, s.inodes.at(f.slot)))
	s.inodes.set(f.slot, f.inode)
	s.files.add(s.inodeItem(f.slot, &f.inode))
}

func (s *State) pushInode(n inode) file {
	f := file{n, s.inodes.push(n)}
	s.files.add(s.inodeItem(f.slot, &f.inode))
	s.live += bit(n.mode != 0)
	return f
}

func (s *State) slotsExhausted() bool { return s.freeSlot == 0 && s.inodes.length == math.MaxUint32 }

func (s *State) allocate(n inode) file {
	if n.generation = s.skip; s.freeSlot == 0 {
		return s.pushInode(n)
	}
	free := s.fileAt(s.freeSlot)
	n.generation, s.freeSlot = free.generation+s.skip, free.aux
	f := file{n, free.slot}
	s.save(&f)
	s.live++
	return f
}

// reap frees an inode once no name, open file or lock refers to it.
func (s *State) reap(slot uint32) {
	n := s.inodes.at(slot)
	if n.mode == 0 || n.nlink > 0 || s.opens[slot] > 0 || s.locks[slot] != nil {
		return
	}
	free := file{inode{generation: n.generation + 1, aux: s.freeSlot}, slot}
	if n.hasObject() {
		f := s.fileAt(slot)
		s.setExtra(deadKey(f.ino()), "")
	}
	s.dropExtras(slot)
	s.save(&free)
	s.freeSlot = slot
	s.live--
}

// describe puts a file's attributes in the reply.
func (s *State) describe(f *file) { s.reply.Attr = f.fill(&s.attr) }

func (f *file) fill(a *wire.Attr) *wire.Attr {
	a.Ino, a.Mode, a.Nlink, a.Uid, a.Gid, a.Size = f.ino(), f.mode, f.nlink, f.uid, f.gid, f.size
	a.Atime, a.Mtime, a.Ctime, a.Rdev = f.atime, f.mtime, f.ctime, 0
	if f.kind() == syscall.S_IFCHR || f.kind() == syscall.S_IFBLK {
		a.Rdev = f.aux
	}
	return a
}
