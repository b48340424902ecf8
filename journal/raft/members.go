package raft

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	hraft "github.com/hashicorp/raft"

	"hamds/internal/wire"
)

// minVoters is the fewest members that can survive the loss of one.
const minVoters = 3

// Members is one member's view of the journal's membership.
type Members struct {
	// Voters and Learners are as of the latest entry, committed or not.
	Voters, Learners []string
	Leader           string
	// Term and LastIndex say how far this member's log reaches.
	LastTerm, LastIndex uint64
	// Voting is false while the member catches up after starting empty.
	Voting  bool
	Retired bool
}

// Members returns the membership, or why this member is not running.
func (l *Log) Members() (Members, error) {
	g, err := l.running()
	if g == nil {
		return Members{}, err
	}
	st := g.status()
	return Members{st.Voters, st.Learners, st.Leader, st.Last.Term, st.Last.Index, st.Voting, g.id.Load().Retired}, nil
}

// change makes one change of membership, as the leader. It is best asked of the
// holder, which would otherwise take the leadership back.
func (l *Log) change(ctx context.Context, start func(*hraft.Raft) hraft.Future) error {
	for {
		g, err := l.lead(ctx, math.MaxUint64)
		if err != nil {
			return err
		}
		err = g.wait(ctx, func() hraft.Future { return start(g.raft) })
		if !errors.Is(err, hraft.ErrNotLeader) && !errors.Is(err, hraft.ErrLeadershipLost) && !errors.Is(err, errRestart) {
			return err
		}
	}
}

func (l *Log) majorityNow(ctx context.Context) (*group, *survey, error) {
	g, err := l.awaitGroup(ctx)
	if err != nil {
		return nil, nil, err
	}
	s := g.survey(ctx)
	// A busy member gets more than the survey's moment before it is counted out.
	for name, st := range l.peers.poll(ctx, l.absent(s.voters, s.statuses), func(statuses) bool { return false }) {
		s.statuses[name] = st
	}
	if !s.hasMajority() {
		return nil, nil, s.lackOfMajority()
	}
	return g, s, nil
}

// AddMember makes a running node a voter, once it has caught up as a learner, so
// that commits never wait for it.
func (l *Log) AddMember(ctx context.Context, node string) error {
	g, s, err := l.majorityNow(ctx)
	if err != nil || slices.Contains(s.voters, node) {
		return err
	}
	if _, err := l.peers.ask(ctx, node, &wire.RaftQuestion{}); err != nil {
		return fmt.Errorf("%s does not run this journal (%w); give it the config and its credentials, and start mdsd there", node, err)
	}
	id, address := hraft.ServerID(node), hraft.ServerAddress(node)
	if err := l.change(ctx, func(r *hraft.Raft) hraft.Future { return r.AddNonvoter(id, address, 0, 0) }); err != nil {
		return err
	}
	for {
		goal := g.last()
		if !sleep(ctx, 50*time.Millisecond) {
			return fmt.Errorf("%s has not caught up, and stays a learner; run the command again: %w", node, context.Cause(ctx))
		}
		if answer, err := l.peers.ask(ctx, node, &wire.RaftQuestion{}); err == nil && answer.Status.GetVoting() && reaches(answer.Status.Last, goal) {
			return l.change(ctx, func(r *hraft.Raft) hraft.Future { return r.AddVoter(id, address, 0, 0) })
		}
	}
}

// RemoveMember takes a node out, unless the rest would be too few, or would have
// no majority as things stand.
func (l *Log) RemoveMember(ctx context.Context, node string) error {
	g, s, err := l.majorityNow(ctx)
	if err != nil {
		return err
	}
	_, learners := g.members()
	voter := slices.Contains(s.voters, node)
	s.voters = slices.DeleteFunc(slices.Clone(s.voters), func(name string) bool { return name == node })
	switch {
	case !voter && !slices.Contains(learners, node):
		return nil
	case node == l.opts.Self || node == l.ledger.current().holder:
		return fmt.Errorf("%s holds the journal; move the target first, with `hamonctl drain %[1]s`", node)
	case voter && len(s.voters) < minVoters:
		return fmt.Errorf("that would leave only %s, and a journal needs %d members to survive the loss of one; use `hamonctl member replace`", strings.Join(s.voters, " and "), minVoters)
	case !s.hasMajority():
		return fmt.Errorf("without %s, %w", node, s.lackOfMajority())
	}
	return l.change(ctx, func(r *hraft.Raft) hraft.Future { return r.RemoveServer(hraft.ServerID(node), 0, 0) })
}

// Retire ends the journal for good, so that any member's copy that shows it is
// known to be whole.
func (l *Log) Retire(ctx context.Context) error {
	_, err := l.submit(ctx, &wire.RaftEntry{Kind: wire.RaftEntry_RETIRE})
	return err
}
