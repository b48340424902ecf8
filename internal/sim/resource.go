package sim

import (
	"time"

	"hamds/failover"
)

const (
	// agentTime is the longest that a start or a stop takes.
	agentTime  = time.Second
	stopBudget = 3 * agentTime
)

// hostResources is how the resources really are. A start or a stop goes on when its
// daemon dies, and no probe sees a start until it has finished.
type hostResources struct {
	up       bool
	starting int
	// marked is the file that says that a start or a stop has begun.
	marked bool
}

// group is what resource.Group is to the controller.
type group struct {
	goal      failover.Goal
	condition failover.Condition
	// working says that an agent of this daemon runs.
	working bool
	// inherited says that an earlier daemon has left the mark.
	inherited bool
	tend      alarm
}

func (d *daemon) startGroup() {
	d.inherited, d.tend = d.marked, alarm{daemon: d, run: d.tendResources}
	d.tend.in(d.scattered(agentTime))
}

func (d *daemon) driveResources(decision failover.Decision, state failover.Resources) {
	active := decision.Goal == failover.Up || decision.Goal == failover.Down
	if decision.Goal == state.Goal || !active {
		running := state.Goal == failover.Up && state.Condition == failover.Running
		d.inherited = d.inherited && !running && !decision.Unburdened
		d.marked = d.marked && (d.inherited || !running && (state.Goal == failover.Up || state.Condition != failover.Stopped))
	}
	if decision.Goal == d.goal {
		return
	}
	switch d.goal, d.marked = decision.Goal, d.marked || active; {
	case d.goal == failover.Up:
		d.condition = failover.Starting
	case d.goal == failover.Down:
		d.condition = failover.Stopping
	case d.working:
		d.condition = failover.Unclear
	}
	d.tend.soon()
	d.step.soon()
}

func (d *daemon) find(condition failover.Condition) {
	if condition != d.condition {
		d.condition = condition
		d.step.soon()
	}
}

// tendResources probes, and starts or stops as the goal says.
func (d *daemon) tendResources() {
	d.tend.in(max(d.unit/2, agentTime))
	switch {
	case d.working:
	case d.goal == failover.Up && d.condition == failover.Failed:
	case d.goal == failover.Up && !d.up && d.condition == failover.Running:
		d.find(failover.Failed)
	case d.goal == failover.Up && !d.up:
		d.checkStart(d.host)
		d.starting++
		d.runAgent(failover.Failed, func() { d.starting, d.up = d.starting-1, true })
	case d.goal == failover.Down && d.up:
		if d.condition != failover.Stuck {
			d.find(failover.Stopping)
		}
		d.runAgent(failover.Stuck, func() { d.up = d.up && d.agentsFailing > 0 })
	case d.up:
		d.find(failover.Running)
	default:
		d.find(failover.Stopped)
	}
}

func (d *daemon) runAgent(failure failover.Condition, effect func()) {
	boots, goal := d.boots, d.goal
	d.working = true
	d.expose(2)
	d.log(d.name, "runs an agent for the goal %d", goal)
	d.world.after(d.scattered(agentTime), func() {
		if d.boots != boots {
			return
		}
		effect()
		failed := d.agentsFailing > 0
		d.log(d.name, "the agent ends, with the resources up: %t", d.up)
		d.do(func() {
			if d.working = false; failed && d.goal == goal {
				d.find(failure)
			} else {
				d.tend.soon()
			}
		})
	})
}
