package drill

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"hamds/internal/admin"
	"hamds/internal/config"
)

// struck returns the targets that the drill can have touched on the node. What becomes of
// any other meanwhile is real, and is neither undone nor called planned.
func (r *run) struck() []config.Target {
	return slices.DeleteFunc(slices.Clone(r.cfg.Targets), func(t config.Target) bool {
		return r.Name == Restore || !slices.Contains(t.Nodes, r.Active) || t.Name != r.target.Name && !r.wholeNode() && !r.result.Fenced
	})
}

// putBack waits for the node to return, and moves each target to where it was.
func (r *run) putBack(ctx context.Context) error {
	if r.result.Fenced {
		r.Step(fmt.Sprintf("waiting for %s to return; power it on if it stays off", r.Active))
	}
	// What has failed may never mend by itself, but the service must be back. And with another
	// standby, the cluster is healthy before the node is ready.
	ends := journalEnds{}
	back := func(s admin.ClusterStatus) bool {
		return r.activeIsBack(s, ends) && (isHealthy(s) || len(r.result.Failures) > 0)
	}
	if err := r.awaitStatus(ctx, back); err != nil {
		return err
	}
	for _, t := range r.struck() {
		if now, _ := r.operator.Status(ctx).Target(t.Name); !r.serves(t) || now.Active == r.Active {
			continue
		}
		r.Step(fmt.Sprintf("moving %s back to %s", t.Name, r.Active))
		if _, err := r.operator.Switchover(ctx, t.Name, r.Active); err != nil {
			return fmt.Errorf("%s was not moved back: %w", t.Name, err)
		}
	}
	if len(r.result.Failures) == 0 {
		if err := r.awaitStatus(ctx, isHealthy); err != nil {
			return err
		}
	}
	return r.proveCanary(ctx)
}

func isHealthy(s admin.ClusterStatus) bool { return s.Health == admin.HealthOK }

// activeIsBack reports whether every struck target is served, and could be by the node if it had it.
func (r *run) activeIsBack(s admin.ClusterStatus, ends journalEnds) bool {
	return !slices.ContainsFunc(r.struck(), func(t config.Target) bool {
		now, _ := s.Target(t.Name)
		return now.Active == "" || r.serves(t) && now.Active != r.Active && !ends.reachedBy(r.Active, now)
	})
}

// journalEnds has, by target, where its journal ended when another node was first seen to serve it.
type journalEnds map[string]uint64

// reachedBy reports whether a node is a ready standby that has read that far. One that has just
// thawed says that it is ready, until it finds that it must load a checkpoint.
func (ends journalEnds) reachedBy(node string, t admin.ClusterTarget) bool {
	if _, seen := ends[t.Name]; !seen {
		ends[t.Name] = t.Index
	}
	standby, _ := t.Standby(node)
	return standby.Ready && t.Index >= ends[t.Name]+standby.Lag
}

func (r *run) awaitStatus(ctx context.Context, wanted func(admin.ClusterStatus) bool) error {
	var problems []string
	err := poll(ctx, pollEvery, func() bool {
		status := r.operator.Status(ctx)
		if ctx.Err() == nil {
			problems = status.Problems
			if len(problems) == 0 {
				problems = []string{r.Active + " is not ready to take its targets back"}
			}
		}
		return wanted(status)
	})
	if err != nil {
		return fmt.Errorf("the cluster is not back as it was, and %w: %s", err, strings.Join(problems, "; "))
	}
	return nil
}

func entries(a admin.Account) []admin.Outage { return slices.Concat(a.Outages, a.NoStandby) }

// lastEntries returns the highest id in each target's account.
func (r *run) lastEntries(ctx context.Context) (map[string]uint64, error) {
	last := map[string]uint64{}
	for _, t := range r.before.Targets {
		account, err := r.operator.Account(ctx, t.Name, t.Active)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries(account) {
			last[t.Name] = max(last[t.Name], entry.ID)
		}
	}
	return last, nil
}

// markPlanned annotates what the drill has added to the accounts. A target that the node
// only stood by for has lost a standby, and no more.
func (r *run) markPlanned(ctx context.Context, last map[string]uint64) (err error) {
	status := r.operator.Status(ctx)
	for _, t := range r.struck() {
		now, _ := status.Target(t.Name)
		if now.Active == "" {
			err = errors.Join(err, fmt.Errorf("no node serves %s", t.Name))
			continue
		}
		account, failure := r.operator.Account(ctx, t.Name, now.Active)
		if !r.serves(t) {
			account.Outages = nil
		}
		for _, entry := range entries(account) {
			if entry.ID > last[t.Name] && failure == nil {
				failure = r.operator.Annotate(ctx, t.Name, admin.Annotation{ID: entry.ID, Category: new("maintenance"), Note: new("the " + r.Name + " drill"), Planned: new(true)})
			}
		}
		err = errors.Join(err, failure)
	}
	return err
}
