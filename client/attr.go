package client

import (
	"context"
	"math"
	"syscall"
	"time"

	"hamds/internal/wire"
)

// Ino is an inode number. The number of a removed file gives ESTALE.
type Ino uint64

// Root is the root directory.
const Root Ino = wire.RootIno

// Attr holds a file's attributes.
type Attr struct {
	Ino Ino
	// Mode is the type and the permission bits, as in stat(2).
	Mode     uint32
	Nlink    uint32
	UID, GID uint32
	Rdev     uint32
	// Size is, for a directory, the number of its entries.
	Size                uint64
	Atime, Mtime, Ctime time.Time
}

// IsDir reports whether the file is a directory.
func (a Attr) IsDir() bool { return a.Mode&syscall.S_IFMT == syscall.S_IFDIR }

func attrOf(reply *wire.Reply, err error) (Attr, error) {
	if err != nil {
		return Attr{}, err
	}
	if reply.Attr == nil {
		return Attr{}, syscall.EPROTO
	}
	return convertAttr(reply.Attr), nil
}

func convertAttr(a *wire.Attr) Attr {
	return Attr{
		Ino: Ino(a.Ino), Mode: a.Mode, Nlink: a.Nlink, UID: a.Uid, GID: a.Gid, Rdev: a.Rdev, Size: a.Size,
		Atime: time.Unix(0, a.Atime), Mtime: time.Unix(0, a.Mtime), Ctime: time.Unix(0, a.Ctime),
	}
}

// Change lists attributes to set. Those that are nil stay as they are.
type Change struct {
	Mode     *uint32
	UID, GID *uint32
	Size     *uint64
	// Times outside the years 1678 to 2262 become the nearer of the two.
	Atime, Mtime *time.Time
	// AtimeNow and MtimeNow use the service's clock, and need only the right to write.
	AtimeNow, MtimeNow bool
}

func nanos(t *time.Time) *int64 {
	switch {
	case t == nil:
		return nil
	case t.Before(time.Unix(0, math.MinInt64)):
		return new(int64(math.MinInt64))
	case t.After(time.Unix(0, math.MaxInt64)):
		return new(int64(math.MaxInt64))
	}
	return new(t.UnixNano())
}

func (ch Change) request(ino Ino) *wire.Request {
	return &wire.Request{Op: wire.Op_OP_SETATTR, Ino: uint64(ino), Change: &wire.AttrChange{
		Mode: ch.Mode, Uid: ch.UID, Gid: ch.GID, Size: ch.Size,
		Atime: nanos(ch.Atime), Mtime: nanos(ch.Mtime), AtimeNow: ch.AtimeNow, MtimeNow: ch.MtimeNow,
	}}
}

// Getattr returns a file's attributes.
func (c *Client) Getattr(ctx context.Context, ino Ino) (Attr, error) {
	return c.attr(ctx, named(wire.Op_OP_GETATTR, ino, ""))
}

// Setattr makes all of a change or none of it, and returns the new attributes.
func (c *Client) Setattr(ctx context.Context, ino Ino, change Change) (Attr, error) {
	return c.attr(ctx, change.request(ino))
}

// Usage says how full a target is.
type Usage struct {
	Inodes uint64
	// Bytes is the size of the state. From ByteLimit on, creating gives ENOSPC;
	// a ByteLimit of zero means no limit.
	Bytes, ByteLimit uint64
}

// Statfs returns the target's usage.
func (c *Client) Statfs(ctx context.Context) (Usage, error) {
	reply, err := c.do(ctx, &wire.Request{Op: wire.Op_OP_STATFS})
	u := reply.GetUsage()
	return Usage{Inodes: u.GetInodes(), Bytes: u.GetBytes(), ByteLimit: u.GetByteLimit()}, err
}
