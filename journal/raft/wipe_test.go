package raft

import (
	"errors"
	"io/fs"
	"testing"

	"hamds/internal/rig"
	"hamds/journal/internal/journaltest"
)

// remember keeps what a member has now, under a name that agree takes as a holder's.
func (c *cluster) remember(member string) string {
	c.replicas["earlier"] = &journaltest.Replica{History: c.replicas[member].History}
	return "earlier"
}

// wantNoJournal leaves the members stopped.
func (c *cluster) wantNoJournal(members ...string) {
	c.Helper()
	c.stop(members...)
	for _, member := range members {
		if _, err := OpenCopy(c.options(member)); !errors.Is(err, fs.ErrNotExist) {
			c.Fatalf("%s has a journal (%v)", member, err)
		}
	}
}

func TestFoundingNeedsEveryMember(t *testing.T) {
	c := newTrio(t)
	c.start("a", "b")
	c.awaitTrouble("a", "there is no answer from c")
	c.wantNoJournal("a", "b")
	c.serve()
}

func TestWipedMemberCatchesUp(t *testing.T) {
	c := newTrio(t)
	term := c.serve()
	for round, member := range []string{"b", "c", "a"} {
		if round == 1 {
			c.checkpoint("a", "b")
			c.append("a", term, 2, 10)
			c.checkpoint("a", "b")
		}
		earlier := c.remember("a")
		c.wipe(member)
		c.start(member)
		c.awaitVoting(member)
		c.agree(earlier, member)
	}
	c.stop("b")
	c.append("a", c.takeOver("a"), 1, 10)
	c.agree("a", "c")
}

func TestWipedMemberVotesOnlyOnceCaughtUp(t *testing.T) {
	c := newTrio(t)
	c.serve()
	c.wipe("c")
	c.deafen("c", "a", "b")
	c.start("c")
	p := c.puppet()
	forgotten := c.group("c").id.Load().ForgottenTerm
	for range 2 {
		if p.preVote(forgotten+5) || p.vote(forgotten+5, forgotten+4) {
			t.Fatal("a member with an empty log has voted")
		}
		c.start("c")
		c.group("c")
	}

	c.heal()
	c.awaitVoting("c")
	c.stop("a", "b")
	if p.vote(forgotten, forgotten+100) {
		t.Error("it has voted in a term in which it may have voted before")
	}
	if !p.vote(forgotten+100, forgotten+99) {
		t.Error("it has caught up, and still does not vote")
	}
}

// In both cases a alone still has the last records, and b and c would be a majority.
func TestWipedMemberWaitsRatherThanLoseARecord(t *testing.T) {
	for name, rejoined := range map[string]bool{"before it has joined": false, "before it has caught up": true} {
		t.Run(name, func(t *testing.T) {
			c := newTrio(t)
			term := c.serve()
			c.stop("b")
			c.append("a", term, 3, 10)
			earlier := c.remember("a")
			c.wipe("c")
			c.cut("a", "b", "c")
			c.start("b")
			if rejoined {
				c.start("c")
				c.group("c")
			}
			c.stop("a")
			c.start("c")
			c.awaitTrouble("b", "a does not answer, c has no copy that counts")
			if !rejoined {
				c.awaitTrouble("c", "c has no copy of the journal")
			}
			_, err := c.replicas["b"].TakeOver(c.patiently())
			c.wantText(err, "there is no majority")
			b := c.group("b")
			b.campaign(b.raft.CurrentTerm())
			c.throughout(c.timing.Election, "b is not elected", func() bool { return !b.leading() })

			c.heal()
			c.start("a")
			c.takeOver("b")
			c.agree(earlier, "a", "b", "c")
		})
	}
}

func TestTwoWipedOfThreeFoundNothing(t *testing.T) {
	c := newTrio(t)
	c.serve()
	want := c.replicas["a"].Index()
	c.wipe("b", "c")
	c.stop("a")
	c.start("b", "c")
	c.awaitTrouble("b", "there is no answer from a")
	c.start("a")
	for _, member := range []string{"b", "c"} {
		c.awaitTrouble(member, "hamonctl member recover")
	}
	c.awaitTrouble("a", "b has no copy that counts, c has no copy that counts")
	c.wantNoJournal("b", "c")

	c.stop("a")
	survivor, err := OpenCopy(c.options("a"))
	c.must(err)
	defer survivor.Close()
	if got := survivor.ledger.current().index; got != want {
		t.Errorf("the survivor's copy ends at record %d, want %d", got, want)
	}
}

// Of five, three could vouch. But the leader still counts the wiped member's copy
// of an entry that none of those three has.
func TestWipedMemberOfFiveHearsTheLeader(t *testing.T) {
	t.Parallel()
	c := newCluster(t, "a", "b", "c", "d", "e")
	c.timing.Election = calm
	term := c.serve()
	e := c.group("e")
	last := e.raft.LastIndex()
	c.cut("a", "b", "c", "d")
	ctx, appended := c.patiently(), make(chan error, 1)
	go func() {
		_, err := c.replicas["a"].Append(ctx, term, []byte("two copies"))
		appended <- err
	}()
	rig.Eventually(t, "e has the entry", func() bool { return e.raft.LastIndex() > last })
	c.wipe("e")
	c.part("e", "a")
	c.start("e")
	c.awaitTrouble("e", "which a has not")

	c.heal()
	c.must(<-appended)
	c.agree("a", c.voters...)
}
