// Package admin is the operator's interface to a node: JSON over HTTP on the
// node port, under mutual TLS. It owns the shapes of that JSON, which only ever
// gain fields.
//
//	GET  /v1/status                       NodeStatus
//	GET  /v1/events                       []Event, oldest first
//	GET  /v1/targets/{target}/outages     Account
//	POST /v1/targets/{target}/annotate    Annotation
//	POST /v1/faults                       Fault
//	POST /v1/targets/{target}/switchover  Switchover; returns once the target is released
//	POST /v1/targets/{target}/takeover    asks a standby to claim a target that nobody serves
//	POST /v1/targets/{target}/pause
//	POST /v1/targets/{target}/resume
//	POST /v1/targets/{target}/drain       Drain
//	POST /v1/targets/{target}/members     MemberChange; returns once it is made
//	POST /v1/targets/{target}/retire      ends a Raft journal for good
//	POST /v1/targets/{target}/backup      BackupRequest; answers with a BackupUpdate on each line
//	POST /v1/nodes/{node}/fence           Fence; returns once that node counts as fenced
//
// A POST answers with an Outcome, and a failure with a Problem. Switchover and
// pause go to the active. Resume goes to the active, or to every node if there
// is none.
package admin

import "time"

// NodeStatus is what one node knows.
type NodeStatus struct {
	Name    string `json:"name"`
	Version string `json:"version"`
	// ConfigHash is the fingerprint of the config in force, in hex.
	ConfigHash    string  `json:"config_hash"`
	UptimeSeconds float64 `json:"uptime_seconds"`
	LinkUp        bool    `json:"link_up"`
	// Warnings are sentences about the node, each with the way out.
	Warnings []string       `json:"warnings"`
	Peers    []PeerStatus   `json:"peers"`
	Targets  []TargetStatus `json:"targets"`

	ObserveOnly   bool `json:"observe_only"`
	WatchdogArmed bool `json:"watchdog_armed"`
	// FenceDevices are those of the other nodes, as this one finds them.
	FenceDevices []FenceDevice `json:"fence_devices"`

	Witness bool `json:"witness"`
	// Members has an entry for each Raft journal of which the node should be a member.
	Members []MemberStatus `json:"members"`
}

// MemberStatus is one member's view of a Raft journal.
type MemberStatus struct {
	Target   string   `json:"target"`
	Voters   []string `json:"voters"`
	Learners []string `json:"learners"`
	Leader   string   `json:"leader"`
	// LastTerm and LastIndex say how far its log reaches.
	LastTerm  uint64 `json:"last_term"`
	LastIndex uint64 `json:"last_index"`
	// Voting is false until a member that started empty has caught up.
	Voting  bool `json:"voting"`
	Retired bool `json:"retired"`
	// Fault says why it takes no part, or finds no majority.
	Fault string `json:"fault"`
}

// FenceDevice is one agent level of a node's fence.
type FenceDevice struct {
	Node    string `json:"node"`
	Level   int    `json:"level"`
	Agent   string `json:"agent"`
	Checked bool   `json:"checked"`
	OK      bool   `json:"ok"`
	Detail  string `json:"detail"`
}

// PeerStatus is a node's view of another.
type PeerStatus struct {
	Name    string `json:"name"`
	Verdict string `json:"verdict"`
	Reason  string `json:"reason"`
	// Tier is 0 while beats arrive, then 1 for missed beats, 2 for probes on the
	// network and 3 for probes on the secondary channels.
	Tier      int     `json:"tier"`
	SilenceMS float64 `json:"silence_ms"`
	// Channels gives "up" or "down" for each channel that the two share.
	Channels      map[string]string `json:"channels"`
	ConfigDiffers bool              `json:"config_differs"`
}

// TargetStatus is a node's view of a target that it may run.
type TargetStatus struct {
	Name string `json:"name"`
	// Role is loading, standby, claiming, starting, active, stopping or witness.
	Role string `json:"role"`
	// Epoch and Holder are the highest claim that the node has seen in the journal.
	Epoch  uint64 `json:"epoch"`
	Holder string `json:"holder"`
	// Index is the last record applied.
	Index uint64 `json:"index"`
	// Ready says that the node serves the target, or could take it over now.
	Ready  bool `json:"ready"`
	Paused bool `json:"paused"`
	// Fault says what is wrong with the node's journal or resources, if anything.
	Fault string `json:"fault"`
	// Verdict is the gravest of the node's verdicts on the target's other nodes.
	Verdict string `json:"verdict"`
	// Code and Reason are the node's present decision, typed and as a sentence.
	Code   string `json:"code"`
	Reason string `json:"reason"`
	// About is the other node that the decision concerns, if there is one.
	About string `json:"about"`
	// Warnings are sentences about the target, each with the way out.
	Warnings []string `json:"warnings"`

	Inodes   uint64 `json:"inodes"`
	Sessions int    `json:"sessions"`
	Locks    int    `json:"locks"`
	// Digest covers the whole state at Index, and NamespaceDigest the files alone.
	Digest          string        `json:"digest"`
	NamespaceDigest string        `json:"namespace_digest"`
	Journal         JournalStatus `json:"journal"`

	Resources []ResourceStatus `json:"resources"`
	// Drained lists the nodes that the target is kept off.
	Drained []string `json:"drained"`
	// Diverged says that the node's state does not match its digest.
	Diverged bool `json:"diverged"`
	// Backups has an entry for each source that is backed up.
	Backups []BackupStatus `json:"backups"`
}

// ResourceStatus is how an external resource is on one node.
type ResourceStatus struct {
	Name string `json:"name"`
	Type string `json:"type"`
	// State is stopped, starting, running, degraded, failed, stopping or unknown.
	State  string `json:"state"`
	Detail string `json:"detail"`
	// Recovery is set for a mounted Lustre target.
	Recovery *Recovery `json:"recovery,omitempty"`
}

// Recovery is a Lustre target's recovery_status.
type Recovery struct {
	Status           string `json:"status"`
	CompletedClients int    `json:"completed_clients"`
	TotalClients     int    `json:"total_clients"`
	RemainingSeconds int    `json:"remaining_seconds"`
}

// JournalStatus says how full a journal is.
type JournalStatus struct {
	Type string `json:"type"`
	// From StateLimitBytes on, the namespace may not grow. Zero is no limit.
	StateBytes      uint64 `json:"state_bytes"`
	StateLimitBytes uint64 `json:"state_limit_bytes"`
	// LogBytes is what has been written since the newest checkpoint.
	LogBytes        uint64 `json:"log_bytes"`
	LogLimitBytes   uint64 `json:"log_limit_bytes"`
	CheckpointIndex uint64 `json:"checkpoint_index"`
	// CommittedIndex covers every change that has been acknowledged. The last record
	// applied may be reported a moment later.
	CommittedIndex uint64 `json:"committed_index"`
}

// Event is something that happened, and why. Several nodes may report one
// event; its copies have the same ID.
type Event struct {
	ID   string    `json:"id"`
	Time time.Time `json:"time"`
	Node string    `json:"node"`
	// Target is empty for an event about nodes.
	Target string `json:"target"`
	// Kind is one of the Event constants; later versions add more.
	Kind    string  `json:"kind"`
	Code    string  `json:"code"`
	Reason  string  `json:"reason"`
	Verdict string  `json:"verdict"`
	Epoch   uint64  `json:"epoch"`
	Phases  []Phase `json:"phases"`
}

// The kinds of event.
const (
	EventStarted   = "started"
	EventStopped   = "stopped"
	EventReloaded  = "reloaded"
	EventTier      = "tier"
	EventVerdict   = "verdict"
	EventDecision  = "decision"
	EventTakeover  = "takeover"
	EventRelease   = "release"
	EventDeposed   = "deposed"
	EventPaused    = "paused"
	EventResumed   = "resumed"
	EventDrained   = "drained"
	EventUndrained = "undrained"
	EventMember    = "member"
	EventFault     = "fault"
	EventWarning   = "warning"
	EventEviction  = "eviction"
	EventFence     = "fence"
	EventResource  = "resource"
	EventRecovery  = "recovery"
	EventObserve   = "observe"
	EventBackup    = "backup"
	EventDrill     = "drill"
)

// Phase is a step of a takeover.
type Phase struct {
	Name string  `json:"name"`
	MS   float64 `json:"ms"`
}

// Switchover asks the active to hand a target over.
type Switchover struct {
	// To is empty to let the active choose.
	To string `json:"to"`
}

// Drain keeps a target off a node, or lets it on again.
type Drain struct {
	Node    string `json:"node"`
	Drained bool   `json:"drained"`
}

// MemberChange adds a member to a Raft journal, removes one, or does both in that order.
type MemberChange struct {
	Add    string `json:"add"`
	Remove string `json:"remove"`
}

// Fence asks a node to fence another, or with Confirm says that the other is off.
type Fence struct {
	Confirm bool `json:"confirm"`
}

// Outcome says where a target is, or is going, after a request.
type Outcome struct {
	Node string `json:"node"`
	// Epoch is the one that was in force when the request was carried out.
	Epoch uint64 `json:"epoch"`
}

// Problem is the body of a response that is not a success.
type Problem struct {
	Error string `json:"error"`
}
