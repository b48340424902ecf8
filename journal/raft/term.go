package raft

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	hraft "github.com/hashicorp/raft"

	"hamds/internal/wire"
	"hamds/journal"
)

// errRetired means that the journal takes no more records, as its target is being moved.
var errRetired = errors.New("the journal is retired; finish the move with `hamonctl journal rebuild`")

// Claim implements journal.Log. The claim goes to whichever member leads, so that
// claimers do not fight over the leadership; the winner takes it afterwards.
func (l *Log) Claim(ctx context.Context, claim journal.Claim) (journal.Term, error) {
	if l.term != nil {
		l.term.Resign()
	}
	if l.ledger.current().epoch > claim.Over {
		return nil, journal.ErrDeposed
	}
	entry := &wire.RaftEntry{Kind: wire.RaftEntry_CLAIM, Epoch: claim.Over, Index: claim.Floor, Node: l.opts.Self, Nonce: rand.Uint64() | 1}
	after, err := l.submit(ctx, entry)
	if err != nil {
		return nil, err
	}
	if after.nonce != entry.Nonce {
		l.awaitLedger(ctx, func(now mark) bool { return now.logIndex >= after.logIndex })
	}
	switch {
	case after.retired:
		return nil, errRetired
	case after.nonce != entry.Nonce && after.epoch > claim.Over:
		return nil, journal.ErrDeposed
	case after.nonce != entry.Nonce:
		return nil, &journal.DamageError{Path: l.opts.Dir, Offset: -1, What: fmt.Sprintf("the journal ends at record %d, but a node has applied record %d", after.index, claim.Floor)}
	}
	t := &term{log: l, epoch: after.epoch, start: after.index, last: after.index}
	t.ctx, t.end = context.WithCancelCause(context.Background())
	if err := t.Confirm(ctx); err != nil {
		return nil, err
	}
	l.term = t
	return t, nil
}

// submit commits an entry through the leader, and gives up once it has found no
// way to for Timing.Patience. The entry may be committed more than once.
func (l *Log) submit(ctx context.Context, entry *wire.RaftEntry) (after mark, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, l.opts.Timing.Patience+callTimeout, errors.New("the journal's members elect no leader"))
	defer cancel()
	for began, try := time.Now(), 0; ; try++ {
		g, err := l.awaitGroup(ctx)
		if err != nil {
			return after, err
		}
		leader, err := g.findLeader(ctx)
		switch {
		case leader == l.opts.Self:
			after, err = g.propose(ctx, encodeEntry(entry))
		case leader != "":
			var answer *wire.RaftAnswer
			if answer, err = l.call(ctx, leader, &wire.RaftQuestion{Kind: wire.RaftQuestion_PROPOSE, Entry: entry}); err == nil {
				after = markOf(answer.GetHead())
			}
		}
		// A claim that waited for a cut to heal would depose a holder that is well.
		_, cut := errors.AsType[cutOff](err)
		switch {
		case leader != "" && err == nil:
			return after, nil
		case cut, err != nil && (time.Since(began) >= l.opts.Timing.Patience || leader == "" && l.Status().Trouble != ""):
			return after, err
		case ctx.Err() != nil:
			return after, context.Cause(ctx)
		case err != nil:
			sleep(ctx, min(time.Millisecond<<min(try, 8), maxResend))
		}
	}
}

// awaitLedger gives the ledger a moment to show what another member has said.
func (l *Log) awaitLedger(ctx context.Context, shows func(mark) bool) {
	ctx, cancel := context.WithTimeout(ctx, 2*commitTimeout+l.opts.Timing.Election)
	defer cancel()
	for now, changed := l.ledger.watch(); !shows(now); now, changed = l.ledger.watch() {
		select {
		case <-changed:
		case <-ctx.Done():
			return
		}
	}
}

type term struct {
	log                *Log
	epoch, start, last uint64
	ctx                context.Context
	end                context.CancelCauseFunc
}

func (t *term) Epoch() uint64            { return t.epoch }
func (t *term) Start() uint64            { return t.start }
func (t *term) Context() context.Context { return t.ctx }
func (t *term) Resign()                  { t.end(journal.ErrResigned) }

// asLeader repeats work until it is done or the term is over. Losing the
// leadership is neither.
func (t *term) asLeader(ctx context.Context, work func(*group) (done bool)) error {
	for pause := time.Duration(0); t.ctx.Err() == nil; pause = min(2*pause+time.Millisecond, maxResend) {
		if pause > 0 {
			sleep(ctx, pause)
		}
		g, err := t.log.lead(ctx, t.epoch)
		if errors.Is(err, journal.ErrDeposed) {
			t.log.awaitLedger(ctx, func(now mark) bool { return now.epoch > t.epoch })
		}
		if err != nil {
			t.end(err)
		} else if work(g) {
			return nil
		}
	}
	return context.Cause(t.ctx)
}

// Append may commit its entry twice, since the loss of the leadership leaves the
// outcome unknown. The ledger counts it once.
func (t *term) Append(ctx context.Context, data []byte) (uint64, error) {
	if t.ctx.Err() == nil && len(data) > journal.MaxRecord {
		return 0, journal.ErrTooLarge
	}
	command := encodeEntry(&wire.RaftEntry{Epoch: t.epoch, Index: t.last + 1, Data: data})
	if err := t.asLeader(ctx, func(g *group) bool {
		after, err := g.propose(ctx, command)
		return err == nil && after.epoch == t.epoch && after.index == t.last+1
	}); err != nil {
		return 0, err
	}
	t.last++
	return t.last, nil
}

// Confirm asks a majority for their terms. The library's VerifyLeader would not do:
// it counts answers to heartbeats that left before the call, and those of members
// that have no vote.
func (t *term) Confirm(ctx context.Context) error {
	return t.asLeader(ctx, func(g *group) bool {
		raftTerm := g.raft.CurrentTerm()
		// A new leader knows all that was committed only once it has committed something.
		if t.log.ledger.current().logTerm != raftTerm && g.barrierTerm.Load() != raftTerm {
			if g.wait(ctx, func() hraft.Future { return g.raft.Barrier(0) }) != nil {
				return false
			}
			g.barrierTerm.Store(raftTerm)
		}
		voters, _ := g.members()
		unrivalled := func(answers statuses) bool {
			count := 0
			for _, name := range voters {
				if st := answers[name]; name == t.log.opts.Self || st.GetIncarnation() == g.id.Load().Incarnation && st.Term <= raftTerm {
					count++
				}
			}
			return count >= majority(len(voters))
		}
		confirmed := slices.Contains(voters, t.log.opts.Self) && unrivalled(t.log.peers.poll(ctx, voters, unrivalled))
		now := t.log.ledger.current()
		return confirmed && g.leading() && g.raft.CurrentTerm() == raftTerm && now.epoch == t.epoch && !now.retired
	})
}
