package client

import (
	"context"
	"syscall"
	"time"

	"hamds/internal/wire"
)

// OwnedLock is a lock as flock(2) and fcntl(2) have it: it belongs to an owner,
// and replaces whatever that owner held on the same bytes.
type OwnedLock struct {
	// Owner is the caller's to choose. It means nothing outside the session.
	Owner uint64
	// Locks in different spaces never conflict. Client.Lock uses space 0.
	Space uint32
	// First and Last are both included.
	First, Last uint64
	Shared      bool
}

func (f *File) lockRequest(op wire.Op, l OwnedLock) *wire.Request {
	return f.client.stamp(&wire.Request{
		Op: op, Ino: uint64(f.attr.Ino), Lock: &wire.Lock{Owner: l.Owner, Space: l.Space, First: l.First, Last: l.Last, Shared: l.Shared},
	})
}

// SetLock takes a lock and returns its fencing token. Closing the file does not
// give it up.
//
// Only a wait in the lock's queue ends with ctx. SetLock then withdraws, and
// returns the context's error, or success if the grant came first. All else waits
// for the service, so that the caller always knows what its owner holds.
func (f *File) SetLock(ctx context.Context, l OwnedLock, wait bool) (token uint64, err error) {
	r, req := f.client.router, f.lockRequest(wire.Op_OP_LOCK, l)
	if wait {
		req.Flags |= uint32(wire.Flag_FLAG_WAIT)
	}
	reply, err := r.do(context.Background(), f.session, req)
	if err != nil || reply.Ticket == 0 {
		return reply.GetNumber(), err
	}
	_, waitErr := r.do(ctx, f.session, &wire.Request{Op: wire.Op_OP_AWAIT, Ticket: reply.Ticket})
	switch reply, err = r.insist(f.session, &wire.Request{Op: wire.Op_OP_END_WAIT, Ticket: reply.Ticket}); {
	case err != nil || reply.Number != 0:
		return reply.GetNumber(), err
	case waitErr != nil:
		return 0, waitErr
	}
	return 0, syscall.ENOLCK
}

// ClearLock gives up whatever the owner holds on those bytes. If ctx ends first,
// that goes on in the background.
func (f *File) ClearLock(ctx context.Context, l OwnedLock) error {
	return f.client.release(ctx, f.session, f.lockRequest(wire.Op_OP_UNLOCK, l))
}

// TestLock returns a lock of another owner that stands in the way, or nil.
func (f *File) TestLock(ctx context.Context, l OwnedLock) (*OwnedLock, error) {
	reply, err := f.client.router.do(ctx, f.session, f.lockRequest(wire.Op_OP_TEST_LOCK, l))
	if held := reply.GetLock(); held != nil {
		return &OwnedLock{Owner: held.Owner, Space: held.Space, First: held.First, Last: held.Last, Shared: held.Shared}, nil
	}
	return nil, err
}

// Lost is Lock.Lost, for the file and its locks.
func (f *File) Lost() <-chan struct{} { return f.session.lost }

// ValidUntil is Lock.ValidUntil, for the file and its locks.
func (f *File) ValidUntil() time.Time { return f.client.router.validUntil(f.session) }
