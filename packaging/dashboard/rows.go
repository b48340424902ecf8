package main

import (
	"github.com/grafana/grafana-foundation-sdk/go/cog"
	"github.com/grafana/grafana-foundation-sdk/go/common"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
)

type panel = cog.Builder[dashboard.Panel]

type row struct {
	title  string
	panels []panel
}

// Every node reports the same account, so it is the maximum that counts, not the sum.
const downtime = `max by (target) (increase(hamds_downtime_seconds_total{TARGETS}[$__range]))`

func rows() []row {
	return []row{
		{"Now", now()}, {"Failover", failover()}, {"Heartbeats", heartbeats()}, {"Service", service()},
		{"Journal", journal()}, {"Resources and fencing", resources()}, {"Backups", backups()},
	}
}

func now() []panel {
	return []panel{
		figure("Targets down", "Targets that no node serves.", "none", scale("green", from(1, "red")),
			query{"", `count(group by (target) (hamds_target_info{TARGETS})) - (count(max by (target) (hamds_target_active{TARGETS}) == 1) or vector(0))`}),
		figure("Active", "The node that serves each target.", "none", scale("blue"),
			query{"{{target}} on {{node}}", `hamds_target_active{TARGETS} == 1`}).TextMode(common.BigValueTextModeName).NoValue("none"),
		figure("Ready standbys", "Of the target that has the fewest.", "none", scale("orange", from(1, "green")),
			query{"", `min(sum by (target) (hamds_target_standby_ready{TARGETS}))`}),
		figure("Availability", "Of the worst target, over the time shown. An outage counts once a node has entered it in the account.", "percentunit",
			scale("red", from(0.999, "orange"), from(0.9999, "green")), query{"", `1 - max(` + downtime + `) / $__range_s`}).Decimals(4),
		figure("Downtime", "Of the worst target, over the time shown. `hamonctl outages` has the exact figures.", "s", scale("blue"), query{"", `max(` + downtime + `)`}),
		figure("Oldest backup", "The age of the newest verified backup, for the target where that is greatest.", "s", scale("green", from(30*3600, "orange")),
			query{"", `time() - min(max by (target, source) (hamds_backup_verified_timestamp_seconds{TARGETS}))`}).NoValue("no backups"),
	}
}

func failover() []panel {
	return []panel{
		states("Roles", "What each node was doing for each target.", query{"{{target}} {{node}} {{role}}", `hamds_target_role{TARGETS} == 1`}),
		graph("Epoch", "It rises with each claim of the journal.", "none", query{"{{target}}", `max by (target) (hamds_target_epoch{TARGETS})`}).
			LineInterpolation(common.LineInterpolationStepAfter),
		graph("Takeover phases", "How long the node that was active had needed to take over.", "s",
			query{"{{target}} {{phase}}", `hamds_takeover_phase_duration_seconds{TARGETS} and on (node, target) hamds_target_active{TARGETS} == 1`}),
		graph("Takeovers and outages", "In the hour before.", "none",
			query{"takeovers: {{cause}}", `round(sum by (cause) (increase(hamds_takeovers_total{TARGETS}[1h])))`},
			query{"outages", `round(sum(max by (target) (increase(hamds_outages_total{TARGETS}[1h]))))`}),
		graph("Time down, or with no standby", "In the hour before.", "s",
			query{"{{target}} down", `max by (target) (increase(hamds_downtime_seconds_total{TARGETS}[1h]))`},
			query{"{{target}} no standby", `max by (target) (increase(hamds_no_standby_seconds_total{TARGETS}[1h]))`}),
		graph("Standby lag", "Records that the active had at its last beat, and a standby has yet to apply.", "short",
			query{"{{target}} {{node}}", `hamds_standby_lag_records{TARGETS}`}),
	}
}

func heartbeats() []panel {
	return []panel{
		states("Verdicts", "What its peers held of each node.", query{"{{peer}} {{verdict}}", `max by (peer, verdict) (hamds_peer_verdict{CLUSTER}) == 1`}),
		bands("Channels", "Green while every peer heard the node on that channel.", query{"{{peer}} {{channel}}", `min by (peer, channel) (hamds_channel_up{CLUSTER})`}),
		graph("Rejected heartbeats", "Packets that were dropped.", "pps",
			query{"{{cause}}", `sum by (cause) (rate(hamds_heartbeats_rejected_total{CLUSTER}[$__rate_interval]))`}),
	}
}

func service() []panel {
	return []panel{
		graph("Operations", "Requests answered.", "ops", query{"{{target}} {{kind}}", `sum by (target, kind) (rate(hamds_operations_total{TARGETS}[$__rate_interval]))`}).Span(6),
		graph("Sessions and locks", "Locks are those held or waited for.", "short",
			query{"{{target}} sessions", `max by (target) (hamds_sessions{TARGETS})`}, query{"{{target}} locks", `max by (target) (hamds_locks{TARGETS})`}).Span(6),
		graph("Inodes", "Files and directories.", "short", query{"{{target}}", `max by (target) (hamds_inodes{TARGETS})`}).Span(6),
		graph("Memory", "Resident memory of each daemon.", "bytes",
			query{"{{node}}", `process_resident_memory_bytes * on (job, instance) group_right hamds_build_info{CLUSTER}`}).Span(6),
	}
}

func journal() []panel {
	const buckets = `sum by (target, le) (rate(hamds_journal_commit_duration_seconds_bucket{TARGETS}[$__rate_interval]))`
	return []panel{
		graph("Commit latency", "The time to make one record durable. A record holds a batch of operations.", "s",
			query{"{{target}} median", `histogram_quantile(0.5, ` + buckets + `)`}, query{"{{target}} 99 %", `histogram_quantile(0.99, ` + buckets + `)`}),
		graph("Journal use", "At 100 % of the state, creating gives ENOSPC. The log empties at each checkpoint.", "percentunit",
			query{"{{target}} state", `max by (target) (hamds_journal_state_bytes{TARGETS} / (hamds_journal_state_limit_bytes{TARGETS} > 0))`},
			query{"{{target}} log", `max by (target) (hamds_journal_log_bytes{TARGETS} / (hamds_journal_log_limit_bytes{TARGETS} > 0))`}).Max(1),
		graph("Raft voters", "A Raft journal needs more than half of its voters.", "none",
			query{"{{target}} up", `sum by (target) (hamds_raft_voting{TARGETS})`},
			query{"{{target}} needed", `floor(max by (target) (hamds_raft_voters{TARGETS}) / 2) + 1`}).NoValue("no Raft journal"),
	}
}

func resources() []panel {
	return []panel{
		states("Resources", "Wherever they were not stopped.", query{"{{target}}/{{resource}} {{node}} {{state}}", `hamds_resource_state{TARGETS, state!="stopped"} == 1`}),
		bands("Fence devices", "Green while every peer could use the node's device.", query{"{{peer}} level {{level}}", `min by (peer, level) (hamds_fence_device_up{CLUSTER})`}),
		graph("Fences and resource failures", "In the hour before.", "none",
			query{"fences: {{result}}", `round(sum by (result) (increase(hamds_fences_total{CLUSTER}[1h])))`},
			query{"{{target}} resource failures", `round(sum by (target) (increase(hamds_resource_failures_total{TARGETS}[1h])))`}),
	}
}

func backups() []panel {
	return []panel{
		graph("Backup age", "Of the newest backup that is proven to restore.", "s",
			query{"{{target}} {{source}}", `time() - max by (target, source) (hamds_backup_verified_timestamp_seconds{TARGETS} > 0)`}),
		graph("Shipping lag", "The changes that would be lost with the site.", "s", query{"{{target}}", `max by (target) (hamds_backup_shipping_lag_seconds{TARGETS})`}),
		graph("Backups", "In the day before.", "none", query{"{{result}}", `round(sum by (result) (increase(hamds_backups_total{TARGETS}[1d])))`}),
	}
}
