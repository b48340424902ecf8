package failover

import (
	"time"

	"hamds/heartbeat"
)

// A suspect is another node that may run the resources.
type suspect struct {
	since time.Duration
	// fencing stays set, even if the node is heard again.
	fencing bool
}

func (m *Machine) noteHoldings() {
	if !m.obs.CaughtUp {
		return
	}
	m.everListed = m.everListed || len(m.obs.Holdings) > 0
	for _, p := range m.obs.View.Peers {
		// A node that serves without being listed only observes, and stops nothing.
		report, _ := m.report(p)
		observes := report.Role == heartbeat.Active && report.Epoch == m.obs.Epoch && m.obs.Recorded && !m.obs.Released
		if m.holding(p.Name) != nil {
			m.listedBoot[p.Name] = p.Boot
		} else if report.Flags&stopped != 0 || observes {
			delete(m.listedBoot, p.Name)
		}
	}
}

// stray reports whether a peer's last word is that it runs the resources, and
// nothing has since shown that word to be out of date. For a dead daemon that had a
// holding, the journal has the later word.
func (m *Machine) stray(p heartbeat.Peer) bool {
	last, _ := p.Report(m.policy.Target)
	fenced, wasFenced := m.obs.Fenced[p.Name]
	listed, wasListed := m.listedBoot[p.Name]
	return last.Flags&running != 0 && (!wasFenced || fenced.Boot != p.Boot) && (!dead(p) || !wasListed || listed != p.Boot)
}

// suspects lists the nodes that stand in the way of a start. A holder that takes up
// what it has been running starts nothing, and leaves a live stray to stop by itself.
func (m *Machine) suspects() (names []string) {
	for _, h := range m.obs.Holdings {
		if h.Node != m.policy.Self && m.burdened(h.Node) {
			names = append(names, h.Node)
		}
	}
	resuming := m.term.adopted && m.obs.Resources.Condition == Running
	for _, p := range m.others() {
		if m.holding(p.Name) == nil && m.stray(p) && (dead(p) || !resuming) {
			names = append(names, p.Name)
		}
	}
	return names
}

// hopeless reports whether a suspect cannot stop the resources, or has had its time. Where
// they are misconfigured for all nodes, every probe fails, and a fence would gain nothing.
func (m *Machine) hopeless(name string, s suspect) bool {
	p, known := m.obs.View.Peer(name)
	switch {
	case !known, dead(p):
		return true
	case m.holding(name) == nil && m.obs.Resources.Scope == AllNodes:
		return false
	}
	return m.flags(p)&stuck != 0 || !m.before(s.since+m.policy.StopBudget+m.patience())
}

// clearOthers waits for every other node that may run the resources to stop
// them, and fences those that cannot or do not.
func (m *Machine) clearOthers() (reason Reason, waiting bool) {
	names, before := m.suspects(), m.term.suspects
	m.term.suspects = make(map[string]suspect, len(names))
	for _, name := range names {
		s, known := before[name]
		if !known {
			s.since = m.obs.Now
		}
		if s.fencing = s.fencing || m.hopeless(name, s); s.fencing {
			m.decision.Fence = append(m.decision.Fence, name)
		}
		m.term.suspects[name] = s
	}
	switch fence := m.decision.Fence; {
	case len(fence) > 0 && m.obs.FenceTrouble != "":
		return Reason{Code: FenceFailed, Node: fence[0], Detail: m.obs.FenceTrouble}, true
	case len(fence) > 0:
		return Reason{Code: Fencing, Node: fence[0]}, true
	case len(names) > 0 && m.obs.Resources.Scope == AllNodes:
		return Reason{Code: AwaitingStop, Node: names[0], Detail: m.obs.Resources.Detail}, true
	case len(names) > 0:
		return Reason{Code: AwaitingStop, Node: names[0]}, true
	}
	return Reason{}, false
}
