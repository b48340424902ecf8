package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"hamds/failover"
	"hamds/internal/config"
)

// PlanDrain says where the named targets that a node serves would go, or why the
// node cannot be drained. The status must cover all targets, as all count against a cap.
func (s ClusterStatus) PlanDrain(cfg *config.Config, node string, targets []string) ([]Move, error) {
	load := map[string]int{}
	for _, t := range s.Targets {
		load[t.Active]++
	}
	moves := []Move{}
	var refusals []error
	for _, t := range s.Targets {
		if !slices.Contains(targets, t.Name) {
			continue
		}
		if t.Active == "" && !slices.Contains(t.Drained, node) {
			refusals = append(refusals, fmt.Errorf("%s has no active node to record the drain; `hamonctl status` shows what to mend", t.Name))
		}
		if t.Active != node {
			continue
		}
		able := slices.DeleteFunc(slices.Clone(t.Standbys), func(s Standby) bool {
			n, _ := cfg.Node(s.Name)
			return !s.Ready || n.MaxTargets > 0 && load[s.Name] >= n.MaxTargets
		})
		if len(able) == 0 {
			refusals = append(refusals, fmt.Errorf("%s would have nowhere to go, as no standby is both ready and below its max_targets; bring one back, undrain one, or raise a cap", t.Name))
			continue
		}
		to := slices.MinFunc(able, func(a, b Standby) int { return cmp.Compare(load[a.Name], load[b.Name]) }).Name
		load[to]++
		moves = append(moves, Move{Target: t.Name, From: node, To: to, Epoch: t.Epoch})
	}
	return moves, errors.Join(refusals...)
}

// Drain keeps a target off a node, and returns once another serves it.
func (c *Client) Drain(ctx context.Context, target, node string) (Move, error) {
	before, _ := c.Status(ctx).Target(target)
	move := Move{Target: target, From: before.Active, To: before.Active, Epoch: before.Epoch}
	switch drained := slices.Contains(before.Drained, node); {
	case before.Active == "" && drained:
		return move, nil
	case before.Active == "":
		return move, fmt.Errorf("%s has no active node to record the drain; `hamonctl status` shows what to mend", target)
	case !drained:
		if err := c.postDrain(ctx, before.Active, target, Drain{node, true}); err != nil {
			return move, err
		}
	}
	t, err := c.await(ctx, target, target+" to be served by another node than "+node, func(t ClusterTarget) bool {
		_, movable := t.Successor()
		own, _ := t.Standby(node)
		switch t.Active {
		case "":
			return t.Epoch > before.Epoch && slices.Contains(Setbacks(), failover.Code(t.Code))
		case node:
			return !movable && t.Code == string(failover.Stranded)
		}
		return slices.Contains(t.Drained, node) && !own.Ready
	})
	if err == nil && (t.Active == "" || t.Active == node) {
		err = fmt.Errorf("%s is drained, but no other node serves %s yet: %s; %s", node, target, t.Reason, adviseWatch)
	}
	move.To, move.Epoch = t.Active, t.Epoch
	return move, err
}

// Undrain lets a target run on a node again. If no node serves the target, that
// one takes it over in order to record the change.
func (c *Client) Undrain(ctx context.Context, target, node string) error {
	t, _ := c.Status(ctx).Target(target)
	_, answers := t.Standby(node)
	switch {
	case t.Active == "" && len(t.Standbys) == 0:
		return fmt.Errorf("no node of %s answers; start mdsd on them", target)
	case !slices.Contains(t.Drained, node):
		return nil
	case t.Active == "" && !answers:
		return fmt.Errorf("%s has no active node to record the change, and %s does not answer; start mdsd on it", target, node)
	}
	if err := c.postDrain(ctx, cmp.Or(t.Active, node), target, Drain{node, false}); err != nil {
		return err
	}
	_, err := c.await(ctx, target, node+" to show that it may run "+target, func(t ClusterTarget) bool {
		own, _ := t.Standby(node)
		return !slices.Contains(t.Drained, node) && own.Code != string(failover.Drained)
	})
	return err
}

func (c *Client) postDrain(ctx context.Context, to, target string, drain Drain) error {
	body, err := json.Marshal(drain)
	if err != nil {
		return err
	}
	return c.post(ctx, to, target, "drain", body)
}
