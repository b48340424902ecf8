package e2e

import (
	"syscall"
	"testing"

	"hamds/client"
	"hamds/internal/testbed"
	"hamds/internal/workload"
)

func TestThreeNodesAndTwoTargetsOnOneDevice(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{
		Nodes: 3, Heartbeat: testbed.Steady, JournalSize: 64 << 20,
		Targets: []testbed.Target{{Nodes: []string{"mds1", "mds3", "mds2"}}, {Nodes: []string{"mds2", "mds3", "mds1"}}},
	})
	mds1, mds2, mds3 := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	// At the first start, a node that is slow loses its place.
	c.MustCtl("switchover", "--yes", "--target", "mdt0", "--to", "mds1")
	c.MustCtl("switchover", "--yes", "--target", "mdt1", "--to", "mds2")
	c.WaitHealthy()
	mds3.WaitRole("mdt0", "standby")
	loads := []*workload.Load{workload.Start(t, c, "mdt0", workload.Light), workload.Start(t, c, "mdt1", workload.Light)}

	create(t, c, c.Client("mdt0"), "on-mdt0")
	_, err := c.Client("mdt1").Lookup(c.Context(), client.Root, "on-mdt0")
	wantError(t, "looking up another target's file", err, syscall.ENOENT)

	epoch := mds2.Target("mdt1").Epoch
	mds1.Kill()
	mds3.WaitRole("mdt0", "active")
	if now := mds2.Target("mdt1"); now.Role != "active" || now.Epoch != epoch {
		t.Errorf("mdt0's takeover disturbed mdt1: %+v", now)
	}

	mds3.Freeze()
	mds2.WaitRole("mdt0", "active")
	for _, l := range loads {
		l.Progress(1)
	}

	mds1.Start()
	mds2.Kill()
	mds1.WaitRole("mdt0", "active")
	mds1.WaitRole("mdt1", "active")
	mds3.Thaw()
	mds2.Start()
	c.WaitHealthy()
	for _, l := range loads {
		l.Verify()
	}
}
