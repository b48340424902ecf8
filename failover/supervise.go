package failover

import (
	"time"

	"hamds/heartbeat"
)

const (
	// waryFor is how long a node that handed failed resources over is no better a
	// place for them than any other. It still takes over from a dead node.
	waryFor = 5 * time.Minute
	// Restarts in place come at once, and then at intervals that double.
	minRestartDelay = 5 * time.Second
	maxRestartDelay = 5 * time.Minute
)

// supervision is what a node remembers about its resources from term to term.
type supervision struct {
	goal    Goal
	failure *failure
	// restarts counts the failures that came less than forgetAfter apart.
	restarts    int
	lastFailure time.Duration
	waryUntil   time.Duration
	// ruledOut is the failure that keeps them off this node.
	ruledOut string
}

type failure struct {
	since  time.Duration
	scope  Scope
	detail string
	// restarted says that they have been stopped and are starting again.
	restarted bool
	// forgiven says that the operator wants them tried here again.
	forgiven bool
}

func (s *supervision) forgive() {
	s.restarts, s.waryUntil, s.ruledOut = 0, 0, ""
	if s.failure != nil {
		s.failure.scope, s.failure.forgiven = Transient, true
	}
}

func (s *supervision) fail(now time.Duration, state Resources) {
	if now-s.lastFailure >= forgetAfter {
		s.restarts = 0
	}
	s.failure, s.lastFailure = &failure{since: now, scope: state.Scope, detail: state.Detail}, now
	if state.Scope == ThisNode {
		s.ruledOut = state.Detail
	}
}

func (s *supervision) restartDelay() time.Duration {
	const enoughDoublings = 10
	if s.restarts == 0 {
		return 0
	}
	return min(minRestartDelay<<min(s.restarts-1, enoughDoublings), maxRestartDelay)
}

// supervise keeps the resources up on a node that has the holding.
func (m *Machine) supervise() (Reason, bool) {
	obs, r, state := &m.obs, &m.resources, m.obs.Resources
	if obs.Paused && (obs.Role == heartbeat.Active || m.term.adopted) {
		// The operator may be at work on them.
		r.goal, r.failure, m.term.suspects = Keep, nil, nil
		return Reason{}, false
	}
	answered := state.Goal == Up && r.goal == Up
	switch {
	case answered && state.Condition == Failed && (r.failure == nil || r.failure.restarted):
		r.fail(obs.Now, state)
		m.term.poweredOff = false
	case answered && state.Condition == Running:
		r.failure, m.term.poweredOff = nil, false
		return Reason{}, false
	case r.failure == nil:
		// During a pause the operator may have started them on a standby, which now stops them.
		if r.goal != Up && state.Condition != Running {
			if reason, waiting := m.clearOthers(); waiting {
				return reason, true
			}
		}
		r.goal = Up
		return Reason{Code: StartingResources}, obs.Role == heartbeat.Starting
	}
	m.decision.Report.Fault, m.decision.Report.Ready = heartbeat.ResourceFailed, false
	reason := m.recover(r.failure)
	reason.Verdict = heartbeat.PeerService
	return reason, true
}

// recover moves failed resources to a standby, or else restarts them in place.
func (m *Machine) recover(f *failure) Reason {
	r, state := &m.resources, m.obs.Resources
	hopeless := f.scope == ThisNode || state.Condition == Stuck
	if f.scope != AllNodes && !f.restarted && (!f.forgiven || hopeless) {
		if reason, gone := m.evacuate(f.detail, hopeless); gone {
			return reason
		}
		if to := m.decision.Report.Offer; to != "" && m.before(f.since+m.patience()) {
			return Reason{Code: Offering, Node: to, Detail: f.detail}
		}
	}
	switch delay := r.restartDelay(); {
	case f.scope != Transient:
		return Reason{Code: RuledOut, Detail: f.detail}
	case f.restarted:
	case r.goal != Down && m.before(f.since+delay):
		return Reason{Code: ResourceFailed, Detail: f.detail, Wait: delay}
	case r.goal == Down && state.Goal == Down && state.Condition == Stopped:
		if reason, waiting := m.clearOthers(); waiting {
			return reason
		}
		r.goal, f.restarted = Up, true
		r.restarts++
	default:
		r.goal = Down
	}
	if state.Condition == Stuck {
		return Reason{Code: StoppingResources, Detail: state.Detail}
	}
	return Reason{Code: Restarting, Detail: f.detail}
}

// evacuate offers the target to a standby where the resources may do better,
// and reports whether it is on its way there.
func (m *Machine) evacuate(detail string, anywhere bool) (Reason, bool) {
	peer, found := m.successor(func(p heartbeat.Peer) bool { return anywhere || m.flags(p)&wary == 0 })
	if !found || !m.offer(peer, 0) {
		return Reason{}, false
	}
	m.resources.waryUntil = m.obs.Now + waryFor
	return m.release(peer.Name, Reason{Code: Evacuating, Node: peer.Name, Verdict: heartbeat.PeerService, Detail: detail}), true
}
