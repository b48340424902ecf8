package client

import (
	"context"
	"sync/atomic"
	"syscall"

	"hamds/internal/wire"
)

// Access is the set of rights with which a file is opened.
type Access uint32

// The rights, which may be combined.
const (
	Execute Access = 1 << iota
	Write
	Read
)

// File is an open file. It keeps its inode alive after the last name is gone,
// until it is closed or its session is lost.
type File struct {
	client  *Client
	session *session
	attr    Attr
	access  Access
	closed  atomic.Bool
}

// Open checks the caller's rights and opens a file.
func (c *Client) Open(ctx context.Context, ino Ino, access Access) (*File, error) {
	return c.open(ctx, &wire.Request{Op: wire.Op_OP_OPEN, Ino: uint64(ino), Mode: uint32(access)}, access)
}

// CreateOpen is Create and Open, for reading and writing, in one step.
func (c *Client) CreateOpen(ctx context.Context, dir Ino, name string, perm uint32) (*File, error) {
	req := creation(dir, name, syscall.S_IFREG|perm&permissionBits)
	req.Flags = uint32(wire.Flag_FLAG_OPEN)
	return c.open(ctx, req, Read|Write)
}

func (c *Client) open(ctx context.Context, req *wire.Request, access Access) (*File, error) {
	ses, err := c.router.currentSession(ctx)
	if err != nil {
		return nil, err
	}
	attr, err := attrOf(c.router.acquire(ctx, ses, c.stamp(req), func(reply *wire.Reply) {
		_ = c.release(c.router.ctx, ses, &wire.Request{Op: wire.Op_OP_CLOSE, Ino: reply.Attr.GetIno()})
	}))
	if err != nil {
		return nil, err
	}
	return &File{client: c, session: ses, attr: attr, access: access}, nil
}

// release makes a request that lets go of something. It runs to its end even if
// the caller stops waiting, or has stopped already.
func (c *Client) release(ctx context.Context, ses *session, req *wire.Request) error {
	done := make(chan error, 1)
	go func() {
		_, err := c.router.insist(ses, c.stamp(req))
		done <- err
	}()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return c.router.explain(ctx.Err())
	}
}

// Attr returns the attributes that the file had when it was opened.
func (f *File) Attr() Attr { return f.attr }

// Setattr is Client.Setattr with the rights that the file was opened with.
func (f *File) Setattr(ctx context.Context, change Change) (Attr, error) {
	if f.closed.Load() {
		return Attr{}, syscall.EBADF
	}
	req := change.request(f.attr.Ino)
	if f.access&Write != 0 {
		req.Flags = uint32(wire.Flag_FLAG_OPEN)
	}
	return attrOf(f.client.router.do(ctx, f.session, f.client.stamp(req)))
}

// Close closes the file. If ctx ends first, the closing goes on in the background.
func (f *File) Close(ctx context.Context) error {
	if f.closed.Swap(true) {
		return syscall.EBADF
	}
	return f.client.release(ctx, f.session, &wire.Request{Op: wire.Op_OP_CLOSE, Ino: uint64(f.attr.Ino)})
}
