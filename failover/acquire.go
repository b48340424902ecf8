package failover

import (
	"slices"

	"hamds/heartbeat"
)

// stepResources takes a holder of the journal through fence, hold and start, and
// then supervises. It reports busy while the resources are not as they should be.
func (m *Machine) stepResources() (reason Reason, busy bool) {
	if !m.manages() {
		return m.deferToRunning()
	}
	if h := m.holding(m.policy.Self); h == nil || h.Epoch != m.term.epoch {
		m.term.adopted = h != nil
		return m.acquire(), true
	}
	return m.supervise()
}

func (m *Machine) flags(p heartbeat.Peer) uint32 {
	report, _ := m.report(p)
	return report.Flags
}

// deferToRunning moves the target to where something else has started its
// resources, so that they can be adopted in place.
func (m *Machine) deferToRunning() (Reason, bool) {
	peer, found := m.successor(func(p heartbeat.Peer) bool { return m.flags(p)&running != 0 })
	if !found || m.obs.Resources.Condition != Stopped {
		return Reason{}, false
	}
	reason := Reason{Code: Deferring, Node: peer.Name}
	if m.offer(peer, planned) {
		return m.release(peer.Name, reason), true
	}
	return reason, m.before(m.offering.hold(m.obs.Now) + m.patience())
}

func (m *Machine) acquire() Reason {
	obs := &m.obs
	if obs.Resources.Condition == Unprobed {
		return Reason{Code: Probing}
	}
	// With no holding, the journal cannot say where the resources are: they may be
	// new to this cluster, and running. The peers get the time to say.
	if len(obs.Holdings) == 0 && !m.term.insisting {
		if reason, busy := m.deferToRunning(); busy {
			return reason
		}
		for _, p := range m.others() {
			if reason, waiting := m.awaitWord(p); waiting {
				return reason
			}
		}
	}
	m.term.insisting = true
	if reason, waiting := m.clearOthers(); waiting {
		return reason
	}

	// Not being able to arm the watchdog is this node's own failing.
	if obs.HoldTrouble != "" {
		m.decision.Report.Fault = heartbeat.ResourceFailed
		if reason, gone := m.evacuate(obs.HoldTrouble, true); gone {
			return reason
		}
	}
	others := slices.DeleteFunc(slices.Clone(obs.Holdings), func(h Holding) bool { return h.Node == m.policy.Self })
	m.term.poweredOff = len(others) > 0 && !slices.ContainsFunc(others, func(h Holding) bool {
		return obs.Fenced[h.Node].Epoch < h.Epoch || !obs.Fenced[h.Node].PoweredOff
	})
	m.decision.Action = Hold
	if obs.HoldTrouble != "" {
		return Reason{Code: Unfenceable, Detail: obs.HoldTrouble}
	}
	return Reason{Code: StartingResources}
}

// awaitWord waits for a peer to say whether it runs the resources, and if it does to become
// ready to adopt them. Unless they are known to be this cluster's, a peer that has been heard gets
// all the time that it takes.
func (m *Machine) awaitWord(p heartbeat.Peer) (reason Reason, waiting bool) {
	report, reported := p.Report(m.policy.Target)
	fenced, wasFenced := m.obs.Fenced[p.Name]
	reason = Reason{Code: Probing, Node: p.Name}
	switch {
	case reported && report.Flags&unprobed == 0:
		joining := !dead(p) && report.Flags&running != 0 && !report.Ready && m.obs.Resources.Condition == Stopped
		return reason, joining && m.before(m.term.since+m.policy.RestartGrace+m.patience())
	case dead(p) && wasFenced && fenced.Boot == p.Boot:
		return reason, false
	case dead(p):
		reason.Detail = p.Name + " went before it had said; start mdsd there, or run `hamonctl fence " + p.Name + "`"
	case m.before(m.term.since + m.patience()):
		return reason, true
	case reported:
		reason.Detail = p.Name + " is still probing them"
	default:
		reason.Detail = p.Name + " does not have the target; give it the same config"
	}
	return reason, p.Heard && !m.everListed
}
