package sim

import (
	"time"

	"hamds/failover"
	"hamds/heartbeat"
	"hamds/internal/wire"
	"hamds/journal"
)

const maxTick = 250 * time.Millisecond

// facts is what the replica publishes.
type facts struct {
	role     heartbeat.Role
	fault    heartbeat.Fault
	caughtUp bool
	index    uint64
	journal  journal.Status
	control  *wire.Control
	// lookedAt is when the last journal call that got an answer began.
	lookedAt time.Duration
}

// controller steps the failover machine, and never waits for the replica.
type controller struct {
	machine *failover.Machine
	step    alarm
	facts   facts
	request failover.Request
	// intent is the last decision, which was made about intentEpoch.
	intent      failover.Decision
	intentEpoch uint64
	// stuck is for how long steps have seen the replica in the I/O that began at stuckIn.
	stuck, stuckIn, steppedAt time.Duration
	reports                   [3]heartbeat.Report
	group
	fencing
}

func (d *daemon) startController() {
	d.machine = failover.New(failover.Policy{
		Target: targetName, Self: d.name, Nodes: d.names, Timing: d.timing, HasResources: d.resources, RestartGrace: d.unit, StopBudget: stopBudget,
		Layouts: []failover.Layout{{Target: targetName, Nodes: d.names}}, Turns: 1,
	})
	d.facts.control, d.step = &wire.Control{}, alarm{daemon: d, run: d.runStep}
	d.step.soon()
	if d.resources {
		d.startGroup()
	}
}

func (d *daemon) journalHangs(now time.Duration) bool {
	if since := d.replica.busySince; since == 0 || since != d.stuckIn {
		d.stuck, d.stuckIn = 0, since
	} else {
		d.stuck += min(now-d.steppedAt, 2*maxTick)
	}
	d.steppedAt = now
	return d.stuck >= max(d.unit, time.Second)
}

func (d *daemon) observe() failover.Observation {
	now, f := d.local(), d.facts
	obs := failover.Observation{
		Now: now, Role: f.role, Fault: f.fault, Index: f.index, CaughtUp: f.caughtUp, Epoch: f.journal.Epoch, Holder: f.journal.Holder,
		View: d.detector.View(now), Request: d.request, Fenced: d.fenced, FenceTrouble: d.fenceTrouble,
	}
	if d.journalHangs(now) {
		obs.Fault = heartbeat.JournalHung
	}
	if obs.Recorded = f.control.Epoch == obs.Epoch; obs.Recorded {
		obs.Released, obs.Successor = f.control.Released, f.control.Successor
	}
	if d.resources {
		obs.Resources = failover.Resources{Goal: d.goal, Condition: d.condition, Unsettled: d.inherited}
		for _, h := range f.control.Holdings {
			obs.Holdings = append(obs.Holdings, failover.Holding{Node: h.Node, Epoch: h.Epoch})
		}
	}
	return obs
}

func (d *daemon) runStep() {
	if d.facts.journal.Epoch != d.intentEpoch {
		d.request.Switchover = false
	}
	obs := d.observe()
	decision := d.machine.Step(obs)
	if decision.Reason != d.intent.Reason {
		d.checkReason(decision.Reason)
		d.log(d.name, "%s: %v", decision.Reason.Code, decision.Reason)
	}
	d.intent, d.intentEpoch = decision, obs.Epoch
	d.request.Switchover = d.request.Switchover && decision.Action != failover.Refuse
	if d.resources {
		d.driveResources(decision, obs.Resources)
		d.steerFences(decision.Fence)
	}
	if urgent, err := d.detector.Publish(decision.Report); err != nil {
		panic(err)
	} else if urgent {
		d.tick.soon()
	}
	var reports [3]heartbeat.Report
	for i, p := range obs.View.Peers {
		reports[i], _ = p.Report(targetName)
		reports[i].Index = 0
	}
	if decision.Action != failover.Wait || reports != d.reports {
		d.reports = reports
		d.replica.wake()
	}
	if d.request.Leave {
		d.exitOnceReleased(decision, obs)
	}
	if d.step.in(maxTick); decision.Wake > 0 {
		d.step.in(decision.Wake - obs.Now)
	}
}
