package targets

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"hamds/client"
	"hamds/failover"
	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// markedSize is a file size that nothing else in a daemon's memory spells.
const markedSize = 0x1d3c_5b7a_9e86_42f0

func wroteACheckpoint(n *testbed.Node) bool {
	return strings.Contains(n.Stderr(), "wrote a checkpoint")
}

// flipBit changes each word that holds markedSize in the memory of a daemon that
// this test has started, as a bad DIMM would.
func flipBit(t *testing.T, n *testbed.Node) {
	t.Helper()
	n.Freeze()
	defer n.Thaw()
	mappings, err := os.ReadFile(fmt.Sprintf("/proc/%d/maps", n.PID()))
	rig.Must(t, err)
	memory, err := os.OpenFile(fmt.Sprintf("/proc/%d/mem", n.PID()), os.O_RDWR, 0)
	rig.Must(t, err)
	defer memory.Close()
	mark, flipped := binary.NativeEndian.AppendUint64(nil, markedSize), 0
	for line := range strings.Lines(string(mappings)) {
		var from, to int64
		var access string
		// The heap is a few MiB, and the larger mappings are the race detector's.
		if _, err := fmt.Sscanf(line, "%x-%x %s", &from, &to, &access); err != nil || access != "rw-p" || to-from > 64<<20 {
			continue
		}
		image := make([]byte, to-from)
		_, err := memory.ReadAt(image, from)
		rig.Must(t, err)
		for at := bytes.Index(image, mark); at >= 0; at = bytes.Index(image, mark) {
			image[at] ^= 1
			_, err := memory.WriteAt(image[at:at+1], from+int64(at))
			rig.Must(t, err)
			flipped++
		}
	}
	if flipped == 0 {
		t.Fatal("the inode is not in the daemon's memory")
	}
}

// corruptedPair returns a cluster whose standby, mds2, has the wrong size for a file.
func corruptedPair(t *testing.T) (*testbed.Cluster, *client.Client, client.Ino) {
	t.Helper()
	c := start(t, testbed.Options{})
	cl := c.Client(only)
	file, err := cl.Create(c.Context(), client.Root, "marked", 0o644)
	rig.Must(t, err)
	_, err = cl.Setattr(c.Context(), file.Ino, client.Change{Size: new(uint64(markedSize))})
	rig.Must(t, err)
	c.WaitConverged(only)
	flipBit(t, c.Node("mds2"))
	return c, cl, file.Ino
}

func waitAlert(t *testing.T, c *testbed.Cluster) {
	t.Helper()
	waitProblem(c, "mdt0 on mds2 does not match its digest")
	c.Eventually("mds2 has raised an alert", func() bool {
		return slices.ContainsFunc(c.Node("mds2").Events(admin.EventWarning), func(e admin.Event) bool { return e.Code == "digest-mismatch" })
	})
	expect(t, c.Ctl("switchover", "--yes", "--to", "mds2"), 1, "mds2 (diverged)", "its state differs")
}

func TestADivergedStandbyNeitherSavesNorTakesOver(t *testing.T) {
	t.Parallel()
	c, cl, file := corruptedPair(t)
	mds1, mds2 := c.Nodes[0], c.Nodes[1]
	_, err := cl.Setattr(c.Context(), file, client.Change{Mode: new(uint32(0o600))})
	rig.Must(t, err)
	waitAlert(t, c)

	fillLog(t, c, mds2, only, 12)
	c.Eventually("the active has written a checkpoint", func() bool { return wroteACheckpoint(mds1) })
	if wroteACheckpoint(mds2) {
		t.Fatal("the diverged standby has written a checkpoint")
	}

	mds1.Kill()
	mds2.WaitVerdict(mds1, heartbeat.PeerProcess)
	c.Throughout(aWhile, "mds2 does not take over", func() bool { return mds2.Target(only).Code == string(failover.Diverged) })
	waitOutage(c, "restart mdsd on mds2")
	mds2.Terminate()
	mds2.Start()
	if attr, err := cl.Getattr(c.Context(), file); err != nil || attr.Size != markedSize {
		t.Fatalf("after a restart the size is %#x (%v)", attr.Size, err)
	}
}

func TestACheckpointFindsDamageThatNothingHasTouched(t *testing.T) {
	t.Parallel()
	c, cl, file := corruptedPair(t)
	mds1, mds2 := c.Nodes[0], c.Nodes[1]
	fillLog(t, c, mds2, only, 8)
	waitAlert(t, c)
	c.Eventually("the active has written the checkpoint instead", func() bool { return wroteACheckpoint(mds1) })
	if wroteACheckpoint(mds2) {
		t.Fatal("the damage is in a checkpoint")
	}

	mds1.Kill()
	mds2.WaitVerdict(mds1, heartbeat.PeerProcess)
	expect(t, c.Ctl("switchover", "--yes", "--to", "mds2"), 0, "DIVERGED", "mds2 now serves")
	if attr, err := cl.Getattr(c.Context(), file); err != nil || attr.Size == markedSize {
		t.Fatalf("the operator asked for the diverged state, and the size is %#x (%v)", attr.Size, err)
	}
}
