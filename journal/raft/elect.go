package raft

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	hraft "github.com/hashicorp/raft"

	"hamds/internal/wire"
	"hamds/journal"
)

// A survey is what the voters say at one moment. It includes this member.
type survey struct {
	statuses
	self   string
	voters []string
	// term is the highest, and leader the member that says that it leads in it.
	term   uint64
	leader string
	// fresh is how lately a follower of a live leader has heard from it.
	fresh time.Duration
}

func (s *survey) able(name string) bool {
	return s.statuses[name].GetVoting() && s.statuses[name].GetIncarnation() == s.statuses[s.self].Incarnation && slices.Contains(s.voters, name)
}

func (s *survey) hasMajority() bool {
	return len(slices.DeleteFunc(slices.Clone(s.voters), func(name string) bool { return !s.able(name) })) >= majority(len(s.voters))
}

// best returns the able voter with the longest log, which can win an election.
// Of equals, it is the given one, or else the first.
func (s *survey) best(preferred string) (best string) {
	for _, name := range append([]string{preferred}, s.voters...) {
		if s.able(name) && (best == "" || !reaches(s.statuses[best].Last, s.statuses[name].Last)) {
			best = name
		}
	}
	return best
}

func (s *survey) lackOfMajority() error {
	var missing []string
	for _, name := range s.voters {
		if s.statuses[name] == nil {
			missing = append(missing, name+" does not answer")
		} else if !s.able(name) {
			missing = append(missing, name+" has no copy that counts")
		}
	}
	if len(s.voters) == 0 {
		return errors.New("this node has no copy of the journal yet, and waits for its leader")
	}
	return fmt.Errorf("there is no majority: the journal needs %d of its %d members, and %s; bring them back, or see `hamonctl member recover`",
		majority(len(s.voters)), len(s.voters), strings.Join(missing, ", "))
}

// survey asks the voters. With a majority it waits only a moment for the rest.
func (g *group) survey(ctx context.Context) *survey {
	own := g.status()
	s := &survey{self: g.log.opts.Self, voters: own.Voters, fresh: g.log.opts.Timing.Election / 2}
	asked := own.Voters
	if len(asked) == 0 {
		asked = g.log.opts.Voters()
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var timer *time.Timer
	s.statuses = g.log.peers.poll(ctx, asked, func(answers statuses) bool {
		s.statuses = answers
		if answers[s.self] = own; timer == nil && s.hasMajority() {
			timer = time.AfterFunc(grace, cancel)
		}
		return false
	})
	s.statuses[s.self] = g.status()
	for _, st := range s.statuses {
		if g.checkIncarnation(st.Incarnation); st.Incarnation == own.Incarnation {
			s.term = max(s.term, st.Term)
		}
	}
	for name, st := range s.statuses {
		if st.Incarnation == own.Incarnation && st.Term == s.term && st.Leader == name {
			s.leader = name
		}
	}
	return s
}

// campaign has this member stand for election now, in a term above the given one.
// It tells the library what a leader that hands over would. That needs no help
// from the old leader, and avoids LeadershipTransfer, which can leave a leader
// refusing writes for good.
func (g *group) campaign(above uint64) {
	voters, _ := g.members()
	self, term := g.log.opts.Self, g.raft.CurrentTerm()
	if !g.voting() || !slices.Contains(voters, self) || g.leading() && term >= above {
		return
	}
	header := hraft.RPCHeader{ProtocolVersion: hraft.ProtocolVersionMax, ID: []byte(self), Addr: []byte(self)}
	// A candidate would sit out its timer first. A request from a later term makes
	// it a follower; with an empty log, that request gets no vote.
	if g.raft.State() == hraft.Candidate || term < above {
		g.transport.exchange(hraft.RPC{Command: &hraft.RequestVoteRequest{RPCHeader: header, Term: max(term+1, above), LeadershipTransfer: true}})
	}
	g.transport.exchange(hraft.RPC{Command: &hraft.TimeoutNowRequest{RPCHeader: header}})
}

// round returns how long an election is given. That doubles with each since the last commit.
func (g *group) round() time.Duration {
	return min(50*time.Millisecond<<min(g.elections.Load(), 8), g.log.opts.Timing.Election)
}

// stand is campaign, for a survey that found no higher term. It spares an election that has
// begun since, and this member's own while that has time left. On a slow host, those who
// want a leader would otherwise cancel each other's elections without end.
func (g *group) stand(term uint64) {
	if !g.standing.TryLock() {
		return
	}
	defer g.standing.Unlock()
	if g.raft.CurrentTerm() > term || g.raft.State() == hraft.Candidate && time.Now().Before(g.standsUntil) {
		return
	}
	g.campaign(term)
	g.standsUntil = time.Now().Add(g.round())
}

// elect sets an election off, and waits for its outcome for one to two rounds.
func (g *group) elect(ctx context.Context, s *survey, candidate string) {
	if candidate == s.self {
		g.stand(s.term)
	} else {
		_, _ = g.log.peers.ask(ctx, candidate, &wire.RaftQuestion{Kind: wire.RaftQuestion_CAMPAIGN, Term: s.term})
	}
	limit := g.round()
	g.elections.Add(1)
	for deadline := time.Now().Add(limit + rand.N(limit)); time.Now().Before(deadline) && sleep(ctx, time.Millisecond/2); {
		if _, leader := g.raft.LeaderWithID(); leader != "" && g.raft.CurrentTerm() > s.term {
			return
		}
	}
}

// findLeader returns a leader that this member reaches, or "" and possibly an
// error after one try at getting one.
func (g *group) findLeader(ctx context.Context) (string, error) {
	if g.leading() {
		return g.log.opts.Self, nil
	}
	s := g.survey(ctx)
	switch {
	case s.leader != "":
		return s.leader, nil
	case !s.hasMajority():
		return "", s.lackOfMajority()
	}
	if err := g.checkHolderIsGone(ctx, s); err != nil {
		// It may only have been too busy for the survey's moment.
		holder := g.log.ledger.current().holder
		if g.log.peers.poll(ctx, []string{holder}, func(statuses) bool { return false })[holder] != nil {
			return holder, nil
		}
		return "", err
	}
	g.elect(ctx, s, s.best(s.self))
	return "", nil
}

// checkHolderIsGone uses the other members as a second channel to the holder. If
// it leads them still, then it is this node that is cut off.
func (g *group) checkHolderIsGone(ctx context.Context, s *survey) error {
	holder, timing := g.log.ledger.current().holder, g.log.opts.Timing
	for name, st := range s.statuses {
		if name == s.self || holder == s.self || st.Leader != holder || holder == "" || time.Duration(st.ContactNanos) > s.fresh {
			continue
		}
		ctx, cancel := context.WithTimeout(ctx, timing.Election)
		defer cancel()
		if _, err := g.log.call(ctx, name, &wire.RaftQuestion{Kind: wire.RaftQuestion_PROBE, Node: holder}); err == nil {
			return cutOff{holder, name}
		}
		break
	}
	return nil
}

type cutOff struct{ leader, witness string }

func (c cutOff) Error() string {
	return fmt.Sprintf("this node does not reach %s, which leads the journal and which %s reaches; check the network between the two", c.leader, c.witness)
}

// lead makes this member the leader, and waits for as long as that takes. It
// gives up if it learns of an epoch above the given one.
func (l *Log) lead(ctx context.Context, epoch uint64) (*group, error) {
	for pause := time.Millisecond; ; pause = min(2*pause, maxResend) {
		g, err := l.awaitGroup(ctx)
		switch now := l.ledger.current(); {
		case err != nil:
			return nil, err
		case now.retired:
			return nil, errRetired
		case now.epoch > epoch:
			return nil, journal.ErrDeposed
		case ctx.Err() != nil:
			return nil, context.Cause(ctx)
		case g.leading():
			return g, nil
		}
		s := g.survey(ctx)
		for _, st := range s.statuses {
			if st.Epoch > epoch && st.Incarnation == s.statuses[s.self].Incarnation {
				return nil, journal.ErrDeposed
			}
		}
		// With a leader, this member has only to catch up: nobody else is appending.
		if best := s.best(s.self); s.hasMajority() && (best == s.self || s.leader == "") {
			g.elect(ctx, s, best)
		} else {
			sleep(ctx, pause)
		}
	}
}
