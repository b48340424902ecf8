package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"hamds/failover"
)

const (
	// settleWait bounds the wait for a request that was accepted to show in the
	// status, when the caller's context does not end sooner.
	settleWait = 10 * time.Minute
	minPoll    = 2 * time.Millisecond
	maxPoll    = 100 * time.Millisecond
)

// Move is a switchover, planned or done.
type Move struct {
	Target string `json:"target"`
	// From is empty if nobody served the target. It equals To if nothing moves.
	From string `json:"from"`
	To   string `json:"to"`
	// Epoch is To's once the move is done, and until then the one in force.
	Epoch uint64 `json:"epoch"`
}

// Plan says what a switchover would do now, or why it cannot be done. An empty
// to stands for the most preferred standby that is ready.
func (s ClusterStatus) Plan(target, to string) (Move, error) {
	t, ok := s.Target(target)
	if !ok {
		return Move{}, fmt.Errorf("there is no target %q; `hamonctl status` lists them", target)
	}
	move := Move{Target: target, From: t.Active, To: to, Epoch: t.Epoch}
	if to == "" {
		next, ok := t.Successor()
		if !ok {
			return move, fmt.Errorf("%s has no ready standby to move to; `hamonctl status` shows what to mend", target)
		}
		move.To = next.Name
		return move, nil
	}
	node, known := s.Node(to)
	standby, listed := t.Standby(to)
	switch {
	// A diverged standby may be all that is left, and then the choice is the operator's.
	case to == t.Active, standby.Ready, t.Active == "" && standby.Code == string(failover.Diverged):
		return move, nil
	case !known:
		return move, fmt.Errorf("there is no node %q; `hamonctl status` lists them", to)
	case !node.Reachable:
		return move, fmt.Errorf("%s does not answer (%s); start mdsd on it first", to, node.Error)
	case !listed:
		return move, fmt.Errorf("%s does not run %s; add it to the target's nodes in the config", to, target)
	case standby.Role == "standby" && standby.Reason != "":
		return move, fmt.Errorf("%s is not ready: %s", to, standby.Reason)
	}
	return move, fmt.Errorf("%s is not ready to take %s over (its role is %s); `hamonctl status` shows what to mend", to, target, standby.Role)
}

// Setbacks returns the decisions of a holder that cannot bring the resources up.
func Setbacks() []failover.Code {
	return []failover.Code{failover.RuledOut, failover.ResourceFailed, failover.FenceFailed, failover.Unfenceable}
}

// Switchover moves a target, and returns when its new active serves.
func (c *Client) Switchover(ctx context.Context, target, to string) (Move, error) {
	move, err := c.Status(ctx).Plan(target, to)
	if err != nil || move.From == move.To {
		return move, err
	}
	if move.From == "" {
		err = c.post(ctx, move.To, target, "takeover", nil)
	} else {
		var body []byte
		if body, err = json.Marshal(Switchover{To: move.To}); err == nil {
			err = c.post(ctx, move.From, target, "switchover", body)
		}
	}
	if err != nil {
		return move, err
	}
	t, err := c.await(ctx, target, move.To+" to serve "+target, func(t ClusterTarget) bool {
		return t.Active == move.To || t.Epoch > move.Epoch && (t.Active != "" || slices.Contains(Setbacks(), failover.Code(t.Code)))
	})
	if err != nil {
		return move, err
	}
	if t.Active == "" {
		return move, fmt.Errorf("no node serves %s now: %s; %s", target, t.Reason, adviseWatch)
	}
	if t.Active != move.To {
		return move, fmt.Errorf("%s did not take %s over, and %s serves it; `hamonctl events` shows why", move.To, target, t.Active)
	}
	move.Epoch = t.Epoch
	return move, nil
}

// Pause stops automatic failover of a target, and returns once every standby
// that is ready knows it.
func (c *Client) Pause(ctx context.Context, target string) error {
	return c.setPaused(ctx, target, "pause", true)
}

// Resume undoes Pause, and has nodes try again the resources that they have given
// up on, paused or not. Unlike Pause, it works while no node is active.
func (c *Client) Resume(ctx context.Context, target string) error {
	if err := c.setPaused(ctx, target, "resume", false); err != nil {
		return err
	}
	t, _ := c.Status(ctx).Target(target)
	var refusals []error
	for _, s := range t.Standbys {
		// A node that is behind with the journal would keep the request waiting.
		if !s.Ready && !s.Paused && slices.Contains([]string{"standby", "starting", "active"}, s.Role) {
			refusals = append(refusals, c.post(ctx, s.Name, target, "resume", nil))
		}
	}
	return errors.Join(refusals...)
}

func (c *Client) setPaused(ctx context.Context, target, action string, paused bool) error {
	t, ok := c.Status(ctx).Target(target)
	var err error
	switch {
	case !ok:
		return fmt.Errorf("there is no target %q; `hamonctl status` lists them", target)
	case t.Active == "" && len(t.Standbys) == 0:
		return fmt.Errorf("no node of %s answers; start mdsd on them", target)
	case t.Paused == paused:
	case t.Active != "":
		err = c.post(ctx, t.Active, target, action, nil)
	case paused:
		return fmt.Errorf("%s has no active node to record the pause; `hamonctl status` shows what to mend", target)
	default:
		err = c.resumeStandbys(ctx, t)
	}
	if err != nil {
		return err
	}
	_, err = c.await(ctx, target, "the standbys of "+target+" to show the "+action, func(t ClusterTarget) bool {
		answered := t.Active != "" || len(t.Standbys) > 0
		return answered && t.Paused == paused && !slices.ContainsFunc(t.Standbys, func(s Standby) bool { return s.Ready && s.Paused != paused })
	})
	return err
}

// resumeStandbys succeeds if any node accepts, as one is enough to take over.
func (c *Client) resumeStandbys(ctx context.Context, t ClusterTarget) error {
	var refusals []string
	for _, standby := range t.Standbys {
		if err := c.post(ctx, standby.Name, t.Name, "resume", nil); err != nil {
			refusals = append(refusals, err.Error())
		}
	}
	if len(refusals) == len(t.Standbys) {
		return errors.New(strings.Join(refusals, "; "))
	}
	return nil
}

func (c *Client) await(ctx context.Context, target, what string, holds func(ClusterTarget) bool) (ClusterTarget, error) {
	ctx, cancel := context.WithTimeout(ctx, settleWait)
	defer cancel()
	for pause := minPoll; ; pause = min(2*pause, maxPoll) {
		t, _ := c.Status(ctx).Target(target)
		if holds(t) {
			return t, nil
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return t, fmt.Errorf("gave up waiting for %s: %w; %s", what, ctx.Err(), adviseWatch)
		}
	}
}
