package drills

import (
	"slices"
	"strings"
	"syscall"
	"testing"

	"hamds/internal/admin"
	"hamds/internal/drill"
	"hamds/internal/testbed"
)

var verdicts = map[string]string{
	drill.Restore: "healthy", drill.Secondary: "secondary-down", drill.Network: "network", drill.Switchover: "healthy",
	drill.NIC: "peer-nic", drill.JournalStall: "peer-service", drill.Crash: "peer-process", drill.Freeze: "peer-down",
}

func TestEveryDrillPasses(t *testing.T) {
	onBothJournals(t, func(t *testing.T, opts testbed.Options) {
		c, _ := startBackedUp(t, opts)
		active, standby := c.Pair(only)
		p := startDrill(c, drill.All)
		// All of them together may take longer than a test waits for one thing.
		for _, step := range []string{"the fault nic", "the fault crash"} {
			c.Eventually("the drills reach "+step, func() bool { return !p.Running() || strings.Contains(p.Stderr(), "giving "+active.Name+" "+step) })
		}
		all := finish(t, p)
		if !all.Passed || len(all.Drills) != len(verdicts) {
			t.Fatalf("%+v", all)
		}
		for _, r := range all.Drills {
			wantPassed(t, r, verdicts[r.Name])
			if stays := slices.Contains([]string{drill.Restore, drill.Secondary, drill.Network}, r.Name); r.From != active.Name || (r.To == standby.Name) == stays || r.Fenced {
				t.Errorf("the %s drill took the target from %s to %s", r.Name, r.From, r.To)
			}
		}
		wantText(t, p.Stderr(), "clients feel nothing", "No node is fenced", active.Name+" will lose mdt0")

		if now := c.Active(only); now != active {
			t.Errorf("the target was left on %s", now.Name)
		}
		c.Eventually("the canary's file and sessions are gone", func() bool {
			now := active.Target(only)
			return now.Inodes == 2 && now.Sessions == 0 && now.Locks == 0
		})
		account, err := c.Admin.Account(c.Context(), "mdt0")
		must(t, err)
		if len(account.Outages) < 10 {
			t.Errorf("five drills there and back make %d outages", len(account.Outages))
		}
		for _, o := range account.Outages {
			if o.Cause != admin.CauseStall && (!o.Planned || o.Category != "maintenance" || !strings.HasSuffix(o.Note, " drill")) {
				t.Errorf("not marked as a drill's: %+v", o)
			}
		}
	})
}

func TestWithNoSecondaryChannelALostNetworkIsADeadPeer(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, onRaft(false))
	for _, name := range []string{drill.Secondary, drill.Restore} {
		if r := c.Ctl("drill", name, "--yes"); r.Code != 1 || !strings.Contains(r.Stderr, "nothing to rehearse") {
			t.Errorf("%s: %+v", name, r)
		}
	}
	wantPassed(t, finish(t, startDrill(c, drill.Network)), "peer-down")
	wantPassed(t, finish(t, startDrill(c, drill.NIC)), "peer-down")
}

func TestADrillThatFencesSaysSoAndWaitsForTheNode(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	p := startDrill(s.Cluster, drill.Crash)
	s.Eventually("the drill waits for the node", func() bool { return strings.Contains(p.Stderr(), "power it on if it stays off") })
	wantText(t, p.Stderr(), s.active.Name+" WILL BE FENCED, and stays off")
	if s.active.Powered() || !s.stubs.Running(s.standby, "disk") {
		t.Fatal("the resource has not moved behind a fence")
	}
	s.active.Start()
	r := finish(t, p)
	if wantPassed(t, r, "peer-process"); !r.Fenced || !s.stubs.Running(s.active, "disk") {
		t.Errorf("the node was not fenced, or has not got its resource back: %+v", r)
	}
	// A node that is heard stops its resources itself.
	r = finish(t, startDrill(s.Cluster, drill.JournalStall))
	if wantPassed(t, r, "peer-service"); r.Fenced {
		t.Errorf("%+v", r)
	}
}

func TestAKilledDrillLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	opts := onDisk()
	opts.SessionTimeout = 3 * pace.ShortProbe
	c := testbed.Start(t, opts)
	active, _ := c.Pair(only)
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGINT} {
		p := startDrill(c, drill.Network)
		c.Eventually("the fault shows", func() bool { return len(active.Status().Warnings) > 0 })
		p.Signal(signal)
		if p.Wait(); signal == syscall.SIGINT {
			wantFailed(t, finish(t, p), "interrupted")
			if warnings := active.Status().Warnings; len(warnings) > 0 {
				t.Errorf("the fault has outlived the drill: %q", warnings)
			}
		}
		c.WaitHealthy()
		c.Eventually("the canary's file and sessions are gone", func() bool {
			now := active.Target(only)
			return now.Inodes == 1 && now.Sessions == 0
		})
	}
}

func TestADrillNeedsAHealthyClusterAndAnAnswer(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, onDisk())
	active, standby := c.Pair(only)
	wantText(t, c.MustCtl("drill", "list"), drill.Names()...)
	for _, args := range [][]string{{"drill"}, {"drill", "fire"}, {"drill", "crash"}, {"drill", "crash", "--yes", "--max-gap", "0s"}} {
		if r := c.Ctl(args...); r.Code != 2 {
			t.Errorf("%q: %+v", args, r)
		}
	}
	standby.Terminate()
	r := c.Ctl("drill", "all", "--yes")
	if wantText(t, r.Stderr, "the cluster is degraded", standby.Name); r.Code != 1 || len(active.Events(admin.EventDrill)) > 0 {
		t.Errorf("%+v", r)
	}
	for _, fault := range []admin.Fault{{Kind: "fire", Seconds: 1}, {Kind: admin.FaultNIC, Seconds: 601}, {Kind: admin.FaultJournal, Target: "mdt9", Seconds: 1}} {
		if c.Admin.Inject(c.Context(), active.Name, fault) == nil {
			t.Errorf("%+v is accepted", fault)
		}
	}
}
