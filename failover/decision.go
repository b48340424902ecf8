package failover

import (
	"time"

	"hamds/heartbeat"
)

// Action is what the node must do next with the journal.
type Action uint8

// The actions. Each is repeated until an observation shows its effect.
const (
	// Wait does nothing.
	Wait Action = iota
	// Claim ends the observed epoch, and starts one for this node.
	Claim
	// Release stops serving, and records that the observed epoch was given up.
	Release
	// Refuse fails the operator's switchover.
	Refuse
	// Hold records that this node, and no other, may have the resources up.
	Hold
	// Serve ends the takeover of a target that has resources.
	Serve
)

// Decision is the outcome of a step.
type Decision struct {
	Action Action
	Reason Reason
	// Floor goes with Claim: the highest record that any node is known to have applied.
	Floor uint64
	// Successor goes with Release, and may be empty. Clean says that this node's
	// holding is to be struck out.
	Successor string
	Clean     bool

	// Goal is for the resources. With Up, PoweredOff says that a fence device has
	// confirmed each node that had them before to be off.
	Goal       Goal
	PoweredOff bool
	// Fence lists the nodes to fence, for as long as it does.
	Fence []string
	// Unburdened says that this node has nothing for which a peer could fence it.
	Unburdened bool

	// Checkpoint says that it is this node's turn to write one.
	Checkpoint bool
	// PeerBackingUp says that a live peer is backing the state up.
	PeerBackingUp bool

	// Report is what the node's beats must say from now on.
	Report heartbeat.Report
	// Wake is when the decision may change with nothing new observed; zero for never.
	Wake time.Duration
}

// The flags of a report. Their values are part of the heartbeat protocol.
const (
	// planned marks an offer that needs no verdict behind it.
	planned uint32 = 1 << iota
	// stopped: my resources are stopped, and I will not start them under any
	// claim up to the epoch of this report.
	stopped
	// running: some of my resources are up, or may be.
	running
	// stuck: I have tried to stop them, and failed.
	stuck
	// unprobed: I do not know yet.
	unprobed
	// exclusive: I hold the target, and all others must stop its resources.
	exclusive
	// wary: they have failed here lately, so this is no better a place for them.
	wary
	// pinned marks an offer that the operator asked for, which no failback undoes.
	pinned
	// diverged: my state is not the active's.
	diverged
	wantsTurn
	hasTurn
	// backingUp: I am backing the state up, so nobody else need.
	backingUp
)
