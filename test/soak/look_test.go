package soak

import (
	"context"
	"slices"
	"time"

	"hamds/internal/admin"
	"hamds/internal/testbed"
)

const (
	lookEvery = 40 * time.Millisecond
	// A node that takes longer than this is left out of one look.
	lookTimeout = 2 * time.Second
)

func (s *site) ask(n *testbed.Node) (status admin.NodeStatus, answers bool) {
	if !n.Running() || s.frozen[n.Process] {
		return status, false
	}
	ctx, cancel := context.WithTimeout(s.t.Context(), lookTimeout)
	defer cancel()
	status, err := s.Admin.Node(ctx, n.Name)
	return status, err == nil
}

// look returns the views of the servers that answer, counts the takeovers that they
// show, and ends the test if they break a guarantee.
func (s *site) look() (views []admin.TargetStatus) {
	s.t.Helper()
	for _, overlap := range s.stubs.TakeOverlaps() {
		s.t.Errorf("a resource is on two nodes: %s", overlap)
	}
	for _, n := range s.servers() {
		status, answers := s.ask(n)
		if !answers || len(status.Targets) == 0 {
			continue
		}
		view := status.Targets[0]
		if serves(view) && view.Epoch > s.epoch {
			if s.active == n {
				s.tally.resumptions++
			} else if s.active != nil {
				s.tally.takeovers++
			}
			s.active, s.epoch = n, view.Epoch
		}
		if view.Diverged {
			s.t.Errorf("the replicas differ: %s has diverged", n.Name)
		}
		views = append(views, view)
	}
	if level(views) && views[0].Digest != views[1].Digest {
		s.t.Errorf("the replicas differ: at index %d the digests are %q and %q", views[0].Index, views[0].Digest, views[1].Digest)
	}
	if s.t.Failed() {
		s.t.FailNow()
	}
	return views
}

func serves(view admin.TargetStatus) bool { return view.Role == "active" && view.Ready }

func stands(view admin.TargetStatus) bool { return view.Role == "standby" && view.Ready }

func level(views []admin.TargetStatus) bool {
	return len(views) == 2 && views[0].Ready && views[1].Ready && views[0].Index == views[1].Index
}

// whole reports whether all nodes answer, one server serves with its resource, and the
// other is ready to.
func (s *site) whole() bool {
	s.t.Helper()
	s.revive()
	for _, witness := range s.Nodes[s.Options.Nodes:] {
		if _, answers := s.ask(witness); !answers {
			return false
		}
	}
	views := s.look()
	return slices.ContainsFunc(views, serves) && slices.ContainsFunc(views, stands) &&
		s.stubs.Running(s.active, resource) == s.fenced && !s.stubs.Running(s.partner(s.active), resource)
}

func (s *site) converged() bool {
	s.t.Helper()
	s.revive()
	return level(s.look())
}
