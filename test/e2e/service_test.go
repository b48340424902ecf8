package e2e

import (
	"context"
	"net/http"
	"testing"
	"time"

	"hamds/client"
	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/testbed"
)

var journalFaults = map[string]testbed.Fault{
	"all I/O fails": {Reads: testbed.Fail, Writes: testbed.Fail},
	"all I/O hangs": {Reads: testbed.Hang, Writes: testbed.Hang},
	"writes fail":   {Writes: testbed.Fail},
	"writes hang":   {Writes: testbed.Hang},
}

var faultyDisk = testbed.Options{Disk: testbed.Views, JournalTimeout: 3 * time.Second}

func TestJournalFaultOnTheActive(t *testing.T) {
	t.Parallel()
	for name, fault := range journalFaults {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := startPair(t, faultyDisk)
			p.active.View.Set(fault)
			p.takenOver(heartbeat.PeerService)
			waitProblem(p.Cluster, "on "+p.active.Name+" has a fault")
			p.Throughout(2*time.Second, "the node with the fault is not ready", func() bool { return !p.active.Target(only).Ready })
			if code, _ := p.active.Get("/active/mdt0"); code != http.StatusServiceUnavailable {
				t.Errorf("/active on the node with the fault gives %d", code)
			}
			// A write that hung lands now, long after its epoch.
			p.active.View.Mend()
			p.recovers()
		})
	}
}

func TestJournalFaultOnAllNodes(t *testing.T) {
	t.Parallel()
	for name, fault := range journalFaults {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := startPair(t, faultyDisk)
			locks := queueForLock(t, p.Cluster, 1)
			cl := p.Client(only)
			p.standby.View.Set(fault)
			p.active.View.Set(fault)

			for _, n := range p.Nodes {
				waitProblem(p.Cluster, "on "+n.Name+" has a fault")
			}
			p.Eventually("the status is down", func() bool { return p.Status().Health == admin.HealthDown })
			ctx, cancel := context.WithTimeout(t.Context(), pastVerdict(p.Cluster))
			defer cancel()
			_, err := cl.Create(ctx, client.Root, "unwritable", 0o644)
			wantError(t, "creating a file with no journal", err, context.DeadlineExceeded)
			for _, n := range p.Nodes {
				if status := n.Target(only); status.Epoch != p.epoch || status.Reason == "" {
					t.Errorf("in epoch %d, %s has %+v", p.epoch, n.Name, status)
				}
			}

			p.active.View.Mend()
			p.standby.View.Mend()
			p.WaitHealthy()
			locks.drain()
			p.load.Verify()
		})
	}
}
