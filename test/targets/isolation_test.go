package targets

import (
	"testing"
	"time"

	"hamds/internal/blockdev"
	"hamds/internal/rig"
	"hamds/internal/testbed"
	"hamds/journal/disk"
)

// regions returns the journals on the device of a target, in the order of the config.
func regions(t *testing.T, c *testbed.Cluster, target string) []disk.Region {
	t.Helper()
	device, err := blockdev.Open(c.DevicePath(target))
	rig.Must(t, err)
	defer device.Close()
	found, err := disk.Inspect(device)
	rig.Must(t, err)
	return found
}

// wantUnhindered has a target serve, move and fail over while another hangs.
func wantUnhindered(t *testing.T, c *testbed.Cluster, well, hung *load) {
	t.Helper()
	stuck := hung.done.Load()
	well.progress()
	c.MustCtl("switchover", "--yes", "--target", well.target, "--to", "mds2")
	well.progress()
	c.Node("mds1").WaitRole(well.target, "standby")
	c.Node("mds2").Kill()
	well.progress()
	if hung.done.Load() != stuck {
		t.Fatalf("%s was served, so it did not hang", hung.target)
	}
}

func TestAJournalWithNoMajorityStallsNoOther(t *testing.T) {
	t.Parallel()
	c := start(t, testbed.Options{Nodes: 4, Targets: []testbed.Target{onRaft("mds1", "mds3", "mds4"), onDisk("mds1", "mds2")}})
	all := startLoads(t, c)
	c.Node("mds3").Freeze()
	c.Node("mds4").Freeze()
	waitOutage(c, "mdt0", "no majority", "lacks mds3 and mds4")
	wantUnhindered(t, c, all[1], all[0])
	c.Node("mds3").Thaw()
	c.Node("mds4").Thaw()
	all.verify()
}

func TestAHungJournalStallsNoOtherOnItsDevice(t *testing.T) {
	t.Parallel()
	c := start(t, testbed.Options{Disk: testbed.Views, JournalTimeout: 3 * time.Second, Targets: []testbed.Target{onDisk("mds1", "mds2"), onDisk("mds1", "mds2")}})
	all := startLoads(t, c)
	first := regions(t, c, "mdt0")[0]
	for _, n := range c.Nodes {
		n.View.Set(testbed.Fault{Reads: testbed.Hang, Only: []testbed.Extent{{Offset: first.Offset, Length: first.Size}}})
	}
	waitProblem(c, "mdt0 on mds1", "has not answered")
	wantUnhindered(t, c, all[1], all[0])
	for _, n := range c.Nodes {
		n.View.Mend()
	}
	all.verify()
}

func TestCheckpointsTakeTurns(t *testing.T) {
	t.Parallel()
	for name, endTurn := range map[string]func(*testbed.Node){
		"until the first is written": func(n *testbed.Node) { n.View.Mend() },
		"and a dead node keeps none": func(n *testbed.Node) { n.Kill() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := start(t, testbed.Options{
				Nodes: 3, Disk: testbed.Views, JournalTimeout: time.Hour, YAML: "checkpoints_at_once: 1",
				Targets: []testbed.Target{onDisk("mds1", "mds2"), onDisk("mds1", "mds3")},
			})
			writing, waiting := c.Node("mds2"), c.Node("mds3")
			// The last member's checkpoints lie between its lane and the end of the region.
			first := regions(t, c, "mdt0")[0]
			areas := first.Lanes[1].Offset + first.Lanes[1].Size
			writing.View.Set(testbed.Fault{Writes: testbed.Hang, Only: []testbed.Extent{{Offset: areas, Length: first.Offset + first.Size - areas}}})
			fillLog(t, c, writing, "mdt0", 8)

			fillLog(t, c, waiting, "mdt1", 9)
			written := func() bool { return waiting.Target("mdt1").Journal.CheckpointIndex > 0 }
			c.Throughout(aWhile, "mdt1 waits for its turn", func() bool { return !written() })
			endTurn(writing)
			c.Eventually("mdt1 has a checkpoint", written)
			c.Eventually("the standby has written it", func() bool { return wroteACheckpoint(waiting) })
		})
	}
}
