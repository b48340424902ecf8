// Package fence makes sure that another node runs no external resource: by a
// fence agent whose status confirms the power-off, by waiting out the node's
// watchdog, or by asking for an operator. It succeeds only on such evidence,
// and watches the devices before they are needed. When to fence, and when to
// try again, is the caller's decision.
package fence

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"hamds/internal/config"
)

// errManual matches the error of a pass that has reached a manual level.
var errManual = errors.New("an operator must confirm the fence")

// Options configure a Fencer. Logger and OnEvent may be nil.
type Options struct {
	// Config returns the config in force.
	Config func() *config.Config
	Self   string
	Logger *slog.Logger
	// OnEvent hears of a device that fails or recovers, and of a power-on.
	OnEvent func(code, sentence string, bad bool)
}

// Request names the node to fence, and says what the journal knows of it.
type Request struct {
	Node string
	// Watchdog is the timeout that the node recorded before it started any
	// resource, or zero if it had no watchdog armed.
	Watchdog time.Duration
	// ClaimedAt is a reading of time.Now from after the claim became durable.
	ClaimedAt time.Time
}

// Result says how a node was fenced.
type Result struct {
	// Method is the agent's name, or "watchdog". A watchdog vouches only for the
	// target that was claimed: the node may have stopped that one and run on.
	Method string
	// PoweredOff means that an agent's status confirmed that the power was off.
	PoweredOff bool
}

// Fencer is safe for concurrent use.
type Fencer struct {
	opts Options
	pace pace

	mu       sync.Mutex
	flights  map[place]*flight
	gates    map[string]*gate
	metadata map[string]metadata
	watches  map[place]*watch
}

// place is a level's position in the config, counted from 0.
type place struct {
	node  string
	level int
}

// New returns a Fencer. Fence works without Run.
func New(opts Options) *Fencer {
	if opts.Logger == nil {
		opts.Logger = slog.New(slog.DiscardHandler)
	}
	if opts.OnEvent == nil {
		opts.OnEvent = func(string, string, bool) {}
	}
	return &Fencer{
		opts: opts, pace: usualPace, flights: map[place]*flight{}, gates: map[string]*gate{},
		metadata: map[string]metadata{}, watches: map[place]*watch{},
	}
}

// Fence makes one pass through the node's levels, and returns at the first that
// is confirmed. The error is one sentence with each level's cause.
func (f *Fencer) Fence(ctx context.Context, req Request) (Result, error) {
	cfg := f.opts.Config()
	node, known := cfg.Node(req.Node)
	switch {
	case req.Node == f.opts.Self:
		return Result{}, fmt.Errorf("%s does not fence itself; ask another node", req.Node)
	case cfg.ObserveOnly:
		return Result{}, fmt.Errorf("%s is not fenced, because observe_only is set; remove it from the config to act", req.Node)
	case !known:
		return Result{}, fmt.Errorf("the config has no node %q, so %w", req.Node, manualError{req.Node})
	case len(node.Fence) == 0:
		return Result{}, fmt.Errorf("%s has no fence level, so %w", req.Node, manualError{req.Node})
	}

	var failed causes
	for i := 0; i < len(node.Fence) && ctx.Err() == nil; {
		var result Result
		var more causes
		switch level := node.Fence[i]; level.Type {
		case config.FenceAgent:
			agents := leadingAgents(node.Fence[i:])
			result, more = f.share(ctx, place{node.Name, i}, agents)
			i += len(agents)
		case config.FenceWatchdog:
			if err := awaitReset(ctx, level, req); err != nil {
				more = causes{levelError(i, level.Type, err)}
			} else {
				result.Method = level.Type
			}
			i++
		default:
			more = causes{levelError(i, level.Type, manualError{node.Name})}
			i++
		}
		if failed = append(failed, more...); result.Method != "" {
			if len(failed) > 0 {
				f.opts.Logger.Warn("a fence needed a later level; mend the earlier ones", "victim", node.Name, "causes", failed.Error())
			}
			return result, nil
		}
	}
	if err := ctx.Err(); err != nil && !errors.Is(failed, err) {
		failed = append(failed, err)
	}
	return Result{}, fmt.Errorf("%s is not fenced: %w", node.Name, failed)
}

func leadingAgents(levels []config.FenceLevel) []config.FenceLevel {
	for i, level := range levels {
		if level.Type != config.FenceAgent {
			return levels[:i]
		}
	}
	return levels
}

func awaitReset(ctx context.Context, level config.FenceLevel, req Request) error {
	switch {
	case req.Watchdog <= 0:
		return errors.New("the journal has no record that its watchdog was armed, so waiting proves nothing")
	case req.ClaimedAt.IsZero():
		return errors.New("a watchdog resets only a node whose target another has claimed")
	}
	timer := time.NewTimer(time.Until(req.ClaimedAt.Add(max(level.Wait, config.WatchdogWait(req.Watchdog)))))
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err()
}

func levelError(i int, method string, err error) error {
	return fmt.Errorf("level %d (%s): %w", i+1, method, err)
}

// causes is errors.Join on one line.
type causes []error

func (c causes) Unwrap() []error { return c }

func (c causes) Error() string {
	texts := make([]string, len(c))
	for i, err := range c {
		texts[i] = err.Error()
	}
	return strings.Join(texts, "; ")
}

type manualError struct{ node string }

func (manualError) Unwrap() error { return errManual }

func (e manualError) Error() string {
	return fmt.Sprintf("power %s off, then run `hamonctl fence %[1]s --confirm`", e.node)
}
