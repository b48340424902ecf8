package failover

import (
	"time"

	"hamds/heartbeat"
)

// settleTurn is how long a wish for a turn is on the air before it is acted on, so
// that two which come at once see each other.
const settleTurn = 50 * time.Millisecond

// Checkpointing is where a node is with a target's checkpoint.
type Checkpointing uint8

// The steps.
const (
	NoCheckpoint Checkpointing = iota
	WantsTurn
	HasTurn
)

// takeTurn reports whether this node may start the checkpoint that it wants. At
// most Policy.Turns are written at once in the cluster, and the rest queue in the
// order of the config. A turn lasts only while its node's beats say so, so a dead
// node keeps none.
func (m *Machine) takeTurn() bool {
	switch m.obs.Checkpointing {
	case HasTurn:
		m.decision.Report.Flags |= hasTurn
		return false
	case NoCheckpoint:
		return false
	}
	m.decision.Report.Flags |= wantsTurn
	ahead, passed := 0, false
	for _, l := range m.policy.Layouts {
		for _, node := range l.Nodes {
			if l.Target == m.policy.Target && node == m.policy.Self {
				passed = true
				continue
			}
			// A node that has gone quiet loses its turn before any verdict, but not for one late beat.
			p, _ := m.obs.View.Peer(node)
			r := m.reportOf(node, l.Target)
			if p.Tier < 2 && r.Fault == heartbeat.NoFault && (r.Flags&hasTurn != 0 || r.Flags&wantsTurn != 0 && !passed) {
				ahead++
			}
		}
	}
	return !m.before(m.wishing.hold(m.obs.Now)+settleTurn) && ahead < m.policy.Turns
}

// shareBackup keeps a node that has just come to be the best placed from beginning a
// backup beside one that is under way.
func (m *Machine) shareBackup() {
	if m.obs.BackingUp {
		m.decision.Report.Flags |= backingUp
	}
	for _, p := range m.others() {
		m.decision.PeerBackingUp = m.decision.PeerBackingUp || m.flags(p)&backingUp != 0
	}
}
