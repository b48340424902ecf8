package e2e

import (
	"bytes"
	"testing"

	"hamds/internal/admin"
	"hamds/internal/testbed"
	"hamds/internal/workload"
)

const (
	crashRounds = 20
	// lapRounds of roundRecords take a lane of the testbed's journal past one lap.
	lapRounds, roundRecords = 10, 110
)

// survive puts a loaded pair through a fault, round after round. The fault
// leaves both daemons running.
func survive(t *testing.T, fault func(c *testbed.Cluster, l *workload.Load, active *testbed.Node)) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Heartbeat: testbed.Brisk, Serial: true})

	const marker = "made-in-the-first-lap"
	cl := c.Client(only)
	markerIno := create(t, c, cl, marker)
	if laneWith(t, c, marker) == nil {
		t.Fatal("the lanes do not show the name of a new file")
	}

	locks, l := queueForLock(t, c, 3), workload.Start(t, c, only, workload.Heavy)
	round := func() {
		active, _ := c.Pair(only)
		epoch := active.Target(only).Epoch
		fault(c, l, active)
		c.WaitTarget(only, "a later epoch is served", func(s admin.ClusterTarget) bool { return s.Active != "" && s.Epoch > epoch })
		locks.check()
		l.Progress(1)
	}
	for range crashRounds - 1 {
		round()
		waitRecords(c)
	}
	overwrite(t, c, marker)
	round()
	locks.drain()
	l.Verify()

	if status := c.WaitConverged(only); status.Journal.CheckpointIndex == 0 {
		t.Errorf("there is no checkpoint after %d records", status.Index)
	}
	wantFile(t, c, cl, marker, markerIno)
}

func waitRecords(c *testbed.Cluster) {
	from := c.Active(only).Target(only).Index
	c.WaitTarget(only, "a round's records are written", func(s admin.ClusterTarget) bool { return s.Index >= from+roundRecords })
}

// laneWith returns the node whose lane holds a text, or nil.
func laneWith(t *testing.T, c *testbed.Cluster, text string) *testbed.Node {
	t.Helper()
	image, region := readLanes(t, c), c.Region(only)
	for i, lane := range region.Lanes {
		if bytes.Contains(image[lane.Offset:][:lane.Size], []byte(text)) {
			return c.Node(region.Members[i])
		}
	}
	return nil
}

// overwrite lets the load run on the node that wrote a text until its lane has lost it. Each
// term skips a stretch of the lane, so a lap with takeovers in it can leave a record standing.
func overwrite(t *testing.T, c *testbed.Cluster, text string) {
	t.Helper()
	for rounds := 0; ; rounds++ {
		writer := laneWith(t, c, text)
		if writer == nil {
			return
		} else if rounds == 3*lapRounds {
			t.Fatalf("three laps of %s's lane have left %q in it", writer.Name, text)
		}
		c.Eventually(writer.Name+" is active", func() bool {
			if c.Active(only) == writer {
				return true
			}
			if _, err := c.Admin.Patient().Switchover(c.Context(), "mdt0", writer.Name); err != nil {
				t.Logf("moving to %s: %v", writer.Name, err)
			}
			return false
		})
		waitRecords(c)
	}
}

func TestActiveKilled(t *testing.T) {
	survive(t, func(_ *testbed.Cluster, l *workload.Load, active *testbed.Node) {
		active.Kill()
		l.Progress(1)
		active.Start()
	})
}

func TestActiveFrozen(t *testing.T) {
	survive(t, func(_ *testbed.Cluster, l *workload.Load, active *testbed.Node) {
		active.Freeze()
		l.Progress(1)
		active.Thaw()
	})
}

func TestBothKilled(t *testing.T) {
	survive(t, func(c *testbed.Cluster, _ *workload.Load, _ *testbed.Node) {
		c.KillAll()
		c.StartAll()
	})
}

func TestEitherNodeAloneRecoversAll(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Heartbeat: testbed.Brisk})
	locks, l := queueForLock(t, c, 1), workload.Start(t, c, only, workload.Heavy)
	for _, n := range []*testbed.Node{c.Nodes[1], c.Nodes[0], c.Nodes[0]} {
		c.KillAll()
		n.Start()
		l.Progress(20)
		locks.check()
	}
	c.StartAll()
	locks.drain()
	l.Verify()
}

func TestRebootedActiveJoinsAsStandby(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Heartbeat: testbed.Steady})
	old, successor := c.Pair(only)
	l := workload.Start(t, c, only, workload.Light)
	old.Kill()
	successor.WaitRole(only, "active")
	stayed := unmoved(successor)
	for boot := range 2 {
		if boot > 0 {
			old.Kill()
		}
		old.Start()
		old.WaitRole(only, "standby")
		c.Throughout(pastVerdict(c), "the successor stays active", stayed)
	}
	l.Verify()
}
