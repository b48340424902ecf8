package target

import (
	"cmp"
	"fmt"
	"time"

	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/events"
)

// warnPercent of the limit on the state is where the warning begins.
const warnPercent = 80

// fullness returns a warning if the journal is nearly full.
func fullness(name string, f facts) string {
	limit := byteLimit(f.journal)
	if limit == 0 || f.size*100 < limit*warnPercent {
		return ""
	}
	how := fmt.Sprintf("%d %% full", f.size*100/limit)
	if f.size >= limit {
		how = "full, so new files get ENOSPC"
	}
	return fmt.Sprintf("the journal of %s is %s; delete files, or move to a larger journal with `hamonctl journal rebuild`", name, how)
}

func divergence(node, target string) string {
	return fmt.Sprintf("the state of %s on %s does not match its digest; check that node's memory, and restart mdsd there to load the state again", target, node)
}

// Status returns this node's view of the target.
func (t *Target) Status() admin.TargetStatus {
	t.mu.Lock()
	o, f := t.outcome, t.facts
	t.mu.Unlock()
	// The role goes with the reason that was given for it; the figures are the latest.
	decided := o.facts
	st := admin.TargetStatus{
		Name: t.name, Role: o.report.Role.String(), Epoch: decided.journal.Epoch, Holder: decided.journal.Holder, Index: f.index,
		Resources: t.resourceStatus(), Drained: append([]string{}, f.control.Drained...), Diverged: f.diverged,
		Ready: o.report.Ready, Paused: f.control.Paused, Verdict: string(o.verdict), Code: string(o.reason.Code), Reason: o.reason.String(), About: o.reason.Node,
		Backups: []admin.BackupStatus{}, Warnings: []string{}, Inodes: f.counts.Inodes, Sessions: f.counts.Sessions, Locks: f.counts.Locks,
		Digest: f.digest.String(), NamespaceDigest: f.namespaceDigest.String(),
		Journal: admin.JournalStatus{
			Type: t.opts.Config.Journal.Type, StateBytes: f.size, StateLimitBytes: byteLimit(f.journal),
			LogBytes: f.journal.LogBytes, LogLimitBytes: f.journal.LogLimit, CheckpointIndex: f.journal.CheckpointIndex,
			CommittedIndex: max(f.index, t.committed.Load()),
		},
	}
	if decided.role != heartbeat.Active || decided.fault != heartbeat.NoFault {
		st.Fault = decided.trouble
	}
	if st.Fault == "" && o.report.Fault == heartbeat.ResourceFailed {
		st.Fault = cmp.Or(o.reason.Detail, o.report.Fault.String())
	}
	if warning := fullness(t.name, f); warning != "" {
		st.Warnings = append(st.Warnings, warning)
	}
	if f.diverged {
		st.Warnings = append(st.Warnings, divergence(t.self, t.name))
	}
	if decided.checkpointTrouble != "" && !f.diverged {
		st.Warnings = append(st.Warnings, fmt.Sprintf("%s cannot write a checkpoint of %s, so the journal will fill: %s", t.self, t.name, decided.checkpointTrouble))
	}
	return st
}

// Serving reports whether this node serves the target, as far as it knows.
func (t *Target) Serving() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.outcome.servedBy == t.self && t.facts.role == heartbeat.Active && t.steppedLately()
}

// Progressing reports whether the controller is running.
func (t *Target) Progressing() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.steppedLately()
}

func (t *Target) steppedLately() bool { return time.Since(t.outcome.at) < 8*maxTick }

// Events returns the events that the journal holds.
func (t *Target) Events() []admin.Event {
	t.mu.Lock()
	records := t.facts.events
	t.mu.Unlock()
	var list []admin.Event
	for _, r := range records {
		list = append(list, events.FromRecord(t.name, r))
	}
	return list
}
