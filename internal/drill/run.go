package drill

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"hamds/internal/admin"
)

const (
	pollEvery = 100 * time.Millisecond
	// tidyWait bounds each step that must be taken even after an interrupt.
	tidyWait = 5 * time.Second
	// markWait is for the annotations of many targets, if there was no interrupt.
	markWait = time.Minute
)

// Options say how a drill is judged and shown.
type Options struct {
	// Timeout bounds the fault, and again the putting back.
	Timeout time.Duration
	// MaxGap, unless zero, fails a drill in which the canary waits longer.
	MaxGap time.Duration
	// Step is told what the drill does next, and Event of what the cluster reports.
	Step  func(sentence string)
	Event func(admin.Event)
}

type run struct {
	Plan
	Options
	operator *admin.Client
	canary   *canary
	result   Result
	history  history
}

// Run carries a plan out, and puts the cluster back. An error means that no fault was
// injected; whatever goes wrong later is in the result. When ctx ends it only ends the fault.
func Run(ctx context.Context, operator *admin.Client, plan Plan, opts Options) (Result, error) {
	r := &run{Plan: plan, Options: opts, operator: operator, result: newResult(plan.Name, plan.target.Name)}
	r.result.From = plan.Active
	for _, verdict := range plan.expected {
		r.result.Expected = append(r.result.Expected, string(verdict))
	}
	starting, cancel := context.WithTimeout(ctx, opts.Timeout)
	defer cancel()
	entered, err := r.lastEntries(starting)
	if err != nil {
		return r.result, err
	}
	if err := r.skipEarlierEvents(starting); err != nil {
		return r.result, err
	}
	if r.canary, err = startCanary(starting, plan.cfg, plan.target); err != nil {
		return r.result, err
	}
	defer r.canary.close()
	if _, err := r.canary.prove(starting); err != nil {
		return r.result, err
	}

	r.stage(ctx, r.rehearse)
	seen := r.canary.look()
	r.result.GapMS = float64(seen.gap.Microseconds()) / 1000
	if opts.MaxGap > 0 && seen.gap > opts.MaxGap {
		r.fail(fmt.Errorf("the canary waited for %v, and the limit is %v", seen.gap.Round(time.Millisecond), opts.MaxGap))
	}
	if ctx.Err() == nil {
		r.stage(ctx, r.putBack)
	}
	tidying, cancel := context.WithTimeout(ctx, markWait)
	defer cancel()
	if ctx.Err() != nil {
		tidying, cancel = context.WithTimeout(context.WithoutCancel(ctx), tidyWait)
	}
	defer cancel()
	if err := r.markPlanned(tidying, entered); err != nil {
		r.Step("the drill's outages are not marked as planned, which `hamonctl outages annotate` can do: " + err.Error())
	}
	// A stage that has failed may not have asked the canary.
	seen = r.canary.look()
	r.fail(seen.failure)
	r.result.Acknowledged, r.result.Lost, r.result.Passed = seen.acknowledged, max(r.result.Lost, seen.lost), len(r.result.Failures) == 0
	return r.result, nil
}

func (r *run) stage(ctx context.Context, step func(context.Context) error) {
	limited, cancel := context.WithTimeoutCause(ctx, r.Timeout, fmt.Errorf("the timeout of %v has passed", r.Timeout))
	defer cancel()
	if err := step(limited); ctx.Err() != nil {
		r.fail(errors.New("interrupted; any fault ends by itself, and the targets stay where they are"))
	} else {
		r.fail(err)
	}
}

func (r *run) fail(err error) {
	if err != nil && !slices.Contains(r.result.Failures, err.Error()) {
		r.result.Failures = append(r.result.Failures, err.Error())
	}
}

func (r *run) proveCanary(ctx context.Context) error {
	lost, err := r.canary.prove(ctx)
	r.result.Lost = max(r.result.Lost, lost)
	return err
}

func (r *run) rehearse(ctx context.Context) error {
	var err error
	switch r.Name {
	case Restore:
		err = r.restore(ctx)
	case Switchover:
		r.Step(fmt.Sprintf("handing %s to %s", r.target.Name, r.successor))
		_, err = r.operator.Switchover(ctx, r.target.Name, r.successor)
	default:
		var end func()
		if end, err = r.inject(ctx); err == nil {
			defer end()
		}
	}
	switch {
	case err != nil:
		r.readEvents(ctx)
		r.result.Fenced = r.fenced()
		r.fail(r.setback())
	case r.moves:
		err = r.awaitMove(ctx)
	default:
		err = r.awaitStay(ctx)
	}
	if err != nil {
		return err
	}
	return r.proveCanary(ctx)
}

// lease is how long a fault outlives a drill that has stopped renewing it.
const lease = 10 * time.Second

func (r *run) inject(ctx context.Context) (end func(), err error) {
	ask := func(ctx context.Context, length time.Duration) error {
		ctx, cancel := context.WithTimeout(ctx, tidyWait)
		defer cancel()
		return r.operator.Inject(ctx, r.Active, admin.Fault{Kind: r.fault, Target: r.target.Name, Seconds: length.Seconds()})
	}
	r.Step(fmt.Sprintf("giving %s the fault %s", r.Active, r.fault))
	if r.halts() {
		return func() {}, ask(ctx, r.haltTime())
	}
	if err := ask(ctx, lease); err != nil {
		return nil, err
	}
	over, ended := make(chan struct{}), make(chan struct{})
	// A request that fails changes nothing: the node has been fenced, or the lease runs out.
	go func() {
		defer close(ended)
		for ctx, tick := context.WithoutCancel(ctx), time.Tick(lease/10); ; {
			select {
			case <-tick:
				_ = ask(ctx, lease)
			case <-over:
				_ = ask(ctx, 0)
				return
			}
		}
	}()
	return func() { close(over); <-ended }, nil
}
