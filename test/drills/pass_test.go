package drills

import (
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"hamds/failover"
	"hamds/internal/admin"
	"hamds/internal/drill"
	"hamds/internal/rig"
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
			awaitText(c, p, "giving "+active.Name+" "+step)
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
		rig.Must(t, err)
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
	s := startSite(t, onDisk())
	p := startDrill(s.Cluster, drill.Crash)
	awaitText(s.Cluster, p, "power it on if it stays off")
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

// The canary's target has no resource, so it is the other that needs the fence.
func TestADrillOutlastsAFenceByHand(t *testing.T) {
	t.Parallel()
	opts, fence := onDisk(), "fence: [{type: manual}]"
	opts.Targets, opts.NodeYAML = []testbed.Target{{}, {YAML: oneResource}}, map[string]string{"mds1": fence, "mds2": fence}
	c := testbed.New(t, opts)
	c.NewStubs()
	c.StartAll()
	c.WaitHealthy()
	active, standby := c.Pair("mdt0")
	moveTo(t, c, "mdt1", active)
	awaitFence := func(name string) *testbed.Process {
		c.WaitHealthy()
		p := startDrill(c, name)
		c.Eventually("the takeover waits for the operator", func() bool { return standby.Target("mdt1").Code == string(failover.FenceFailed) })
		return p
	}

	p := awaitFence(drill.Crash)
	c.Throughout(6*time.Second, "the node stays down", func() bool { return standby.Peer(active).Verdict == "peer-process" })
	active.PowerOff()
	_, err := c.Admin.Patient().Fence(c.Context(), active.Name, true)
	rig.Must(t, err)
	awaitText(c, p, "power it on if it stays off")
	active.Start()
	r := finish(t, p)
	if wantPassed(t, r, "peer-process"); !r.Fenced || c.Active("mdt1") != active {
		t.Errorf("the node was not fenced, or has not got mdt1 back: %+v", r)
	}

	// systemd does this to a daemon that stays frozen.
	p = awaitFence(drill.Freeze)
	active.Kill()
	active.Start()
	wantPassed(t, finish(t, p), "peer-down")
	wantText(t, p.Stderr(), "the crash drill proves the fence")
}

// With a third node, the cluster is also healthy again before the target can move back.
func TestADrillLeavesAloneWhatItHasNotCaused(t *testing.T) {
	t.Parallel()
	opts := onDisk()
	opts.Nodes, opts.Targets = 3, []testbed.Target{{}, {}}
	c := testbed.Start(t, opts)
	active, standby := c.Pair("mdt0")
	moveTo(t, c, "mdt1", active)
	c.WaitHealthy()
	p := startDrill(c, drill.JournalStall)
	awaitText(c, p, "giving "+active.Name)
	moveTo(t, c, "mdt1", standby)
	wantPassed(t, finish(t, p), "peer-service")
	a, err := c.Admin.Account(c.Context(), "mdt1")
	if rig.Must(t, err); c.Active("mdt1") != standby || slices.ContainsFunc(a.Outages, func(o admin.Outage) bool { return o.Note != "" }) {
		t.Errorf("the drill has taken the move of mdt1 for its own: %+v", a.Outages)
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
