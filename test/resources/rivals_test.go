package resources

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"hamds/failover"
	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/blockdev"
	"hamds/internal/rig"
	"hamds/internal/testbed"
	"hamds/journal/disk"
)

// Twice fenceTimeout is how long a node that has been deposed lets the other go first.
const fenceTimeout = 4 * time.Second

// startRivals runs two nodes, each active for one target. Their PDU is slow, so
// two nodes that both asked it would both lose power.
func startRivals(t *testing.T, profile string) *site {
	t.Helper()
	s := newSite(t, testbed.Options{
		Namespaces: true, Disk: testbed.Views, JournalSize: 64 << 20,
		Targets: []testbed.Target{{Nodes: []string{"mds1", "mds2"}}, {Nodes: []string{"mds2", "mds1"}}},
	})
	s.pdu.SetLag(time.Second)
	s.fenceAll(fmt.Sprintf("{agent: %q, timeout: %v}", s.pdu.Agent, fenceTimeout))
	s.Options.Targets[1].YAML = list("resources", stub("disk1"))
	s.configure(stub("disk0"))
	s.StartAll()
	s.WaitHealthy()
	// At the first start, a node that is slow loses its place.
	s.MustCtl("switchover", "--yes", "--target", "mdt0", "--to", "mds1")
	s.MustCtl("switchover", "--yes", "--target", "mdt1", "--to", "mds2")
	s.WaitHealthy()
	s.settled = len(s.stubs.Calls())

	s.Options.Heartbeat = testbed.Heartbeat{Profile: profile}
	s.WriteConfig()
	for _, n := range s.Nodes {
		n.Reload()
	}
	s.Eventually("the profile is in force", func() bool {
		return s.Status().Health == admin.HealthOK || len(s.pdu.Calls()) > 0
	})
	return s
}

// failBoards kills the disk channel, and leaves the journals working.
func (s *site) failBoards() {
	s.t.Helper()
	device, err := blockdev.Open(s.DevicePath("mdt0"))
	rig.Must(s.t, err)
	defer device.Close()
	regions, err := disk.Inspect(device)
	rig.Must(s.t, err)
	fault := testbed.Fault{Reads: testbed.Fail, Writes: testbed.Fail}
	for _, r := range regions {
		fault.Only = append(fault.Only, testbed.Extent{Offset: r.Board.Offset, Length: r.Board.Size})
	}
	for _, n := range s.Nodes {
		n.View.Set(fault)
	}
}

func (s *site) bothServed() bool {
	return !slices.ContainsFunc(s.Status().Targets, func(t admin.ClusterTarget) bool { return t.Active == "" })
}

// wantASurvivor allows one node to be fenced, as the fast profile may decide
// before it can know better, or on a busy machine with no fault at all.
func (s *site) wantASurvivor() {
	s.t.Helper()
	oneVictim := func() bool {
		calls := requests(s.pdu)
		return !slices.Contains(calls, "off mds1") || !slices.Contains(calls, "off mds2")
	}
	s.Throughout(4*fenceTimeout, "at most one node is fenced", oneVictim)
	s.Eventually("both targets are served", func() bool { return !oneVictim() || s.bothServed() })
	if !oneVictim() {
		s.t.Fatalf("the PDU was asked for %q", requests(s.pdu))
	}
	s.t.Logf("the PDU was asked for %q, and the agents to %q", requests(s.pdu), s.calls())
}

func (s *site) wantBothLeftAlone() {
	s.t.Helper()
	s.Throughout(3*fenceTimeout, "nothing is stopped or fenced", func() bool { return len(s.pdu.Calls()) == 0 && len(s.calls()) == 0 })
	s.Eventually("both targets are served", s.bothServed)
}

func TestRivalsThatStillBeatOnTheDisk(t *testing.T) {
	t.Parallel()
	t.Run("standard", func(t *testing.T) {
		t.Parallel()
		s := startRivals(t, "standard")
		s.Network.Partition(s.Nodes[0].Host, s.Nodes[1].Host)
		s.Nodes[0].WaitVerdict(s.Nodes[1], heartbeat.Network)
		s.wantBothLeftAlone()
	})
	t.Run("fast", func(t *testing.T) {
		t.Parallel()
		s := startRivals(t, "fast")
		s.Network.Partition(s.Nodes[0].Host, s.Nodes[1].Host)
		s.wantASurvivor()
	})
}

func TestRivalsThatShareNothingButTheJournal(t *testing.T) {
	t.Parallel()
	t.Run("standard", func(t *testing.T) {
		t.Parallel()
		s := startRivals(t, "standard")
		s.failBoards()
		s.Network.Partition(s.Nodes[0].Host, s.Nodes[1].Host)
		for _, n := range s.Nodes {
			s.waitEvent(n, admin.EventDecision, string(failover.StillWriting))
		}
		s.wantBothLeftAlone()
		s.wantScreen(1, "the network between mds1 and mds2 is down", "the disk heartbeat between mds1 and mds2 is down")
	})
	t.Run("fast", func(t *testing.T) {
		t.Parallel()
		s := startRivals(t, "fast")
		s.failBoards()
		s.Network.Partition(s.Nodes[0].Host, s.Nodes[1].Host)
		s.wantASurvivor()
	})
}
