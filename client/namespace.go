package client

import (
	"context"
	"iter"
	"strings"
	"syscall"

	"hamds/internal/wire"
)

const permissionBits = 0o7777

func named(op wire.Op, ino Ino, name string) *wire.Request {
	req := wire.NewRequest()
	req.Op, req.Ino, req.Name = op, uint64(ino), append(req.Name, name...)
	return req
}

func creation(dir Ino, name string, mode uint32) *wire.Request {
	req := named(wire.Op_OP_CREATE, dir, name)
	req.Mode = mode
	return req
}

// Lookup finds a name in a directory. A name is 1 to 255 bytes, any but "/" and NUL.
func (c *Client) Lookup(ctx context.Context, dir Ino, name string) (Attr, error) {
	return c.attr(ctx, named(wire.Op_OP_LOOKUP, dir, name))
}

// Resolve looks up each part of a path in turn, from the root. It does not
// follow symbolic links.
func (c *Client) Resolve(ctx context.Context, path string) (Attr, error) {
	attr, found := Attr{Ino: Root}, false
	for name := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' }) {
		var err error
		if attr, err = c.Lookup(ctx, attr.Ino, name); err != nil {
			return Attr{}, err
		}
		found = true
	}
	if !found {
		return c.Getattr(ctx, Root)
	}
	return attr, nil
}

// Create makes an empty regular file, and fails with EEXIST if the name is
// taken. No umask is applied to perm, here or elsewhere.
func (c *Client) Create(ctx context.Context, dir Ino, name string, perm uint32) (Attr, error) {
	return c.Mknod(ctx, dir, name, syscall.S_IFREG|perm&permissionBits, 0)
}

// Mkdir makes a directory.
func (c *Client) Mkdir(ctx context.Context, dir Ino, name string, perm uint32) (Attr, error) {
	return c.Mknod(ctx, dir, name, syscall.S_IFDIR|perm&permissionBits, 0)
}

// Mknod makes a file of the type given in mode.
func (c *Client) Mknod(ctx context.Context, dir Ino, name string, mode, rdev uint32) (Attr, error) {
	req := creation(dir, name, mode)
	req.Rdev = rdev
	return c.attr(ctx, req)
}

// Symlink makes a symbolic link to target, which is at most 4095 bytes.
func (c *Client) Symlink(ctx context.Context, dir Ino, name, target string) (Attr, error) {
	req := creation(dir, name, syscall.S_IFLNK)
	req.Value = []byte(target)
	return c.attr(ctx, req)
}

// Readlink returns a symbolic link's target.
func (c *Client) Readlink(ctx context.Context, ino Ino) (string, error) {
	reply, err := c.do(ctx, &wire.Request{Op: wire.Op_OP_READLINK, Ino: uint64(ino)})
	return string(reply.GetValue()), err
}

// Link gives a file one more name.
func (c *Client) Link(ctx context.Context, file, dir Ino, name string) (Attr, error) {
	req := named(wire.Op_OP_LINK, dir, name)
	req.OtherIno = uint64(file)
	return c.attr(ctx, req)
}

// Unlink removes a name that is not a directory's. The file lives on while it
// is open or locked.
func (c *Client) Unlink(ctx context.Context, dir Ino, name string) error {
	_, err := c.do(ctx, named(wire.Op_OP_UNLINK, dir, name))
	return err
}

// Rmdir removes an empty directory.
func (c *Client) Rmdir(ctx context.Context, dir Ino, name string) error {
	_, err := c.do(ctx, named(wire.Op_OP_RMDIR, dir, name))
	return err
}

// RenameMode says what Rename does when the new name is taken.
type RenameMode uint32

// The modes are those of renameat2(2).
const (
	RenameReplace   RenameMode = 0
	RenameNoReplace            = RenameMode(wire.Flag_FLAG_EXCLUSIVE)
	RenameExchange             = RenameMode(wire.Flag_FLAG_EXCHANGE)
)

// Rename moves a name, atomically.
func (c *Client) Rename(ctx context.Context, dir Ino, name string, newDir Ino, newName string, mode RenameMode) error {
	req := named(wire.Op_OP_RENAME, dir, name)
	req.OtherIno, req.OtherName, req.Flags = uint64(newDir), []byte(newName), uint32(mode)
	_, err := c.do(ctx, req)
	return err
}

// Entry is a name in a directory.
type Entry struct {
	Name string
	Ino  Ino
	Mode uint32
	// Attr is set by ReadDirPlus, if the caller may search the directory.
	Attr *Attr
}

// ReadDir returns up to 320 entries that sort after the given name, "" for the
// first, and whether there are more. "." and ".." are left out.
func (c *Client) ReadDir(ctx context.Context, dir Ino, after string) (entries []Entry, more bool, err error) {
	return entriesOf(c.do(ctx, named(wire.Op_OP_READDIR, dir, after)))
}

// ReadDirPlus is ReadDir with each entry's attributes.
func (c *Client) ReadDirPlus(ctx context.Context, dir Ino, after string) (entries []Entry, more bool, err error) {
	req := named(wire.Op_OP_READDIR, dir, after)
	req.Flags = uint32(wire.Flag_FLAG_ATTRS)
	return entriesOf(c.do(ctx, req))
}

func entriesOf(reply *wire.Reply, err error) (entries []Entry, more bool, _ error) {
	for _, e := range reply.GetEntries() {
		entry := Entry{Name: string(e.Name), Ino: Ino(e.Ino), Mode: e.Mode}
		if e.Attr != nil {
			entry.Attr = new(convertAttr(e.Attr))
		}
		entries = append(entries, entry)
	}
	return entries, reply.GetMore(), err
}

// List yields a directory's entries in byte order, or an error and then no more.
// A name that is there throughout appears exactly once, whatever else changes.
func (c *Client) List(ctx context.Context, dir Ino) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for after := ""; ; {
			entries, more, err := c.ReadDir(ctx, dir, after)
			if err != nil {
				yield(Entry{}, err)
				return
			}
			for _, e := range entries {
				if !yield(e, nil) {
					return
				}
				after = e.Name
			}
			if !more {
				return
			}
		}
	}
}
