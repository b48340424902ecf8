package e2e

import (
	"testing"
	"time"

	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
	"hamds/internal/workload"
)

// stepClock sets a daemon's wall clock, and sees from an event that it did.
func stepClock(t *testing.T, c *testbed.Cluster, n *testbed.Node, offset time.Duration) {
	t.Helper()
	seen := map[string]bool{}
	for _, event := range n.Events(admin.EventReloaded) {
		seen[event.ID] = true
	}
	n.SetClock(offset)
	n.Reload()
	c.Eventually(n.Name+" has reloaded", func() bool {
		for _, event := range n.Events(admin.EventReloaded) {
			if !seen[event.ID] {
				if got := time.Until(event.Time); (got - offset).Abs() > rig.Patience {
					t.Fatalf("%s's clock is off by %v, want %v", n.Name, got, offset)
				}
				return true
			}
		}
		return false
	})
}

// Patience is shorter than the step, so whatever a step delays fails its wait.
func TestWallClockSteps(t *testing.T) {
	t.Parallel()
	for name, step := range map[string]time.Duration{"forward": 5 * time.Minute, "back": -5 * time.Minute} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := testbed.New(t, testbed.Options{
				Heartbeat: testbed.Steady, SessionTimeout: shortSession, Serial: true, SteppableClock: true,
			})
			started := time.Now()
			c.StartAll()
			c.WaitHealthy()
			active, standby := c.Pair(only)
			stayed := unmoved(active)
			locks, l := queueForLock(t, c, 1), workload.Start(t, c, only, workload.Light)

			silent := holdSilently(t, c, active)
			stepClock(t, c, active, step)
			stepClock(t, c, standby, -step)
			silent.wantExpiry()
			c.Throughout(pastVerdict(c), "the active stays", stayed)
			locks.check()
			c.WaitHealthy()

			active.Freeze()
			c.Eventually("the tiers have begun", func() bool { return standby.Peer(active).Tier > 0 })
			stepClock(t, c, standby, 0)
			takeover := waitEvent(c, standby, admin.EventTakeover, standby.WaitRole(only, "active").Epoch)
			figures := map[string]float64{
				"the uptime": standby.Status().UptimeSeconds * 1000, "the silence": standby.Peer(active).SilenceMS,
			}
			for _, phase := range takeover.Phases {
				figures["phase "+phase.Name] = phase.MS
			}
			if len(takeover.Phases) == 0 {
				t.Error("the takeover has no phases")
			}
			for name, ms := range figures {
				if whole := time.Since(started); ms < 0 || ms > whole.Seconds()*1000 {
					t.Errorf("%s is %.0f ms, in a cluster that has run for %v", name, ms, whole)
				}
			}
			active.Thaw()
			locks.drain()
			l.Verify()
		})
	}
}
