package failover

import (
	"slices"
	"time"

	"hamds/heartbeat"
)

// stillWriting is how long after its last record a holder counts as alive. It
// is three of the "alive" stamps that an idle active writes.
const stillWriting = 3 * time.Second

// regrouping is how long a holder gets to find a majority that has come back. It
// allows for a call that times out, and an election.
const regrouping = 5 * time.Second

// A vacancy is the finding that nobody serves the target.
type vacancy struct {
	// reason is the one to give for a claim.
	reason Reason
	// first goes before the order of preference.
	first string
	// orderly says that no serving node is displaced, so a pause does not apply.
	orderly bool
	// contested says that the holder is alive, so the back-off applies.
	contested bool
	// grace, unless zero, is until when the holder may still come back.
	grace time.Duration
}

func (m *Machine) stepStandby() Reason {
	obs := &m.obs
	if reason, unfit := m.unfit(); unfit {
		return reason
	}
	m.decision.Report.Ready = true

	// A peer that serves in an epoch which this node cannot see has a head start
	// of milliseconds, or another journal.
	for _, p := range m.others() {
		report, _ := m.report(p)
		if report.Role == heartbeat.Active && report.Epoch > obs.Epoch {
			if m.before(m.unexplained.hold(obs.Now) + m.patience()) {
				return Reason{Code: Following, Node: p.Name}
			}
			m.decision.Report.Ready = false
			return Reason{Code: NotShared, Node: p.Name}
		}
	}

	v, reason := m.vacancy()
	if v == nil {
		return reason
	}
	since := m.vacant.hold(obs.Now)
	if obs.Request.Takeover {
		v.reason.Code, v.contested = TakeoverAsked, false
		return m.claim(v)
	}
	if m.before(v.grace) {
		v.reason.Code, v.reason.Wait = Grace, m.policy.RestartGrace
		return v.reason
	}
	if wait, held := m.heldBack(v.reason, v.orderly, v.contested); held {
		return wait
	}
	// Each node ahead gets its turn, in case it too is stuck.
	if ahead := m.ahead(v); len(ahead) > 0 && m.before(max(since, v.grace)+time.Duration(len(ahead))*m.patience()) {
		return Reason{Code: Yielding, Node: ahead[0]}
	}
	return m.claim(v)
}

// unfit says why this node cannot take the target, if it cannot.
func (m *Machine) unfit() (Reason, bool) {
	obs := &m.obs
	witness, cutOff := m.cutOff()
	switch {
	case obs.Fault != heartbeat.NoFault:
		return m.faulted(), true
	case obs.Request.Leave:
		return Reason{Code: Leaving}, true
	case cutOff:
		return m.because(CutOff, witness), true
	case !obs.View.LinkUp:
		return Reason{Code: CutOff, Detail: "its link is down"}, true
	case !obs.CaughtUp:
		return Reason{Code: Loading}, true
	case m.replaced():
		return Reason{Code: Replaced}, true
	case m.faultAt.running && m.before(m.faultAt.since+max(2*m.policy.Timing.Beat, 500*time.Millisecond)):
		// When shared storage comes back, it does not do so on all nodes at once.
		return Reason{Code: Recovering}, true
	case m.oddOneOut():
		return Reason{Code: Diverged}, true
	case m.drained() && (obs.Holder != m.policy.Self || obs.Released):
		// A holder that has restarted takes its target up, in order to hand it over.
		return Reason{Code: Drained}, true
	case m.full():
		return Reason{Code: AtCap}, true
	}
	return m.unfitForResources()
}

func (m *Machine) claim(v *vacancy) Reason {
	m.decision.Action, m.decision.Floor = Claim, m.floor
	m.pinning = m.obs.Request.Takeover || v.orderly && m.offered.epoch == m.obs.Epoch && m.offered.pinned
	m.backoff.pending = m.backoff.pending && v.orderly || v.contested
	return v.reason
}

// heldBack says why a move must wait, if it must.
func (m *Machine) heldBack(cause Reason, orderly, contested bool) (Reason, bool) {
	switch delay := m.backoff.delay(m.obs.Now, m.patience()); {
	case m.obs.Paused && !orderly:
		cause.Code = HeldByPause
	case contested && m.before(m.epochSince+delay):
		cause.Code, cause.Wait = BackingOff, delay
	default:
		return cause, false
	}
	return cause, true
}

// vacancy returns why the target is free, or else why this node stands by.
func (m *Machine) vacancy() (*vacancy, Reason) {
	obs := &m.obs
	holder, known := obs.View.Peer(obs.Holder)
	report, reported := m.report(holder)
	current := reported && report.Epoch >= obs.Epoch
	idle := !reported || report.Role == heartbeat.Loading || report.Role == heartbeat.Standby
	switch {
	case obs.Holder == "":
		return &vacancy{reason: Reason{Code: FirstStart}, orderly: true}, Reason{}
	case obs.Released:
		return m.released(holder, obs.Successor), Reason{}
	case obs.Holder == m.policy.Self:
		return &vacancy{reason: Reason{Code: Resuming}, first: obs.Holder, orderly: true}, Reason{}
	case !known:
		if m.before(m.epochSince+m.patience()) || m.before(m.progressAt+stillWriting) {
			return nil, Reason{Code: Following, Node: obs.Holder}
		}
		return &vacancy{reason: Reason{Code: HolderIdle, Node: obs.Holder}}, Reason{}
	case dead(holder):
		return m.deadHolder(holder)
	case current && report.Fault == heartbeat.JournalOutvoted && holder.Verdict != heartbeat.PeerNIC &&
		m.before(m.outvoted.hold(obs.Now)+max(m.patience(), regrouping)):
		// This node may itself be the majority that the holder has been waiting for.
		return nil, m.because(Following, holder)
	case current && report.Fault != heartbeat.NoFault && report.Fault != heartbeat.ResourceFailed:
		return &vacancy{reason: m.because(HolderFailed, holder), contested: true}, Reason{}
	case current && idle && report.Offer != "":
		return m.released(holder, report.Offer), Reason{}
	case idle && holder.Heard && (current || !m.before(m.unexplained.hold(obs.Now)+m.patience())):
		// A report from before the claim says nothing, unless no newer one comes.
		v := &vacancy{reason: Reason{Code: HolderIdle, Node: holder.Name}, first: holder.Name}
		if report.Fault == heartbeat.NoFault {
			v.grace = m.graceFor(holder.Name, m.reloading.hold(obs.Now))
		}
		return v, Reason{}
	case current && report.Offer == m.policy.Self:
		return nil, m.answerOffer(holder, report)
	case holder.VerdictFor(m.policy.Target) != heartbeat.Healthy:
		return nil, m.because(Following, holder)
	}
	return nil, Reason{Code: Following, Node: holder.Name}
}

func (m *Machine) released(holder heartbeat.Peer, successor string) *vacancy {
	reason := Reason{Code: Released, Node: m.obs.Holder}
	if holder.Verdict == heartbeat.PeerNIC {
		reason = m.because(Released, holder)
	}
	return &vacancy{reason: reason, first: successor, orderly: true}
}

func (m *Machine) deadHolder(holder heartbeat.Peer) (*vacancy, Reason) {
	judged := m.deadSince[holder.Name]
	// A node that has claimed since the verdict is back, and will be heard soon.
	if m.epochSince >= judged && m.before(m.epochSince+m.patience()) {
		return nil, Reason{Code: Following, Node: holder.Name}
	}
	// A record written well after the last beat shows that it is the channels
	// which have died. That is no ground for cutting a node's power.
	const readingLag = 500 * time.Millisecond
	lastBeat := m.obs.Now - holder.Silence
	if m.burdened(holder.Name) && m.progressAt > lastBeat+m.policy.Timing.Beat+readingLag && m.before(m.progressAt+stillWriting) {
		return nil, m.because(StillWriting, holder)
	}
	writing := m.progressAt > judged+m.policy.Timing.Beat && m.before(m.progressAt+stillWriting)
	v := &vacancy{reason: m.because(HolderDead, holder), contested: writing}
	if holder.Verdict == heartbeat.PeerProcess {
		v.grace = m.graceFor(holder.Name, judged)
	}
	return v, Reason{}
}

// graceFor gives a daemon that has resources up the time to restart and adopt
// them: one grace to come back, and one more to load its state.
func (m *Machine) graceFor(node string, since time.Duration) time.Duration {
	if !m.burdened(node) {
		return 0
	}
	return since + m.policy.RestartGrace
}

func (m *Machine) answerOffer(holder heartbeat.Peer, report heartbeat.Report) Reason {
	if report.Role == heartbeat.Stopping {
		return Reason{Code: Accepting, Node: holder.Name}
	}
	if m.offered.epoch != report.Epoch {
		m.offered = handover{epoch: report.Epoch, index: report.Index}
	}
	m.offered.pinned = report.Flags&pinned != 0
	reason := Reason{Code: Accepting, Node: holder.Name}
	unplanned := report.Flags&planned == 0
	if unplanned {
		// Both ends must come to the verdict, each from its own evidence.
		if holder.Verdict != heartbeat.PeerNIC && report.Fault != heartbeat.ResourceFailed {
			return m.because(Following, holder)
		}
		var held bool
		if reason, held = m.heldBack(m.because(Accepting, holder), false, true); held {
			return reason
		}
	}
	if m.obs.Index >= m.offered.index {
		m.decision.Report.Accept, m.backoff.pending = report.Epoch, unplanned
	}
	return reason
}

// ahead returns the nodes that should fill a vacancy before this one.
func (m *Machine) ahead(v *vacancy) []string {
	var names []string
	// A target that starts from rest goes home, and one that has lost its node to where there is room.
	order := m.policy.Nodes
	if !v.orderly || v.first != "" {
		order = m.ranked()
	}
	for _, name := range append([]string{v.first}, order...) {
		if name == m.policy.Self {
			break
		}
		p, known := m.obs.View.Peer(name)
		report, reported := m.report(p)
		busy := reported && report.Role != heartbeat.Standby && report.Role != heartbeat.Loading && name != m.obs.Holder
		// When the whole cluster starts, the preferred node is worth waiting for.
		starting := v.orderly && !dead(p) && report.Fault == heartbeat.NoFault &&
			(p.Verdict == heartbeat.Unknown || p.Tier == 0 && (report.Role == heartbeat.Loading || report.Flags&unprobed != 0))
		if known && (m.able(p) || busy || starting) && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}
