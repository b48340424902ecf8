// Package journaltest is the conformance suite that every journal back end passes.
package journaltest

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"sync"
	"testing"

	"hamds/internal/rig"
	"hamds/journal"
)

// Members are the nodes of the journal under test.
var Members = []string{"a", "b", "c"}

// Backend makes a new, empty journal for Members. The function that it returns
// opens that journal as one of them, as after a crash of any earlier handle.
type Backend func(t *testing.T) (open func(member string) journal.Log)

// Run checks a back end against the contract.
func Run(t *testing.T, backend Backend) {
	for name, test := range map[string]func(*fixture){
		"records reach every member":            recordsReachEveryMember,
		"a claim ends the earlier term":         claimEndsEarlierTerm,
		"a stale claim disturbs nobody":         staleClaimDisturbsNobody,
		"a resigned term is over":               resignedTermIsOver,
		"a record above the limit is refused":   largeRecordIsRefused,
		"a journal below the floor is refused":  floorIsEnforced,
		"records survive a restart of all":      recordsSurviveRestart,
		"checkpoints make room":                 checkpointsMakeRoom,
		"an aborted checkpoint changes nothing": abortedCheckpointChangesNothing,
		"racing claimers lose no record":        racingClaimersLoseNothing,
	} {
		t.Run(name, func(t *testing.T) {
			f := &fixture{T: t, open: backend(t)}
			f.restart()
			test(f)
		})
	}
}

type fixture struct {
	*testing.T
	open    func(string) journal.Log
	a, b, c *Replica
}

func (f *fixture) restart() {
	f.a, f.b, f.c = &Replica{Log: f.open("a")}, &Replica{Log: f.open("b")}, &Replica{Log: f.open("c")}
}

func (f *fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) want(err, want error) {
	f.Helper()
	if !errors.Is(err, want) {
		f.Fatalf("got %v, want %v", err, want)
	}
}

// takeOver allows for a member that has not yet heard of the latest claim.
func (f *fixture) takeOver(r *Replica) (term journal.Term) {
	f.Helper()
	rig.Eventually(f, "the claim succeeds", func() bool {
		var err error
		if term, err = r.TakeOver(f.Context()); !errors.Is(err, journal.ErrDeposed) {
			f.must(err)
		}
		return err == nil
	})
	return term
}

func (f *fixture) append(r *Replica, term journal.Term, sizes ...int) {
	f.Helper()
	for _, size := range sizes {
		_, err := r.Append(f.Context(), term, bytes.Repeat([]byte{byte(len(r.History))}, size))
		f.must(err)
	}
}

func (f *fixture) agree(want []Entry, replicas ...*Replica) {
	f.Helper()
	for _, r := range replicas {
		rig.Eventually(f, "a member has caught up", func() bool {
			f.must(r.CatchUp(f.Context()))
			return len(r.History) >= len(want)
		})
		if !slices.Equal(r.History, want) {
			f.Fatalf("a member reads %v, want %v", r.History, want)
		}
	}
}

func recordsReachEveryMember(f *fixture) {
	if st := f.b.Log.Status(); st.Epoch != 0 || st.Holder != "" {
		f.Fatalf("a new journal has %+v", st)
	}
	term := f.takeOver(f.a)
	f.append(f.a, term, 0, 1, 475, 476, 477, 3892, 3893, 5000, journal.MaxRecord, 10)
	f.must(term.Confirm(f.Context()))
	f.agree(f.a.History, f.b, f.c)
	if st := f.b.Log.Status(); st.Epoch != term.Epoch() || st.Holder != "a" || st.LogBytes < journal.MaxRecord {
		f.Fatalf("a follower of a in epoch %d has %+v", term.Epoch(), st)
	}
}

func claimEndsEarlierTerm(f *fixture) {
	for _, use := range []func(journal.Term) error{
		func(old journal.Term) error { return old.Confirm(f.Context()) },
		func(old journal.Term) error {
			_, err := old.Append(f.Context(), []byte("late"))
			return err
		},
	} {
		old := f.takeOver(f.a)
		f.append(f.a, old, 10, 20)
		term := f.takeOver(f.b)
		if term.Epoch() <= old.Epoch() || term.Start() != f.a.Index() {
			f.Fatalf("epoch %d after record %d follows epoch %d, which ended at %d", term.Epoch(), term.Start(), old.Epoch(), f.a.Index())
		}
		f.want(use(old), journal.ErrDeposed)
		f.want(context.Cause(old.Context()), journal.ErrDeposed)
		f.append(f.b, term, 30)
		f.agree(f.b.History, f.a, f.c)
	}
}

func staleClaimDisturbsNobody(f *fixture) {
	first := f.takeOver(f.a)
	term := f.takeOver(f.b)
	_, err := f.c.Log.Claim(f.Context(), journal.Claim{Over: first.Epoch()})
	f.want(err, journal.ErrDeposed)
	f.must(f.c.Log.Probe(f.Context()))
	f.append(f.b, term, 1)
}

func resignedTermIsOver(f *fixture) {
	term := f.takeOver(f.a)
	term.Resign()
	_, err := term.Append(f.Context(), nil)
	f.want(err, journal.ErrResigned)
	f.want(term.Confirm(f.Context()), journal.ErrResigned)
	if next := f.takeOver(f.a); next.Epoch() <= term.Epoch() {
		f.Fatalf("epoch %d follows epoch %d", next.Epoch(), term.Epoch())
	}
}

func largeRecordIsRefused(f *fixture) {
	term := f.takeOver(f.a)
	_, err := term.Append(f.Context(), make([]byte, journal.MaxRecord+1))
	f.want(err, journal.ErrTooLarge)
	f.append(f.a, term, 1)
	f.agree(f.a.History, f.b)
}

func floorIsEnforced(f *fixture) {
	term := f.takeOver(f.a)
	f.append(f.a, term, 1)
	_, err := f.b.Log.Claim(f.Context(), journal.Claim{Over: term.Epoch(), Floor: f.a.Index() + 1000})
	if _, damaged := errors.AsType[*journal.DamageError](err); !damaged {
		f.Fatalf("got %v, want a DamageError", err)
	}
}

func recordsSurviveRestart(f *fixture) {
	f.append(f.a, f.takeOver(f.a), 10, 9000)
	f.must(f.a.Checkpoint())
	term := f.takeOver(f.b)
	f.append(f.b, term, 20, 30)
	want := f.b.History

	f.restart()
	if next := f.takeOver(f.c); next.Epoch() <= term.Epoch() {
		f.Fatalf("epoch %d follows epoch %d", next.Epoch(), term.Epoch())
	}
	f.agree(want, f.c, f.a, f.b)
}

// checkpointsMakeRoom writes a small log's limit three times over, while c sleeps.
func checkpointsMakeRoom(f *fixture) {
	term := f.takeOver(f.a)
	f.append(f.a, term, 1)
	f.agree(f.a.History, f.c)
	const size = 100_000
	limit := min(f.a.Log.Status().LogLimit, 2<<20)
	for written := uint64(0); written < 3*limit; written += size {
		f.append(f.a, term, size)
		f.agree(f.a.History, f.b)
		for _, r := range []*Replica{f.b, f.a} {
			f.must(term.Confirm(f.Context()))
			if r.Log.Status().LogBytes < limit/2 {
				continue
			}
			f.must(r.Checkpoint())
			if st := r.Log.Status(); st.CheckpointIndex != r.Index() || st.LogBytes >= limit/2 {
				f.Fatalf("after a checkpoint of record %d: %+v", r.Index(), st)
			}
		}
	}
	f.agree(f.a.History, f.c)
	f.append(f.c, f.takeOver(f.c), 1)
	f.agree(f.c.History, f.a, f.b)
}

func abortedCheckpointChangesNothing(f *fixture) {
	term := f.takeOver(f.a)
	for range 2 {
		f.append(f.a, term, 10)
		f.must(f.a.Checkpoint())
	}
	kept := f.a.Index()
	f.append(f.a, term, 10)
	out, err := f.a.Log.BeginCheckpoint(f.a.Index())
	f.must(err)
	_, err = out.Write(make([]byte, 300_000))
	f.must(err)
	out.Abort()
	want := f.a.History

	f.restart()
	f.takeOver(f.a)
	f.agree(want, f.a)
	if got := f.a.Log.Status().CheckpointIndex; got != kept {
		f.Fatalf("the newest checkpoint is of record %d, want %d", got, kept)
	}
}

func racingClaimersLoseNothing(f *fixture) {
	const terms, recordsEach = 6, 5
	acknowledged := make([][]Entry, len(Members))
	var racers sync.WaitGroup
	for i, r := range []*Replica{f.a, f.b, f.c} {
		racers.Go(func() {
			for won := 0; won < terms; {
				term, err := r.TakeOver(f.Context())
				for n := 0; err == nil && n < recordsEach; n++ {
					var e Entry
					if e, err = r.Append(f.Context(), term, []byte{byte(i), byte(won), byte(n)}); err == nil {
						acknowledged[i] = append(acknowledged[i], e)
					}
				}
				if term != nil {
					won++
				}
				if err != nil && !errors.Is(err, journal.ErrDeposed) {
					f.Error(err)
					return
				}
			}
		})
	}
	racers.Wait()
	f.append(f.a, f.takeOver(f.a), 1)
	f.agree(f.a.History, f.b, f.c)
	for _, e := range slices.Concat(acknowledged...) {
		if !slices.Contains(f.a.History, e) {
			f.Errorf("record %d was acknowledged, and is lost", e.Index)
		}
	}
}
