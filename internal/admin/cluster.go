package admin

import "slices"

// Health sums a cluster up in one word.
type Health string

// The cluster is down if any target has no active, and degraded if it has any
// other problem.
const (
	HealthOK       Health = "ok"
	HealthDegraded Health = "degraded"
	HealthDown     Health = "down"
)

// The states of a channel.
const (
	ChannelUp   = "up"
	ChannelDown = "down"
	ChannelNone = "none"
)

// ClusterStatus is what the nodes know, taken together. No list in it is nil.
type ClusterStatus struct {
	Cluster string `json:"cluster"`
	Health  Health `json:"health"`
	// ObserveOnly says that the config lets no resource be started, stopped or fenced.
	ObserveOnly bool `json:"observe_only"`
	// Problems are sentences, each with what to do. Outages come first.
	Problems []string        `json:"problems"`
	Nodes    []ClusterNode   `json:"nodes"`
	Targets  []ClusterTarget `json:"targets"`
}

// ClusterNode is a node as it and its peers see it.
type ClusterNode struct {
	Name      string `json:"name"`
	Address   string `json:"address"`
	Reachable bool   `json:"reachable"`
	// Error says why the node is not reachable.
	Error         string   `json:"error"`
	Channels      Channels `json:"channels"`
	Version       string   `json:"version"`
	UptimeSeconds float64  `json:"uptime_seconds"`
	Witness       bool     `json:"witness"`
	// Drained says that some target is kept off the node.
	Drained bool `json:"drained"`
}

// Channels gives the state of each kind of heartbeat channel.
type Channels struct {
	Network string `json:"network"`
	Serial  string `json:"serial"`
	Disk    string `json:"disk"`
}

// ClusterTarget is a target as its nodes see it.
type ClusterTarget struct {
	Name string `json:"name"`
	// Active is empty if no node that answered serves the target.
	Active string `json:"active"`
	Epoch  uint64 `json:"epoch"`
	// Verdict is the gravest that any node holds. Code and Reason are that node's.
	Verdict string `json:"verdict"`
	Code    string `json:"code"`
	Reason  string `json:"reason"`
	Paused  bool   `json:"paused"`
	// Standbys has only nodes that answered, in order of preference.
	Standbys []Standby `json:"standbys"`
	// Drained lists those of its nodes that it is kept off.
	Drained []string `json:"drained"`
	// Raft is nil for a disk journal.
	Raft *Membership `json:"raft,omitempty"`

	// These come from the active or, failing that, the node that is furthest on.
	Index    uint64        `json:"index"`
	Inodes   uint64        `json:"inodes"`
	Sessions int           `json:"sessions"`
	Locks    int           `json:"locks"`
	Journal  JournalStatus `json:"journal"`

	// Resources has a row for each node on which a resource is not stopped, or
	// one with no node if it is stopped on all that answered. That one is unknown
	// if there is no active, and some node did not answer.
	Resources []ClusterResource `json:"resources"`
	// Backups has an entry for each source that is backed up.
	Backups []BackupStatus `json:"backups"`
}

// ClusterResource is a resource on a node.
type ClusterResource struct {
	ResourceStatus
	Node string `json:"node"`
}

// Standby is a node that may run a target, and does not serve it now.
type Standby struct {
	Name string `json:"name"`
	Role string `json:"role"`
	// Lag is the number of records that it has yet to apply.
	Lag    uint64 `json:"lag"`
	Ready  bool   `json:"ready"`
	Paused bool   `json:"paused"`
	// Diverged says that its state does not match its digest.
	Diverged bool `json:"diverged"`
	// Code and Reason are its own decision, which says why if it is not ready.
	Code   string `json:"code"`
	Reason string `json:"reason"`
}

// Target returns the target of that name.
func (s ClusterStatus) Target(name string) (ClusterTarget, bool) {
	return find(s.Targets, func(t ClusterTarget) bool { return t.Name == name })
}

// Node returns the node of that name.
func (s ClusterStatus) Node(name string) (ClusterNode, bool) {
	return find(s.Nodes, func(n ClusterNode) bool { return n.Name == name })
}

// Standby returns the standby of that name.
func (t ClusterTarget) Standby(name string) (Standby, bool) {
	return find(t.Standbys, func(s Standby) bool { return s.Name == name })
}

// Successor returns the most preferred standby that is ready.
func (t ClusterTarget) Successor() (Standby, bool) {
	return find(t.Standbys, func(s Standby) bool { return s.Ready })
}

func find[T ClusterTarget | ClusterNode | Standby | PeerStatus | TargetStatus | ResourceStatus | MemberStatus | Member](list []T, match func(T) bool) (found T, ok bool) {
	if i := slices.IndexFunc(list, match); i >= 0 {
		return list[i], true
	}
	return found, false
}
