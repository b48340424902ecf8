package heartbeat

import (
	"bytes"
	"context"
	"log/slog"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"hamds/internal/rig"
)

// brisk is quick to a verdict, yet slow enough for a busy machine.
var brisk = Timing{Beat: 50 * time.Millisecond, ProbeInterval: 50 * time.Millisecond, MissedBeats: 2, NetworkProbes: 3, SecondaryProbes: 3}

// glacial sends no second beat in a test's lifetime, so whatever happens under
// it happened at once, and not by a timer.
var glacial = Timing{Beat: time.Minute, ProbeInterval: time.Minute, ShortProbe: 60 * time.Millisecond, MissedBeats: 2, NetworkProbes: 3, SecondaryProbes: 3}

func freeAddress(t testing.TB, host string) string {
	t.Helper()
	socket, err := net.ListenPacket("udp", net.JoinHostPort(host, "0"))
	rig.Must(t, err)
	defer socket.Close()
	return socket.LocalAddr().String()
}

func pairOptions(t testing.TB, timing Timing) (a, b Options) {
	a = Options{
		Cluster: testCluster, Key: testKey, Self: "a", Boot: 1, Timing: timing, Targets: []string{"mdt0"},
		Nodes: []Node{{"a", freeAddress(t, "127.0.0.1")}, {"b", freeAddress(t, "127.0.0.2")}},
	}
	b = a
	b.Self, b.Boot = "b", 2
	return a, b
}

type runningMonitor struct {
	*Monitor
	t    testing.TB
	stop func()
}

func start(t testing.TB, o Options) runningMonitor {
	t.Helper()
	m, err := New(o)
	rig.Must(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	var run sync.WaitGroup
	run.Go(func() { m.Run(ctx) })
	stop := func() {
		cancel()
		run.Wait()
	}
	t.Cleanup(stop)
	return runningMonitor{m, t, stop}
}

func (m runningMonitor) await(what string, holds func(Peer) bool) {
	m.t.Helper()
	rig.Eventually(m.t, m.self.Name+" sees "+what, func() bool { return holds(m.View().Peers[0]) })
}

func (m runningMonitor) awaitCause(cause Cause) {
	m.t.Helper()
	m.await(Peer{Name: "its peer", Cause: cause}.Explain(), func(p Peer) bool { return p.Cause == cause })
}

func (m runningMonitor) awaitHealth() {
	m.t.Helper()
	m.await("every channel up", func(p Peer) bool {
		return p.Verdict == Healthy && !slices.Contains(slices.Collect(maps.Values(p.Channels)), false)
	})
}

func (m runningMonitor) muteAll(muted bool) {
	for _, kind := range []Kind{KindNetwork, KindSerial, KindDisk} {
		m.Mute(kind, muted)
	}
}

// memoryDisk hangs every call while gate is locked.
type memoryDisk struct {
	gate   sync.Mutex
	blocks map[string][]byte
}

type memoryBoard struct {
	*memoryDisk
	owner string
}

func (d *memoryDisk) share(name string, options ...*Options) *memoryDisk {
	for _, o := range options {
		o.Boards = append(slices.Clip(o.Boards), SharedBoard{name, []string{"a", "b"}, memoryBoard{d, o.Self}})
	}
	return d
}

func newDisk() *memoryDisk { return &memoryDisk{blocks: make(map[string][]byte)} }

func (b memoryBoard) Post(packet []byte) error {
	b.gate.Lock()
	defer b.gate.Unlock()
	b.blocks[b.owner] = packet
	return nil
}

func (b memoryBoard) Read() (map[string][]byte, error) {
	b.gate.Lock()
	defer b.gate.Unlock()
	return maps.Clone(b.blocks), nil
}

type logBook struct {
	mu    sync.Mutex
	lines bytes.Buffer
}

func keepLog(o *Options) *logBook {
	l := new(logBook)
	o.Logger = slog.New(slog.NewTextHandler(l, nil))
	return l
}

func (l *logBook) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.lines.Write(p)
}

func (l *logBook) count(text string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Count(l.lines.String(), text)
}
