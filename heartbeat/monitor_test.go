package heartbeat

import (
	"context"
	"net"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"hamds/internal/rig"
)

func awaitEpoch(t testing.TB, m runningMonitor, changed <-chan struct{}, epoch uint64) {
	patience := time.NewTimer(rig.Patience / 2)
	defer patience.Stop()
	for {
		select {
		case <-changed:
			if r, _ := m.View().Peers[0].Report("mdt0"); r.Epoch == epoch {
				return
			}
		case <-patience.C:
			t.Fatalf("no signal of epoch %d", epoch)
		}
	}
}

func TestReportsAndGoodbyeNeedNoTimer(t *testing.T) {
	optionsA, optionsB := pairOptions(t, glacial)
	var told atomic.Bool
	optionsA.OnChange = func(before, after Peer) {
		if before.Verdict == Healthy && after.Verdict == PeerProcess && after.Leaving {
			told.Store(true)
		}
	}
	a, b := start(t, optionsA), start(t, optionsB)
	changed := a.Subscribe()
	for epoch := uint64(1); epoch < 20; epoch++ {
		b.Publish(Report{Target: "mdt0", Role: Active, Epoch: epoch})
		awaitEpoch(t, a, changed, epoch)
	}
	b.SetConfigHash(1)
	a.await("another config", func(p Peer) bool { return p.ConfigDiffers })
	b.stop()
	rig.Eventually(t, "OnChange tells of the goodbye", told.Load)

	optionsB.Boot++
	start(t, optionsB)
	a.await("the new boot", func(p Peer) bool { return p.Boot == optionsB.Boot && p.Verdict == Healthy && len(p.Reports) == 0 })
}

func BenchmarkPublishToSubscriber(b *testing.B) {
	optionsA, optionsB := pairOptions(b, profile(b, "standard"))
	receiver, sender := start(b, optionsA), start(b, optionsB)
	receiver.awaitHealth()
	changed := receiver.Subscribe()
	for epoch := uint64(1); b.Loop(); epoch++ {
		sender.Publish(Report{Target: "mdt0", Epoch: epoch})
		awaitEpoch(b, receiver, changed, epoch)
	}
}

func BenchmarkPublishIndex(b *testing.B) {
	options, _ := pairOptions(b, profile(b, "standard"))
	m := start(b, options)
	for index := uint64(0); b.Loop(); index++ {
		m.Publish(Report{Target: "mdt0", Index: index})
	}
}

func TestInjectedFaultsGiveTheirVerdicts(t *testing.T) {
	optionsA, optionsB := pairOptions(t, brisk)
	newDisk().share("mdt0", &optionsA, &optionsB)
	a, b := start(t, optionsA), start(t, optionsB)
	a.awaitHealth()

	b.SetLinkDown(true)
	a.awaitCause(PeerLinkDown)
	b.awaitCause(LinkDown)
	b.SetLinkDown(false)
	a.awaitHealth()

	b.Mute(KindNetwork, true)
	a.awaitCause(NetworkSilent)
	b.Mute(KindDisk, true)
	a.awaitCause(Silent)
	b.muteAll(false)
	a.awaitHealth()
	b.awaitHealth()
}

func TestClosedPortIsNoFaultOfTheSender(t *testing.T) {
	options, _ := pairOptions(t, brisk)
	start(t, options).awaitCause(Silent)
}

func TestRefusalTakesTheShortcut(t *testing.T) {
	daemon, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	defer daemon.Close()
	optionsA, optionsB := pairOptions(t, glacial)
	var reset atomic.Bool
	optionsA.DialPeer = func(ctx context.Context, _ string) (net.Conn, error) {
		if reset.Swap(false) {
			return nil, syscall.ECONNRESET
		}
		return new(net.Dialer).DialContext(ctx, "tcp", daemon.Addr().String())
	}
	a, b := start(t, optionsA), start(t, optionsB)
	a.awaitHealth()
	conn, err := daemon.Accept()
	rig.Must(t, err)

	b.muteAll(true)
	reset.Store(true)
	rig.Must(t, daemon.Close())
	rig.Must(t, conn.Close())
	a.awaitCause(Refused)
}

func TestBadPacketsAreCountedAndLoggedOnce(t *testing.T) {
	optionsA, optionsB := pairOptions(t, brisk)
	log := keepLog(&optionsA)
	a := start(t, optionsA)
	start(t, optionsB)
	conn, err := net.Dial("udp", optionsA.Nodes[0].Address)
	rig.Must(t, err)
	defer conn.Close()
	began := time.Now()
	rig.Eventually(t, "the packets are counted", func() bool {
		for _, size := range []int{100, maxPacket + 500} {
			_, err := conn.Write(make([]byte, size))
			rig.Must(t, err)
		}
		rejected := a.View().Rejected
		return rejected.Unauthenticated >= 20 && rejected.Malformed >= 20
	})
	lines, most := log.count("source="+conn.LocalAddr().String()), 2*(1+int(time.Since(began)/logEvery))
	if lines < 2 || lines > most {
		t.Errorf("%d lines name the source, want 2 to %d", lines, most)
	}
	a.awaitHealth()
}

func TestReload(t *testing.T) {
	optionsA, optionsB := pairOptions(t, glacial)
	nodes := optionsA.Nodes
	optionsA.Nodes = nodes[:1]
	a, b := start(t, optionsA), start(t, optionsB)

	// Only the loopback host name is certain to resolve, and it stands for a's address.
	_, port, err := net.SplitHostPort(nodes[0].Address)
	rig.Must(t, err)
	rig.Must(t, b.SetNodes([]Node{{"a", "localhost:" + port}, nodes[1]}))
	rig.Must(t, a.SetNodes(nodes))
	disk := newDisk()
	for _, m := range []runningMonitor{a, b} {
		rig.Must(t, m.Reconfigure(brisk, nil))
		rig.Must(t, m.AddBoard(SharedBoard{"mdt0", []string{"a", "b"}, memoryBoard{disk, m.self.Name}}))
	}
	a.await("both channels", func(p Peer) bool { return p.Channels[KindNetwork] && p.Channels[KindDisk] })

	b.Publish(Report{Target: "mdt1", Role: Witness})
	rig.Must(t, a.SetTargets([]string{"mdt1"}))
	a.await("the new target", func(p Peer) bool { r, _ := p.Report("mdt1"); return r.Role == Witness })
	rig.Must(t, b.SetTargets(nil))
	a.await("it withdrawn", func(p Peer) bool { return len(p.Reports) == 0 })

	wantError(t, a.SetNodes([]Node{{"a", "127.0.0.1:1"}}), "restart")
	rig.Must(t, a.SetNodes(nodes[:1]))
	b.awaitCause(Silent)
}

func TestBadOptionsNameTheCause(t *testing.T) {
	taken, err := net.ListenPacket("udp", "127.0.0.1:0")
	rig.Must(t, err)
	defer taken.Close()
	for want, spoil := range map[string]func(*Options){
		"at least 16":            func(o *Options) { o.Key = nil },
		"not among the nodes":    func(o *Options) { o.Self = "z" },
		"listed twice":           func(o *Options) { o.Nodes[1].Name = "a" },
		"longer than 64":         func(o *Options) { o.Nodes[1].Name = strings.Repeat("n", 65) },
		"missing port":           func(o *Options) { o.Nodes[1].Address = "b" },
		"address already in use": func(o *Options) { o.Nodes[0].Address = taken.LocalAddr().String() },
		"not another node":       func(o *Options) { o.Serial = &Serial{Device: "tty", Peer: "a"} },
		"needs a device":         func(o *Options) { o.Serial = &Serial{Peer: "b"} },
		"not a member":           func(o *Options) { o.Boards = []SharedBoard{{"mdt0", []string{"b"}, memoryBoard{}}} },
		"reference host":         func(o *Options) { o.ReferenceHosts = []string{"127.0.0.1:http"} },
	} {
		options, _ := pairOptions(t, brisk)
		spoil(&options)
		_, err := New(options)
		wantError(t, err, want)
	}
}

func TestCloseFreesTheAddress(t *testing.T) {
	options, _ := pairOptions(t, brisk)
	for range 2 {
		m, err := New(options)
		rig.Must(t, err)
		rig.Must(t, m.Close())
	}
}
