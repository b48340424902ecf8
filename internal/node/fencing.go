package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"hamds/internal/admin"
	"hamds/internal/config"
	"hamds/internal/events"
	"hamds/internal/fence"
	"hamds/internal/metrics"
	"hamds/internal/target"
	"hamds/internal/watchdog"
)

// openFencing prepares to fence others, and to be fenced by this node's watchdog.
// It opens no device.
func (n *Node) openFencing(cfg *config.Config) error {
	note := func(code, sentence string, bad bool) {
		n.events.Add(events.Level(bad), admin.Event{Kind: admin.EventFence, Code: code, Reason: sentence})
	}
	n.fencer = fence.New(fence.Options{Config: n.cfg.Load, Self: n.self.Name, Logger: n.log, OnEvent: note})

	// A daemon that only observes tends no watchdog but one that its forerunner has left armed.
	var guarded []string
	for _, t := range cfg.Targets {
		if len(t.Resources) > 0 && slices.Contains(t.Nodes, n.self.Name) && (!cfg.ObserveOnly || n.inheritsWatchdog) {
			guarded = append(guarded, t.Name)
		}
	}
	if level, has := n.self.Watchdog(); has && len(guarded) > 0 {
		n.watchdog = watchdog.New(watchdog.Options{Device: level.Device, Timeout: level.Timeout, Targets: guarded, Logger: n.log, OnEvent: note})
		n.closers = append(n.closers, func() {
			if err := n.watchdog.Close(); err != nil {
				n.log.Error("closing the watchdog", "error", err)
			}
		})
	}
	return nil
}

func isWatchdog(l config.FenceLevel) bool { return l.Type == config.FenceWatchdog }

// fencers is the node as its targets' way to fence.
type fencers struct{ *Node }

func (n fencers) Fence(ctx context.Context, request fence.Request) (fence.Result, error) {
	result, err := n.fencer.Fence(ctx, request)
	if err == nil {
		n.tally.Fence(request.Node, metrics.Fenced)
		n.events.Add(slog.LevelWarn, admin.Event{Kind: admin.EventFence, Code: "fenced", Reason: n.self.Name + " has fenced " + request.Node + " by " + result.Method})
	} else if ctx.Err() == nil {
		n.tally.Fence(request.Node, metrics.FenceFailed)
	}
	return result, err
}

// Precedence keeps two nodes that each hold a target from fencing each other.
// Each has claimed the other's target before it looks at its own, so at least one
// of them sees that it has been deposed, and holds back for as long as the other's
// fence may take. If both see it, the one listed later holds back twice as long.
func (n fencers) Precedence(ctx context.Context, asking *target.Target, node string) time.Duration {
	if !slices.ContainsFunc(n.targets(), func(t *target.Target) bool { return t != asking && t.LostTo(ctx, node) }) {
		return 0
	}
	cfg := n.cfg.Load()
	position := func(name string) int {
		return slices.IndexFunc(cfg.Nodes, func(node config.Node) bool { return node.Name == name })
	}
	rival, _ := cfg.Node(node)
	// The timeout bounds each call, and the power is cut by the second: status, then off.
	const calls = 2
	var own, other time.Duration
	for _, level := range n.self.Fence {
		own += calls * level.Timeout
	}
	for _, level := range rival.Fence {
		other += calls * level.Timeout
	}
	if position(n.self.Name) > position(node) {
		return 2 * max(own, other)
	}
	return max(own, other)
}

// Fence fences a node for the operator, or takes the operator's word that it is off.
func (n adminView) Fence(ctx context.Context, name string, confirm bool) error {
	cfg := n.cfg.Load()
	if _, known := cfg.Node(name); !known || name == n.self.Name {
		return fmt.Errorf("%.64q is not another node of this cluster", name)
	}
	if cfg.ObserveOnly {
		return errors.New("the cluster only observes, and fences nobody; remove observe_only first")
	}
	var confirmations []func(bool)
	for _, t := range n.targets() {
		confirmations = append(confirmations, t.BeforeFence(name))
	}
	var result fence.Result
	var err error
	if confirm {
		err = n.awaitSilence(ctx, name)
	} else {
		result, err = fencers(n).Fence(ctx, fence.Request{Node: name})
	}
	if err != nil {
		return err
	}
	if confirm {
		n.tally.Fence(name, metrics.FenceConfirmed)
		n.events.Add(slog.LevelWarn, admin.Event{Kind: admin.EventFence, Code: "fence-confirmed", Reason: "the operator has told " + n.self.Name + " that " + name + " is off"})
	}
	for _, confirmed := range confirmations {
		confirmed(result.PoweredOff)
	}
	return nil
}

// awaitSilence refuses the operator's word for a node that plainly runs.
func (n *Node) awaitSilence(ctx context.Context, name string) error {
	const poll = 20 * time.Millisecond
	timing := n.cfg.Load().Heartbeat.Timing()
	ctx, cancel := context.WithTimeout(ctx, timing.VerdictAfter()+timing.Beat)
	defer cancel()
	for tick := time.Tick(poll); ; {
		p, _ := n.monitor.View().Peer(name)
		if p.Verdict.Dead() || p.Silence >= timing.VerdictAfter() {
			return nil
		}
		select {
		case <-tick:
		case <-ctx.Done():
			return fmt.Errorf("%s still hears %s, so it is not off; power it off first", n.self.Name, name)
		}
	}
}

func (n *Node) fenceStatus(st *admin.NodeStatus) {
	st.FenceDevices = []admin.FenceDevice{}
	for _, d := range n.fencer.Devices() {
		st.FenceDevices = append(st.FenceDevices, admin.FenceDevice{Node: d.Node, Level: d.Level, Agent: d.Agent, Checked: d.Checked, OK: d.OK, Detail: d.Detail})
		if d.Checked && !d.OK {
			st.Warnings = append(st.Warnings, fmt.Sprintf("the fence device of %s does not work from here (%s: %s); mend it before it is needed", d.Node, d.Agent, d.Detail))
		}
	}
	if n.watchdog != nil {
		w := n.watchdog.Status()
		st.WatchdogArmed = w.Armed
		if err := watchdog.Check(w.Device); w.Problem == "" && err != nil {
			w.Problem = err.Error()
		}
		if w.Problem != "" {
			st.Warnings = append(st.Warnings, "its watchdog cannot serve as a fence: "+w.Problem)
		}
		if w.Starving() {
			st.Warnings = append(st.Warnings, "its watchdog is about to reset it, as it may run the resources of "+strings.Join(w.Unconfirmed, ", ")+" without holding the journal")
		}
	}
}
