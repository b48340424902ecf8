package raft

import (
	"context"
	"errors"
	"testing"
	"time"

	hraft "github.com/hashicorp/raft"

	"hamds/internal/rig"
	"hamds/journal"
)

func (c *cluster) elect(member string) {
	c.Helper()
	_, err := c.logs[member].lead(c.patiently(), c.logs[member].Status().Epoch)
	c.must(err)
}

func TestStrayElectionsEndNoTerm(t *testing.T) {
	c := newTrio(t)
	term := c.serve()
	for round := range 20 {
		stray, before := c.group(c.voters[1+round%2]), c.group("a").raft.CurrentTerm()
		// Half of them come while the holder writes, or is taking the leadership back.
		go stray.campaign(before)
		if round%4 < 2 {
			c.elect(stray.log.opts.Self)
		}
		c.append("a", term, 2, 10)
		rig.Eventually(t, "the election has reached the holder", func() bool { return c.group("a").raft.CurrentTerm() > before })
		c.must(term.Confirm(c.patiently()))
	}
	c.agree("a", "b", "c")
	if st := c.logs["b"].Status(); st.Epoch != term.Epoch() || st.Holder != "a" || term.Context().Err() != nil {
		t.Errorf("the term of epoch %d has ended: %+v", term.Epoch(), st)
	}
}

func TestCutOffMemberRaisesNoTerm(t *testing.T) {
	c := newTrio(t)
	c.serve()
	c.part("c", "a", "b")
	c.awaitTrouble("c", "there is no majority")
	g := c.group("c")
	rig.Eventually(t, "c is a candidate", func() bool { return g.raft.State() == hraft.Candidate })
	term := g.raft.CurrentTerm()
	c.throughout(2*c.timing.Election, "c's term stays", func() bool { return g.raft.CurrentTerm() == term })
}

func TestStaleLeaderConfirmsNothing(t *testing.T) {
	c := newTrio(t)
	c.timing.Election = calm
	old := c.serve()
	c.part("a", "b", "c")
	c.append("b", c.takeOver("b"), 1, 10)
	ctx, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond)
	defer cancel()
	if err := old.Confirm(ctx); err == nil {
		t.Error("a leader that is cut off has confirmed its term")
	}
}

func TestOldAnswersConfirmNothing(t *testing.T) {
	c := newTrio(t)
	c.timing.Election = calm
	old := c.serve()
	c.holdAnswers("a")
	c.deafen("a", "b", "c")
	go c.group("a").survey(t.Context())
	const surveyEntriesAndHeartbeat = 3
	rig.Eventually(t, "a's calls are answered", func() bool { return c.answersHeld() >= 2*surveyEntriesAndHeartbeat })
	c.append("b", c.takeOver("b"), 1, 10)

	// The answers from before b's claim arrive once the confirmation has begun.
	time.AfterFunc(50*time.Millisecond, c.heal)
	if err := old.Confirm(c.patiently()); !errors.Is(err, journal.ErrDeposed) {
		t.Errorf("got %v, want %v", err, journal.ErrDeposed)
	}
}

func TestRecordOfUnknownOutcomeCountsOnce(t *testing.T) {
	c := newTrio(t)
	c.timing.Election = calm
	term := c.serve()
	b, ctx, before := c.group("b"), c.patiently(), c.replicas["a"].Index()
	// An idle message can get in before the record, which then stays behind it.
	for appended := make(chan error, 1); ; {
		last := b.raft.LastIndex()
		c.holdAnswers("a")
		held := c.answersHeld()
		go func() {
			_, err := c.replicas["a"].Append(ctx, term, []byte("once"))
			appended <- err
		}()
		rig.Eventually(t, "a's senders are waiting", func() bool { return c.answersHeld() >= held+4 })
		reached := b.raft.LastIndex() > last
		if reached {
			c.elect("b")
			rig.Eventually(t, "b has committed the record, and a has stepped down", func() bool {
				return b.log.ledger.current().index > before && !c.group("a").leading()
			})
		}
		c.heal()
		c.must(<-appended)
		if c.agree("a", "b", "c"); reached {
			break
		}
		before++
	}
	first, _ := b.log.ledger.record(before + 1)
	rig.Eventually(t, "the entry is committed again", func() bool { return b.log.ledger.current().logIndex > first.logIndex })
	if last := b.log.ledger.current().index; last != before+1 {
		t.Errorf("the journal ends at record %d, want %d", last, before+1)
	}
}

func TestDeposedLeaderSendsNothing(t *testing.T) {
	c := newTrio(t)
	c.serve()
	a := c.group("a")
	req := &hraft.AppendEntriesRequest{RPCHeader: puppetHeader, Term: a.raft.CurrentTerm()}
	c.part("c", "b")
	c.elect("b")
	if err := a.transport.AppendEntries("c", "c", req, &hraft.AppendEntriesResponse{}); !errors.Is(err, hraft.ErrLeadershipLost) {
		t.Errorf("a message of the last term gave %v, and should not have left", err)
	}
}

func TestThoseWhoWantALeaderLetAnElectionFinish(t *testing.T) {
	c := newTrio(t)
	c.timing.Election = calm
	c.serve()
	b := c.group("b")
	c.part("b", "a", "c")
	before, first := b.raft.CurrentTerm(), b.round()
	b.elect(c.patiently(), &survey{self: "b", term: before - 1}, "b")
	if now := b.raft.CurrentTerm(); now != before {
		t.Fatalf("a survey from before term %d has set off an election for term %d", before, now)
	}
	if second := b.round(); second != 2*first {
		t.Errorf("after a round of %v without a leader comes one of %v", first, second)
	}

	b.elections.Store(100)
	b.stand(before)
	rig.Eventually(t, "b stands", func() bool { return b.raft.CurrentTerm() > before })
	c.throughout(100*time.Millisecond, "b keeps to its first election", func() bool {
		b.stand(b.raft.CurrentTerm())
		return b.raft.CurrentTerm() == before+1
	})

	c.heal()
	c.append("b", c.takeOver("b"), 1, 10)
	if round := b.round(); round >= calm {
		t.Errorf("after a commit a round is still %v", round)
	}
}

func TestLibraryNeverBacksOff(t *testing.T) {
	c := newTrio(t)
	c.timing.Election = calm
	term := c.serve()
	failures := make(chan hraft.Observation, 1)
	c.group("a").raft.RegisterObserver(hraft.NewObserver(failures, false, func(o *hraft.Observation) bool {
		_, failed := o.Data.(hraft.FailedHeartbeatObservation)
		return failed
	}))
	c.stop("c")
	c.append("a", term, 1, 10)
	rig.Eventually(t, "a has called again and again", func() bool { return c.refused("a", "c") >= 25 || len(failures) > 0 })
	c.start("c")
	if c.agree("a", "c"); len(failures) > 0 {
		t.Error("the library has seen a call fail")
	}
}

func TestStandbyLeavesAHolderThatOthersReach(t *testing.T) {
	c := newTrio(t)
	// The claim must not wait for the cut to heal.
	c.timing.Election, c.timing.Patience = calm, 2*rig.Patience
	term := c.serve()
	c.part("a", "b")
	_, err := c.replicas["b"].TakeOver(c.patiently())
	c.wantText(err, "does not reach a, which leads the journal and which c reaches")
	c.append("a", term, 1, 10)
}

func TestTermOutlastsTheLossOfTheMajority(t *testing.T) {
	c := newTrio(t)
	term := c.serve()
	c.stop("b", "c")
	ctx, appended := c.patiently(), make(chan error, 1)
	go func() {
		_, err := c.replicas["a"].Append(ctx, term, []byte("waits"))
		appended <- err
	}()
	c.awaitTrouble("a", "needs 2 of its 3 members, and b does not answer, c does not answer")
	if len(appended) > 0 {
		t.Fatalf("with no majority the append has returned %v", <-appended)
	}
	c.start("c")
	c.must(<-appended)
	c.agree("a", "c")
	rig.Eventually(t, "the trouble is over", func() bool { return c.logs["a"].Status().Trouble == "" })
}
