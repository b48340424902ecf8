package formats

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"hamds/client"
	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// Each part is a directory. The first is in a checkpoint and a full backup, the second in
// the log and an incremental backup, and the third in the log and the shipped journal.
var parts = []string{"first", "second", "third"}

const (
	note      = "kept since the first release"
	oddName   = "a\xff\n name"
	plainOnes = 200
)

var mtime = time.Unix(1_000_000_000, 123_456_789)

func makePart(t *testing.T, c *testbed.Cluster, target, part string) {
	t.Helper()
	cl, ctx := c.Client(target).As(client.Caller{UID: 7, GID: 8}), c.Context()
	made := func(attr client.Attr, err error) client.Ino {
		t.Helper()
		rig.Must(t, err)
		return attr.Ino
	}
	dir := made(cl.Mkdir(ctx, client.Root, part, 0o755))
	file := made(cl.Create(ctx, dir, "new", 0o640))
	rig.Must(t, cl.Rename(ctx, dir, "new", dir, oddName, client.RenameNoReplace))
	made(cl.Link(ctx, file, dir, "link"))
	made(cl.Symlink(ctx, dir, "symlink", "../"+part))
	made(cl.Mknod(ctx, dir, "fifo", syscall.S_IFIFO|0o600, 0))
	rig.Must(t, cl.Setxattr(ctx, file, "user.part", []byte(part), client.XattrCreate))
	made(cl.Setattr(ctx, file, client.Change{Size: new(uint64(1 << 40)), Mtime: &mtime}))
	for i := range plainOnes + 1 {
		made(cl.Create(ctx, dir, fmt.Sprint(i), 0o644))
	}
	rig.Must(t, cl.Unlink(ctx, dir, "0"))
	// The session stays, with a lock and an open file.
	_, err := cl.Lock(ctx, file, client.LockOptions{Shared: true})
	rig.Must(t, err)
	_, err = cl.Open(ctx, file, client.Read)
	rig.Must(t, err)
}

func wantPart(t *testing.T, c *testbed.Cluster, target, part string) {
	t.Helper()
	cl, ctx := c.Client(target).As(client.Caller{}), c.Context()
	find := func(name string) client.Attr {
		t.Helper()
		attr, err := cl.Resolve(ctx, part+"/"+name)
		rig.Must(t, err)
		return attr
	}
	file := find(oddName)
	xattr, err := cl.Getxattr(ctx, file.Ino, "user.part")
	rig.Must(t, err)
	link, err := cl.Readlink(ctx, find("symlink").Ino)
	rig.Must(t, err)
	const format = "%d entries; mode %o, %d links, owner %d:%d, size %d, mtime %d; xattr %s; link %s; fifo %o; same inode %t"
	got := fmt.Sprintf(format, find("").Size, file.Mode, file.Nlink, file.UID, file.GID, file.Size, file.Mtime.UnixNano(), xattr, link, find("fifo").Mode, find("link").Ino == file.Ino)
	want := fmt.Sprintf(format, plainOnes+4, syscall.S_IFREG|0o640, 2, 7, 8, 1<<40, mtime.UnixNano(), part, "../"+part, syscall.S_IFIFO|0o600, true)
	if find(fmt.Sprint(plainOnes)); got != want {
		t.Errorf("%s of %s:\n got %s\nwant %s", part, target, got, want)
	}
}

// awaitCheckpoint writes records that compress well, until each node knows of one.
func awaitCheckpoint(t *testing.T, c *testbed.Cluster, target string) {
	t.Helper()
	cl := c.Client(target)
	c.Eventually(target+" has a checkpoint", func() bool {
		for range 8 {
			rig.Must(t, cl.Setxattr(c.Context(), client.Root, "user.bulk", make([]byte, 60<<10), client.XattrAny))
		}
		return !slices.ContainsFunc(c.Nodes[:2], func(n *testbed.Node) bool { return n.Target(target).Journal.CheckpointIndex == 0 })
	})
}

func TestWrite(t *testing.T) {
	if *write == "" {
		t.Skip("it needs -write")
	}
	archive, outside := filepath.Join("testdata", *write+".tar.gz"), t.TempDir()
	if _, err := os.Stat(archive); err == nil {
		t.Fatalf("%s exists, and must never change", archive)
	}
	for _, destination := range []string{"a", "b", "c"} {
		rig.Must(t, os.MkdirAll(filepath.Join(outside, "vault", destination), 0o700))
	}
	c := testbed.Start(t, options(outside+"/vault"))
	for _, target := range targets {
		makePart(t, c, target, parts[0])
		c.MustCtl("switchover", "--yes", "--target", target)
		c.MustCtl("outages", "annotate", "1", "--note", note, "--target", target)
		awaitCheckpoint(t, c, target)
		c.MustCtl("backup", "run", "--full", "--target", target)
		makePart(t, c, target, parts[1])
		c.MustCtl("backup", "run", "--target", target)
		shipment := c.Shipment(target)
		makePart(t, c, target, parts[2])
		last := c.WaitTarget(target, "it is served", func(s admin.ClusterTarget) bool { return s.Active != "" }).Index
		c.Eventually("the journal is shipped", func() bool {
			rig.Must(t, c.Client(target).Setxattr(c.Context(), client.Root, "user.bulk", nil, client.XattrAny))
			shipped, err := shipment.Last(c.Context())
			return err == nil && shipped >= last
		})
		wantWhole(t, c, target)
	}
	c.KillAll()
	path, err := filepath.Abs(archive)
	rig.Must(t, err)
	tar(t, slices.Concat([]string{"-czSf", path, "--owner=0", "--group=0", "--numeric-owner", "-C", c.Dir}, stored, []string{"-C", outside, "vault"})...)
}
