package failover

import (
	"slices"

	"hamds/heartbeat"
)

func (m *Machine) stepActive() Reason {
	obs := &m.obs
	m.decision.Report.Ready = obs.Role == heartbeat.Active && obs.Fault == heartbeat.NoFault
	witness, cutOff := m.cutOff()
	switch {
	case obs.Fault != heartbeat.NoFault:
		// It cannot record a release. A standby that is well will simply claim.
		return m.refuseIfAsked(m.faulted())
	case m.replaced():
		return m.release("", Reason{Code: Replaced})
	case obs.Request.Leave:
		return m.leave()
	case obs.Request.Switchover:
		return m.switchover()
	case cutOff && obs.Paused:
		return m.because(HeldByPause, witness)
	case cutOff:
		return m.escape(witness)
	}
	if m.drained() {
		if reason, busy := m.drain(); busy {
			return reason
		}
	}
	if m.policy.HasResources {
		if reason, busy := m.stepResources(); busy {
			return reason
		}
	}
	if obs.Role == heartbeat.Starting {
		m.decision.Action = Serve
		return Reason{Code: TakingOver}
	}
	if m.drained() {
		return Reason{Code: Stranded, Detail: "it is drained"}
	}
	if reason, busy := m.failBack(); busy {
		return reason
	}
	if peer, verdict := m.Gravest(); verdict != heartbeat.Healthy {
		return m.because(Staying, peer)
	}
	return Reason{Code: Serving}
}

func (m *Machine) refuseIfAsked(reason Reason) Reason {
	if m.obs.Request.Switchover {
		m.decision.Action = Refuse
	}
	return reason
}

// successor returns the best placed able standby that passes a test. One that is
// being offered the target keeps that place.
func (m *Machine) successor(suits func(heartbeat.Peer) bool) (heartbeat.Peer, bool) {
	fits := func(p heartbeat.Peer) bool { return m.able(p) && suits(p) }
	if !slices.ContainsFunc(m.others(), fits) {
		return heartbeat.Peer{}, false
	}
	for _, name := range append([]string{m.lastOffer}, m.ranked()...) {
		if p, known := m.obs.View.Peer(name); known && fits(p) {
			return p, true
		}
	}
	return heartbeat.Peer{}, false
}

// offer offers the target to a peer, and reports whether the peer has accepted.
// The service runs on until then, so the peer catches up at no cost to clients.
func (m *Machine) offer(p heartbeat.Peer, flags uint32) (accepted bool) {
	m.decision.Report.Offer, m.decision.Report.Flags = p.Name, flags
	report, _ := m.report(p)
	return report.Accept == m.obs.Epoch
}

// release gives the target up, once any resources are stopped.
func (m *Machine) release(to string, why Reason) Reason {
	m.handedTo = handover{node: to, epoch: m.obs.Epoch}
	if m.manages() && m.holding(m.policy.Self) != nil {
		m.term.ending, m.term.why = true, why
		return m.stepStopping()
	}
	m.decision.Action, m.decision.Successor = Release, to
	return why
}

func (m *Machine) switchover() Reason {
	to := m.obs.Request.To
	suits := func(p heartbeat.Peer) bool { return to == "" || p.Name == to }
	peer, found := m.successor(suits)
	if found && m.offer(peer, planned|pinned) {
		return m.release(peer.Name, Reason{Code: SwitchingOver, Node: peer.Name})
	}
	// A standby that has only just started gets the time to become ready.
	hopeful := slices.ContainsFunc(m.others(), func(p heartbeat.Peer) bool { return suits(p) && !dead(p) })
	if hopeful && m.before(m.offering.hold(m.obs.Now)+m.patience()) {
		return Reason{Code: Offering, Node: peer.Name}
	}
	m.decision.Report.Offer, m.decision.Report.Flags = "", 0
	for _, p := range m.others() {
		if suits(p) && p.VerdictFor(m.policy.Target) != heartbeat.Healthy {
			return m.refuseIfAsked(m.because(NoSuccessor, p))
		}
	}
	return m.refuseIfAsked(Reason{Code: NoSuccessor, Detail: "no standby has caught up and accepted it"})
}

// leave releases the target even with nobody to take it, so that the next node
// to be ready need not wait for a verdict.
func (m *Machine) leave() Reason {
	peer, found := m.successor(func(heartbeat.Peer) bool { return true })
	if found && m.offer(peer, planned) {
		return m.release(peer.Name, Reason{Code: ShuttingDown, Node: peer.Name})
	}
	if found && m.before(m.offering.hold(m.obs.Now)+m.patience()) {
		return Reason{Code: Offering, Node: peer.Name}
	}
	m.decision.Report.Offer = ""
	return m.release("", Reason{Code: ShuttingDown})
}

// escape moves the target off a node that has lost the network. The offer
// travels on the secondary channels, and stands for as long as the verdict does.
func (m *Machine) escape(witness heartbeat.Peer) Reason {
	peer, found := m.successor(func(p heartbeat.Peer) bool { return p.Verdict == heartbeat.LocalNIC })
	if !found {
		return m.because(Stranded, witness)
	}
	if m.offer(peer, 0) {
		return m.release(peer.Name, m.because(HandingOver, peer))
	}
	return m.because(Offering, peer)
}
