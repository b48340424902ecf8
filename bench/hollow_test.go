package bench

import (
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"hamds/internal/mount/mounttest"
	"hamds/internal/rig"
)

// hollow is a FUSE file system with no server and no disk, which keeps directories
// in memory and forgets files. No mount on go-fuse can make files faster.
type hollow struct {
	fuse.RawFileSystem
	dirs sync.Map
	last atomic.Uint64
}

type hollowName struct {
	dir  uint64
	name string
}

func mountHollow(b *testing.B) string {
	point := mounttest.Point(b)
	server, err := fuse.NewServer(&hollow{RawFileSystem: fuse.NewDefaultRawFileSystem()}, point,
		&fuse.MountOptions{Options: []string{"default_permissions"}, DirectMountStrict: true})
	rig.Must(b, err)
	go server.Serve()
	rig.Must(b, server.WaitMount())
	b.Cleanup(func() { rig.Must(b, server.Unmount()) })
	return point
}

func hollowEntry(out *fuse.EntryOut, ino uint64, kind uint32) fuse.Status {
	out.NodeId, out.Attr = ino, fuse.Attr{Ino: ino, Mode: kind | 0o777, Nlink: 1}
	out.SetEntryTimeout(time.Second)
	out.SetAttrTimeout(time.Second)
	return fuse.OK
}

func (h *hollow) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	if ino, found := h.dirs.Load(hollowName{in.NodeId, name}); found {
		return hollowEntry(out, ino.(uint64), syscall.S_IFDIR)
	}
	return fuse.ENOENT
}

func (h *hollow) Mkdir(_ <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	ino := fuse.FUSE_ROOT_ID + h.last.Add(1)
	h.dirs.Store(hollowName{in.NodeId, name}, ino)
	return hollowEntry(out, ino, syscall.S_IFDIR)
}

func (h *hollow) Create(_ <-chan struct{}, _ *fuse.CreateIn, _ string, out *fuse.CreateOut) fuse.Status {
	return hollowEntry(&out.EntryOut, fuse.FUSE_ROOT_ID+h.last.Add(1), syscall.S_IFREG)
}

func (h *hollow) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	out.Attr = fuse.Attr{Ino: in.NodeId, Mode: syscall.S_IFDIR | 0o777, Nlink: 1}
	out.SetTimeout(time.Second)
	return fuse.OK
}

// Flush must not give ENOSYS, which would spare the kernel a call that a real mount needs.
func (h *hollow) Flush(<-chan struct{}, *fuse.FlushIn) fuse.Status { return fuse.OK }

func (h *hollow) StatFs(_ <-chan struct{}, _ *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	out.Bsize, out.Blocks, out.Bfree, out.Bavail = 4096, 1<<30, 1<<30, 1<<30
	return fuse.OK
}
