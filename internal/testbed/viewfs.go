package testbed

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"hamds/internal/rig"
)

func viewName(n *Node, device string) string { return n.Name + "." + device }

// mountViews serves the views from this process, which must never open one: a
// fork would then wait on a server that a garbage collection can have stopped.
func (c *Cluster) mountViews(devices []string) {
	c.t.Helper()
	files := map[string]*viewFile{}
	dirs := map[string]fs.InodeEmbedder{}
	for _, n := range c.Nodes {
		n.View = newView()
		if len(devices) == 0 {
			dirs[viewName(n, dataDir)] = c.viewDataDir(n)
		}
	}
	for _, device := range devices {
		backing, err := os.OpenFile(filepath.Join(c.Dir, device), os.O_RDWR, 0)
		rig.Must(c.t, err)
		c.t.Cleanup(func() { _ = backing.Close() })
		for _, n := range c.Nodes {
			files[viewName(n, device)] = &viewFile{view: n.View, backing: backing}
		}
	}
	dir, root := filepath.Join(c.Dir, viewsDir), &fs.Inode{}
	rig.Must(c.t, os.Mkdir(dir, 0o700))

	// Mounting does open a file there for a moment.
	syscall.ForkLock.RLock()
	_, err := fs.Mount(dir, root, &fs.Options{
		MountOptions: fuse.MountOptions{
			FsName: "hamds-views", DirectMountStrict: true, DisableXAttrs: true, DisableSplice: true, MaxWrite: 1 << 20,
		},
		OnAdd: func(ctx context.Context) {
			for name, file := range files {
				root.AddChild(name, root.NewPersistentInode(ctx, file, fs.StableAttr{}), false)
			}
			for name, dir := range dirs {
				root.AddChild(name, root.NewPersistentInode(ctx, dir, fs.StableAttr{Mode: syscall.S_IFDIR}), false)
			}
		},
	})
	syscall.ForkLock.RUnlock()
	if errors.Is(err, syscall.EPERM) {
		rig.Missing(c.t, "the right to mount")
	}
	rig.Must(c.t, err)
	// Force ends the server. An orderly unmount would wait for every mount
	// namespace that has been made on this machine since, as each has a copy.
	c.unmount = func() error { return syscall.Unmount(dir, syscall.MNT_FORCE|syscall.MNT_DETACH) }
}

// viewFile uses the backing file's page cache as the storage that all share.
type viewFile struct {
	fs.Inode
	view    *View
	backing *os.File
}

var _ interface {
	fs.NodeGetattrer
	fs.NodeOpener
	fs.NodeReader
	fs.NodeWriter
	fs.NodeFsyncer
} = (*viewFile)(nil)

func (f *viewFile) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	info, err := f.backing.Stat()
	if err == nil {
		out.Mode, out.Nlink, out.Size = 0o600, 1, uint64(info.Size())
	}
	return fs.ToErrno(err)
}

func (f *viewFile) Open(context.Context, uint32) (fs.FileHandle, uint32, syscall.Errno) {
	return nil, fuse.FOPEN_DIRECT_IO | fuse.FOPEN_PARALLEL_DIRECT_WRITES | fuse.FOPEN_NOFLUSH, 0
}

func (f *viewFile) Read(ctx context.Context, _ fs.FileHandle, dest []byte, offset int64) (fuse.ReadResult, syscall.Errno) {
	if errno := f.view.admit(ctx, false, Extent{offset, int64(len(dest))}); errno != 0 {
		return nil, errno
	}
	n, err := f.backing.ReadAt(dest, offset)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return fuse.ReadResultData(dest[:n]), fs.ToErrno(err)
}

func (f *viewFile) Write(ctx context.Context, _ fs.FileHandle, data []byte, offset int64) (uint32, syscall.Errno) {
	if errno := f.view.admit(ctx, true, Extent{offset, int64(len(data))}); errno != 0 {
		return 0, errno
	}
	n, err := f.backing.WriteAt(data, offset)
	return uint32(n), fs.ToErrno(err)
}

func (f *viewFile) Fsync(context.Context, fs.FileHandle, uint32) syscall.Errno { return 0 }
