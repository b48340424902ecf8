package target

import (
	"fmt"
	"log/slog"
	"strings"
	"time"

	"hamds/failover"
	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/events"
	"hamds/internal/resource"
	"hamds/internal/wire"
)

var (
	goals = map[failover.Goal]resource.Goal{
		failover.Watch: resource.Watch, failover.Keep: resource.Keep, failover.Up: resource.Up, failover.Down: resource.Down,
	}
	conditions = map[resource.Condition]failover.Condition{
		resource.Unknown: failover.Unclear, resource.Stopped: failover.Stopped, resource.Partial: failover.Partial,
		resource.Running: failover.Running, resource.Starting: failover.Starting, resource.Failed: failover.Failed,
		resource.Stopping: failover.Stopping, resource.Stuck: failover.Stuck,
	}
	scopes = map[resource.Scope]failover.Scope{resource.ThisNode: failover.ThisNode, resource.AllNodes: failover.AllNodes}
)

func (t *Target) newGroup() *resource.Group {
	return resource.NewGroup(resource.Options{
		Target: t.opts.Config, Timing: t.opts.Policy.Timing, Logger: t.opts.Logger, OnChange: t.wakeController.send,
		OnEvent: func(code, sentence string, bad bool) {
			t.note(events.Level(bad), admin.Event{Kind: admin.EventResource, Code: code, Reason: sentence})
		},
		OnRecovered: func(name string, took time.Duration) {
			t.note(slog.LevelInfo, admin.Event{
				Kind: admin.EventRecovery, Code: "recovered", Phases: []admin.Phase{events.Phase("recovery", took)},
				Reason: fmt.Sprintf("Lustre has finished the recovery of %s on %s", name, t.self),
			})
		},
	})
}

// observeResources adds all that bears on the resources to an observation.
func (c *controller) observeResources(obs *failover.Observation, f facts) {
	if c.group == nil {
		return
	}
	st := c.group.Status()
	obs.Resources = failover.Resources{Goal: c.goal, Condition: conditions[st.Condition], Scope: scopes[st.Scope], Detail: st.Detail, Unsettled: c.marker.inherited}
	if st.Condition == resource.Unknown && st.Detail == "" {
		obs.Resources.Condition = failover.Unprobed
	}
	for _, h := range f.control.Holdings {
		obs.Holdings = append(obs.Holdings, failover.Holding{Node: h.Node, Epoch: h.Epoch})
	}
	obs.HoldTrouble = f.holdTrouble
	c.forgetEndedFences()
	obs.Fenced, obs.FenceTrouble = c.fencing.outcome()
}

// driveResources carries out what a decision says about resources and fencing.
func (c *controller) driveResources(d failover.Decision, obs failover.Observation, f facts, policy failover.Policy) {
	if c.group == nil {
		return
	}
	if err := c.marker.follow(d, obs.Resources); err != nil {
		c.opts.Logger.Error("work on the resources cannot be noted for a later daemon", "target", c.name, "error", err)
	}
	if burdened := d.Action == failover.Hold; (burdened || d.Unburdened) && (c.burdened == nil || *c.burdened != burdened) {
		c.burdened = &burdened
		c.opts.OnBurden(burdened)
	}
	if d.Goal != c.goal {
		c.goal = d.Goal
		c.group.SetGoal(goals[d.Goal], resource.StartOptions{PoweredOff: d.PoweredOff})
		c.wakeController.send()
	}
	switch guard := c.opts.Watchdog; {
	case guard == nil:
	case d.Unburdened:
		guard.Idle(c.name)
	case f.role == heartbeat.Standby && holdingOf(f.control, c.self) != nil:
		guard.Holding(c.name)
	}
	c.steerFences(d.Fence, f)

	// Short of a goal, a failure shows only as resources that were up and are not.
	up := obs.Resources.Condition == failover.Running
	if policy.ObserveOnly && c.wasUp && !up && f.role == heartbeat.Active {
		c.wouldDo("hand-over", "hand %s to a standby, as its resources are no longer all up here", c.name)
	}
	c.wasUp = up
}

// wouldDo reports what observe_only has kept this node from doing.
func (t *Target) wouldDo(code, format string, args ...any) {
	t.note(slog.LevelWarn, admin.Event{
		Kind: admin.EventObserve, Code: "would-" + code, Reason: t.self + " only observes, and would otherwise " + fmt.Sprintf(format, args...),
	})
}

func (t *Target) resourceNames() string {
	var names []string
	for _, r := range t.opts.Config.Resources {
		names = append(names, r.Name)
	}
	return strings.Join(names, ", ")
}

func holdingOf(control *wire.Control, node string) *wire.Holding {
	for _, h := range control.Holdings {
		if h.Node == node {
			return h
		}
	}
	return nil
}

func (t *Target) resourceStatus() []admin.ResourceStatus {
	list := []admin.ResourceStatus{}
	if t.group == nil {
		return list
	}
	for _, item := range t.group.Status().Items {
		st := admin.ResourceStatus{Name: item.Name, Type: item.Type, State: string(item.State), Detail: item.Detail}
		if r := item.Recovery; r != nil {
			st.Recovery = &admin.Recovery{Status: r.Status, CompletedClients: r.CompletedClients, TotalClients: r.TotalClients, RemainingSeconds: r.RemainingSeconds}
		}
		list = append(list, st)
	}
	return list
}

// Detach prepares for a restart of the daemon, and reports whether the target
// may be left as it is: it has resources up, which the next daemon will adopt.
func (t *Target) Detach() bool {
	t.mu.Lock()
	policy, held, role := t.settings.Policy, holdingOf(t.facts.control, t.self) != nil || !t.facts.caughtUp, t.outcome.report.Role
	t.mu.Unlock()
	if t.group == nil || policy.ObserveOnly || !held || role == heartbeat.Stopping {
		return false
	}
	t.group.Linger(policy.RestartGrace)
	return true
}
