package soak

import (
	"context"
	"slices"
	"syscall"
	"time"

	"hamds/internal/admin"
	"hamds/internal/testbed"
)

// A fault is something that happens to a node. Daemons that it ends are started
// again when the round settles.
type fault struct {
	name   string
	strike func(*site, *testbed.Node) (mend func())
	// moves says that it calls for a takeover if it strikes the active.
	moves bool
	// spares says that it ends no daemon, unless by a fence.
	spares bool
	// alone says that it involves more nodes than one, and takes no second fault.
	alone bool
	// needs is nil if any setup will do.
	needs func(setup) bool
}

var allFaults = []fault{
	{name: "kill", moves: true, strike: (*site).kill},
	{name: "sigterm", moves: true, strike: (*site).terminate},
	{name: "power-off", moves: true, strike: (*site).powerOff},
	{name: "kill-all", alone: true, strike: (*site).killAll},
	{name: "freeze", moves: true, spares: true, strike: (*site).freeze},
	{name: "switchover", moves: true, spares: true, alone: true, strike: (*site).switchover},
	{name: "link-down", moves: true, spares: true, strike: (*site).linkDown},
	{name: "partition", spares: true, strike: cut(true, true)},
	{name: "deaf", spares: true, strike: cut(true, false)},
	{name: "mute", spares: true, strike: cut(false, true)},
	{name: "hung-disk", moves: true, strike: breakDisk(testbed.Hang)},
	{name: "failing-disk", moves: true, strike: breakDisk(testbed.Fail)},
	{name: "failing-fence", alone: true, strike: (*site).failFence, needs: func(s setup) bool { return s.fenced }},
	{name: "stale-active", spares: true, alone: true, strike: (*site).staleActive},
	{name: "slow-claim", spares: true, alone: true, strike: (*site).slowClaim, needs: func(s setup) bool { return !s.raft }},
}

// faults returns those that are wanted, of the ones that the setup allows.
func (s *site) faults(wanted func(fault) bool) []fault {
	s.t.Helper()
	faults := slices.DeleteFunc(slices.Clone(allFaults), func(f fault) bool { return !wanted(f) || f.needs != nil && !f.needs(s.setup) })
	if len(faults) == 0 {
		s.t.Fatal("none of the chosen faults applies to this setup")
	}
	return faults
}

func nothing() {}

func (s *site) kill(n *testbed.Node) func() {
	s.handle(n, func() { n.Kill() })
	return nothing
}

func (s *site) terminate(n *testbed.Node) func() {
	s.handle(n, func() { n.Signal(syscall.SIGTERM) })
	return func() {
		if code := n.Wait(); code != 0 && n.Powered() {
			s.t.Fatalf("%s exited with %d after SIGTERM", n.Name, code)
		}
	}
}

func (s *site) powerOff(n *testbed.Node) func() {
	n.PowerOff()
	return nothing
}

func (s *site) killAll(*testbed.Node) func() {
	s.pdu.Between(s.KillAll)
	return nothing
}

func (s *site) freeze(n *testbed.Node) func() {
	s.handle(n, func() {
		n.Freeze()
		s.frozen[n.Process] = true
	})
	return func() {
		s.handle(n, func() { n.Thaw() })
		delete(s.frozen, n.Process)
	}
}

// switchover may be refused: the standby can be in doubt at any moment.
func (s *site) switchover(*testbed.Node) func() {
	ctx, cancel := context.WithTimeout(s.t.Context(), longFault)
	defer cancel()
	if _, err := s.Admin.Switchover(ctx, s.Target(only).Name, ""); err != nil {
		s.t.Logf("no switchover: %v", err)
	}
	return nothing
}

func (s *site) linkDown(n *testbed.Node) func() {
	s.pdu.Between(n.Host.LinkDown)
	return func() { s.pdu.Between(n.Host.LinkUp) }
}

// cut loses what the other nodes send to one, or what it sends to them. Clients reach all.
func cut(inward, outward bool) func(*site, *testbed.Node) func() {
	return func(s *site, n *testbed.Node) func() {
		for _, other := range s.Nodes {
			if other != n && inward {
				s.Network.Drop(other.Host, n.Host)
			}
			if other != n && outward {
				s.Network.Drop(n.Host, other.Host)
			}
		}
		return s.Network.Unfilter
	}
}

func breakDisk(effect testbed.Effect) func(*site, *testbed.Node) func() {
	return func(s *site, n *testbed.Node) func() {
		n.View.Set(testbed.Fault{Reads: effect, Writes: effect})
		return func() {
			// A Raft member would stay out for longer each time, up to minutes.
			if s.raft {
				s.kill(n)
			}
			n.View.Mend()
		}
	}
}

// failFence leaves a frozen node with its resource, and no way to fence it.
func (s *site) failFence(n *testbed.Node) func() {
	s.pdu.SetBroken(true)
	asked, struck := len(s.pdu.Calls()), n == s.active
	thaw := s.freeze(n)
	s.last(longFault, func() bool { return !struck || len(s.pdu.Calls()) > asked })
	return func() {
		s.pdu.SetBroken(false)
		thaw()
	}
}

// staleActive wakes an active that has been replaced, where neither it nor its
// clients can hear the successor. Only the journal stands in its way.
func (s *site) staleActive(*testbed.Node) func() {
	old, epoch := s.active, s.epoch
	for _, h := range []*testbed.Host{old.Host, s.ClientHost()} {
		s.Network.Drop(s.partner(old).Host, h)
	}
	thaw := s.freeze(old)
	s.last(longFault, func() bool { return s.epoch > epoch })
	thaw()
	return s.Network.Unfilter
}

// slowClaim holds up the write of a claim, while the active wakes and goes on appending.
func (s *site) slowClaim(*testbed.Node) func() {
	const appending = 200 * time.Millisecond
	claimer, region := s.partner(s.active), s.Region(only)
	slots := testbed.Extent{Offset: region.Offset, Length: region.Board.Offset - region.Offset}
	claimer.View.Set(testbed.Fault{Writes: testbed.Hang, Only: []testbed.Extent{slots}})
	thaw := s.freeze(s.active)
	s.last(longFault, func() bool {
		return slices.ContainsFunc(s.look(), func(view admin.TargetStatus) bool { return view.Role == "claiming" })
	})
	thaw()
	s.last(appending, never)
	claimer.View.Mend()
	return nothing
}
