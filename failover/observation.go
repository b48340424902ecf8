package failover

import (
	"time"

	"hamds/heartbeat"
)

// Policy is what the config says about one target on one node.
type Policy struct {
	Target, Self string
	// Nodes may run the target, in order of preference.
	Nodes  []string
	Timing heartbeat.Timing

	// HasResources says that the target has external resources, and ObserveOnly
	// that they are only watched.
	HasResources, ObserveOnly bool
	// RestartGrace is how long a holder of resources gets to restart its daemon,
	// and StopBudget how long it may take to stop them.
	RestartGrace, StopBudget time.Duration

	// Layouts lists all the cluster's targets, in the order of the config.
	Layouts []Layout
	// Caps holds how many targets each node may run; zero for any number.
	Caps          map[string]int
	Failback      bool
	FailbackDelay time.Duration
	// Turns is how many checkpoints the cluster may write at once.
	Turns int
}

// Observation is all that a node knows at one moment.
type Observation struct {
	// Now is on a monotonic clock.
	Now time.Duration

	Role heartbeat.Role
	// Fault is that of the journal, and FaultDetail may say more about it.
	Fault       heartbeat.Fault
	FaultDetail string
	// Diverged says that this node's state is not the active's.
	Diverged      bool
	Checkpointing Checkpointing
	BackingUp     bool
	// Index is the last record applied, and CaughtUp says that it was the last in
	// the journal a moment ago.
	Index    uint64
	CaughtUp bool

	// Epoch is the highest claim in the journal, and Holder who made it.
	Epoch  uint64
	Holder string
	// Recorded says that Holder has written its first control record.
	Recorded bool
	// Released says that Holder gave Epoch up, to Successor if that is set.
	Released  bool
	Successor string
	Paused    bool
	Drained   []string
	// Holdings lists the nodes that may have the resources up.
	Holdings []Holding

	Resources Resources
	// Fenced holds, for each node, the latest time that it was known to be off.
	Fenced map[string]Fenced
	// FenceTrouble and HoldTrouble say why the last attempt at each has failed.
	FenceTrouble, HoldTrouble string

	View heartbeat.View
	// Own holds this node's reports on its other targets.
	Own     []heartbeat.Report
	Request Request
}

// Holding says that a node was given leave to start the resources in an epoch.
type Holding struct {
	Node  string
	Epoch uint64
}

// Fenced says that a node was off at some time after an epoch had been claimed.
type Fenced struct {
	Epoch uint64
	// Boot is that of the daemon that was last heard from it before.
	Boot uint64
	// PoweredOff says that a fence device confirmed it, and not a timer or a person.
	PoweredOff bool
}

// Resources is the state of a target's resources on this node.
type Resources struct {
	// Goal is the one that Condition is the answer to.
	Goal      Goal
	Condition Condition
	// Scope and Detail describe a failure.
	Scope  Scope
	Detail string
	// Unsettled says that an earlier daemon was starting or stopping them when it
	// ended. That may still be going on, whatever a probe finds.
	Unsettled bool
}

// Goal is what is to be done with the resources.
type Goal uint8

// The goals.
const (
	// Watch changes nothing at all.
	Watch Goal = iota
	// Keep starts and stops nothing, and keeps up what would lapse by itself.
	Keep
	Up
	Down
)

// Condition is how the resources are.
type Condition uint8

// The conditions.
const (
	Unprobed Condition = iota
	// Unclear: a probe could not tell.
	Unclear
	// Stopped: none runs, and none will unless the goal becomes Up.
	Stopped
	Partial
	Running
	Starting
	Failed
	Stopping
	// Stuck: a stop has failed, so they count as running.
	Stuck
)

// Scope says where a failure would happen again.
type Scope uint8

// The scopes.
const (
	Transient Scope = iota
	ThisNode
	AllNodes
)

// Request is what the operator is asking for, for as long as it is asked.
type Request struct {
	// Switchover asks the active to hand over, to To or else to the best standby.
	Switchover bool
	To         string
	// Takeover asks a standby to claim a target that nobody serves, even if it is
	// paused or another standby is preferred.
	Takeover bool
	// Leave says that the daemon is about to exit.
	Leave bool
	// Retry changes when the operator may have mended a lasting failure.
	Retry uint64
}
