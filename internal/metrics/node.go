package metrics

import (
	"slices"
	"strconv"

	"hamds/internal/admin"
)

func collectNode(s series, r Reading) {
	st := r.Status
	s.with("version", st.Version).gauge("build_info", "Always 1, with the version of mdsd.", 1)
	s.flag("link_up", "Whether this node's network link is up.", st.LinkUp)
	s.flag("watchdog_armed", "Whether this node's watchdog is armed.", st.WatchdogArmed)
	warnings := len(st.Warnings)
	for _, t := range st.Targets {
		warnings += len(t.Warnings)
	}
	s.gauge("warnings", "Warnings that this node gives in hamonctl status.", float64(warnings))

	// Every node names every target, so that one whose nodes are all down is still missed.
	for _, t := range r.Config.Targets {
		s.with("target", t.Name).with("journal", t.Journal.Type).gauge("target_info", "Always 1, for each target in the config.", 1)
	}
	for _, p := range st.Peers {
		collectPeer(s.with("peer", p.Name), p)
	}
	for _, d := range st.FenceDevices {
		s.with("peer", d.Node).with("level", strconv.Itoa(d.Level)).flag("fence_device_up", "Whether a peer's fence device passed its last check.", d.OK)
	}
	for _, m := range st.Members {
		collectMember(s.with("target", m.Target), st.Name, m)
	}
	rejected := r.View.Rejected
	for cause, count := range map[string]uint64{
		"unauthenticated": rejected.Unauthenticated, "malformed": rejected.Malformed, "stale": rejected.Stale, "other-cluster": rejected.OtherCluster,
	} {
		s.with("cause", cause).counter("heartbeats_rejected_total", "Heartbeat packets that were dropped.", float64(count))
	}
}

func collectPeer(s series, p admin.PeerStatus) {
	oneOf(s, "peer_verdict", "1 for this node's verdict on a peer.", "verdict", admin.Verdicts(), p.Verdict)
	s.gauge("peer_silence_seconds", "The time since a peer was last heard on any channel.", p.SilenceMS/1000)
	s.flag("peer_config_differs", "Whether a peer runs another config than this node.", p.ConfigDiffers)
	for channel, condition := range p.Channels {
		s.with("channel", channel).flag("channel_up", "Whether a peer is heard on a heartbeat channel.", condition == admin.ChannelUp)
	}
}

func collectMember(s series, self string, m admin.MemberStatus) {
	s.gauge("raft_voters", "The voters that a Raft journal has, up or not.", float64(len(m.Voters)))
	s.flag("raft_voting", "Whether this node counts towards a Raft journal's majority now.", m.Voting && m.Fault == "" && slices.Contains(m.Voters, self))
	s.flag("raft_leader", "Whether this node leads a Raft journal.", m.Leader == self)
}
