package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"hamds/client"
	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// rebuild has the stopped cluster's journal rebuilt on a new device, and starts
// the cluster from that.
func rebuild(c *testbed.Cluster, flags ...string) {
	const device = "rebuilt.img"
	path := filepath.Join(c.Dir, device)
	c.Options.Targets[0].Device, c.Options.JournalSize = device, 64<<20
	c.MustCtl(append([]string{"journal", "rebuild", "--yes", "--to", path, "--size", "64MiB"}, flags...)...)
	c.WriteConfig()
	for _, n := range c.Nodes {
		n.UseDevice(device, path)
	}
	c.StartAll()
	c.WaitHealthy()
}

func terminateAll(c *testbed.Cluster) {
	active, standby := c.Pair(only)
	standby.Terminate()
	active.Terminate()
}

func TestJournalFillsUp(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Heartbeat: testbed.Steady})
	active, cl := c.Active(only), c.Client(only)
	value, files := bytes.Repeat([]byte("x"), 4000), 0
	add := func() error {
		_, err := cl.Symlink(c.Context(), client.Root, fmt.Sprint(files), string(value))
		if err == nil {
			files++
		}
		return err
	}
	fillTo := func(percent uint64) {
		for {
			usage, err := cl.Statfs(c.Context())
			rig.Must(t, err)
			goal := usage.ByteLimit * percent / 100
			if usage.Bytes >= goal {
				return
			}
			for range max(1, (goal-usage.Bytes)/uint64(2*len(value))) {
				rig.Must(t, add())
			}
		}
	}

	fillTo(78)
	c.WaitHealthy()
	fillTo(81)
	waitProblem(c, "journal rebuild")
	fillTo(100)
	wantError(t, "creating in a full journal", add(), syscall.ENOSPC)

	// It must also come back full from a checkpoint, and on the other node.
	active.Kill()
	wantError(t, "creating in a full journal", add(), syscall.ENOSPC)
	active.Start()
	first, err := cl.Lookup(c.Context(), client.Root, "0")
	rig.Must(t, err)
	for range 5 {
		files--
		rig.Must(t, cl.Unlink(c.Context(), client.Root, fmt.Sprint(files)))
	}
	rig.Must(t, add())
	fillTo(100)
	before := c.WaitConverged(only)

	terminateAll(c)
	rebuild(c)
	if after := c.WaitConverged(only); after.NamespaceDigest != before.NamespaceDigest || after.Inodes != uint64(files)+1 {
		t.Errorf("%d files went into the rebuild as %+v, and came out as %+v", files, before, after)
	}
	if target, err := cl.Readlink(c.Context(), first.Ino); err != nil || target != string(value) {
		t.Errorf("the first link has %d bytes (%v)", len(target), err)
	}
	rig.Must(t, add())
}

func TestDamagedJournal(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Heartbeat: testbed.Steady})
	const victim = "the-damaged-name"
	cl := c.Client(only)
	earlier := create(t, c, cl, "earlier")
	create(t, c, cl, victim)
	create(t, c, cl, "later")
	rig.Must(t, cl.Close())
	c.KillAll()

	at := bytes.Index(readLanes(t, c), []byte(victim))
	if at < 0 {
		t.Fatal("the name is not in the lanes")
	}
	device, err := os.OpenFile(c.DevicePath(only), os.O_WRONLY|os.O_SYNC, 0)
	rig.Must(t, err)
	_, err = device.WriteAt([]byte(strings.ToUpper(victim)), int64(at))
	rig.Must(t, errors.Join(err, device.Close()))
	damaged := readLanes(t, c)

	c.StartAll()
	const sector = 512
	offset := fmt.Sprint("offset ", at/sector*sector)
	for _, n := range c.Nodes {
		waitProblem(c, "on "+n.Name, "damaged", offset)
	}
	c.Throughout(pastVerdict(c), "no node serves", func() bool {
		return c.Nodes[0].Target(only).Role != "active" && c.Nodes[1].Target(only).Role != "active"
	})
	if health := c.Status().Health; health != admin.HealthDown {
		t.Errorf("the cluster is %s", health)
	}
	for _, n := range c.Nodes {
		n.Terminate()
	}

	refused := c.Ctl("journal", "rebuild", "--yes", "--to", filepath.Join(c.Dir, "unsalvaged.img"), "--size", "32MiB")
	if refused.Code != 1 {
		t.Errorf("a rebuild that would lose data gives %+v", refused)
	}
	wantText(t, "the refusal", refused.Stderr, offset, "--salvage")
	if !bytes.Equal(damaged, readLanes(t, c)) {
		t.Error("the lanes were written to")
	}

	rebuild(c, "--salvage")
	cl = c.Client(only)
	wantFile(t, c, cl, "earlier", earlier)
	if listing := c.MustCtl("fs", "ls", "/"); listing != "earlier\n" {
		t.Errorf("the salvaged root holds %q", listing)
	}
	create(t, c, cl, "afterwards")
}

func TestInitLeavesAFileSystemAlone(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"file", "block device"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			mkfs := rig.NeedProgram(t, "mkfs.ext4", "e2fsprogs")
			c := testbed.Plan(t, testbed.Options{})
			image := filepath.Join(c.Dir, "ext4.img")
			if out, err := exec.Command(mkfs, "-q", image, "32M").CombinedOutput(); err != nil {
				t.Fatalf("%v: %s", err, out)
			}
			before, err := os.ReadFile(image)
			rig.Must(t, err)
			device := image
			if kind != "file" {
				device = testbed.Loop(t, image)
			}
			rig.Must(t, os.Symlink(device, c.DevicePath(only)))

			r := c.Ctl("init")
			if r.Code != 1 {
				t.Errorf("init gives %+v", r)
			}
			wantText(t, "the refusal", r.Stderr, c.DevicePath(only), "ext2/3/4")
			after, err := os.ReadFile(image)
			rig.Must(t, err)
			if !bytes.Equal(before, after) {
				t.Error("the file system was written to")
			}
		})
	}
}
