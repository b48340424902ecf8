package drill

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"hamds/failover"
	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/config"
)

// history is the events since a drill began.
type history struct {
	feed   admin.Feed
	events []admin.Event
}

func (r *run) skipEarlierEvents(ctx context.Context) error {
	known, err := r.operator.Events(ctx)
	if err == nil && len(known.Silent) > 0 {
		err = fmt.Errorf("not every node answers (%s)", strings.Join(known.Silent, "; "))
	}
	r.history.feed.Fresh(known.Events)
	return err
}

// readEvents asks the standbys, as the active may be unable to answer.
func (r *run) readEvents(ctx context.Context) {
	for _, n := range r.cfg.Nodes {
		if n.Name == r.Active || !slices.ContainsFunc(r.judged(), func(t config.Target) bool { return slices.Contains(t.Nodes, n.Name) }) {
			continue
		}
		asking, cancel := context.WithTimeout(ctx, tidyWait)
		events, _ := r.operator.NodeEvents(asking, n.Name) // The next poll brings them.
		cancel()
		for _, e := range r.history.feed.Fresh(events) {
			r.history.events = append(r.history.events, e)
			r.Event(e)
		}
	}
}

func (r *run) find(kind string, codes ...failover.Code) (found []admin.Event) {
	judged := r.judged()
	for _, e := range r.history.events {
		concerns := e.Target == "" || slices.ContainsFunc(judged, func(t config.Target) bool { return t.Name == e.Target })
		if e.Kind == kind && concerns && (len(codes) == 0 || slices.Contains(codes, failover.Code(e.Code))) {
			found = append(found, e)
		}
	}
	return found
}

func (r *run) fenced() bool { return len(r.find(admin.EventFence, "fenced", "fence-confirmed")) > 0 }

// reactionTime is how long the standbys get to begin a takeover. Clients are waiting, so a
// cluster that does nothing must not keep the fault for the whole timeout.
func (r *run) reactionTime() time.Duration {
	const slack, longestBackoff = 20 * time.Second, 2 * time.Minute
	limit := r.wait + r.grace() + time.Duration(len(r.target.Nodes))*r.cfg.Heartbeat.Timing().VerdictAfter() + slack
	if len(r.find(admin.EventDecision, failover.BackingOff)) > 0 {
		limit += longestBackoff
	}
	return limit
}

// standbyView returns the epoch that the successor has seen, and its verdict on the active.
func (r *run) standbyView(ctx context.Context) (epoch uint64, verdict heartbeat.Verdict) {
	ctx, cancel := context.WithTimeout(ctx, tidyWait)
	defer cancel()
	status, _ := r.operator.Node(ctx, r.successor) // The next poll asks again.
	for _, t := range status.Targets {
		if t.Name == r.target.Name {
			epoch = t.Epoch
		}
	}
	for _, p := range status.Peers {
		if p.Name == r.Active {
			verdict = heartbeat.Verdict(p.Verdict)
		}
	}
	return epoch, verdict
}

func (r *run) epoch() uint64 {
	t, _ := r.before.Target(r.target.Name)
	return t.Epoch
}

// takeovers returns the first of each judged target, up to one that has had none.
func (r *run) takeovers() (first []admin.Event) {
	all := r.find(admin.EventTakeover)
	for _, t := range r.judged() {
		at := slices.IndexFunc(all, func(e admin.Event) bool { return e.Target == t.Name })
		if at < 0 {
			break
		}
		first = append(first, all[at])
	}
	return first
}

// inaction names a judged target that nobody has claimed.
func (r *run) inaction(ctx context.Context) error {
	status := r.operator.Status(ctx)
	for _, t := range r.judged() {
		was, _ := r.before.Target(t.Name)
		if now, _ := status.Target(t.Name); now.Epoch <= was.Epoch && ctx.Err() == nil {
			return fmt.Errorf("no standby has begun a takeover of %s within %v", t.Name, r.reactionTime())
		}
	}
	return nil
}

func (r *run) awaitMove(ctx context.Context) error {
	var failure error
	began, judged := time.Now(), r.judged()
	err := poll(ctx, pollEvery, func() bool {
		_, verdict := r.standbyView(ctx)
		r.readEvents(ctx)
		r.result.Verdict = string(cmp.Or(verdict, heartbeat.Unknown))
		if failure = r.setback(); failure == nil && time.Since(began) > r.reactionTime() {
			failure = r.inaction(ctx)
		}
		return failure != nil || len(r.takeovers()) == len(judged)
	})
	takeovers := r.takeovers()
	if len(takeovers) > 0 {
		r.result.To, r.result.Phases = takeovers[0].Node, takeovers[0].Phases
		r.result.Verdict = cmp.Or(takeovers[0].Verdict, string(heartbeat.Healthy))
	}
	if r.result.Fenced = r.fenced(); err != nil {
		return fmt.Errorf("no standby has taken %s over: %w", judged[len(takeovers)].Name, err)
	} else if failure != nil {
		return failure
	}
	if r.result.Fenced && !r.Fences {
		r.fail(fmt.Errorf("%s was fenced, which this fault should not need", r.Active))
	}
	for i, takeover := range takeovers {
		switch {
		case takeover.Node == r.Active:
			return fmt.Errorf("no standby has taken %s over, and %s has taken it up again", takeover.Target, r.Active)
		case r.result.Fenced || !r.needsFence(judged[i]) || !heartbeat.Verdict(takeover.Verdict).Dead():
		case r.fault == admin.FaultFreeze && r.restartedSince(ctx, began):
			r.Step(fmt.Sprintf("mdsd on %s was restarted, and has stopped %s before the fence was done; the crash drill proves the fence", r.Active, takeover.Target))
		default:
			r.fail(fmt.Errorf("%s was not fenced before the fault ended, so a real one would have left %s down", r.Active, takeover.Target))
		}
	}
	r.judgeVerdict()
	return nil
}

// restartedSince reports whether the node has a newer daemon, as systemd gives one that is frozen.
func (r *run) restartedSince(ctx context.Context, then time.Time) bool {
	ctx, cancel := context.WithTimeout(ctx, tidyWait)
	defer cancel()
	status, err := r.operator.Node(ctx, r.Active)
	return err == nil && status.UptimeSeconds < time.Since(then).Seconds()
}

// setback returns the first thing that has kept a standby from starting the resources.
// The wait for a fence by hand is none, as the plan has named it.
func (r *run) setback() error {
	byHand := r.firstLevel().Type == config.FenceManual
	for _, e := range slices.Concat(r.find(admin.EventDecision, admin.Setbacks()...), r.find(admin.EventRelease, failover.Evacuating)) {
		if e.Node != r.Active && (!byHand || e.Code != string(failover.FenceFailed)) {
			return fmt.Errorf("the takeover has met a fault: %s", e.Reason)
		}
	}
	return nil
}

func (r *run) judgeVerdict() {
	if !slices.Contains(r.result.Expected, r.result.Verdict) {
		r.fail(fmt.Errorf("the verdict is %s, and should be %s", r.result.Verdict, strings.Join(r.result.Expected, " or ")))
	}
}

// awaitStay waits for the verdict, and then for as long as a wrong one would take to come.
func (r *run) awaitStay(ctx context.Context) error {
	var hold time.Duration
	if r.fault != "" {
		hold = r.cfg.Heartbeat.Timing().VerdictAfter() + r.cfg.Heartbeat.Timing().Beat
	}
	var epoch uint64
	var reached time.Time
	began := time.Now()
	err := poll(ctx, pollEvery, func() bool {
		var verdict heartbeat.Verdict
		asked := time.Now()
		epoch, verdict = r.standbyView(ctx)
		r.readEvents(ctx)
		r.result.Verdict = string(cmp.Or(verdict, heartbeat.Unknown))
		if reached.IsZero() && slices.Contains(r.expected, verdict) {
			if reached = time.Now(); r.fault != "" {
				r.result.Phases = append(r.result.Phases, phase("detect", began))
			}
		}
		if reached.IsZero() {
			return epoch > r.epoch() || time.Since(began) > r.reactionTime()
		} else if verdict == "" {
			return time.Since(reached) > hold+r.reactionTime()
		}
		// Only an answer from after the hold shows that nothing has moved in it.
		return epoch > r.epoch() || asked.Sub(reached) >= hold
	})
	r.result.Fenced = r.fenced()
	switch {
	case err != nil:
		return fmt.Errorf("waiting for the verdict: %w", err)
	case epoch > r.epoch():
		r.fail(fmt.Errorf("a standby has claimed %s, which should have stayed on %s", r.target.Name, r.Active))
	default:
		r.result.To = r.Active
	}
	r.judgeVerdict()
	return nil
}
