package metrics

import (
	"slices"

	"hamds/failover"
	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/resource"
)

var (
	roles = []string{
		heartbeat.Loading.String(), heartbeat.Standby.String(), heartbeat.Claiming.String(),
		heartbeat.Starting.String(), heartbeat.Active.String(), heartbeat.Stopping.String(),
	}
	resourceStates = []resource.State{
		resource.StateUnknown, resource.StateStopped, resource.StateStarting, resource.StateRunning,
		resource.StateDegraded, resource.StateFailed, resource.StateStopping,
	}
)

func collectTarget(s series, r Reading, st admin.TargetStatus) {
	t := r.Targets[st.Name]
	oneOf(s, "target_role", "1 for what this node is doing for the target.", "role", roles, st.Role)
	s.flag("target_active", "Whether this node serves the target.", t.Serving)
	s.flag("target_standby_ready", "Whether this node is a standby that could take the target over now.", st.Ready && st.Role == heartbeat.Standby.String())
	s.gauge("target_epoch", "The highest epoch that this node has seen claimed.", float64(st.Epoch))
	s.flag("target_paused", "Whether automatic failover is off.", st.Paused)
	s.flag("target_drained", "Whether the target is kept off this node.", slices.Contains(st.Drained, r.Status.Name))
	s.flag("target_faulted", "Whether this node has a fault in the target's journal or resources.", st.Fault != "")
	s.flag("target_diverged", "Whether this node's state does not match its digest.", st.Diverged)
	s.flag("target_fence_failing", "Whether a takeover waits for a fence that has failed.", st.Code == string(failover.FenceFailed))
	s.gauge("standby_lag_records", "Records that the active had at its last beat, and this node has yet to apply.", float64(lag(r.View, st)))

	s.gauge("journal_applied_index", "The last journal record that this node has applied.", float64(st.Index))
	s.counter("journal_records_total", "Records that this node has committed.", float64(t.Records))
	s.gauge("journal_state_bytes", "The size of the state as a checkpoint.", float64(st.Journal.StateBytes))
	s.gauge("journal_state_limit_bytes", "The state size from which creating gives ENOSPC; 0 for none.", float64(st.Journal.StateLimitBytes))
	s.gauge("journal_log_bytes", "What has been written since the newest checkpoint.", float64(st.Journal.LogBytes))
	s.gauge("journal_log_limit_bytes", "The log size at which commits wait for a checkpoint; 0 for none.", float64(st.Journal.LogLimitBytes))

	const operations = "Requests that this node has answered."
	s.with("kind", "change").counter("operations_total", operations, float64(t.Changes))
	s.with("kind", "query").counter("operations_total", operations, float64(t.Queries))
	s.gauge("inodes", "Files and directories.", float64(st.Inodes))
	s.gauge("sessions", "Client sessions.", float64(st.Sessions))
	s.gauge("locks", "Locks held or waited for.", float64(st.Locks))
	s.gauge("client_connections", "Client connections to this node.", float64(t.Connections))

	for _, item := range st.Resources {
		oneOf(s.with("resource", item.Name), "resource_state", "1 for the state of an external resource on this node.", "state", resourceStates, item.State)
	}
	if t.Totals != nil {
		s.counter("outages_total", "Outages in the target's account. The same on every node.", float64(t.Totals.Outages))
		s.counter("downtime_seconds_total", "Time in which the target was not served. The same on every node.", t.Totals.DownSeconds)
		s.counter("no_standby_seconds_total", "Time in which the target was served with no standby ready. The same on every node.", t.Totals.NoStandbySeconds)
	}
}

// lag is measured by the standby. The active knows a standby's index only as of its last
// beat, and so would see a beat's worth of lag under any load.
func lag(view heartbeat.View, st admin.TargetStatus) uint64 {
	holder, _ := view.Peer(st.Holder)
	report, _ := holder.Report(st.Name)
	if report.Epoch != st.Epoch {
		return 0
	}
	return report.Index - min(report.Index, st.Index)
}
