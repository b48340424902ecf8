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
	// Ten rounds of this many records take a lane of the smallest journal past one lap.
	roundRecords = 110
)

// survive puts a loaded pair through a fault, round after round. The fault
// leaves both daemons running.
func survive(t *testing.T, fault func(c *testbed.Cluster, l *workload.Load, active *testbed.Node)) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Heartbeat: testbed.Brisk, Serial: true})

	const marker = "made-in-the-first-lap"
	cl := c.Client(only)
	markerIno := create(t, c, cl, marker)
	if !bytes.Contains(readLanes(t, c), []byte(marker)) {
		t.Fatal("the lanes do not show the name of a new file")
	}

	locks, l := queueForLock(t, c, 3), workload.Start(t, c, only, workload.Heavy)
	for range crashRounds {
		active, _ := c.Pair(only)
		epoch := active.Target(only).Epoch
		fault(c, l, active)
		resumed := c.WaitTarget(only, "a later epoch is served", func(s admin.ClusterTarget) bool { return s.Active != "" && s.Epoch > epoch })
		locks.check()
		l.Progress(1)
		c.WaitTarget(only, "the round's records are written", func(s admin.ClusterTarget) bool { return s.Index >= resumed.Index+roundRecords })
	}
	locks.drain()
	l.Verify()

	if status := c.WaitConverged(only); status.Journal.CheckpointIndex == 0 {
		t.Errorf("there is no checkpoint after %d records", status.Index)
	}
	if bytes.Contains(readLanes(t, c), []byte(marker)) {
		t.Error("the first record's place in its lane was never used again")
	}
	wantFile(t, c, cl, marker, markerIno)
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
