//go:build !race

// These run on one goroutine, where the race detector finds nothing and costs
// minutes. `make test` runs them without it.

package disk

import (
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"testing"

	"hamds/internal/rig"
	"hamds/internal/simdisk"
	"hamds/journal"
	"hamds/journal/internal/journaltest"
)

// A witness holds all that any node was ever told is committed.
type witness struct {
	testing.TB
	told map[uint64]journaltest.Entry
}

func (w witness) hear(history []journaltest.Entry) {
	w.Helper()
	for _, e := range history {
		if before, told := w.told[e.Index]; told && before != e {
			w.Fatalf("record %d has had two contents", e.Index)
		}
		w.told[e.Index] = e
	}
}

// recoverAs checks that a member which starts afresh finds all of it, and can go on.
func (w witness) recoverAs(d *simdisk.Disk, member string) {
	w.Helper()
	r := replicaOn(w, d, member)
	write(w, r)
	if len(r.History) < len(w.told) {
		w.Fatalf("%d records were committed, and %s recovers %d", len(w.told), member, len(r.History))
	}
	write(w, r, 5000)
	w.hear(r.History)
}

// script has two nodes take turns, with checkpoints and more than a lap of a lane.
func script(t testing.TB, a, b *journaltest.Replica) error {
	for round, r := range []*journaltest.Replica{a, b, a, a} {
		term, err := r.TakeOver(t.Context())
		for i := 0; err == nil && i < 8; i++ {
			_, err = r.Append(t.Context(), term, slices.Repeat([]byte{byte(round), byte(i)}, []int{5, 3000, 100_000, 120_000}[i%4]))
			if other := []*journaltest.Replica{b, a, b, b}[round]; err == nil && i == 2 {
				if err = other.CatchUp(t.Context()); err == nil {
					err = other.Checkpoint()
				}
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func TestCrashAtEveryWrite(t *testing.T) {
	blank := formatted(t, "a", "b")
	for crashAt, finished := 1, false; !finished; crashAt++ {
		// Each sector of the last write lands with one of these chances.
		for seed, chance := range []float64{0, 0.1, 0.5, 0.99, 1} {
			t.Run(fmt.Sprintf("write %d, chance %v", crashAt, chance), func(t *testing.T) {
				d, random, writes := blank.Clone(), rand.New(rand.NewPCG(uint64(crashAt), uint64(seed))), 0
				host := &simdisk.Host{Disk: d, Before: func(op simdisk.Op) error {
					if op.Kind == simdisk.Write {
						if writes++; writes == crashAt {
							d.Stage(op.Data, op.Offset, func() bool { return random.Float64() < chance })
						}
					}
					if writes >= crashAt {
						return simdisk.ErrDead
					}
					return nil
				}}
				logA, errA := openAs(host, "a")
				logB, errB := openAs(host, "b")
				rig.Must(t, errors.Join(errA, errB))
				a, b := &journaltest.Replica{Log: logA}, &journaltest.Replica{Log: logB}
				if err := script(t, a, b); err == nil {
					finished = true
				} else if !errors.Is(err, simdisk.ErrDead) {
					finished = true
					t.Fatal(err)
				}

				w := witness{t, map[uint64]journaltest.Entry{}}
				w.hear(a.History)
				w.hear(b.History)
				// A node that outlives the writer sees the cache, and the power may go after that.
				if crashAt%2 == 0 {
					survivor := replicaOn(t, d, "b")
					rig.Must(t, survivor.CatchUp(t.Context()))
					w.hear(survivor.History)
				}
				for _, member := range []string{"a", "b", "a"} {
					if member == "b" || seed%2 == 0 {
						d.PowerCut(random)
					}
					w.recoverAs(d, member)
				}
			})
		}
		if finished && crashAt < 60 {
			t.Fatalf("the script made only %d writes", crashAt)
		}
	}
}

// An actor is a node whose every I/O is a step for the scheduler.
type actor struct {
	step func() (struct{}, bool)
	stop func()
}

func newActor(w witness, d *simdisk.Disk, member string, random *rand.Rand) actor {
	step, stop := iter.Pull(func(yield func(struct{}) bool) {
		dead := false
		pause := func() bool {
			dead = dead || !yield(struct{}{})
			return !dead
		}
		log, err := openAs(&simdisk.Host{Disk: d, Before: func(op simdisk.Op) error {
			// The others may see part of a write, or all of it, before it is durable.
			if pause() && op.Kind == simdisk.Write {
				all := random.IntN(2) == 0
				d.Stage(op.Data, op.Offset, func() bool { return all || random.IntN(2) == 0 })
				pause()
			}
			if dead {
				return simdisk.ErrDead
			}
			return nil
		}}, member)
		for r := (&journaltest.Replica{Log: log}); err == nil || errors.Is(err, journal.ErrDeposed); {
			err = act(w, r, random)
			w.hear(r.History)
		}
		if !errors.Is(err, simdisk.ErrDead) {
			w.Errorf("%s: %v", member, err)
		}
	})
	return actor{step, stop}
}

func act(w witness, r *journaltest.Replica, random *rand.Rand) error {
	if random.IntN(4) > 0 {
		err := r.CatchUp(w.Context())
		if err == nil && r.Index() > r.Log.Status().CheckpointIndex && random.IntN(4) == 0 {
			err = r.Checkpoint()
		}
		return err
	}
	term, err := r.TakeOver(w.Context())
	for n := random.IntN(12); err == nil && n > 0; n-- {
		data := make([]byte, 8+[]int{0, 5000, 200_000}[random.IntN(3)])
		copy(data, fmt.Sprint(random.Uint32()))
		_, err = r.Append(w.Context(), term, data)
	}
	return err
}

// Three nodes claim, append, follow and checkpoint in a seeded order of single
// I/Os, with crashes of nodes and of the storage.
func TestSeededInterleavings(t *testing.T) {
	blank, records := formatted(t, journaltest.Members...), 0
	for seed := range uint64(60) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			d, random := blank.Clone(), rand.New(rand.NewPCG(seed, 0))
			w := witness{t, map[uint64]journaltest.Entry{}}
			var actors []actor
			for _, member := range journaltest.Members {
				actors = append(actors, newActor(w, d, member, random))
			}
			restart := func(i int) {
				actors[i].stop()
				actors[i] = newActor(w, d, journaltest.Members[i], random)
			}
			for range 120 {
				i := random.IntN(len(actors))
				switch random.IntN(30) {
				case 0, 1:
					restart(i)
				case 2:
					for j := range actors {
						restart(j)
					}
					d.PowerCut(random)
				}
				// Long turns let a node get somewhere, and short ones make the races.
				for range 1 + random.IntN([]int{3, 60}[random.IntN(2)]) {
					actors[i].step()
				}
			}
			for _, a := range actors {
				a.stop()
			}
			d.PowerCut(random)
			w.recoverAs(d, "a")
			records += len(w.told)
		})
	}
	if records < 2000 {
		t.Fatalf("only %d records were committed in all, which shows little", records)
	}
}

// Whichever I/O fails, the node can carry on with the same handle.
func TestEachIOFailsInTurn(t *testing.T) {
	blank, errIO := formatted(t, "a", "b"), errors.New("input/output error")
	for failAt, finished := 5, false; !finished; failAt++ {
		d, count := blank.Clone(), 0
		host := &simdisk.Host{Disk: d, Before: func(op simdisk.Op) error {
			if count++; count != failAt {
				return nil
			}
			if op.Kind == simdisk.Write && failAt%2 == 0 {
				d.Poke(op.Data, op.Offset) // It fails, and lands all the same.
			}
			return errIO
		}}
		logA, errA := openAs(host, "a")
		logB, errB := openAs(host, "b")
		rig.Must(t, errors.Join(errA, errB))
		a, b := &journaltest.Replica{Log: logA}, &journaltest.Replica{Log: logB}
		err := script(t, a, b)
		if finished = count < failAt; finished {
			host.Before = nil
		} else if !errors.Is(err, errIO) {
			t.Fatalf("I/O %d failed, and the caller got %v", failAt, err)
		}
		w := witness{t, map[uint64]journaltest.Entry{}}
		w.hear(a.History)
		w.hear(b.History)
		write(t, a, 1)
		write(t, b, 1)
		w.hear(b.History)
		w.recoverAs(d, "a")
	}
}
