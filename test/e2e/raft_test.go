package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
	"hamds/internal/workload"
)

// trio is two servers and a witness on a Raft journal, under load and with a lock held.
type trio struct {
	*testbed.Cluster
	t       *testing.T
	witness *testbed.Node
	locks   *lockQueue
	load    *workload.Load
}

func onRaft(opts testbed.Options) testbed.Options {
	opts.Witnesses, opts.Targets = 1, []testbed.Target{{Journal: testbed.Raft}}
	return opts
}

func startTrio(t *testing.T, opts testbed.Options) *trio {
	t.Helper()
	t.Parallel()
	c := testbed.Start(t, onRaft(opts))
	return &trio{Cluster: c, t: t, witness: c.Nodes[2], locks: queueForLock(t, c, 2), load: workload.Start(t, c, only, workload.Light)}
}

// serves fails unless clients get their answers, and the lock is as it was.
func (r *trio) serves() {
	r.t.Helper()
	r.load.Progress(3)
	r.locks.check()
}

// roles waits until all is well.
func (r *trio) roles() (active, standby *testbed.Node) {
	r.t.Helper()
	r.WaitHealthy()
	return r.Pair(only)
}

func (r *trio) verify() {
	r.t.Helper()
	r.WaitHealthy()
	r.locks.drain()
	r.load.Verify()
}

// each puts the active, the standby and the witness through a fault in turn.
func (r *trio) each(rounds int, strike, mend func(*testbed.Node)) {
	r.t.Helper()
	for round := range 3 * rounds {
		active, standby := r.roles()
		victim := []*testbed.Node{active, standby, r.witness}[round%3]
		strike(victim)
		r.serves()
		mend(victim)
	}
}

func TestRaftMembersKilled(t *testing.T) {
	r := startTrio(t, testbed.Options{Namespaces: true, Heartbeat: testbed.Brisk})
	r.each(2, func(n *testbed.Node) { n.Kill() }, (*testbed.Node).Start)
	r.each(1, (*testbed.Node).PowerOff, (*testbed.Node).Start)
	for _, absent := range r.Nodes {
		r.KillAll()
		for _, n := range r.Nodes {
			if n != absent {
				n.Start()
			}
		}
		r.serves()
	}
	r.StartAll()
	r.verify()
}

func TestRaftMembersFrozen(t *testing.T) {
	r := startTrio(t, testbed.Options{Namespaces: true, Heartbeat: testbed.Brisk})
	r.each(3, func(n *testbed.Node) { n.Freeze() }, func(n *testbed.Node) { n.Thaw() })
	r.verify()
}

func (r *trio) wipe(n *testbed.Node) {
	r.t.Helper()
	n.PowerOff()
	rig.Must(r.t, os.RemoveAll(filepath.Join(n.Dir, "data")))
}

func (r *trio) waitVoting(n *testbed.Node) {
	r.t.Helper()
	r.Eventually(n.Name+" votes", func() bool {
		members := n.Status().Members
		return len(members) == 1 && members[0].Voting
	})
}

func TestRaftMembersWiped(t *testing.T) {
	r := startTrio(t, testbed.Options{Namespaces: true, Heartbeat: testbed.Brisk})
	r.each(1, r.wipe, func(n *testbed.Node) {
		n.Start()
		r.waitVoting(n)
	})

	// The last records are then on the active alone, and the other two would be a majority.
	active, standby := r.roles()
	standby.Kill()
	r.serves()
	r.wipe(r.witness)
	active.Kill()
	r.witness.Start()
	standby.Start()
	waitProblem(r.Cluster, r.witness.Name+" has no copy of the journal")
	r.Throughout(pastVerdict(r.Cluster), "the standby waits", func() bool { return standby.Target(only).Role != "active" })
	active.Start()
	r.waitVoting(r.witness)
	r.verify()
}

func TestRaftWitnessHoldsTheOnlySurvivingCopy(t *testing.T) {
	r := startTrio(t, testbed.Options{Namespaces: true, Heartbeat: testbed.Brisk})
	active, standby := r.roles()
	standby.Kill()
	r.serves()
	r.wipe(active)
	standby.Start()
	r.serves()
	active.Start()
	r.verify()
}

func TestRaftFencesBeforeItStartsResources(t *testing.T) {
	t.Parallel()
	c := testbed.New(t, onRaft(testbed.Options{Namespaces: true, Heartbeat: testbed.Steady}))
	stubs, pdu := c.NewStubs(), c.NewPDU("pdu")
	c.Options.NodeYAML = map[string]string{}
	for _, n := range c.Nodes[:2] {
		c.Options.NodeYAML[n.Name] = "fence: [" + pdu.Level() + "]"
	}
	c.Options.Targets[0].YAML = fmt.Sprintf("resources: [{name: disk, type: ocf, agent: %q}]", testbed.StubAgent)
	c.WriteConfig()
	c.StartAll()
	c.WaitHealthy()
	active, standby := c.Pair(only)
	l := workload.Start(t, c, only, workload.Light)

	// The holder still has its majority, so it is the standby that is cut off.
	stayed := unmoved(active)
	c.Network.Partition(active.Host, standby.Host)
	c.Throughout(2*pastVerdict(c), "nothing moves, and nobody is fenced", func() bool { return stayed() && len(pdu.Calls()) == 0 })
	c.Network.Unfilter()
	c.WaitHealthy()
	wantUnmoved(t, stayed)

	active.Freeze()
	waitEvent(c, standby, admin.EventTakeover, standby.WaitRole(only, "active").Epoch)
	if active.Powered() || !standby.Powered() || !stubs.Running(standby, "disk") {
		t.Errorf("the old holder should be off, and the resource on the new one; the PDU had %+v", pdu.Calls())
	}
	active.Start()
	c.WaitHealthy()
	l.Verify()
}
