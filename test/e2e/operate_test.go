package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"hamds/client"
	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
	"hamds/internal/workload"
)

func TestSwitchoverUnderLoad(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Heartbeat: testbed.Steady})
	locks, l := queueForLock(t, c, 2), workload.Start(t, c, only, workload.Heavy)
	for round := range 10 {
		active, standby := c.Pair(only)
		epoch := active.Target(only).Epoch
		args := []string{"switchover", "--yes"}
		if round%2 == 1 {
			args = append(args, "--to", standby.Name)
		}
		c.MustCtl(args...)
		if role := standby.Target(only).Role; role != "active" {
			t.Fatalf("the switchover returned while %s was %s", standby.Name, role)
		}
		waitEvent(c, standby, admin.EventRelease, epoch)
		locks.check()
		l.Progress(10)
	}
	locks.drain()
	l.Verify()
}

func TestTerminateHandsOverFirst(t *testing.T) {
	t.Parallel()
	p := startPair(t, testbed.Options{})
	locks := queueForLock(t, p.Cluster, 1)
	p.active.Terminate()
	takeover := waitEvent(p.Cluster, p.standby, admin.EventTakeover, p.standby.WaitRole(only, "active").Epoch)
	release := waitEvent(p.Cluster, p.standby, admin.EventRelease, p.epoch)
	if release.Code != "shutdown" || takeover.Code != "released" {
		t.Errorf("the target moved by %+v and %+v", release, takeover)
	}
	locks.check()

	// The last node has nobody to hand over to, and must go all the same.
	p.standby.Terminate()
	p.StartAll()
	locks.drain()
	p.load.Verify()
}

func TestReload(t *testing.T) {
	t.Parallel()
	p := startPair(t, testbed.Options{})
	good, hash := p.ConfigText(), p.active.Status().ConfigHash

	p.active.WriteConfig(good + "sesion_timeout: 45s\n")
	p.active.Reload()
	waitProblem(p.Cluster, p.active.Name, `unknown key "sesion_timeout"`)
	if now := p.active.Status().ConfigHash; now != hash {
		t.Errorf("a bad file changed the config in force from %s to %s", hash, now)
	}
	p.load.Progress(1)

	p.Options.SessionTimeout = 45 * time.Second
	p.WriteConfig()
	for _, n := range p.Nodes {
		n.Reload()
	}
	p.recovers()
	if _, notice := dialRaw(t, p.Cluster, p.active, "mdt0"); notice.GetSessionTimeoutMs() != 45_000 {
		t.Errorf("after the reload, clients are told %v", notice)
	}
}

func TestPause(t *testing.T) {
	t.Parallel()
	p := startPair(t, testbed.Options{})
	holdsBack := func() {
		t.Helper()
		p.Eventually("only the pause keeps the standby from taking over", func() bool {
			status := p.standby.Target(only)
			return status.Code == "paused" && (status.Verdict == string(heartbeat.PeerProcess) || status.Verdict == string(heartbeat.PeerDown))
		})
		p.Throughout(pastVerdict(p.Cluster), "the standby holds back", func() bool {
			status := p.standby.Target(only)
			return status.Paused && status.Role == "standby" && status.Holder == p.active.Name
		})
	}
	p.MustCtl("pause")
	p.KillAll()
	p.StartAll()
	p.active.WaitRole(only, "active")
	p.standby.WaitRole(only, "standby")
	p.load.Progress(1)
	waitProblem(p.Cluster, "is paused")

	p.active.Kill()
	holdsBack()
	p.standby.Kill()
	p.standby.Start()
	holdsBack()
	if r := p.Ctl("status"); r.Code != 2 || !strings.Contains(r.Stdout, "hamonctl resume") {
		t.Errorf("status gives %+v", r)
	}

	p.MustCtl("resume")
	p.standby.WaitRole(only, "active")
	p.stayed = unmoved(p.standby)
	p.active.Start()
	p.recovers()
}

// A backup on demand relies on this to include every acknowledged change.
func TestStatusCoversWhatWasJustAcknowledged(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Heartbeat: testbed.Steady})
	active, _ := c.Pair(only)
	cl := c.Client(only)
	for i := range 100 {
		before := active.Target(only).Journal.CommittedIndex
		_, err := cl.Create(c.Context(), client.Root, fmt.Sprint(i), 0o644)
		rig.Must(t, err)
		if after := active.Target(only).Journal.CommittedIndex; after <= before {
			t.Fatalf("the committed index is %d before a create, and %d after it", before, after)
		}
	}
}
