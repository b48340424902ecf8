package soak

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"hamds/internal/testbed"
	"hamds/internal/workload"
)

const resource = "disk"

type setup struct{ raft, fenced bool }

var setups = []setup{{}, {fenced: true}, {raft: true}, {raft: true, fenced: true}}

func (s setup) String() string {
	name := "disk"
	if s.raft {
		name = "raft"
	}
	if s.fenced {
		name += "-fenced"
	}
	return name
}

// options gives the setup two servers and its journal.
func (s setup) options(opts testbed.Options) testbed.Options {
	if s.raft {
		opts.Witnesses, opts.Targets = 1, []testbed.Target{{Journal: testbed.Raft}}
	}
	return opts
}

// A site is a cluster under load. A busy machine adds verdicts of its own, so any
// node may be deposed or fenced at any time.
type site struct {
	*testbed.Cluster
	setup
	t      *testing.T
	random *rand.Rand
	stubs  *testbed.Stubs
	pdu    *testbed.PDU
	load   *workload.Load
	locks  *locks

	// frozen holds daemons, not nodes: a fence ends the one and not the other.
	frozen map[*testbed.Process]bool
	// active is the node that served epoch, the highest that was seen served.
	active *testbed.Node
	epoch  uint64
	tally  tally
}

// newSite has no daemon running.
func newSite(t *testing.T, setup setup) *site {
	t.Helper()
	s := &site{
		Cluster: testbed.New(t, setup.options(testbed.Options{
			Namespaces: true, Disk: testbed.Views, Heartbeat: testbed.Brisk, FullSpeed: true,
			JournalTimeout: 2 * time.Second,
			// A call gives up before its session can expire.
			SessionTimeout: 2 * time.Minute,
		})),
		setup: setup, t: t, random: rand.New(rand.NewPCG(*seed, uint64(slices.Index(setups, setup)))),
		frozen: map[*testbed.Process]bool{}, tally: tally{faults: map[string]int{}},
	}
	s.stubs, s.pdu = s.NewStubs(), s.NewPDU("pdu")
	if setup.fenced {
		s.Options.NodeYAML = map[string]string{}
		for _, n := range s.servers() {
			s.Options.NodeYAML[n.Name] = "fence: [" + s.pdu.Level() + "]"
		}
		s.Options.Targets[0].YAML = fmt.Sprintf(
			"restart_grace: 500ms\nresources: [{name: %s, type: ocf, agent: %q}]", resource, testbed.StubAgent)
		s.WriteConfig()
	}
	return s
}

func (s *site) start() {
	s.t.Helper()
	s.Eventually("the cluster has started", s.whole)
	s.load = workload.Start(s.t, s.Cluster, only, workload.Heavy)
	s.locks = contendForLocks(s.t, s.Cluster, s.load)
}

func (s *site) servers() []*testbed.Node { return s.Nodes[:s.Options.Nodes] }

func (s *site) partner(n *testbed.Node) *testbed.Node {
	if n == s.Nodes[0] {
		return s.Nodes[1]
	}
	return s.Nodes[0]
}

// handle calls act if the node has a daemon, which no fence then ends under it.
func (s *site) handle(n *testbed.Node, act func()) {
	s.pdu.Between(func() {
		if n.Running() {
			act()
		}
	})
}

// revive starts a daemon wherever one was ended by a fault or a fence.
func (s *site) revive() {
	s.pdu.Between(func() {
		for _, n := range s.Nodes {
			if !n.Running() && !s.pdu.Unconfirmed(n) {
				n.Launch()
			}
		}
	})
}
