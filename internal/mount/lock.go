package mount

import (
	"context"
	"errors"
	"math"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"hamds/client"
)

const (
	// withdrawTime is how long an interrupted wait stays for the service's answer.
	withdrawTime = 250 * time.Millisecond
	// releaseTime is how long a refusal waits for a release that may be on its way.
	releaseTime = 100 * time.Millisecond
)

func lockOf(in *fuse.LkIn) client.OwnedLock {
	l := client.OwnedLock{Owner: in.Owner, Space: fcntlSpace, First: in.Lk.Start, Last: in.Lk.End}
	if in.LkFlags&fuse.LK_FLOCK != 0 {
		l = lockOwner{flockSpace, in.Owner}.everything()
	}
	l.Shared = in.Lk.Typ == syscall.F_RDLCK
	return l
}

func (fs *fileSystem) GetLk(_ <-chan struct{}, in *fuse.LkIn, out *fuse.LkOut) fuse.Status {
	ctx, done := fs.call(&in.InHeader)
	defer done()
	h := fs.handle(in.Fh)
	file, err := fs.usable(ctx, h)
	if err != nil {
		return fs.status(in.Pid, err)
	}
	closing := h.closingHolders(fcntlSpace)
	other, err := file.TestLock(ctx, lockOf(in))
	if other != nil && anyReleased(ctx, closing) {
		other, err = file.TestLock(ctx, lockOf(in))
	}
	if out.Lk.Typ = syscall.F_UNLCK; other != nil {
		out.Lk = fuse.FileLock{Start: other.First, End: min(other.Last, math.MaxInt64), Typ: syscall.F_WRLCK, Pid: h.node.held(ownerOf(*other)).pid}
		if other.Shared {
			out.Lk.Typ = syscall.F_RDLCK
		}
	}
	return fs.status(in.Pid, err)
}

func (fs *fileSystem) SetLk(_ <-chan struct{}, in *fuse.LkIn) fuse.Status { return fs.setLock(nil, in) }

func (fs *fileSystem) SetLkw(interrupt <-chan struct{}, in *fuse.LkIn) fuse.Status {
	return fs.setLock(interrupt, in)
}

// setLock waits for the lock if it can be interrupted.
func (fs *fileSystem) setLock(interrupt <-chan struct{}, in *fuse.LkIn) fuse.Status {
	hard, done := fs.call(&in.InHeader)
	defer done()
	h, l := fs.handle(in.Fh), lockOf(in)
	if in.Lk.Typ == syscall.F_UNLCK {
		_, err := fs.usable(hard, h)
		if err == nil {
			err = fs.unlock(hard, h, l)
		}
		return fs.status(in.Pid, err)
	}
	ctx, cancel := context.WithCancel(hard)
	defer cancel()
	go func() {
		select {
		case <-interrupt:
			cancel()
		case <-ctx.Done():
		}
	}()
	err := fs.lock(ctx, hard, h, l, in.Lk.Pid, interrupt != nil)
	if err == nil {
		// The lock is held, so only the caller's death may end this.
		err = fs.revalidate(hard, h.node)
	}
	return fs.status(in.Pid, err)
}

// lock gives up with ctx, which a signal ends, where that leaves the owner's locks as they
// were. hard ends only with the caller.
func (fs *fileSystem) lock(ctx, hard context.Context, h *handle, l client.OwnedLock, pid uint32, wait bool) error {
	file, err := fs.usable(ctx, h)
	if err != nil {
		return err
	}
	if err := h.node.awaitWithdrawal(ctx, ownerOf(l)); err != nil {
		return err
	}
	patience := ctx
	switch held := h.node.held(ownerOf(l)).ranges; {
	case len(held) == 0:
	case l.Space == flockSpace && held[0].Shared == l.Shared:
		return nil
	case l.Space == flockSpace:
		// As on Linux, so that two who convert cannot wait for each other.
		err = fs.unlock(ctx, h, l)
	case l.Shared:
		// This may turn a write lock into one that lets readers in, which cannot be taken back.
		patience, err = hard, fs.writeBack(ctx, h.node)
	}
	if err != nil {
		return err
	}
	closing := h.closingHolders(l.Space)
	err = fs.request(ctx, patience, h, file, l, pid, wait)
	if errors.Is(err, syscall.EAGAIN) && anyReleased(ctx, closing) {
		err = fs.request(ctx, patience, h, file, l, pid, wait)
	}
	if errors.Is(err, client.ErrSessionLost) {
		// A handle that held nothing has lost nothing, and asks in the new session.
		if file, err = fs.usable(ctx, h); err == nil {
			err = fs.request(ctx, patience, h, file, l, pid, wait)
		}
	}
	return err
}

// anyReleased waits out the releases that begin within releaseTime.
func anyReleased(ctx context.Context, closing []*handle) (released bool) {
	soon, cancel := context.WithTimeout(ctx, releaseTime)
	defer cancel()
	for _, h := range closing {
		select {
		case <-h.releasing:
		case <-soon.Done():
			if !isClosed(h.releasing) {
				continue
			}
		}
		select {
		case <-h.released:
			released = true
		case <-ctx.Done():
		}
	}
	return released
}

// request asks the service, and leaves the lock's queue when ctx ends. If patience ends too
// and the service is silent, it returns, and a grant that comes later is taken back.
func (fs *fileSystem) request(ctx, patience context.Context, h *handle, file *client.File, l client.OwnedLock, pid uint32, wait bool) error {
	answer := make(chan error, 1)
	go func() {
		_, err := file.SetLock(ctx, l, wait)
		answer <- err
	}()
	var err error
	select {
	case err = <-answer:
	case <-patience.Done():
		select {
		case err = <-answer:
		case <-time.After(withdrawTime):
			fs.withdraw(h.node, file, l, answer)
			return patience.Err()
		}
	}
	if err == nil && !h.noteLock(file, l, pid) {
		return client.ErrSessionLost
	}
	return err
}

// revalidate makes the next read see all that the lock's last holder published.
func (fs *fileSystem) revalidate(ctx context.Context, n *node) error {
	if err := fs.writeBack(ctx, n); err != nil {
		return err
	}
	_, _, err := fs.getattr(ctx, n.ino)
	fs.kernel.InodeNotify(uint64(n.ino), 0, 0)
	return err
}

// writeBack publishes a file with what mappings have written: the kernel writes dirty
// pages before it drops them.
func (fs *fileSystem) writeBack(ctx context.Context, n *node) error {
	fs.kernel.InodeNotify(uint64(n.ino), 0, 0)
	return fs.publish(ctx, n)
}
