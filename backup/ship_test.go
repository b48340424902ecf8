package backup

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"hamds/backup/layout"
)

const interval = 2 * time.Second

func tailOf(incarnation, first, last uint64) *Tail {
	tail := &Tail{}
	extend(tail, incarnation, first, last)
	return tail
}

func extend(tail *Tail, incarnation, first, last uint64) {
	for index := first; index <= last; index++ {
		tail.Add(incarnation, index, record(incarnation, index), true)
	}
}

// running returns a shipper that runs until the test ends.
func (g *rig) running(tail *Tail) *Shipper {
	s := g.NewShipper(tail)
	var run sync.WaitGroup
	run.Go(func() { s.Run(g.t.Context(), interval) })
	g.t.Cleanup(run.Wait)
	synctest.Wait()
	return s
}

func elapse(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// only returns a rig that has one of the destinations.
func (g *rig) only(destination int) *rig {
	twin := g.fork()
	twin.use(twin.fakes[destination])
	return twin
}

func TestShipsEachIntervalAndMerges(t *testing.T) {
	bubble(t, "", func(t *testing.T) {
		g, tail := newRig(t, single), &Tail{}
		s := g.running(tail)
		const rounds = mergeCount + 3
		for round := range uint64(rounds) {
			extend(tail, 1, 3*round+1, 3*round+3)
			elapse(interval / 2)
			if st := s.Status(interval); st.Lag != interval/2 || st.Faults != nil {
				t.Fatalf("before round %d: %+v", round, st)
			}
			elapse(interval / 2)
			if st := s.Status(interval); st.Lag != 0 || st.Everywhere != 3*round+3 || st.From != 0 || st.Shipped != st.Everywhere {
				t.Fatalf("after round %d: %+v", round, st)
			}
		}
		if g.mustReplay(0, 3*rounds); len(objects(g.fakes[0], "journal/")) != 4 {
			t.Errorf("the destination holds %v", objects(g.fakes[0], "journal/"))
		}
	})
}

func TestRecordsThatChangeNothingWait(t *testing.T) {
	bubble(t, "", func(t *testing.T) {
		g, tail := newRig(t, single), &Tail{}
		s := g.running(tail)
		tail.Add(1, 1, record(1, 1), false)
		elapse(idleShipping - interval)
		if st := s.Status(interval); st.Lag != 0 || st.Everywhere != 0 || st.Faults != nil {
			t.Errorf("%+v", st)
		}
		elapse(interval)
		g.mustReplay(0, 1)
	})
}

func TestBadDestinationsHoldNothingUp(t *testing.T) {
	bubble(t, "", func(t *testing.T) {
		g, tail := newRig(t, plain(layout.Mirror, 3)), &Tail{}
		gate := make(chan struct{})
		g.fakes[0].SetFault(down)
		g.fakes[1].SetFault(func(context.Context, string, string) error { <-gate; return nil })
		s := g.running(tail)
		for index := range uint64(5) {
			extend(tail, 1, index+1, index+1)
			elapse(interval)
			g.only(2).mustReplay(0, index+1)
		}
		elapse(time.Hour)
		st := s.Status(time.Minute)
		if names(t, errors.Join(st.Faults...), "disk0", "unreachable", "disk1"); st.Lag != 0 || st.Everywhere != 0 || st.Shipped != 5 {
			t.Errorf("%+v", st)
		}
		g.fakes[0].SetFault(nil)
		close(gate)
		elapse(maxShipRetry)
		g.only(0).mustReplay(0, 5)
		if st := s.Status(time.Minute); st.Everywhere != 5 || st.Faults != nil {
			t.Errorf("%+v", st)
		}
	})
}

// In a bubble, an Add that waited for the hung destination would be a deadlock.
func TestOverflowLeavesAGapAndBlocksNoCommit(t *testing.T) {
	bubble(t, "", func(t *testing.T) {
		g, tail := newRig(t, single), tailOf(1, 1, 1)
		s, gate := g.running(tail), make(chan struct{})
		g.fakes[0].SetFault(func(context.Context, string, string) error { <-gate; return nil })
		extend(tail, 1, 2, 2)
		elapse(interval)
		tail.Add(1, 3, make([]byte, maxTail-2*recordOverhead), true)
		extend(tail, 1, 4, 5)
		close(gate)
		elapse(interval)
		last, err := g.replay(g.survey(), 0)
		if st := s.Status(interval); st.From != 3 || st.Shipped != 5 || last != 2 || !errors.Is(err, ErrGap) {
			t.Errorf("%+v; replayed to %d: %v", st, last, err)
		}
		g.mustReplay(3, 5)
	})
}

func TestAnotherNodeCarriesOn(t *testing.T) {
	g := newRig(t, pair)
	g.must(g.NewShipper(tailOf(1, 1, 5)).Flush(t.Context()))
	tail := tailOf(1, 3, 9)
	s := g.NewShipper(tail)
	g.must(s.Flush(t.Context()))
	if g.mustReplay(0, 9); len(objects(g.fakes[1], g.segmentPath(segment{1, 6, 9}))) != 1 {
		t.Errorf("the destination holds %v", objects(g.fakes[1], "journal/"))
	}
	extend(tail, 2, 7, 8)
	if st := s.Status(time.Hour); st.Everywhere != 0 {
		t.Errorf("the records of a new incarnation pass for shipped: %+v", st)
	}
	g.must(s.Flush(t.Context()))
	g.mustReplay(0, 9)
	g.point.Incarnation++
	g.mustReplay(6, 8)
}

func TestTakingTheDutyOverIsNoLag(t *testing.T) {
	bubble(t, "", func(t *testing.T) {
		g, tail := newRig(t, pair), tailOf(1, 1, 5)
		g.must(g.NewShipper(tail).Flush(t.Context()))
		elapse(time.Minute)
		s := g.NewShipper(tail)
		if st := s.Status(interval); st.Lag != 0 || st.Faults != nil {
			t.Errorf("before any destination is listed: %+v", st)
		}
		elapse(2 * interval)
		if st := s.Status(interval); st.Lag != 2*interval || len(st.Faults) != 2 {
			t.Errorf("when none has been listed in time: %+v", st)
		}
	})
}

func TestBacklogGoesInBoundedFrames(t *testing.T) {
	g, tail := newRig(t, single), &Tail{}
	for index := range uint64(3) {
		tail.Add(1, index+1, make([]byte, maxFrame/2), false)
	}
	g.must(g.NewShipper(tail).Flush(t.Context()))
	if segments, _ := g.listSegments(t.Context(), g.fakes[0]); len(segments) != 2 || segments[1] != (segment{1, 3, 3}) {
		t.Errorf("the segments are %v", segments)
	}
}

func TestShippingFailsAtEachOperation(t *testing.T) {
	bubble(t, "", func(t *testing.T) {
		var shipper *Shipper
		var tail *Tail
		failEach(t, newRig(t, single), func(g *rig) (err error) {
			tail = &Tail{}
			shipper = g.NewShipper(tail)
			for index := range uint64(mergeCount / 8) {
				extend(tail, 1, index+1, index+1)
				err = errors.Join(err, shipper.Flush(t.Context()))
			}
			err = errors.Join(err, shipper.lanes[0].merge(t.Context()))
			synctest.Wait()
			return err
		}, func(g *rig, _ error) {
			g.mustReplay(0, shipper.Status(0).Everywhere)
			g.must(g.NewShipper(tail).Flush(t.Context()))
			g.mustReplay(0, mergeCount/8)
		})
	})
}

func TestTail(t *testing.T) {
	bubble(t, "", func(t *testing.T) {
		tail, reused := tailOf(1, 5, 7), record(1, 8)
		holds := func(why string, want segment) {
			t.Helper()
			b := tail.after(0)
			if b.segment != want || string(b.records[len(b.records)-1]) != string(record(want.incarnation, want.last)) {
				t.Errorf("%s: it holds %v, %q", why, b.segment, b.records)
			}
		}
		elapse(time.Second)
		tail.Add(1, 8, reused, true)
		clear(reused)
		extend(tail, 1, 6, 8)
		holds("repeats", segment{1, 5, 8})
		tail.Forget(time.Now(), 5)
		holds("forgetting by index", segment{1, 6, 8})
		tail.Forget(time.Now(), 99)
		holds("forgetting by time", segment{1, 8, 8})
		extend(tail, 1, 10, 11)
		holds("a jump", segment{1, 10, 11})
		extend(tail, 2, 3, 3)
		holds("a restore", segment{2, 3, 3})
	})
}
