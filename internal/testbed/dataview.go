package testbed

import (
	"context"
	"os"
	"path/filepath"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"

	"hamds/internal/rig"
)

const dataDir = "data"

// viewDataDir puts the node's data_dir behind its View, and returns what is to be
// served there. A fault of writes strikes at the flush, as it does for buffered
// writes to a real disk.
func (c *Cluster) viewDataDir(n *Node) fs.InodeEmbedder {
	c.t.Helper()
	backing := filepath.Join(n.Dir, dataDir+".backing")
	rig.Must(c.t, os.Mkdir(backing, 0o700))
	rig.Must(c.t, os.Symlink(filepath.Join(c.Dir, viewsDir, viewName(n, dataDir)), filepath.Join(n.Dir, dataDir)))
	root := &dataNode{LoopbackNode: &fs.LoopbackNode{RootData: &fs.LoopbackRoot{Path: backing}}, view: n.View}
	root.RootData.RootNode = root
	return root
}

type dataNode struct {
	*fs.LoopbackNode
	view *View
}

var _ interface {
	fs.NodeWrapChilder
	fs.NodeFsyncer
} = (*dataNode)(nil)

func (d *dataNode) WrapChild(_ context.Context, child fs.InodeEmbedder) fs.InodeEmbedder {
	return &dataNode{LoopbackNode: child.(*fs.LoopbackNode), view: d.view}
}

func (d *dataNode) Fsync(ctx context.Context, _ fs.FileHandle, _ uint32) syscall.Errno {
	return d.view.admit(ctx, true, Extent{})
}
