package node

import (
	"fmt"
	"log/slog"

	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/config"
)

func (n *Node) openHeartbeats(cfg *config.Config) (err error) {
	opts := heartbeat.Options{
		Cluster: n.identity.Cluster().ID, Key: n.key, Self: n.self.Name, Boot: n.boot, Nodes: heartbeatNodes(cfg),
		Timing: cfg.Heartbeat.Timing(), ConfigHash: cfg.Fingerprint(), ReferenceHosts: cfg.Heartbeat.ReferenceHosts,
		Logger: n.log, DialPeer: n.dialPeer, OnChange: n.notePeer,
	}
	if s := n.self.Serial; s != nil {
		opts.Serial = &heartbeat.Serial{Device: s.Device, Baud: s.Baud, Peer: s.Peer}
	}
	n.boards = map[string]config.Target{}
	opts.Targets, opts.Boards = targetNames(cfg), n.newBoards(cfg)
	if n.monitor, err = heartbeat.New(opts); err != nil {
		return err
	}
	n.closers = append(n.closers, func() { _ = n.monitor.Close() })
	return nil
}

func targetNames(cfg *config.Config) (names []string) {
	for _, t := range cfg.Targets {
		names = append(names, t.Name)
	}
	return names
}

func heartbeatNodes(cfg *config.Config) (nodes []heartbeat.Node) {
	for _, node := range cfg.Nodes {
		nodes = append(nodes, heartbeat.Node{Name: node.Name, Address: node.Address})
	}
	return nodes
}

var tierSentences = [...]string{
	1: "%s has missed beats from %s",
	2: "%s probes %s on the network",
	3: "%s probes %s on the secondary channels",
}

// notePeer records a change in what this node makes of a peer.
func (n *Node) notePeer(before, after heartbeat.Peer) {
	for tier := before.Tier + 1; tier <= after.Tier && after.Heard; tier++ {
		n.events.Add(slog.LevelWarn, admin.Event{
			Kind: admin.EventTier, Code: fmt.Sprintf("tier-%d", tier), Reason: fmt.Sprintf(tierSentences[tier], n.self.Name, after.Name),
		})
	}
	if after.Verdict != before.Verdict && after.Verdict != heartbeat.Unknown {
		level := slog.LevelWarn
		if after.Verdict == heartbeat.Healthy {
			level = slog.LevelInfo
		}
		n.events.Add(level, admin.Event{Kind: admin.EventVerdict, Code: string(after.Verdict), Verdict: string(after.Verdict), Reason: after.Explain()})
	}
	if after.ConfigDiffers && !before.ConfigDiffers {
		n.events.Add(slog.LevelWarn, admin.Event{
			Kind: admin.EventWarning, Code: "config-differs", Reason: fmt.Sprintf("%s and %s run with different configs", n.self.Name, after.Name),
		})
	}
}
