package failover

import (
	"slices"
	"time"

	"hamds/heartbeat"
)

// term is what a node remembers of the latest epoch that it claimed.
type term struct {
	epoch uint64
	since time.Duration
	// ending says that the resources are being stopped for a release, and why.
	ending bool
	why    Reason
	// over says that nothing will be started in this term any more.
	over bool
	// pinned says that the operator has put the target here.
	pinned bool

	// adopted says that this node had the resources before the claim.
	adopted bool
	// insisting says that no other node will be let keep them.
	insisting  bool
	suspects   map[string]suspect
	poweredOff bool
}

// manages reports whether there are resources that this node starts and stops.
func (m *Machine) manages() bool { return m.policy.HasResources && !m.policy.ObserveOnly }

func (m *Machine) holding(node string) *Holding {
	if at := slices.IndexFunc(m.obs.Holdings, func(h Holding) bool { return h.Node == node }); at >= 0 {
		return &m.obs.Holdings[at]
	}
	return nil
}

// burdened reports whether another node would have to be fenced before the
// resources could start. A node's word that it has stopped them holds even once
// it is dead: to start them again it would have needed a holding of a later epoch.
func (m *Machine) burdened(node string) bool {
	h := m.holding(node)
	if h == nil || !m.manages() {
		return false
	}
	p, _ := m.obs.View.Peer(node)
	report, _ := p.Report(m.policy.Target)
	return m.obs.Fenced[node].Epoch < h.Epoch && (report.Flags&stopped == 0 || report.Epoch < h.Epoch)
}

// steerResources sets the goal of a node that has no right to the resources, and
// ends the term of one that has just lost that right.
func (m *Machine) steerResources() {
	obs, r := &m.obs, &m.resources
	if !m.manages() {
		r.goal = Watch
		return
	}
	m.noteHoldings()
	// A peer's word gets through where the journal may not.
	told := false
	for _, p := range m.others() {
		if report, _ := m.report(p); report.Flags&exclusive != 0 && report.Epoch > m.term.epoch {
			told = true
			if !m.inTerm() {
				m.decision.Report.Epoch = max(m.decision.Report.Epoch, report.Epoch)
			}
		}
	}
	own, deposed := m.holding(m.policy.Self) != nil, obs.Holder != m.policy.Self && obs.Holder != ""
	if m.inTerm() {
		m.term.over = m.term.over || told || deposed || obs.Request.Leave && obs.Fault != heartbeat.NoFault
		r.goal = max(r.goal, Keep)
		return
	}

	switch condition := obs.Resources.Condition; {
	case r.goal == Up && obs.Resources.Goal == Up && condition == Starting:
		// A start must not run on without a term.
		r.goal = Down
	case condition == Unprobed, condition == Stopped && obs.Resources.Goal != Up:
		r.goal = Keep
	case r.goal == Down, told, obs.Request.Leave && (own || !obs.CaughtUp && obs.Holder == m.policy.Self):
		r.goal = Down
	case obs.CaughtUp && own && (deposed || obs.Released):
		r.goal = Down
	case obs.CaughtUp && !own && len(obs.Holdings) > 0 && !obs.Paused:
		r.goal = Down
	default:
		// They are this node's to adopt, or nobody's yet.
		r.goal = Keep
	}
}

// allStopped reports whether the resources are stopped, and will stay so.
func (m *Machine) allStopped() bool {
	return m.obs.Resources.Condition == Stopped && m.obs.Resources.Goal != Up && m.resources.goal != Up && !m.obs.Resources.Unsettled
}

// stepStopping stops the resources, and then releases the target. A stop that
// fails leaves the holding in the journal, so the successor fences this node.
func (m *Machine) stepStopping() Reason {
	obs, why := &m.obs, m.term.why
	if !m.term.ending {
		why = Reason{Code: Superseded}
	} else {
		m.decision.Report.Offer, m.decision.Report.Flags = m.handedTo.node, planned
	}
	m.decision.Report.Role, m.decision.Report.Ready = heartbeat.Stopping, false
	if m.holding(m.policy.Self) != nil || m.resources.goal == Up {
		m.resources.goal = Down
		if obs.Resources.Goal != Down || obs.Resources.Condition != Stopped && obs.Resources.Condition != Stuck {
			return Reason{Code: StoppingResources}
		}
	}
	m.decision.Action, m.decision.Successor, m.decision.Clean = Release, m.decision.Report.Offer, m.allStopped()
	if obs.Resources.Condition == Stuck {
		why.Detail = "its resources will not stop, so it must be fenced: " + obs.Resources.Detail
	}
	return why
}

// unfitForResources says why a standby could not run the resources, if it could not.
func (m *Machine) unfitForResources() (Reason, bool) {
	state := m.obs.Resources
	switch {
	case !m.policy.HasResources:
	case state.Condition == Unprobed:
		return Reason{Code: Probing}, true
	case !m.manages():
	case state.Condition == Stuck:
		m.decision.Report.Fault = heartbeat.ResourceFailed
		return Reason{Code: StoppingResources, Detail: state.Detail}, true
	case m.resources.goal == Down:
		return Reason{Code: StoppingResources}, true
	case m.resources.ruledOut != "":
		m.decision.Report.Fault = heartbeat.ResourceFailed
		return Reason{Code: RuledOut, Detail: m.resources.ruledOut}, true
	case state.Scope == ThisNode:
		m.decision.Report.Fault = heartbeat.ResourceFailed
		return Reason{Code: RuledOut, Detail: state.Detail}, true
	}
	return Reason{}, false
}

// reportResources completes a decision with what the peers must know.
func (m *Machine) reportResources() {
	if !m.policy.HasResources {
		return
	}
	obs, d := &m.obs, &m.decision
	d.Goal, d.PoweredOff = m.resources.goal, m.term.poweredOff
	live := m.inTerm() && !m.term.over
	idle := !live && obs.Role != heartbeat.Claiming
	unlisted := obs.Recorded && m.holding(m.policy.Self) == nil
	d.Unburdened = idle && (m.allStopped() || obs.Role == heartbeat.Standby && unlisted) || m.policy.ObserveOnly && obs.CaughtUp && unlisted
	set := func(flag uint32, holds bool) {
		if holds {
			d.Report.Flags |= flag
		}
	}
	condition := obs.Resources.Condition
	set(stopped, idle && m.allStopped())
	set(running, condition != Stopped && condition != Unprobed)
	set(stuck, condition == Stuck || obs.Resources.Unsettled)
	set(unprobed, condition == Unprobed)
	set(exclusive, live && m.term.insisting && !m.term.ending && (!obs.Paused || obs.Role == heartbeat.Starting))
	set(wary, m.before(m.resources.waryUntil))
	if !m.inTerm() {
		m.resources.failure = nil
	}
}
