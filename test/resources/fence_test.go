package resources

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"hamds/failover"
	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

func TestFenceDummy(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "fence_dummy", "fence-agents")
	s := newSite(t, testbed.Options{})
	power := func(n *testbed.Node) string { return filepath.Join(n.Dir, "power") }
	for _, n := range s.Nodes {
		rig.Must(t, os.WriteFile(power(n), []byte("on"), 0o600))
		s.fence(n, fmt.Sprintf("{agent: fence_dummy, params: {status_file: %q}}", power(n)))
	}
	s.start(stub("disk"))
	s.stubs.Before(s.standby, "disk", "start", fmt.Sprintf(`cp %q "$dir/power-at-start"`, power(s.active)))
	s.active.PowerOff()
	s.standby.WaitRole(only, "active")
	if victim, own := read(t, filepath.Join(s.standby.Dir, "power-at-start")), read(t, power(s.standby)); victim != "off" || own != "on" {
		t.Errorf("at the start the old holder's power was %q, and the new one's is %q", victim, own)
	}
	wantText(t, "the event", s.waitEvent(s.standby, admin.EventFence, "fenced").Reason, s.active.Name, "fence_dummy")
}

func TestFenceIPMILan(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "fence_ipmilan", "fence-agents")
	s := newSite(t, testbed.Options{})
	for _, n := range s.Nodes {
		s.fence(n, testbed.NewBMC(t, testbed.BMCOptions{Off: n.PowerOff}).Level())
	}
	s.start(stub("disk"))
	s.active.Freeze()
	s.standby.WaitRole(only, "active")
	if s.active.Powered() || !s.standby.Powered() {
		t.Error("the old holder, and no other node, should be off")
	}
	wantText(t, "the event", s.waitEvent(s.standby, admin.EventFence, "fenced").Reason, s.active.Name, "fence_ipmilan")
	s.wantNoLeak(testbed.BMCPassword)
}

func TestLevelsAreTriedInOrderUntilOneIsConfirmed(t *testing.T) {
	t.Parallel()
	s := newSite(t, testbed.Options{})
	broken, spare := s.NewPDU("broken"), s.NewPDU("spare")
	broken.SetBroken(true)
	// This one agrees to everything, and its status goes on saying on.
	liar := filepath.Join(s.Dir, "fence_liar")
	testbed.WriteScript(t, liar, "#!/bin/sh\ngrep -x action=off >>\"$0.asked\"\nexit 0\n")
	s.fenceAll(broken.Level(), fmt.Sprintf("{agent: %q}", liar), s.pdu.Level(), spare.Level())
	s.start(stub("disk"))
	s.active.Freeze()
	s.standby.WaitRole(only, "active")
	s.wantFenced(s.active)
	if !slices.Contains(requests(broken), "status "+s.active.Name) || read(t, liar+".asked") != "action=off\n" || len(spare.Calls()) > 0 {
		t.Errorf("level 1 had %q, level 2 %q and level 4 %q", requests(broken), read(t, liar+".asked"), requests(spare))
	}
	wantText(t, "the log", s.standby.Stderr(), "level 1 (fence_broken)", "level 2 (fence_liar)", "still on")
}

func TestANodeThatIsAlreadyOffCountsAsFenced(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	s.active.PowerOff()
	s.standby.WaitRole(only, "active")
	s.Throughout(3*time.Second, "the PDU has been asked once", func() bool {
		return slices.Equal(requests(s.pdu), []string{"status " + s.active.Name})
	})
	s.wantCalls(did(s.standby, "start", "disk", "service"))
}

func TestNothingStartsWhileTheFenceFails(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	s.pdu.SetBroken(true)
	s.active.Freeze()
	s.waitDecision(s.standby, failover.FenceFailed)
	s.wantScreen(2, "is down", "fencing "+s.active.Name+" has failed", testbed.PDUComplaint, "hamonctl fence "+s.active.Name+" --confirm", "mdt0/disk ocf unknown")
	wantText(t, "the alert", s.waitEvent(s.standby, admin.EventDecision, string(failover.FenceFailed)).Reason, testbed.PDUComplaint)
	s.Throughout(3*time.Second, "nothing starts", func() bool { return len(s.calls()) == 0 && s.standby.Target(only).Role != "active" })

	s.pdu.SetBroken(false)
	s.standby.WaitRole(only, "active")
	s.wantCalls(did(s.standby, "start", "disk", "service"))
}

func TestABrokenDeviceShowsBeforeItIsNeeded(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	s.WaitHealthy()
	s.pdu.SetBroken(true)
	s.wantScreen(1, "fence device of mds1", "fence device of mds2", testbed.PDUComplaint)
	if r := s.check(s.active); r.Code != 1 || !hasAll(r.Stdout, "fence of "+s.standby.Name, testbed.PDUComplaint) {
		t.Errorf("check exited with %d:\n%s", r.Code, r.Stdout)
	}
	s.pdu.SetBroken(false)
	s.WaitHealthy()
	s.wantCalls()
	if calls := requests(s.pdu); slices.ContainsFunc(calls, func(call string) bool { return strings.HasPrefix(call, "off") }) {
		t.Errorf("watching the device took %q", calls)
	}
}

func TestManualFencing(t *testing.T) {
	t.Parallel()
	s := newSite(t, testbed.Options{})
	s.fenceAll("{type: manual}")
	s.start(stub("disk"))
	if r := s.Ctl("fence", s.active.Name, "--confirm", "--yes"); r.Code != 1 || !hasAll(r.Stderr, "is not off") {
		t.Fatalf("confirming a node that answers exited with %d:\n%s", r.Code, r.Stderr)
	}
	s.active.PowerOff()
	s.waitDecision(s.standby, failover.FenceFailed)
	s.wantScreen(2, "hamonctl fence "+s.active.Name+" --confirm")
	s.wantCalls()

	wantText(t, "the answer", s.MustCtl("fence", s.active.Name, "--confirm", "--yes"), "counts as fenced")
	s.standby.WaitRole(only, "active")
	s.waitEvent(s.standby, admin.EventFence, "fence-confirmed")

	// The word was given for one outage, and does not cover the next.
	s.active.Start()
	s.switchover(s.active)
	s.standby.WaitRole(only, "standby")
	s.active.Freeze()
	s.waitDecision(s.standby, failover.FenceFailed)
	if s.stubs.Running(s.standby, "disk") {
		t.Fatal("the resource has started with no fence")
	}

	// A false word does what the command warns of, and the stubs notice.
	s.MustCtl("fence", s.active.Name, "--confirm", "--yes")
	s.standby.WaitRole(only, "active")
	if overlaps := s.stubs.TakeOverlaps(); len(overlaps) != 1 {
		t.Errorf("the stubs report %q, want one overlap", overlaps)
	}
}

func TestConfirmingIsRefusedWhileAPeerHearsTheNode(t *testing.T) {
	t.Parallel()
	s := newSite(t, testbed.Options{Namespaces: true})
	s.start(stub("disk"))
	s.Network.Partition(s.ClientHost(), s.active.Host)
	s.Network.Partition(s.standby.Host, s.active.Host)
	if r := s.Ctl("fence", s.active.Name, "--confirm", "--yes"); r.Code != 1 || !hasAll(r.Stderr, s.standby.Name+" still hears "+s.active.Name) {
		t.Errorf("confirming a node that beats on the disk exited with %d:\n%s", r.Code, r.Stderr)
	}
	s.wantUndisturbed()
}

func TestTheOperatorFencesTheActive(t *testing.T) {
	t.Parallel()
	s := newSite(t, testbed.Options{})
	// A node that is known to be off gets no time to restart.
	s.Options.Targets[0].YAML = "restart_grace: 1h\n"
	s.start(stub("disk"))
	if r := s.Ctl("fence", s.active.Name); r.Code == 0 || !s.active.Powered() {
		t.Fatalf("with no answer to its question, fence exited with %d", r.Code)
	}
	wantText(t, "the answer", s.MustCtl("fence", s.active.Name, "--yes"), s.active.Name+" is fenced")
	s.standby.WaitRole(only, "active")
	s.wantFenced(s.active)
}

func TestTimeoutsTooShortForTheFenceAreRefused(t *testing.T) {
	t.Parallel()
	for level, arithmetic := range map[string]string{
		"{agent: fence_ipmilan, params: {delay: 15}, timeout: 30s}":      "delay 15s + login_timeout 5s + power_wait 2s + power_timeout 20s = 42s",
		"{type: watchdog, device: no-watchdog, timeout: 15s, wait: 20s}": "2 x timeout 15s + slack 5s + 1s = 36s",
	} {
		s := newSite(t, testbed.Options{})
		s.fenceAll(level)
		s.Options.Targets[0].YAML = list("resources", stub("disk"))
		n := s.Nodes[0]
		n.WriteConfig(s.ConfigText())
		n.Launch()
		if code := n.Wait(); code == 0 {
			t.Errorf("mdsd took %s", level)
		}
		wantText(t, "the refusal", n.Stderr(), arithmetic)
	}
}
