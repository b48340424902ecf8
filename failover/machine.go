// Package failover decides when a node takes a target over and when it gives
// one up. A Machine is pure: observations and time go in, and an action and its
// reason come out.
//
// It promises that the service returns and does not bounce, and that resources
// are started only once every node that the journal lists for them has stopped
// them or has been fenced. It does not promise a single active: the journal
// does, however wrong a verdict may be.
//
// The package serves mdsd. Other programs use package client.
package failover

import (
	"cmp"
	"slices"
	"time"

	"hamds/heartbeat"
	"hamds/journal"
)

// Machine is one node's failover logic for one target.
type Machine struct {
	policy Policy

	// These belong to one step.
	obs      Observation
	decision Decision

	// epochSince and progressAt are when Epoch and Index were last seen to change.
	epochSince, progressAt time.Duration
	// deadSince holds, for each peer that is judged dead, since when.
	deadSince map[string]time.Duration
	// listedBoot holds, for each peer, the daemon that last had a holding, until that is
	// heard to have stopped.
	listedBoot map[string]uint64
	// everListed says that the journal has been seen to list some node for the resources.
	everListed bool
	faultAt    timer
	floor      uint64

	vacant, unexplained, reloading, offering, wishing, outvoted timer
	// homeReady runs while homeward, a more preferred node, could take the target back.
	homeReady timer
	homeward  string
	// lastOffer is the node that the step before offered the target to.
	lastOffer string
	// handedTo is where this node last released the target to.
	handedTo handover
	// offered is how far the holder was when its offer was first seen.
	offered handover
	backoff backoff
	// pinning says that the claim under way is one that the operator asked for.
	pinning bool

	term      term
	resources supervision
}

type handover struct {
	node         string
	epoch, index uint64
	pinned       bool
}

// New returns the machine of a node that has just started.
func New(policy Policy) *Machine {
	return &Machine{policy: policy, deadSince: map[string]time.Duration{}, listedBoot: map[string]uint64{}}
}

// SetPolicy applies a changed config.
func (m *Machine) SetPolicy(policy Policy) { m.policy = policy }

// Step decides what to do about an observation.
func (m *Machine) Step(obs Observation) Decision {
	m.remember(obs)
	if m.lastOffer = ""; m.decision.Report.Role == heartbeat.Active {
		m.lastOffer = m.decision.Report.Offer
	}
	m.decision = Decision{Report: heartbeat.Report{
		Target: m.policy.Target, Role: obs.Role, Epoch: obs.Epoch, Index: obs.Index, Fault: obs.Fault,
	}}
	if m.handedTo.epoch == obs.Epoch && obs.Role != heartbeat.Active {
		// The standbys learn from this whose turn it is, before they read it in the journal.
		m.decision.Report.Offer = m.handedTo.node
	}
	m.steerResources()
	switch {
	case m.inTerm() && (m.term.ending || m.term.over) && m.manages():
		m.decision.Reason = m.stepStopping()
	case obs.Role == heartbeat.Active, m.inTerm() && obs.Recorded && m.policy.HasResources:
		m.decision.Reason = m.stepActive()
	case obs.Role == heartbeat.Standby:
		m.decision.Reason = m.stepStandby()
	default:
		m.decision.Reason = m.stepBusy()
	}
	m.reportResources()
	m.decision.Checkpoint = m.takeTurn()
	m.shareBackup()
	if obs.Diverged {
		m.decision.Report.Flags |= diverged
	}
	for _, t := range []*timer{&m.vacant, &m.unexplained, &m.reloading, &m.offering, &m.wishing, &m.outvoted, &m.homeReady} {
		t.settle()
	}
	m.decision.Reason.Target, m.decision.Reason.Self = m.policy.Target, m.policy.Self
	return m.decision
}

func (m *Machine) remember(obs Observation) {
	if obs.Epoch != m.obs.Epoch {
		m.epochSince, m.vacant, m.unexplained, m.reloading = obs.Now, timer{}, timer{}, timer{}
	}
	if obs.Epoch != m.obs.Epoch || obs.Index != m.obs.Index {
		m.progressAt = obs.Now
	}
	if obs.Fault != heartbeat.NoFault || m.obs.Fault != heartbeat.NoFault {
		m.faultAt = timer{running: true, since: obs.Now}
	}
	if obs.Role == heartbeat.Active && m.obs.Role != heartbeat.Active {
		m.backoff.tookOver(obs.Now)
	}
	m.floor = max(m.floor, obs.Index)
	for _, p := range obs.View.Peers {
		if _, known := m.deadSince[p.Name]; !dead(p) {
			delete(m.deadSince, p.Name)
		} else if !known {
			m.deadSince[p.Name] = obs.Now
		}
		if report, ok := p.Report(m.policy.Target); ok {
			m.floor = max(m.floor, report.Index)
		}
	}
	if obs.Request.Retry != m.obs.Request.Retry {
		m.resources.forgive()
	}
	m.obs = obs
	if m.inTerm() && obs.Holder == m.policy.Self && obs.Epoch != m.term.epoch {
		m.term = term{epoch: obs.Epoch, since: obs.Now, pinned: m.pinning}
	}
}

// replaced reports whether a peer has been heard with a journal that was restored after
// this node's.
func (m *Machine) replaced() bool { return m.floor-m.obs.Index >= journal.Leap/2 }

// inTerm reports whether this node has claimed an epoch, and not yet seen it end.
func (m *Machine) inTerm() bool {
	return m.obs.Role == heartbeat.Starting || m.obs.Role == heartbeat.Active
}

func (m *Machine) stepBusy() Reason {
	switch {
	case m.obs.Fault != heartbeat.NoFault:
		return m.faulted()
	case m.obs.Role == heartbeat.Loading:
		return Reason{Code: Loading}
	case m.obs.Role == heartbeat.Stopping:
		return Reason{Code: Releasing}
	}
	return Reason{Code: TakingOver}
}

func (m *Machine) faulted() Reason {
	return Reason{Code: Faulted, Detail: cmp.Or(m.obs.FaultDetail, m.obs.Fault.String())}
}

// before reports whether a moment is still to come, and if so asks to be woken then.
func (m *Machine) before(moment time.Duration) bool {
	if m.obs.Now >= moment {
		return false
	}
	if m.decision.Wake == 0 || moment < m.decision.Wake {
		m.decision.Wake = moment
	}
	return true
}

// patience is how long one node waits for another to do its part.
func (m *Machine) patience() time.Duration { return max(m.policy.Timing.VerdictAfter(), 2*time.Second) }

// others returns the target's other nodes, in order of preference.
func (m *Machine) others() []heartbeat.Peer {
	var peers []heartbeat.Peer
	for _, name := range m.policy.Nodes {
		if p, ok := m.obs.View.Peer(name); ok {
			peers = append(peers, p)
		}
	}
	return peers
}

func dead(p heartbeat.Peer) bool { return p.Verdict.Dead() }

// report returns what a peer says about the target, unless it is judged dead.
func (m *Machine) report(p heartbeat.Peer) (heartbeat.Report, bool) {
	if dead(p) {
		return heartbeat.Report{}, false
	}
	return p.Report(m.policy.Target)
}

// able reports whether a peer could take the target now.
func (m *Machine) able(p heartbeat.Peer) bool {
	report, _ := m.report(p)
	return report.Role == heartbeat.Standby && report.Ready && p.Verdict != heartbeat.PeerNIC
}

// cutOff returns the peer whose verdict says that this node has lost the network.
func (m *Machine) cutOff() (heartbeat.Peer, bool) {
	peers := m.others()
	if at := slices.IndexFunc(peers, func(p heartbeat.Peer) bool { return p.Verdict == heartbeat.LocalNIC }); at >= 0 {
		return peers[at], true
	}
	return heartbeat.Peer{}, false
}

// gravity lists the verdicts from the least grave to the most.
var gravity = []heartbeat.Verdict{
	heartbeat.Healthy, heartbeat.Unknown, heartbeat.SecondaryDown, heartbeat.Network, heartbeat.PeerService,
	heartbeat.PeerNIC, heartbeat.PeerProcess, heartbeat.PeerDown, heartbeat.LocalNIC,
}

// Gravest returns the peer with the gravest verdict in the last observation.
func (m *Machine) Gravest() (heartbeat.Peer, heartbeat.Verdict) {
	worst, verdict := heartbeat.Peer{}, heartbeat.Healthy
	for _, p := range m.others() {
		if v := p.VerdictFor(m.policy.Target); slices.Index(gravity, v) > slices.Index(gravity, verdict) {
			worst, verdict = p, v
		}
	}
	return worst, verdict
}

// because returns a reason that rests on the verdict on a peer.
func (m *Machine) because(code Code, p heartbeat.Peer) Reason {
	return Reason{Code: code, Node: p.Name, Verdict: p.VerdictFor(m.policy.Target), Detail: p.ExplainFor(m.policy.Target)}
}
