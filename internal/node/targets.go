package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"hamds/failover"
	"hamds/internal/config"
	"hamds/internal/keeper"
	"hamds/internal/provision"
	"hamds/internal/target"
	"hamds/internal/watchdog"
	"hamds/journal"
	"hamds/journal/raft"
)

// parts holds the targets and Raft members of a running node. A reload adds to them.
type parts struct {
	mu      sync.Mutex
	targets []*target.Target
	members map[string]*raft.Log
	keepers map[string]*keeper.Keeper
	// dials bounds the members' handshakes with each other node.
	dials map[string]chan struct{}
	// spawn runs a task until the node stops. It is nil before that is possible, and
	// once the node has begun to leave.
	spawn func(func(context.Context))
}

func (n *Node) targets() []*target.Target {
	n.parts.mu.Lock()
	defer n.parts.mu.Unlock()
	return n.parts.targets
}

// startParts starts whatever the config gives this node and it does not run yet.
func (n *Node) startParts(cfg *config.Config) {
	p := &n.parts
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, t := range cfg.Targets {
		if p.spawn == nil {
			return
		}
		if t.Journal.Type == config.RaftJournal && slices.Contains(cfg.Voters(t), n.self.Name) && p.members[t.Name] == nil {
			member := n.openMember(cfg, t)
			p.members[t.Name] = member
			p.spawn(func(ctx context.Context) {
				<-ctx.Done()
				if err := member.Close(); err != nil {
					n.log.Warn("the journal did not close", "target", t.Name, "error", err)
				}
			})
		}
		if slices.Contains(t.Nodes, n.self.Name) && !slices.ContainsFunc(p.targets, func(running *target.Target) bool { return running.Name() == t.Name }) {
			added := n.newTarget(cfg, t, p.members[t.Name])
			p.targets = append(slices.Clip(p.targets), added)
			p.spawn(added.Run)
			p.keepers[t.Name] = keeper.New(keeper.Options{Config: n.cfg.Load, Self: n.self, Target: added, Events: n.events, Hurried: func() bool { return n.successor.Load() != nil }})
			p.spawn(p.keepers[t.Name].Run)
		}
	}
}

func (n *Node) setSpawn(spawn func(func(context.Context))) {
	n.parts.mu.Lock()
	defer n.parts.mu.Unlock()
	n.parts.spawn = spawn
}

func (n *Node) settings(cfg *config.Config, t config.Target) target.Settings {
	policy := failover.Policy{
		Target: t.Name, Self: n.self.Name, Nodes: t.Nodes, Timing: cfg.Heartbeat.Timing(),
		HasResources: len(t.Resources) > 0, ObserveOnly: cfg.ObserveOnly, RestartGrace: t.RestartGrace, StopBudget: t.StopBudget(),
		Failback: t.Failback, FailbackDelay: t.FailbackDelay, Caps: map[string]int{}, Turns: cfg.CheckpointsAtOnce,
	}
	for _, other := range cfg.Targets {
		policy.Layouts = append(policy.Layouts, failover.Layout{Target: other.Name, Nodes: other.Nodes})
	}
	for _, node := range cfg.Nodes {
		policy.Caps[node.Name] = node.MaxTargets
	}
	return target.Settings{Policy: policy, SessionTimeout: cfg.SessionTimeout, JournalTimeout: t.Journal.Timeout, Ship: cfg.Backup != nil && cfg.Backup.ShipInterval > 0}
}

func (n *Node) newTarget(cfg *config.Config, t config.Target, member *raft.Log) *target.Target {
	var guard *watchdog.Guard
	if len(t.Resources) > 0 {
		guard = n.watchdog
	}
	return target.New(target.Options{
		Settings: n.settings(cfg, t), Config: t, DataDir: n.self.DataDir, Roster: &n.roster, Heartbeats: n.monitor, Events: n.events, Logger: n.log, Fatal: n.abort,
		Fencer: fencers{n}, Watchdog: guard, WatchdogOnly: len(n.self.Fence) == 1,
		OnBurden:     func(held bool) { n.noteLegacy(t, held) },
		OnCommit:     n.tally.OnCommit(t.Name),
		DamageAdvice: provision.DamageAdvice(n.self, t),
		Open: func() (journal.Log, error) {
			if member != nil {
				return n.faults.Journal(t.Name, member), nil
			}
			log, _, err := provision.OpenDisk(t, n.identity.Cluster(), n.self.Name)
			if err != nil {
				return nil, err
			}
			return n.faults.Journal(t.Name, log), nil
		},
	})
}

// leave allows a standby one verdict's time to accept, the resources their time
// to stop, and the standby one more verdict's time to take over.
func (n *Node) leave() {
	const slack = 5 * time.Second
	n.setSpawn(nil)
	cfg := n.cfg.Load()
	var leaving sync.WaitGroup
	for _, t := range n.targets() {
		leaving.Go(func() {
			own, _ := cfg.Target(t.Name())
			if n.bequeaths(own) && t.Detach() {
				n.log.Info("the resources are left for the next daemon", "target", t.Name())
				return
			}
			ctx, cancel := context.WithTimeout(context.Background(), 2*cfg.Heartbeat.Timing().VerdictAfter()+own.StopBudget()+slack)
			defer cancel()
			if err := t.Leave(ctx); err != nil {
				n.log.Warn("the handover is not complete", "target", t.Name(), "error", err)
			}
		})
	}
	leaving.Wait()
}

// keeper returns that of a target which this node runs.
func (n *Node) keeper(t *target.Target) *keeper.Keeper {
	n.parts.mu.Lock()
	defer n.parts.mu.Unlock()
	return n.parts.keepers[t.Name()]
}

func (n *Node) target(name string) (*target.Target, error) {
	var names []string
	for _, t := range n.targets() {
		if t.Name() == name {
			return t, nil
		}
		names = append(names, t.Name())
	}
	if len(names) == 0 {
		return nil, errors.New(n.self.Name + " runs no target")
	}
	return nil, fmt.Errorf("%s has no target %.64q; it has %s", n.self.Name, name, strings.Join(names, ", "))
}
