package resource

import (
	"cmp"
	"context"
	"fmt"
	"time"
)

const (
	// recheckAfter is the most between a bad probe and the next.
	recheckAfter = 250 * time.Millisecond
	// recoveryEvery is the most between probes of a recovering target, and so
	// the error in the time that is reported for it.
	recoveryEvery = time.Second
)

func (g *Group) bringUp(pass context.Context, opts StartOptions) {
	for _, m := range g.members {
		if !g.startOne(pass, m, opts) {
			return
		}
	}
	g.update(pass, func() {
		g.condition = Running
		g.explain()
	})
	g.allDueNow()
	for m := g.nextDue(pass); m != nil && g.monitorOne(pass, m); {
		m = g.nextDue(pass)
	}
}

func (g *Group) startOne(pass context.Context, m *member, opts StartOptions) bool {
	if !m.freshlyStopped() && m.stuck == nil {
		if o := m.probe(pass); o.State.up() {
			return g.update(pass, func() { m.hold(o) })
		}
	}
	if !g.update(pass, func() { m.seen, m.unsettled = Observation{State: StateStarting}, true }) {
		return false
	}
	began := time.Now()
	m.recoveringSince = time.Time{}
	err := m.act(pass, "start_timeout", m.cfg.StartTimeout, func(ctx context.Context) error { return m.Start(ctx, opts) })
	took := time.Since(began)
	g.update(pass, func() { g.timed(m, took) })
	if err != nil {
		g.fail(pass, m, "did not start", observed(StateFailed, err))
		return false
	}
	if !g.update(pass, func() { m.hold(Observation{State: StateRunning}) }) {
		return false
	}
	g.event(EventStarted, fmt.Sprintf("resource %s started in %v", m.cfg.Name, took.Round(time.Millisecond)), false)
	return true
}

// hold takes charge of a resource that runs.
func (m *member) hold(o Observation) {
	m.note(o)
	if a, ok := m.Resource.(*address); ok {
		a.setCare(restore)
	}
}

// monitorOne reports whether monitoring goes on.
func (g *Group) monitorOne(pass context.Context, m *member) bool {
	o := m.monitor(pass, true)
	wait, allowed := m.cfg.MonitorInterval, m.cfg.Failures
	if o.State == StateUnknown {
		allowed = max(allowed, 2)
	}
	if o.State.up() {
		m.strikes = 0
	} else {
		o.Detail = cmp.Or(o.Detail, "it is not running")
		if m.strikes++; m.strikes >= allowed {
			g.fail(pass, m, "has failed", o)
			return false
		}
		g.opts.Logger.Debug("a probe was bad", "resource", m.cfg.Name, "strike", m.strikes, "detail", o.Detail)
		o = Observation{State: StateDegraded, Detail: o.Detail + "; probing again", Recovery: m.seen.Recovery}
		wait = min(wait, recheckAfter)
	}
	if o.Recovery.underWay() {
		wait = min(wait, recoveryEvery)
	}
	m.due = time.Now().Add(wait)
	if !g.update(pass, func() { m.note(o); g.explain() }) {
		return false
	}
	g.followRecovery(m, o.Recovery)
	return true
}

func (g *Group) fail(pass context.Context, m *member, what string, o Observation) {
	sentence := fmt.Sprintf("resource %s %s: %s", m.cfg.Name, what, o.Detail)
	if g.update(pass, func() {
		m.seen, m.unsettled = Observation{State: StateFailed, Detail: o.Detail, Scope: o.Scope}, true
		g.condition, g.detail, g.scope = Failed, sentence, o.Scope
	}) {
		g.event(EventFailed, sentence, true)
	}
}

func (g *Group) followRecovery(m *member, r *Recovery) {
	switch following := !m.recoveringSince.IsZero(); {
	case r.underWay() && !following:
		m.recoveringSince = time.Now()
		g.event(EventRecovering, fmt.Sprintf("resource %s is mounted, and Lustre is recovering its clients", m.cfg.Name), false)
	case r != nil && !r.underWay() && following:
		took := time.Since(m.recoveringSince)
		if m.recoveringSince = (time.Time{}); g.opts.OnRecovered != nil {
			g.opts.OnRecovered(m.cfg.Name, took)
		}
	}
}
