package spread

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"hamds/backup/internal/layouttest"
	"hamds/backup/layout"
	"hamds/backup/store"
	"hamds/backup/store/storetest"
)

var redundant = []layout.Layout{plain(layout.Mirror, 3), plain(layout.Chained, 4), plain(layout.Interleaved, 4), plain(layout.OSM, 4), erasure(3, 4)}

// hold keeps a destination's operations waiting until release is called.
func hold(f *storetest.Fake) (release func()) {
	gate := make(chan struct{})
	f.SetFault(func(context.Context, string, string) error { <-gate; return nil })
	return func() { close(gate) }
}

func (w *Writer) blocksHeld() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.held
}

func TestSourceIsReleasedAfterFirstCopies(t *testing.T) {
	const blocks = 100
	for _, l := range redundant {
		for _, room := range []int64{0, blocks * tinyBlock / 2, blocks * tinyBlock} {
			synctest.Test(t, func(t *testing.T) {
				g, local := newRig(t, l, blocks, tinyBlock), storetest.Memory("local")
				release, spool := hold(g.fakes[1]), NewSpool(g.Blocks, local, room)
				w := g.writer(spool)
				g.pour(w)
				synctest.Wait()
				whole := room >= g.Size
				if held := w.blocksHeld(); whole && held >= l.Destinations || room == 0 && held < blocks/3 {
					t.Errorf("%v with a spool of %d: %d blocks are in memory", l, room, held)
				}
				release()
				g.finish(w)
				if faults := g.Scrub(t.Context(), func(int) {}).Faults(); faults != nil || (spool.Err == nil) != whole || w.held != 0 {
					t.Errorf("%v with a spool of %d: %v, %v, %d held", l, room, faults, spool.Err, w.held)
				}
				if _, err := g.read(g.Local(local), g.From(0)); (err == nil) != whole {
					t.Errorf("%v: the local copy in %d bytes: %v", l, room, err)
				}
			})
		}
	}
}

// OSM makes no such promise. A block's other place is a whole run, which keeps its
// destination from first copies, so the pace depends on who comes free first.
func TestSourceRunsAtThePaceOfAll(t *testing.T) {
	for _, kind := range []string{layout.Mirror, layout.Chained, layout.Interleaved} {
		for _, slow := range []int{0, 2} {
			synctest.Test(t, func(t *testing.T) {
				g := newRig(t, plain(kind, 8), 400, pacedBlock)
				sum, began, w := g.pace(evenly(slow)), time.Now(), g.writer(nil)
				g.pour(w)
				share := float64(g.Count()*g.frameSize(0)) / sum / time.Since(began).Seconds()
				w.Abort()
				if t.Logf("%s, %d slow: released at %.1f %% of the ideal for one copy", kind, slow, 100*share); share < 0.9 {
					t.Error("that misses the target")
				}
			})
		}
	}
}

func TestMemoryIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newRig(t, plain(layout.Mirror, 2), 100, tinyBlock)
		release, w := hold(g.fakes[1]), g.writer(nil)
		w.mostHeld = 20
		done := make(chan struct{})
		go func() { g.pour(w); close(done) }()
		synctest.Wait()
		if held, stored := w.blocksHeld(), len(g.fakes[0].Objects()); held != 20 || stored != 20 {
			t.Errorf("%d blocks are held and %d stored, want 20", held, stored)
		}
		release()
		<-done
		g.finish(w)
	})
}

func TestDestinationFailsMidway(t *testing.T) {
	for _, l := range redundant {
		for lost := range layout.Set(1) << l.Destinations {
			synctest.Test(t, func(t *testing.T) {
				g := newRig(t, l, 60, tinyBlock)
				for i, f := range g.fakes {
					var puts atomic.Int32
					f.SetFault(func(_ context.Context, op, _ string) error {
						if op == "put" && lost.Has(i) && puts.Add(1) > 5 {
							return store.ErrFull
						}
						return nil
					})
				}
				w := g.writer(nil)
				_, _ = w.Write(g.data) // Close gives the same error.
				_, failed, err := w.Close()
				if !layouttest.Outlasts(l, lost) {
					if !errors.Is(err, store.ErrFull) || !strings.Contains(err.Error(), "disk") {
						t.Errorf("%v without %b: %v", l, lost, err)
					}
					return
				}
				for i, cause := range failed {
					if err != nil || lost.Has(i) != errors.Is(cause, store.ErrFull) {
						t.Errorf("%v without %b: %v, %v", l, lost, failed, err)
					}
				}
				g.mustRead(g.From(0))
			})
		}
	}
}

func TestRunsAreOneObject(t *testing.T) {
	g := newRig(t, plain(layout.OSM, 4), 8, tinyBlock).written()
	for i, want := range []string{"00000000 00000004", "00000001 00000005 00000006.run", "00000002 00000003.run 00000006", "00000000.run 00000003 00000007"} {
		if got := strings.Join(slices.Sorted(maps.Keys(g.fakes[i].Objects())), " "); strings.ReplaceAll(got, "blocks/", "") != want {
			t.Errorf("disk%d holds %s, want %s", i, got, want)
		}
	}
	var want []byte
	for block := range 3 {
		want = append(want, g.fakes[block].Objects()[g.object(layout.Place{First: block})]...)
	}
	if !slices.Equal(g.fakes[3].Objects()["blocks/00000000.run"], want) {
		t.Error("a run is not its blocks' copies, joined")
	}
}
