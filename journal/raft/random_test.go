package raft

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"hamds/internal/rig"
	"hamds/journal"
	"hamds/journal/internal/journaltest"
)

var seeds = flag.Uint64("seeds", 3, "how many seeds TestRandomFaults runs")

// An oracle knows all that any member has been told.
type oracle struct {
	*testing.T
	mu      sync.Mutex
	records []journaltest.Entry
	holders map[uint64]string
	epoch   uint64
	// favoured, unless nil, is the only member that claims, and it gives no call up.
	favoured atomic.Pointer[string]
}

func (o *oracle) saw(member string, history []journaltest.Entry) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if shared := min(len(history), len(o.records)); !slices.Equal(history[:shared], o.records[:shared]) {
		o.Errorf("%s has the records\n%v\nand these were delivered or acknowledged before:\n%v", member, history, o.records)
	} else {
		o.records = append(o.records, history[shared:]...)
	}
}

func (o *oracle) claimed(member string, epoch uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if earlier, taken := o.holders[epoch]; taken {
		o.Errorf("%s has claimed epoch %d, which was %s's", member, epoch, earlier)
	}
	o.holders[epoch], o.epoch = member, max(o.epoch, epoch)
}

func (o *oracle) now() (epoch uint64, records int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.epoch, len(o.records)
}

// use is a daemon that claims at random, and gives up on a call that takes long.
func (o *oracle) use(ctx context.Context, member string, r *journaltest.Replica, random *rand.Rand) {
	var term journal.Term
	for sleep(ctx, time.Duration(random.IntN(20))*time.Millisecond) && !o.Failed() {
		limit, favoured := time.Second, o.favoured.Load()
		if favoured != nil && *favoured == member {
			limit = rig.Patience
		}
		call, cancel := context.WithTimeout(ctx, limit)
		epoch, records := o.now()
		var err error
		switch roll := random.IntN(100); {
		case roll < 6:
			// It may fail because the group restarts. What it leaves is checked by every later read.
			if r.Index() > 0 {
				_ = r.Checkpoint()
			}
		case term == nil && (favoured == nil && roll < 10 || limit == rig.Patience):
			if term, err = r.TakeOver(call); err == nil {
				o.claimed(member, term.Epoch())
				if term.Start() < uint64(records) {
					o.Errorf("epoch %d starts after record %d, and record %d was committed", term.Epoch(), term.Start(), records)
				}
			}
		case term == nil:
			err = r.CatchUp(call)
		default:
			if roll < 30 {
				err = term.Confirm(call)
			} else {
				_, err = r.Append(call, term, fmt.Appendf(nil, "%*d", random.IntN(3000), random.Uint64()))
			}
			if err != nil {
				term = nil
			} else if term.Epoch() < epoch {
				o.Errorf("epoch %d has been confirmed after the claim of epoch %d", term.Epoch(), epoch)
			}
		}
		cancel()
		if isDamage(err) {
			o.Errorf("%s: %v", member, err)
		}
		o.saw(member, r.History)
	}
}

// The seed fixes the faults, but not how they interleave with the members' work.
func TestRandomFaults(t *testing.T) {
	t.Parallel()
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			voters := []string{"a", "b", "c"}
			if seed%3 == 2 {
				voters = append(voters, "d", "e")
			}
			randomFaults(newCluster(t, voters...), rand.New(rand.NewPCG(seed, 0)))
		})
	}
}

func randomFaults(c *cluster, random *rand.Rand) {
	const rounds, faultsEach, recordsEach = 6, 6, 10
	c.timing.Election = time.Second
	c.serve()
	o, stops := &oracle{T: c.T, holders: map[uint64]string{}}, map[string]func(){}
	use := func(member string) {
		ctx, cancel := context.WithCancel(c.Context())
		r, own := c.replicas[member], rand.New(rand.NewPCG(random.Uint64(), 0))
		var user sync.WaitGroup
		user.Go(func() { o.use(ctx, member, r, own) })
		stops[member] = func() {
			cancel()
			user.Wait()
		}
		c.Cleanup(stops[member])
	}
	for _, member := range c.voters {
		use(member)
	}
	c.Cleanup(c.heal)

	for range rounds {
		// One disk is lost at a time: the round ends only when every member votes again.
		wiped := false
		for range faultsEach {
			order := random.Perm(len(c.voters))
			member, other := c.voters[order[0]], c.voters[order[1]]
			switch roll := random.IntN(9); roll {
			case 0, 1, 2:
				// A member cannot stop while its answers are held.
				c.release()
				stops[member]()
				if roll == 0 && !wiped {
					wiped = true
					c.wipe(member)
				}
				c.start(member)
				use(member)
			case 3:
				c.cut(member, other)
			case 4:
				c.part(member, other)
			case 5:
				c.part(member, c.voters...)
			case 6:
				c.holdAnswers(member)
			case 7:
				if g, _ := c.logs[member].running(); g != nil {
					go g.campaign(0)
				}
			default:
				c.heal()
			}
			time.Sleep(time.Duration(random.IntN(300)) * time.Millisecond)
		}
		c.heal()
		o.favoured.Store(&c.voters[random.IntN(len(c.voters))])
		_, before := o.now()
		rig.Eventually(c, "records are committed again", func() bool {
			_, records := o.now()
			return records >= before+recordsEach || c.Failed()
		})
		c.awaitVoting(c.voters...)
		o.favoured.Store(nil)
	}

	for _, stop := range stops {
		stop()
	}
	c.start(c.voters...)
	c.append("a", c.takeOver("a"), 1, 10)
	if _, records := o.now(); len(c.replicas["a"].History) <= records {
		c.Errorf("the journal has %d records, and had %d", len(c.replicas["a"].History)-1, records)
	}
	o.saw("a", c.replicas["a"].History)
	c.agree("a", c.voters...)
}
