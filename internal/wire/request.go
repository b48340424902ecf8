package wire

import "syscall"

// The limits of the protocol.
const (
	MaxFrame   = 128 << 10
	MaxName    = 255
	MaxSymlink = 4095
	MaxXattr   = 64 << 10
	MaxGroups  = 1024
	// MaxEntries names of the greatest length fit in one frame, with their attributes.
	MaxEntries = 320
	// Window bounds the changes of one session that await confirmation.
	Window = 4096
	// RootIno is the inode number of the root directory.
	RootIno = 1
)

// Changes reports whether the operation goes through the journal.
func (op Op) Changes() bool { return op >= Op_OP_OPEN_SESSION }

// Sequenced reports whether the operation carries a sequence number.
func (op Op) Sequenced() bool { return op > Op_OP_OPEN_SESSION }

// known reports whether this version has the operation.
func (op Op) known() bool {
	return op >= Op_OP_PING && op <= Op_OP_LIST_DEAD || op >= Op_OP_OPEN_SESSION && op <= Op_OP_FORGET_DEAD
}

// Has reports whether a flag is set.
func (r *Request) Has(f Flag) bool { return r.Flags&uint32(f) != 0 }

// Screen returns the error for a request that is wrong whatever the state, or
// zero. Parts that only a later version knows are refused, not ignored: once
// in the journal, they would mean different things to different nodes.
func (r *Request) Screen() syscall.Errno {
	const knownFlags = 2*uint32(Flag_FLAG_ATTRS) - 1
	xattr := r.Op == Op_OP_GETXATTR || r.Op == Op_OP_SETXATTR || r.Op == Op_OP_REMOVEXATTR
	switch {
	case !r.Op.known(), r.Flags&^knownFlags != 0, len(r.unknownFields) > 0,
		r.Change != nil && len(r.Change.unknownFields) > 0, r.Lock != nil && len(r.Lock.unknownFields) > 0:
		return syscall.ENOSYS
	case xattr && len(r.Name) > MaxName:
		return syscall.ERANGE
	case len(r.Name) > MaxName, len(r.OtherName) > MaxName, r.Op == Op_OP_CREATE && len(r.Value) > MaxSymlink:
		return syscall.ENAMETOOLONG
	case len(r.Value) > MaxXattr, len(r.Groups) > MaxGroups:
		return syscall.E2BIG
	}
	return 0
}
