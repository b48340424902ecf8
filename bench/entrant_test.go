package bench

import (
	"context"
	"syscall"
	"testing"
	"time"

	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// A product keeps the floating address on one of a cluster's two nodes.
type product interface {
	boot(*testbed.Node)
	// ready reports whether all is at rest, and the other node could take over.
	ready(holder *testbed.Node) bool
	move(from, to *testbed.Node)
	processes(*testbed.Node) []int
}

// An installer returns a cluster that is configured, with nothing running.
type installer func(testing.TB) (*testbed.Cluster, product)

// A mishap is a fault that every product can be dealt.
type mishap struct {
	name   string
	strike func(p product, from, to *testbed.Node)
}

var (
	plannedMove  = &mishap{"planned move", product.move}
	killedDaemon = &mishap{"killed daemon", func(_ product, from, _ *testbed.Node) { from.Kill() }}
	deadHost     = &mishap{"dead host", func(p product, from, _ *testbed.Node) {
		// Frozen first, no process can see its link go and say so.
		for _, pid := range p.processes(from) {
			_ = syscall.Kill(pid, syscall.SIGSTOP) // It may have ended since.
		}
		from.PowerOff()
	}}
)

// An entrant is one configuration of a product, and what has been measured of it.
type entrant struct {
	name    string
	install installer
	// ownClient has a HAMDS client see the gap, in place of the echo probe.
	ownClient bool

	// moves are the times from a fault until the other node answers.
	gaps, moves    map[*mishap][]time.Duration
	lost           map[*mishap]int
	processes, mib []float64

	// The rest is of the present cluster, which there is while trial is set.
	trial           *trial
	cluster         *testbed.Cluster
	product         product
	act             func(context.Context) error
	witness         echoProbe
	holder, standby *testbed.Node
}

func newEntrant(name string, install installer) *entrant {
	return &entrant{name: name, install: install, gaps: map[*mishap][]time.Duration{}, moves: map[*mishap][]time.Duration{}, lost: map[*mishap]int{}}
}

// prepare brings the cluster to rest, and builds one if there is none.
func (e *entrant) prepare(b *testing.B) {
	if e.trial == nil {
		e.trial, e.cluster = &trial{TB: b, name: e.name}, nil
	}
	if !e.trial.attempt(func() {
		if e.cluster == nil {
			e.build()
		}
		e.settle()
	}) {
		e.retire()
	}
}

func (e *entrant) retire() {
	if e.trial != nil {
		e.trial.end()
		e.trial = nil
	}
}

func (e *entrant) build() {
	e.cluster, e.product = e.install(e.trial)
	for _, n := range e.cluster.Nodes {
		serveEcho(e.trial, n.Host)
		e.trial.Cleanup(func() { switchOff(n) })
	}
	from := e.cluster.ClientHost()
	e.witness = echoProbe{conn: listenUDP(e.trial, from, 0)}
	e.act = (&echoProbe{conn: listenUDP(e.trial, from, 0)}).act
	if e.ownClient {
		create := creating(e.cluster.Client(""))
		e.act = func(ctx context.Context) error {
			ctx, cancel := context.WithTimeout(ctx, rig.Patience)
			defer cancel()
			return create(ctx)
		}
	}
}

// switchOff allows that a daemon has ended by itself, as one does that learns it was fenced.
func switchOff(n *testbed.Node) {
	n.PowerOff()
	if n.Process != nil && !n.Running() {
		n.Wait()
	}
}

// settle reboots whatever is down, be it from the last fault or from a false alarm.
func (e *entrant) settle() {
	// Asking a product how it is costs processor time that the others need to start.
	const askEvery = 200 * time.Millisecond
	rig.Eventually(e.trial, "the pair is at rest", func() bool {
		for _, n := range e.cluster.Nodes {
			if !n.Running() {
				switchOff(n)
				e.product.boot(n)
			}
		}
		time.Sleep(askEvery)
		if e.holder, e.standby = e.cluster.Nodes[0], e.cluster.Nodes[1]; !e.holder.Host.HasAddress(floatingIP) {
			e.holder, e.standby = e.standby, e.holder
		}
		return e.undisturbed() && e.product.ready(e.holder)
	})
	pids := e.product.processes(e.holder)
	e.processes, e.mib = append(e.processes, float64(len(pids))), append(e.mib, residentMiB(pids))
}

func (e *entrant) undisturbed() bool {
	return e.holder.Running() && e.standby.Running() && e.holder.Host.HasAddress(floatingIP) && !e.standby.Host.HasAddress(floatingIP)
}

// measure deals a prepared entrant one fault, and calls striking just before. A round
// is lost if a false alarm has come first, or if the other node never answers.
func (e *entrant) measure(m *mishap, striking func()) {
	var longest, moved time.Duration
	var struck time.Time
	strike := func() {
		if striking(); e.undisturbed() {
			struck = time.Now()
			m.strike(e.product, e.holder, e.standby)
		}
	}
	over := func() {
		if !struck.IsZero() {
			e.awaitStandby()
			moved = time.Since(struck)
		}
	}
	if e.trial != nil && !e.trial.attempt(func() { longest = gap(e.trial, e.act, strike, over) }) {
		e.retire()
	}
	if e.trial == nil || struck.IsZero() {
		e.lost[m]++
		return
	}
	e.gaps[m], e.moves[m] = append(e.gaps[m], longest), append(e.moves[m], moved)
}

// awaitStandby gives up before the probes do, so a wedged cluster costs a round and no more.
func (e *entrant) awaitStandby() {
	ctx, cancel := context.WithTimeout(e.trial.Context(), rig.Patience/2)
	defer cancel()
	for ; ; time.Sleep(askAgainAfter) {
		from, err := e.witness.ask(ctx)
		if err != nil {
			e.trial.Fatalf("%s does not take over: %v", e.standby.Name, err)
		}
		if from == e.standby.Host.Addr {
			return
		}
	}
}
