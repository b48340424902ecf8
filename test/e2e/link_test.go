package e2e

import (
	"testing"
	"time"

	"hamds/heartbeat"
	"hamds/internal/testbed"
)

func TestFlappingLinkMovesNothing(t *testing.T) {
	t.Parallel()
	p := startPair(t, testbed.Options{Namespaces: true, Serial: true})
	for range 3 {
		for _, link := range []struct {
			host     *testbed.Host
			down, up func(*testbed.Host)
		}{
			{p.active.Host, (*testbed.Host).LinkDown, (*testbed.Host).LinkUp},
			{p.active.Host, p.Network.Unplug, p.Network.Plug},
			{p.standby.Host, (*testbed.Host).LinkDown, (*testbed.Host).LinkUp},
		} {
			link.down(link.host)
			p.Throughout(time.Second, "the active stays", p.stayed)
			link.up(link.host)
			p.Eventually("beats arrive again", func() bool {
				return p.active.Peer(p.standby).Tier == 0 && p.standby.Peer(p.active).Tier == 0
			})
		}
	}
	p.recovers()
}

func TestFilteredNetworkGivesAStableVerdict(t *testing.T) {
	t.Parallel()
	for name, filter := range map[string]func(p *pair){
		"the active is not heard":  func(p *pair) { p.Network.Drop(p.active.Host, p.standby.Host) },
		"the standby is not heard": func(p *pair) { p.Network.Drop(p.standby.Host, p.active.Host) },
		"the active rejects":       func(p *pair) { p.Network.Reject(p.standby.Host, p.active.Host) },
		"both reject": func(p *pair) {
			p.Network.Reject(p.standby.Host, p.active.Host)
			p.Network.Reject(p.active.Host, p.standby.Host)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := startPair(t, testbed.Options{Namespaces: true})
			filter(p)
			p.settles(heartbeat.Network, heartbeat.Network)
			p.load.Progress(1)
			waitProblem(p.Cluster, "network between mds1 and mds2")
			p.Network.Unfilter()
			p.recovers()
		})
	}
}

func TestClientMovesBeforeItsConnectionEnds(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Namespaces: true, Heartbeat: testbed.Brisk})
	cl := c.Client(only)
	before := create(t, c, cl, "before")
	connected := func(n *testbed.Node) bool {
		return c.Network.Client.Run("ss", "--no-header", "--tcp", "--numeric", "state", "established", "dst", n.Address) != ""
	}
	active, standby := c.Pair(only)
	c.Eventually("the client is connected to both", func() bool { return connected(active) && connected(standby) })

	active.PowerOff()
	create(t, c, cl, "after")
	if !connected(active) {
		t.Error("the client moved only once its connection to the dead host had ended")
	}
	wantFile(t, c, cl, "before", before)
}
