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
	for _, node := range r.target.Nodes {
		if node == r.Active {
			continue
		}
		asking, cancel := context.WithTimeout(ctx, tidyWait)
		events, _ := r.operator.NodeEvents(asking, node) // The next poll brings them.
		cancel()
		for _, e := range r.history.feed.Fresh(events) {
			r.history.events = append(r.history.events, e)
			r.Event(e)
		}
	}
}

func (r *run) find(kind string, codes ...failover.Code) (found []admin.Event) {
	for _, e := range r.history.events {
		if e.Kind == kind && (e.Target == "" || e.Target == r.target.Name) && (len(codes) == 0 || slices.Contains(codes, failover.Code(e.Code))) {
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

func (r *run) awaitMove(ctx context.Context) error {
	var failure error
	began := time.Now()
	err := poll(ctx, pollEvery, func() bool {
		epoch, verdict := r.standbyView(ctx)
		r.readEvents(ctx)
		r.result.Verdict = string(cmp.Or(verdict, heartbeat.Unknown))
		if failure = r.setback(); failure == nil && epoch <= r.epoch() && time.Since(began) > r.reactionTime() {
			failure = fmt.Errorf("no standby has begun a takeover within %v", r.reactionTime())
		}
		return failure != nil || len(r.find(admin.EventTakeover)) > 0
	})
	if r.result.Fenced = r.fenced(); err != nil {
		return fmt.Errorf("no standby has taken %s over: %w", r.target.Name, err)
	} else if failure != nil {
		return failure
	}
	takeover := r.find(admin.EventTakeover)[0]
	r.result.To, r.result.Phases = takeover.Node, takeover.Phases
	r.result.Verdict = cmp.Or(takeover.Verdict, string(heartbeat.Healthy))
	switch {
	case takeover.Node == r.Active:
		return fmt.Errorf("no standby has taken %s over, and %s has taken it up again", r.target.Name, r.Active)
	case r.result.Fenced && !r.Fences:
		r.fail(fmt.Errorf("%s was fenced, which this fault should not need", r.Active))
	case !r.result.Fenced && r.Fences && r.manages(r.target) && heartbeat.Verdict(r.result.Verdict).Dead():
		r.fail(fmt.Errorf("%s was not fenced before the fault ended, so a real one would have left %s down", r.Active, r.target.Name))
	}
	r.judgeVerdict()
	return nil
}

// setback returns the first thing that has kept a standby from starting the resources.
// The wait for a fence by hand is none, as the plan has named it.
func (r *run) setback() error {
	node, _ := r.cfg.Node(r.Active)
	byHand := len(node.Fence) > 0 && node.Fence[0].Type == "manual"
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
		epoch, verdict = r.standbyView(ctx)
		r.readEvents(ctx)
		r.result.Verdict = string(cmp.Or(verdict, heartbeat.Verdict(r.result.Verdict), heartbeat.Unknown))
		if reached.IsZero() && slices.Contains(r.expected, verdict) {
			if reached = time.Now(); r.fault != "" {
				r.result.Phases = append(r.result.Phases, phase("detect", began))
			}
		}
		if reached.IsZero() {
			return epoch > r.epoch() || time.Since(began) > r.reactionTime()
		}
		return epoch > r.epoch() || time.Since(reached) >= hold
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
