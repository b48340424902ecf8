// Package state is one target's replicated state: the namespace, locks,
// sessions with their cached replies, the control record and the outage account.
//
// It promises that equal batches applied in equal order give equal replies and
// equal digests on every node. So it does no I/O of its own, reads no clock and
// starts no goroutine. A State belongs to one goroutine; a Snapshot of it may
// be written out from another.
//
// The package serves mdsd. Other programs use package client.
package state

import (
	"fmt"
	"syscall"

	"github.com/tidwall/btree"

	"hamds/internal/wire"
)

// BatchVersion is the newest set of rules by which this code can apply a batch.
const BatchVersion = 1

// maxEvents bounds the history that the state keeps.
const maxEvents = 1000

// counters are the parts of the state that belong to no other item.
type counters struct {
	time        int64
	freeSlot    uint32
	lastSession uint64
	lastToken   uint64
	lastTicket  uint64
}

// State is the state after some number of batches.
type State struct {
	counters
	index     uint64
	byteLimit uint64
	diverged  bool

	incarnation uint64
	copy        *Copy
	// skip is added to a slot's generation each time that it is given out. It is even, so
	// that with the one added at freeing, a slot goes through all generations before any recurs.
	skip uint32

	inodes inodeTable
	live   uint64
	names  nameIndex
	// extras holds xattrs under slot+name, a link's target under slot alone, and the dead.
	extras *btree.Map[string, string]

	sessions  map[uint64]*session
	locks     map[uint32]*fileLocks
	lockCount int
	// opens counts, for a slot, the sessions that have it open.
	opens     map[uint32]int
	openCount int
	settled   []uint64

	control *wire.Control
	events  []*wire.Event
	account account

	// files accounts for the namespace, and rest for every other item.
	files, rest ledger

	key      keyBuffer
	item     []byte
	decoded  []*wire.Request
	searches [WarmAtOnce]search
	// warmed holds those that are yet to be used. Any change voids them.
	warmed []search
	// touched keeps the compiler from dropping the loads that Warm makes.
	touched int
	reply   wire.Reply
	attr    wire.Attr
}

func blank() *State {
	s := &State{
		names:    newNameIndex(),
		extras:   new(btree.Map[string, string]),
		sessions: map[uint64]*session{},
		locks:    map[uint32]*fileLocks{},
		opens:    map[uint32]int{},
		control:  &wire.Control{},
	}
	s.inodes.push(inode{}) // Slot 0 stands for "none".
	s.rest.add(s.controlItem())
	return s
}

// New returns the state of a new target: an empty root directory that is open
// to all, as /tmp is.
func New() *State {
	s := blank()
	s.pushInode(inode{mode: syscall.S_IFDIR | syscall.S_ISVTX | 0o777, nlink: 2, aux: rootSlot})
	return s
}

// Apply applies the batch with the given journal index. If answer is not nil it
// gets each request's position and encoded reply, which lacks only the id. The
// state is unchanged when Apply fails.
func (s *State) Apply(index uint64, b *wire.Batch, answer func(i int, reply []byte)) error {
	if index <= s.index {
		return fmt.Errorf("record %d is not after record %d, the last one applied", index, s.index)
	}
	if b.Version == 0 || b.Version > BatchVersion {
		return fmt.Errorf("record %d has version %d, and this mdsd knows versions up to %d: upgrade it", index, b.Version, BatchVersion)
	}
	if b.Digest != 0 {
		s.diverged = b.Digest != s.ShortDigest()
	}
	s.index, s.time, s.byteLimit = index, b.Time, b.ByteLimit
	s.settled, s.warmed = s.settled[:0], nil
	if b.Incarnation != 0 {
		s.reincarnate(b.Incarnation)
	}
	for i, req := range b.Requests {
		reply := s.applyOnce(req)
		if answer != nil {
			answer(i, reply)
		}
	}
	for _, id := range b.ExpiredSessions {
		if ses := s.sessions[id]; ses != nil {
			s.endSession(ses)
		}
	}
	if b.Control != nil {
		s.setControl(b.Control)
	}
	for _, e := range b.Events {
		s.addEvent(e)
	}
	for _, o := range b.Outages {
		s.enter(o)
	}
	return nil
}

// ApplyRecord is Apply for a batch as the journal holds it.
func (s *State) ApplyRecord(index uint64, record []byte) error {
	b := wire.Batch{Requests: s.decoded[:0]}
	defer func() {
		for _, req := range b.Requests {
			req.Recycle()
		}
		clear(b.Requests)
		s.decoded = b.Requests
	}()
	if err := wire.DecodeBatch(&b, record); err != nil {
		return fmt.Errorf("record %d is malformed: %w", index, err)
	}
	return s.Apply(index, &b, nil)
}

// change carries out a screened request of a live session.
func (s *State) change(ses *session, req *wire.Request) syscall.Errno {
	switch req.Op {
	case wire.Op_OP_CREATE:
		return s.create(ses, req)
	case wire.Op_OP_LINK:
		return s.link(req)
	case wire.Op_OP_UNLINK, wire.Op_OP_RMDIR:
		return s.remove(req)
	case wire.Op_OP_RENAME:
		return s.rename(req)
	case wire.Op_OP_SETATTR:
		return s.setattr(req)
	case wire.Op_OP_SETXATTR, wire.Op_OP_REMOVEXATTR:
		return s.changeXattr(req)
	case wire.Op_OP_OPEN:
		return s.open(ses, req)
	case wire.Op_OP_CLOSE:
		return s.close(ses, req)
	case wire.Op_OP_LOCK:
		return s.lock(ses, req)
	case wire.Op_OP_UNLOCK:
		return s.unlock(ses, req)
	case wire.Op_OP_FORGET_DEAD:
		return s.forgetDead(req)
	case wire.Op_OP_END_WAIT:
		return s.endWait(ses, req.Ticket)
	}
	return syscall.ENOSYS
}

// namespaceFull reports whether the namespace may grow no more. It goes by the
// files alone, so that the answer does not come and go with cached replies, unless
// sessions and locks take more than a twenty-fifth of the limit.
func (s *State) namespaceFull() bool {
	return s.byteLimit > 0 && (s.files.bytes >= s.byteLimit || s.Size() >= s.byteLimit+s.byteLimit/25)
}

// sessionsFull leaves room above that for sessions, locks and open files, so
// that a full target can still be entered and cleaned up.
func (s *State) sessionsFull() bool {
	return s.byteLimit > 0 && s.Size() >= s.byteLimit+s.byteLimit/14
}

// repliesFull keeps even unconfirmed replies within what a checkpoint holds. The
// confirmations that come with refused requests still count, and so end it.
func (s *State) repliesFull() bool {
	return s.byteLimit > 0 && s.Size() >= s.byteLimit+s.byteLimit/11
}

func (s *State) setControl(c *wire.Control) {
	s.rest.drop(s.controlItem())
	s.control = c
	s.rest.add(s.controlItem())
}

func (s *State) addEvent(e *wire.Event) {
	if len(s.events) == maxEvents {
		s.rest.drop(s.eventItem(s.events[0]))
		s.events = s.events[1:]
	}
	s.events = append(s.events, e)
	s.rest.add(s.eventItem(e))
}

// Index returns the journal index of the last batch applied.
func (s *State) Index() uint64 { return s.index }

// Time returns the stamp of the last batch applied.
func (s *State) Time() int64 { return s.time }

// Control returns the control record. It is replaced, never changed, so the
// caller may keep it but must not change it.
func (s *State) Control() *wire.Control { return s.control }

// Events returns the latest events, oldest first, on the same terms as Control.
func (s *State) Events() []*wire.Event { return s.events[:len(s.events):len(s.events)] }

// Counts says how much a state holds.
type Counts struct {
	Inodes   uint64
	Sessions int
	// Locks counts the locks held and those waited for.
	Locks int
}

// Counts returns the present counts.
func (s *State) Counts() Counts {
	return Counts{Inodes: s.live, Sessions: len(s.sessions), Locks: s.lockCount}
}
