package e2e

import (
	"slices"
	"strings"
	"testing"
	"time"

	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/testbed"
)

// A cut names the links that lose their packets: "as" is that from the active to
// the standby, and w is the witness.
type cut []string

// TCP needs both directions, so a majority is left as long as one link is whole.
func (c cut) leavesMajority() bool {
	return slices.ContainsFunc([]string{"as", "aw", "sw"}, func(link string) bool {
		return !slices.Contains(c, link) && !slices.Contains(c, string([]byte{link[1], link[0]}))
	})
}

func (r *trio) endure(links cut) {
	r.t.Helper()
	active, standby := r.roles()
	r.t.Logf("cutting %v, with %s active", links, active.Name)
	hosts := map[byte]*testbed.Host{'a': active.Host, 's': standby.Host, 'w': r.witness.Host}
	for _, link := range links {
		r.Network.Drop(hosts[link[0]], hosts[link[1]])
	}
	if links.leavesMajority() {
		r.Eventually("the cut is noticed", func() bool { return r.Status().Health != admin.HealthOK })
		r.serves()
		r.Throughout(2*pastVerdict(r.Cluster), "no call fails", func() bool { return !r.t.Failed() })
		r.serves()
	} else {
		waitProblem(r.Cluster, "no majority")
	}
	r.Network.Unfilter()
	r.serves()
}

func TestRaftPartitions(t *testing.T) {
	t.Parallel()
	for name, cuts := range map[string][]string{
		"one link":            {"as sa", "aw wa", "sw ws"},
		"one link, one way":   {"as", "sa", "aw", "wa", "sw", "ws"},
		"one member, or each": {"as sa aw wa", "sa as sw ws", "wa aw ws sw", "as sa aw wa sw ws"},
		"a mute member":       {"as aw", "sa sw", "wa ws", "as sw wa"},
		"a deaf member":       {"sa wa", "as ws", "aw sw", "sa aw ws"},
	} {
		t.Run(name, func(t *testing.T) {
			r := startTrio(t, testbed.Options{Namespaces: true, Heartbeat: testbed.Brisk})
			for _, links := range cuts {
				r.endure(strings.Fields(links))
			}
			r.verify()
		})
	}
}

func TestRaftPartitionBetweenTheServersMovesNothing(t *testing.T) {
	r := startTrio(t, testbed.Options{Namespaces: true, Heartbeat: testbed.Steady})
	active, standby := r.roles()
	stayed := unmoved(active)
	r.Network.Partition(active.Host, standby.Host)
	waitProblem(r.Cluster, "does not reach "+active.Name, r.witness.Name+" reaches")
	r.Throughout(2*pastVerdict(r.Cluster), "the active stays", stayed)
	r.serves()

	// The standby has missed all that was written since, and the witness has it.
	active.PowerOff()
	standby.WaitRole(only, "active")
	stayed = unmoved(standby)
	active.Start()
	r.Throughout(2*pastVerdict(r.Cluster), "the new active stays", stayed)
	r.serves()
	r.Network.Unfilter()
	r.verify()
	wantUnmoved(r.t, stayed)
}

// The cut heals just after the standby has come to its verdict and tried to claim.
func TestRaftCutBetweenTheServersHeals(t *testing.T) {
	r := startTrio(t, testbed.Options{Namespaces: true, Heartbeat: testbed.Steady})
	active, standby := r.roles()
	stayed := unmoved(active)
	for _, link := range [][2]*testbed.Node{{active, standby}, {standby, active}} {
		r.Network.Drop(link[0].Host, link[1].Host)
		r.Eventually("the standby knows that it is cut off", func() bool {
			return strings.Contains(standby.Target(only).Fault, "does not reach "+active.Name)
		})
		r.serves()
		r.Network.Unfilter()
		r.roles()
		r.Throughout(pastVerdict(r.Cluster), "the active stays", stayed)
	}
	r.verify()
}

func TestRaftWithoutAMajority(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]func(r *trio, standby *testbed.Node) (mend func()){
		"the others are off": func(r *trio, standby *testbed.Node) func() {
			standby.PowerOff()
			r.witness.PowerOff()
			return r.StartAll
		},
		"each is alone": func(r *trio, _ *testbed.Node) func() {
			for i, n := range r.Nodes {
				r.Network.Partition(n.Host, r.Nodes[(i+1)%3].Host)
			}
			return r.Network.Unfilter
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := startTrio(t, testbed.Options{Namespaces: true, Heartbeat: testbed.Steady, SessionTimeout: shortSession})
			active, standby := r.roles()
			stayed := unmoved(active)
			mend := fault(r, standby)
			waitProblem(r.Cluster, "no majority", standby.Name, r.witness.Name, "hamonctl member recover")
			before := r.load.Acknowledged()
			r.Throughout(shortSession+time.Second, "clients wait", func() bool { return r.load.Acknowledged() == before && !t.Failed() })
			mend()
			r.serves()
			r.verify()
			wantUnmoved(t, stayed)
		})
	}
}

func TestRaftActiveLosesItsNIC(t *testing.T) {
	r := startTrio(t, testbed.Options{Namespaces: true, Serial: true, Heartbeat: testbed.Steady})
	active, standby := r.roles()
	active.Host.LinkDown()
	standby.WaitRole(only, "active")
	stayed := unmoved(standby)
	r.serves()
	standby.WaitVerdict(active, heartbeat.PeerNIC)
	active.WaitVerdict(standby, heartbeat.LocalNIC)
	r.Throughout(pastVerdict(r.Cluster), "the new active stays", stayed)
	active.Host.LinkUp()
	r.verify()
	wantUnmoved(t, stayed)
}
