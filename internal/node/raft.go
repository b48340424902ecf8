package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"time"

	"hamds/internal/admin"
	"hamds/internal/config"
	"hamds/internal/provision"
	"hamds/internal/wire"
	"hamds/journal"
	"hamds/journal/raft"
)

// memberWait bounds a change of membership, which may have to copy the whole state.
const memberWait = 9 * time.Minute

func (n *Node) openMember(cfg *config.Config, t config.Target) *raft.Log {
	beats := cfg.Heartbeat.Timing()
	opts := provision.RaftOptions(n.self, t, n.identity.Cluster())
	opts.Witness, opts.Logger = n.self.Witness, n.log
	opts.Voters = func() []string {
		cfg := n.cfg.Load()
		t, _ := cfg.Target(t.Name)
		return cfg.Voters(t)
	}
	opts.Dial = n.dialMember
	opts.Timing = raft.Timing{
		Election: min(max(beats.Beat, 500*time.Millisecond), time.Second), Probe: 2 * beats.ProbeInterval,
		Patience: max(beats.VerdictAfter(), 2*time.Second), Disk: t.Journal.Timeout,
	}
	return raft.Open(opts)
}

// dialMember has the journals queue for their handshakes with a node. All at once,
// on a busy host, each would time out half done and start again.
func (n *Node) dialMember(ctx context.Context, node string) (net.Conn, error) {
	const atOnce = 2
	n.parts.mu.Lock()
	turns := n.parts.dials[node]
	if turns == nil {
		turns = make(chan struct{}, atOnce)
		n.parts.dials[node] = turns
	}
	n.parts.mu.Unlock()
	// Behind a long queue, each would get its turn with no time left for the handshake.
	queueing := ctx
	if deadline, bounded := ctx.Deadline(); bounded {
		var cancel context.CancelFunc
		queueing, cancel = context.WithTimeout(ctx, time.Until(deadline)/2)
		defer cancel()
	}
	select {
	case turns <- struct{}{}:
		defer func() { <-turns }()
		return n.dial(ctx, node, wire.RaftProtocol)
	case <-queueing.Done():
		return nil, queueing.Err()
	}
}

func (n *Node) member(target string) (*raft.Log, error) {
	n.parts.mu.Lock()
	defer n.parts.mu.Unlock()
	if member := n.parts.members[target]; member != nil {
		return member, nil
	}
	return nil, fmt.Errorf("%s has no Raft journal for %.64q; the nodes of a disk journal are changed with `hamonctl journal rebuild`", n.self.Name, target)
}

// ChangeMembers adds before it removes, so that a replacement never weakens the majority.
func (n adminView) ChangeMembers(ctx context.Context, target string, change admin.MemberChange) error {
	member, err := n.member(target)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, memberWait)
	defer cancel()
	cfg := n.cfg.Load()
	t, _ := cfg.Target(target)
	if change.Add != "" && !slices.Contains(cfg.Voters(t), change.Add) {
		return fmt.Errorf("the config in force on %s has no %.64q among the nodes of %s or the witnesses; add it there on every node, and reload", n.self.Name, change.Add, target)
	}
	for _, step := range []struct {
		node, code, sentence string
		do                   func(context.Context, string) error
	}{
		{change.Add, "member-added", "%s votes in the journal of %s, as the operator asked", member.AddMember},
		{change.Remove, "member-removed", "%s is no member of the journal of %s, as the operator asked", member.RemoveMember},
	} {
		if step.node == "" {
			continue
		}
		if err := step.do(ctx, step.node); err != nil {
			return err
		}
		n.events.Add(slog.LevelInfo, admin.Event{Kind: admin.EventMember, Target: target, Code: step.code, Reason: fmt.Sprintf(step.sentence, step.node, target)})
	}
	return nil
}

// Retire ends a Raft journal, ahead of a rebuild from one member's copy.
func (n adminView) Retire(ctx context.Context, target string) error {
	member, err := n.member(target)
	if err == nil {
		err = member.Retire(ctx)
	}
	if err == nil {
		n.events.Add(slog.LevelWarn, admin.Event{Kind: admin.EventMember, Target: target, Code: "journal-retired", Reason: "the operator has retired the journal of " + target})
	}
	return err
}

func (n *Node) raftStatus(st *admin.NodeStatus) {
	cfg := n.cfg.Load()
	st.Witness, st.Members = n.self.Witness, []admin.MemberStatus{}
	for _, t := range cfg.Targets {
		member, err := n.member(t.Name)
		if err != nil {
			continue
		}
		m, err := member.Members()
		status := admin.MemberStatus{
			Target: t.Name, Voters: append([]string{}, m.Voters...), Learners: append([]string{}, m.Learners...), Leader: m.Leader,
			LastTerm: m.LastTerm, LastIndex: m.LastIndex, Voting: m.Voting, Retired: m.Retired, Fault: member.Status().Trouble,
		}
		if _, damaged := errors.AsType[*journal.DamageError](err); damaged {
			status.Fault = err.Error() + "; " + provision.DamageAdvice(n.self, t)
		} else if err != nil {
			status.Fault = err.Error()
		}
		st.Members = append(st.Members, status)
	}
}
