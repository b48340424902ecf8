package e2e

import (
	"testing"

	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/testbed"
	"hamds/internal/workload"
)

// pair is two hosts under light load, on which all was well a moment ago.
type pair struct {
	*testbed.Cluster
	t               *testing.T
	active, standby *testbed.Node
	epoch           uint64
	stayed          func() bool
	load            *workload.Load
}

func startPair(t *testing.T, opts testbed.Options) *pair {
	t.Helper()
	opts.Heartbeat = testbed.Steady
	p := &pair{Cluster: testbed.Start(t, opts), t: t}
	p.active, p.standby = p.Pair(only)
	p.epoch, p.stayed = p.active.Target(only).Epoch, unmoved(p.active)
	p.load = workload.Start(t, p.Cluster, only, workload.Light)
	return p
}

// settles waits for a verdict on each side, which then has to last, with the
// target where it is by then.
func (p *pair) settles(onActive, onStandby heartbeat.Verdict) {
	p.t.Helper()
	p.active.WaitVerdict(p.standby, onActive)
	p.standby.WaitVerdict(p.active, onStandby)
	p.Throughout(pastVerdict(p.Cluster), "the verdicts and the target stay", func() bool {
		return p.stayed() && p.active.Peer(p.standby).Verdict == string(onActive) &&
			p.standby.Peer(p.active).Verdict == string(onStandby)
	})
}

// takenOver waits until the standby serves, and checks the verdict that it gives
// as the reason. From then on, it is the standby that has to stay.
func (p *pair) takenOver(verdict heartbeat.Verdict) {
	p.t.Helper()
	event := waitEvent(p.Cluster, p.standby, admin.EventTakeover, p.standby.WaitRole(only, "active").Epoch)
	if event.Verdict != string(verdict) || event.Reason == "" {
		p.t.Errorf("the takeover is %+v, want one for %s", event, verdict)
	}
	p.stayed = unmoved(p.standby)
	p.load.Progress(1)
}

// handedOver is takenOver, where the active has to have let go first.
func (p *pair) handedOver(verdict heartbeat.Verdict) {
	p.t.Helper()
	p.takenOver(verdict)
	waitEvent(p.Cluster, p.standby, admin.EventRelease, p.epoch)
	if deposed := p.active.Events(admin.EventDeposed); len(deposed) > 0 {
		p.t.Errorf("the handover was not orderly: %+v", deposed)
	}
}

// recovers expects all to be well again, with no further move and nothing lost.
func (p *pair) recovers() {
	p.t.Helper()
	p.WaitHealthy()
	p.load.Verify()
	wantUnmoved(p.t, p.stayed)
}

// silenceBoard stops the disk channel of each node, and leaves the journal be.
func (p *pair) silenceBoard(reads, writes testbed.Effect, nodes ...*testbed.Node) {
	p.t.Helper()
	board := p.Region(only).Board
	for _, n := range nodes {
		n.View.Set(testbed.Fault{Reads: reads, Writes: writes, Only: []testbed.Extent{{Offset: board.Offset, Length: board.Size}}})
	}
	for _, n := range nodes {
		p.Eventually(n.Name+"'s disk channel is down", func() bool {
			return n.Status().Peers[0].Channels[string(heartbeat.KindDisk)] == admin.ChannelDown
		})
	}
}

// Each fault is mended before it returns.
var hostFaults = map[string]func(p *pair){
	"the active's NIC is down": func(p *pair) {
		p.active.Host.LinkDown()
		p.handedOver(heartbeat.PeerNIC)
		p.settles(heartbeat.LocalNIC, heartbeat.PeerNIC)
		p.active.Host.LinkUp()
	},
	"the active's cable is pulled": func(p *pair) {
		p.Network.Unplug(p.active.Host)
		p.handedOver(heartbeat.PeerNIC)
		p.active.WaitVerdict(p.standby, heartbeat.LocalNIC)
		p.Network.Plug(p.active.Host)
	},
	"the standby's NIC is down": func(p *pair) {
		p.standby.Host.LinkDown()
		p.settles(heartbeat.PeerNIC, heartbeat.LocalNIC)
		p.load.Progress(1)
		p.standby.Host.LinkUp()
	},
	"the switch hangs": func(p *pair) {
		p.Network.SwitchHang()
		p.settles(heartbeat.Network, heartbeat.Network)
		p.Network.SwitchOn()
	},
	"the switch is off": func(p *pair) {
		p.Network.SwitchOff()
		p.settles(heartbeat.Network, heartbeat.Network)
		p.Network.SwitchOn()
	},
	"the active's host is dead": func(p *pair) {
		p.active.PowerOff()
		p.takenOver(heartbeat.PeerDown)
		p.standby.WaitVerdict(p.active, heartbeat.PeerDown)
		p.active.Start()
	},
	"the active loses the reference hosts": func(p *pair) {
		p.Network.Partition(p.active.Host, p.Network.Reference)
		p.Network.Partition(p.active.Host, p.standby.Host)
		p.handedOver(heartbeat.PeerNIC)
		p.settles(heartbeat.LocalNIC, heartbeat.PeerNIC)
		p.Network.Unfilter()
	},
}

func TestVerdictsOverTheDisk(t *testing.T) {
	t.Parallel()
	for name, fault := range hostFaults {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := startPair(t, testbed.Options{Namespaces: true, References: true, Disk: testbed.LoopDevices})
			fault(p)
			p.recovers()
		})
	}
}

func TestVerdictsOverTheSerialLine(t *testing.T) {
	t.Parallel()
	for name, fault := range hostFaults {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := startPair(t, testbed.Options{Namespaces: true, References: true, Disk: testbed.Views, Serial: true})
			p.silenceBoard(testbed.Fail, testbed.Fail, p.Nodes...)
			fault(p)
			for _, n := range p.Nodes {
				n.View.Mend()
			}
			p.recovers()
		})
	}
}

func TestDeadReferenceHostMovesNothing(t *testing.T) {
	t.Parallel()
	p := startPair(t, testbed.Options{Namespaces: true, References: true})
	p.Network.Unplug(p.Network.Reference)
	p.Throughout(2*pastVerdict(p.Cluster), "the active stays", p.stayed)
	p.Network.Plug(p.Network.Reference)
	p.recovers()
}

func TestKilledDaemonIsPeerProcess(t *testing.T) {
	t.Parallel()
	p := startPair(t, testbed.Options{Serial: true})
	p.active.Kill()
	p.takenOver(heartbeat.PeerProcess)
	p.active.Start()
	p.recovers()
}
