package admin

import (
	"cmp"
	"slices"

	"hamds/heartbeat"
	"hamds/internal/config"
)

// Verdicts lists them all, from the mildest. Seen from outside, a dead node is graver than
// one that is cut off.
func Verdicts() []heartbeat.Verdict {
	return []heartbeat.Verdict{
		heartbeat.Healthy, heartbeat.Unknown, heartbeat.SecondaryDown, heartbeat.Network, heartbeat.PeerService,
		heartbeat.PeerNIC, heartbeat.LocalNIC, heartbeat.PeerProcess, heartbeat.PeerDown,
	}
}

// rank puts a verdict that a later version adds with unknown.
func rank(verdict string) int {
	if i := slices.Index(Verdicts(), heartbeat.Verdict(verdict)); i >= 0 {
		return i
	}
	return slices.Index(Verdicts(), heartbeat.Unknown)
}

// views is the statuses of the nodes that answered.
type views struct {
	cfg    *config.Config
	status map[string]NodeStatus
}

func newViews(cfg *config.Config, answers map[string]Answer) views {
	v := views{cfg, map[string]NodeStatus{}}
	for name, answer := range answers {
		if answer.Err == nil {
			v.status[name] = answer.Status
		}
	}
	return v
}

// peer returns what one node says of another.
func (v views) peer(observer, observed string) (PeerStatus, bool) {
	return find(v.status[observer].Peers, func(p PeerStatus) bool { return p.Name == observed })
}

// of returns what the others say of a node.
func (v views) of(name string) (seen []PeerStatus) {
	for _, node := range v.cfg.Nodes {
		if peer, ok := v.peer(node.Name, name); ok {
			seen = append(seen, peer)
		}
	}
	return seen
}

// replica is one node's view of a target.
type replica struct {
	node string
	TargetStatus
}

func (v views) replicas(target config.Target) (replicas []replica) {
	for _, node := range target.Nodes {
		if status, ok := find(v.status[node].Targets, func(t TargetStatus) bool { return t.Name == target.Name }); ok {
			replicas = append(replicas, replica{node, status})
		}
	}
	return replicas
}

// Merge makes the cluster's status from the nodes' answers, by name. It does no
// I/O. A node that has no entry counts as silent. If targets are named, the
// others are left out, with their problems.
func Merge(cfg *config.Config, answers map[string]Answer, targets ...string) ClusterStatus {
	v := newViews(cfg, answers)
	s := ClusterStatus{Cluster: cfg.Cluster, Health: HealthOK, ObserveOnly: cfg.ObserveOnly, Nodes: []ClusterNode{}, Targets: []ClusterTarget{}}
	for _, node := range cfg.Nodes {
		status, reachable := v.status[node.Name]
		merged := ClusterNode{
			Name: node.Name, Address: node.Address, Reachable: reachable, Channels: v.channels(node),
			Version: status.Version, UptimeSeconds: status.UptimeSeconds, Witness: node.Witness,
		}
		if !reachable {
			merged.Error = cmp.Or(answers[node.Name].Err, errSilent).Error()
		}
		s.Nodes = append(s.Nodes, merged)
	}
	for _, target := range cfg.Targets {
		if len(targets) == 0 || slices.Contains(targets, target.Name) {
			t := mergeTarget(target, v.replicas(target))
			t.Raft, t.Backups = v.membership(target, t.Active), mergeBackups(cfg.Sources(target), v.replicas(target))
			s.Targets = append(s.Targets, t)
		}
	}
	for i, node := range s.Nodes {
		s.Nodes[i].Drained = slices.ContainsFunc(s.Targets, func(t ClusterTarget) bool { return slices.Contains(t.Drained, node.Name) })
	}
	s.Problems = v.problems(s)
	switch {
	case slices.ContainsFunc(s.Targets, func(t ClusterTarget) bool { return t.Active == "" }):
		s.Health = HealthDown
	case len(s.Problems) > 0:
		s.Health = HealthDegraded
	}
	return s
}

func mergeTarget(target config.Target, replicas []replica) ClusterTarget {
	t := ClusterTarget{Name: target.Name, Standbys: []Standby{}, Drained: []string{}, Resources: mergeResources(replicas)}
	if len(replicas) == 0 {
		t.Verdict, t.Reason = string(heartbeat.Unknown), "no node of "+t.Name+" answers"
		return t
	}
	t.Epoch = newest(replicas).Epoch
	lead := slices.MaxFunc(replicas, func(a, b replica) int { return cmp.Compare(a.Index, b.Index) })
	for _, r := range replicas {
		// A node that has just thawed may still call itself active, in an old epoch.
		if r.Role == "active" && r.Epoch == t.Epoch && r.Holder == r.node && r.Ready {
			t.Active, lead = r.node, r
		}
	}
	t.Index, t.Inodes, t.Sessions, t.Locks, t.Journal = lead.Index, lead.Inodes, lead.Sessions, lead.Locks, lead.Journal
	t.Paused = lead.Paused
	t.Drained = slices.DeleteFunc(append(t.Drained, lead.Drained...), func(node string) bool { return !slices.Contains(target.Nodes, node) })

	gravest := lead
	for _, r := range replicas {
		if rank(r.Verdict) > rank(gravest.Verdict) {
			gravest = r
		}
		if r.node != t.Active {
			// The answers are not of one instant, so a standby can seem to be ahead.
			lag := t.Index - min(r.Index, t.Index)
			t.Standbys = append(t.Standbys, Standby{r.node, r.Role, lag, r.Ready && r.Role == "standby", r.Paused, r.Diverged, r.Code, r.Reason})
		}
	}
	t.Verdict, t.Code, t.Reason = gravest.Verdict, gravest.Code, gravest.Reason
	if holder, ok := holderAtWork(replicas); ok && t.Active == "" {
		t.Code, t.Reason = holder.Code, holder.Reason
	}
	for i, r := range t.Resources {
		// An operator who read "stopped" might vouch for a node that still runs it.
		if r.Node == "" && t.Active == "" && len(replicas) < len(target.Nodes) {
			t.Resources[i].State, t.Resources[i].Detail = "unknown", "it may run on a node that does not answer"
		}
	}
	return t
}

// holderAtWork returns the node that holds the highest epoch and has not given it up.
func holderAtWork(replicas []replica) (replica, bool) {
	for _, r := range replicas {
		if r.Epoch == newest(replicas).Epoch && r.Holder == r.node && r.Role != "standby" && r.Role != "loading" {
			return r, true
		}
	}
	return replica{}, false
}

func mergeResources(replicas []replica) []ClusterResource {
	rows := []ClusterResource{}
	if len(replicas) == 0 {
		return rows
	}
	for _, first := range replicas[0].Resources {
		before := len(rows)
		for _, r := range replicas {
			if st, ok := find(r.Resources, func(st ResourceStatus) bool { return st.Name == first.Name }); ok && st.State != "stopped" {
				rows = append(rows, ClusterResource{st, r.node})
			}
		}
		if len(rows) == before {
			rows = append(rows, ClusterResource{ResourceStatus: first})
		}
	}
	return rows
}

func newest(replicas []replica) replica {
	return slices.MaxFunc(replicas, func(a, b replica) int { return cmp.Compare(a.Epoch, b.Epoch) })
}

func (v views) channels(node config.Node) Channels {
	c := Channels{Network: v.channel(node.Name, heartbeat.KindNetwork), Serial: ChannelNone, Disk: ChannelNone}
	// A survivor hears nobody, which says nothing against its own network.
	if own := v.status[node.Name]; own.LinkUp && !slices.ContainsFunc(own.Peers, func(p PeerStatus) bool { return !gone(p) }) {
		c.Network = ChannelUp
	}
	if node.Serial != nil {
		c.Serial = v.channel(node.Name, heartbeat.KindSerial)
	}
	for _, target := range v.cfg.Targets {
		if target.Journal.Type == "disk" && slices.Contains(target.Nodes, node.Name) {
			c.Disk = v.channel(node.Name, heartbeat.KindDisk)
		}
	}
	return c
}

// channel is up if it works between the node and at least one peer.
func (v views) channel(name string, kind heartbeat.Kind) string {
	for _, other := range v.cfg.Nodes {
		if v.between(name, other.Name, kind) == ChannelUp {
			return ChannelUp
		}
	}
	return ChannelDown
}

// between is down if either end says so, and empty if neither says anything.
func (v views) between(a, b string, kind heartbeat.Kind) string {
	there, _ := v.peer(a, b)
	back, _ := v.peer(b, a)
	if back.Channels[string(kind)] == ChannelDown {
		return ChannelDown
	}
	return cmp.Or(there.Channels[string(kind)], back.Channels[string(kind)])
}
