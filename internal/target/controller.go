package target

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"hamds/failover"
	"hamds/heartbeat"
	"hamds/internal/admin"
)

// maxTick is the longest that the controller sleeps.
const maxTick = 250 * time.Millisecond

// outcome is what the controller made of its last step.
type outcome struct {
	at      time.Time
	facts   facts
	reason  failover.Reason
	verdict heartbeat.Verdict
	report  heartbeat.Report
	// servedBy is the node known to serve in the highest epoch, if any.
	servedBy string
	// anyReady says that another node serves the target, or could.
	anyReady bool
	// leaving says that the step knew of a request to leave.
	leaving           bool
	busyWithResources bool
}

type controller struct {
	*Target
	ctx     context.Context
	machine *failover.Machine
	began   time.Time
	last    time.Duration

	callsStuck, savesStuck stopwatch
	trouble                string
	filling, diverged      bool
	noted                  failover.Reason
	// seen is the peers' reports that the replica was last woken for.
	seen []heartbeat.Report

	availability availability

	goal   failover.Goal
	marker *marker
	wasUp  bool
	// burdened is what OnBurden was last told, if anything.
	burdened *bool
	fences   map[string]attempt
}

func newController(ctx context.Context, t *Target) *controller {
	c := &controller{Target: t, ctx: ctx, machine: failover.New(t.opts.Policy), began: time.Now(), fences: map[string]attempt{}}
	if t.group != nil {
		c.marker = findMarker(t.opts.DataDir, t.name)
	}
	return c
}

func (c *controller) run() {
	beats := c.opts.Heartbeats.Subscribe()
	timer := time.NewTimer(0)
	for {
		timer.Reset(c.step())
		select {
		case <-c.ctx.Done():
			return
		case <-beats:
		case <-c.wakeController:
		case <-timer.C:
		}
	}
}

// step returns how long the controller may sleep.
func (c *controller) step() time.Duration {
	now := time.Since(c.began)
	view := c.opts.Heartbeats.View()
	c.mu.Lock()
	settings, f, asked, backups := c.settings, c.facts, c.asked, c.backups
	asked.Retry = c.retries
	c.mu.Unlock()

	// Time for which the whole process stood still says nothing about the journal.
	tick := min(maxTick, settings.JournalTimeout/4)
	c.checkJournal(&f, min(now-c.last, 2*tick), settings.JournalTimeout)
	c.last = now

	obs := failover.Observation{
		Now: now, Role: f.role, Fault: f.fault, Index: f.index, CaughtUp: f.caughtUp,
		Epoch: f.journal.Epoch, Holder: f.journal.Holder, View: view, Own: c.opts.Roster.others(c.entry), Request: asked.Request,
		Diverged: f.diverged, Checkpointing: backups.turn(f.checkpointing), BackingUp: backups.ofState > 0,
	}
	c.observeResources(&obs, f)
	if obs.Recorded = f.control.Epoch == obs.Epoch; obs.Recorded {
		obs.Released, obs.Successor = f.control.Released, f.control.Successor
	}
	if obs.Epoch != asked.epoch {
		obs.Request.Switchover = false
	}
	// A standby acts on what the operator asks before any active has recorded it.
	obs.Paused, obs.Drained = asked.edit.apply(f.control)
	if f.fault == heartbeat.JournalOutvoted {
		obs.FaultDetail = f.trouble
	}
	c.machine.SetPolicy(settings.Policy)
	d := c.machine.Step(obs)
	d.Checkpoint = d.Checkpoint || backups.writing > 0 && f.checkpointing == failover.WantsTurn
	c.driveResources(d, obs, f, settings.Policy)
	c.opts.Heartbeats.Publish(d.Report)
	c.opts.Roster.publish(c.entry, d.Report)
	c.pass(d, obs, f, settings, asked)
	c.noteDecision(d, f)

	if d.Wake > 0 {
		return min(tick, d.Wake-now)
	}
	return tick
}

func (c *controller) checkJournal(f *facts, elapsed, timeout time.Duration) {
	fault, trouble := heartbeat.NoFault, ""
	if c.callsStuck.check(&c.calls, elapsed) >= timeout {
		fault, trouble = heartbeat.JournalHung, fmt.Sprintf("the journal has not answered for %v; look at its storage and the path to it", timeout)
	}
	// The replica may be waiting for a majority, and so cannot say that there is none.
	if f.log != nil {
		if lack := f.log.Status().Trouble; lack != "" {
			fault, trouble, c.callsStuck = heartbeat.JournalOutvoted, lack, stopwatch{}
		}
	}
	if fault != heartbeat.NoFault {
		f.fault, f.trouble = fault, trouble
	}
	if trouble != "" && trouble != c.trouble {
		c.note(slog.LevelError, admin.Event{Kind: admin.EventFault, Code: faultCode(fault), Reason: trouble})
	}
	c.trouble = trouble
	if c.savesStuck.check(&c.saves, elapsed) >= timeout {
		// It gives up its turn, so that other targets are not kept waiting.
		f.checkpointTrouble, f.checkpointing = "writing it has hung", failover.NoCheckpoint
	}
	if f.diverged && !c.diverged {
		c.note(slog.LevelError, admin.Event{Kind: admin.EventWarning, Code: "digest-mismatch", Reason: divergence(c.self, c.name)})
	}
	c.diverged = f.diverged

	warning := fullness(c.name, *f)
	if warning != "" && !c.filling {
		c.note(slog.LevelWarn, admin.Event{Kind: admin.EventWarning, Code: "journal-filling", Reason: warning})
	}
	c.filling = warning != ""
}

// pass hands a decision to the replica, and to those who wait for its outcome.
func (c *controller) pass(d failover.Decision, obs failover.Observation, f facts, settings Settings, asked asked) {
	_, verdict := c.machine.Gravest()
	holder, _ := obs.View.Peer(obs.Holder)
	in := intent{
		Decision: d, epoch: obs.Epoch, silence: holder.Silence, edit: asked.edit,
		unreachable: !obs.View.LinkUp || verdict == heartbeat.LocalNIC || verdict == heartbeat.Network,
	}
	unaccounted := c.assess(d, obs, f, settings.Policy)
	in.availability = c.availability
	out := outcome{at: time.Now(), facts: f, reason: d.Reason, verdict: verdict, report: d.Report, leaving: asked.Leave}
	if r := obs.Resources; c.group != nil {
		out.busyWithResources = r.Condition == failover.Unprobed || d.Goal == failover.Down && (r.Goal != failover.Down || r.Condition != failover.Stuck)
	}
	if d.Report.Role == heartbeat.Active && d.Report.Fault == heartbeat.NoFault {
		out.servedBy = c.self
	}

	// The most preferred ready standby writes checkpoints, and the active only for want of one.
	in.checkpointsFirst = true
	var reports []heartbeat.Report
	behindSelf := false
	for _, name := range settings.Policy.Nodes {
		behindSelf = behindSelf || name == c.self && f.role != heartbeat.Active
		p, _ := obs.View.Peer(name)
		report, ok := p.Report(c.name)
		if !ok || p.Verdict.Dead() {
			continue
		}
		out.anyReady = out.anyReady || report.Ready
		in.peerDamaged = in.peerDamaged || report.Fault == heartbeat.JournalDamaged
		in.checkpointsFirst = in.checkpointsFirst && (behindSelf || report.Role != heartbeat.Standby || !report.Ready)
		if report.Role == heartbeat.Active && report.Fault == heartbeat.NoFault && report.Epoch >= obs.Epoch && p.Tier == 0 {
			out.servedBy = name
		}
		report.Index = 0
		reports = append(reports, report)
	}

	c.mu.Lock()
	c.intent, c.outcome = in, out
	if d.Action == failover.Refuse && c.asked.serial == asked.serial {
		c.asked.Switchover, c.asked.refusal = false, d.Reason.String()
	}
	close(c.stepped)
	c.stepped = make(chan struct{})
	c.mu.Unlock()

	// A peer's new role or offer means that there is something to read.
	if d.Action != failover.Wait || d.Checkpoint || unaccounted || asked.edit != nil || !slices.Equal(reports, c.seen) {
		c.seen = reports
		c.wakeReplica.send()
	}
}

// noteDecision records a decision that holds something back. One that leads to
// an action is recorded with its outcome, by the replica.
func (c *controller) noteDecision(d failover.Decision, f facts) {
	if d.Reason == c.noted {
		return
	}
	c.noted = d.Reason
	switch d.Reason.Code {
	case failover.Staying, failover.NoSuccessor, failover.Stranded, failover.BackingOff, failover.HeldByPause, failover.CutOff, failover.NotShared,
		failover.Grace, failover.StillWriting, failover.AwaitingStop, failover.Fencing, failover.FenceFailed,
		failover.ResourceFailed, failover.Restarting, failover.RuledOut, failover.Unfenceable:
		if d.Reason.Verdict != heartbeat.Unknown {
			c.note(slog.LevelWarn, eventFor(admin.EventDecision, d.Reason, f.journal.Epoch))
		}
	default:
		c.opts.Logger.Debug(d.Reason.String(), "target", c.name, "code", d.Reason.Code)
	}
}
