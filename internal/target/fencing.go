package target

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"hamds/failover"
	"hamds/internal/admin"
	"hamds/internal/fence"
)

const (
	minFenceRetry = time.Second
	maxFenceRetry = 30 * time.Second
)

// Fencer is what a target needs from its node in order to fence another.
type Fencer interface {
	Fence(context.Context, fence.Request) (fence.Result, error)
	// Precedence returns how long this target must first leave the other node to
	// fence this one, if it has to.
	Precedence(ctx context.Context, asking *Target, node string) time.Duration
}

// fencing holds the outcomes of fences, whoever asked for them.
type fencing struct {
	mu      sync.Mutex
	fenced  map[string]failover.Fenced
	trouble string
}

func (f *fencing) outcome() (map[string]failover.Fenced, string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.fenced, f.trouble
}

func (f *fencing) setTrouble(trouble string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.trouble = trouble
}

// BeforeFence must be called before a node is made or found to be off, and what
// it returns afterwards. A holding that is granted in between is not covered.
func (t *Target) BeforeFence(node string) (confirmed func(poweredOff bool)) {
	t.mu.Lock()
	epoch := t.facts.journal.Epoch
	t.mu.Unlock()
	victim, _ := t.opts.Heartbeats.View().Peer(node)
	return func(poweredOff bool) {
		t.fencing.mu.Lock()
		defer t.fencing.mu.Unlock()
		fenced := map[string]failover.Fenced{}
		maps.Copy(fenced, t.fencing.fenced)
		if old := fenced[node]; epoch > old.Epoch || epoch == old.Epoch && (poweredOff || victim.Boot != old.Boot) {
			fenced[node] = failover.Fenced{Epoch: epoch, Boot: victim.Boot, PoweredOff: poweredOff}
		}
		t.fencing.fenced = fenced
		t.wakeController.send()
	}
}

// An attempt is one run of keepFencing.
type attempt struct {
	ctx context.Context
	end context.CancelFunc
}

// forgetEndedFences must come before their outcomes are read. A node that the decision still
// lists, as one whose daemon restarted under the fence, then gets a new attempt.
func (c *controller) forgetEndedFences() {
	maps.DeleteFunc(c.fences, func(_ string, a attempt) bool { return a.ctx.Err() != nil })
}

// steerFences keeps one attempt going for each node that the decision lists.
func (c *controller) steerFences(nodes []string, f facts) {
	for node, a := range c.fences {
		if !slices.Contains(nodes, node) {
			a.end()
			delete(c.fences, node)
		}
	}
	if len(c.fences) == 0 {
		c.fencing.setTrouble("")
	}
	for _, node := range nodes {
		if _, going := c.fences[node]; !going {
			ctx, end := context.WithCancel(c.ctx)
			c.fences[node] = attempt{ctx, end}
			request := fence.Request{Node: node, Watchdog: time.Duration(holdingOf(f.control, node).GetWatchdogNanos()), ClaimedAt: f.claimedAt}
			go func() {
				defer end()
				c.keepFencing(ctx, request, f.journal.Epoch)
			}()
		}
	}
}

// yieldTo lets a node that has cause to fence this one go first, and reports whether it had.
func (t *Target) yieldTo(ctx context.Context, node string, epoch uint64) bool {
	wait := t.opts.Fencer.Precedence(ctx, t, node)
	if wait == 0 {
		return false
	}
	t.note(slog.LevelWarn, admin.Event{Kind: admin.EventFence, Code: "fence-deferred", Epoch: epoch, Reason: fmt.Sprintf(
		"%s waits %v before it fences %s, which has claimed a target of %[1]s and may be fencing it", t.self, wait, node)})
	select {
	case <-ctx.Done():
	case <-time.After(wait):
	}
	return true
}

// keepFencing tries until it succeeds, or ctx ends.
func (t *Target) keepFencing(ctx context.Context, request fence.Request, epoch uint64) {
	yielded := false
	for pause := time.Duration(0); ; pause = min(max(2*pause, minFenceRetry), maxFenceRetry) {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		yielded = yielded || t.yieldTo(ctx, request.Node, epoch)
		// Only a node that holds the journal may fence, and this one may have been frozen.
		if f, err := t.look(ctx); err != nil || f.journal.Epoch != epoch {
			return
		}
		confirmed := t.BeforeFence(request.Node)
		result, err := t.opts.Fencer.Fence(ctx, request)
		if err == nil {
			// A watchdog counts only if the node has had no term since, in which to feed it.
			if f, err := t.look(ctx); result.PoweredOff || err == nil && f.journal.Epoch == epoch {
				confirmed(result.PoweredOff)
			}
			return
		}
		if ctx.Err() == nil {
			t.fencing.setTrouble(err.Error())
			t.wakeController.send()
		}
	}
}

// look returns the facts after a journal call that began later than this one.
func (t *Target) look(ctx context.Context) (f facts, err error) {
	asked := time.Now()
	t.lookers.Add(1)
	defer t.lookers.Add(-1)
	t.wakeReplica.send()
	err = t.await(ctx, func() bool {
		f = t.facts
		return f.lookedAt.After(asked)
	})
	return f, err
}

// LostTo reports whether a node has claimed this target while this node is still
// listed for its resources, so that it would have cause to fence this one. If the
// journal does not answer in time, it may have.
func (t *Target) LostTo(ctx context.Context, node string) bool {
	t.mu.Lock()
	listed, limit := holdingOf(t.facts.control, t.self) != nil, t.settings.JournalTimeout
	t.mu.Unlock()
	if !listed {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	f, err := t.look(ctx)
	return err != nil || f.journal.Holder == node && holdingOf(f.control, t.self) != nil
}
