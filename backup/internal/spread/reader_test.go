package spread

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"hamds/backup/layout"
	"hamds/backup/store"
)

const (
	pacedBlock = 512
	// fullRate moves ten blocks a second.
	fullRate = 10 * pacedBlock
)

// evenly returns count of eight destinations, as far apart as can be.
func evenly(count int) (slow layout.Set) {
	for i := range count {
		slow |= 1 << (i * 8 / count)
	}
	return slow
}

func rateOf(destination int, slow layout.Set) int64 {
	if slow.Has(destination) {
		return fullRate / 2
	}
	return fullRate
}

// pace limits the destinations, the slow ones to half, and returns the sum of the rates.
func (g *rig) pace(slow layout.Set) (sum float64) {
	for i, f := range g.fakes {
		g.Destinations[i].Store, sum = store.Limit(f, store.NewLimiter(rateOf(i, slow))), sum+float64(rateOf(i, slow))
	}
	return sum
}

// ceiling returns the share of the ideal that no schedule can beat: each set of
// destinations must itself deliver the blocks that lie nowhere else.
func (g *rig) ceiling(slow layout.Set, blocks []int) float64 {
	var longest, seconds float64
	confined := map[layout.Set]float64{}
	for _, block := range blocks {
		var places layout.Set
		for _, p := range g.Layout.Places(block) {
			places |= 1 << p.Destination
		}
		confined[places]++
	}
	for set := layout.Set(1); set < 1<<len(g.fakes); set++ {
		var count, rate float64
		for places, n := range confined {
			if places&^set == 0 {
				count += n
			}
		}
		for i := range g.fakes {
			if set.Has(i) {
				rate += float64(rateOf(i, slow))
			}
		}
		seconds = count / rate
		longest = max(longest, seconds)
	}
	// The last set is that of all destinations, whose time is the ideal.
	return seconds / longest
}

// efficiency returns the share of the ideal speed that a read reaches.
func (g *rig) efficiency(slow layout.Set, blocks []int) (float64, Report) {
	sum, began := g.pace(slow), time.Now()
	report := g.mustRead(blocks)
	return float64(len(blocks)*g.frameSize(0)) / sum / time.Since(began).Seconds(), report
}

// The end of a read costs up to four slow transfers, by the order in which equal timers
// fire. That is over 10 % of a read of 400 blocks, so these are longer.
func TestChainedReadNearsTheIdeal(t *testing.T) {
	for _, blocks := range []int{800, 1200} {
		synctest.Test(t, func(t *testing.T) {
			g := newRig(t, plain(layout.Chained, 8), blocks, pacedBlock).written()
			for slow := range 5 {
				share, report := g.efficiency(evenly(slow), g.From(0))
				t.Logf("%d blocks, %d slow: %.1f %% of the ideal, %d from second copies", blocks, slow, 100*share, report.Second)
				if share < 0.9 || slow == 0 && report.Second*50 >= blocks || report.First+report.Second != blocks {
					t.Error("that misses the target")
				}
			}
		})
	}
}

func TestJitterAloneReadsFewSecondCopies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newRig(t, plain(layout.Chained, 8), 800, pacedBlock).written()
		for i, f := range g.fakes {
			random, delays := rand.New(rand.NewPCG(1, uint64(i))), map[string]time.Duration{}
			for block := range g.Count() {
				delays[g.object(layout.Place{First: block})] = time.Duration(170+random.IntN(60)) * time.Millisecond
			}
			f.SetFault(func(_ context.Context, _, name string) error { time.Sleep(delays[name]); return nil })
		}
		report := g.mustRead(g.From(0))
		if t.Logf("%d of 800 from second copies", report.Second); report.Second*50 >= 800 {
			t.Error("that misses the target")
		}
	})
}

func TestUnevenReadsBalance(t *testing.T) {
	for name, skip := range map[string]func(block int) bool{
		"the second half":      func(block int) bool { return block < 400 },
		"every other fragment": func(block int) bool { return block%2 == 1 },
		"thin fragments":       func(block int) bool { return block%2 == 1 && block/8%3 != 0 },
		"scattered":            func(block int) bool { return rand.NewPCG(1, uint64(block)).Uint64()%3 == 0 },
	} {
		synctest.Test(t, func(t *testing.T) {
			g := newRig(t, plain(layout.Chained, 8), 800, pacedBlock).written()
			for slow := range 2 {
				blocks := slices.DeleteFunc(g.From(0), skip)
				share, _ := g.efficiency(evenly(slow), blocks)
				share /= g.ceiling(evenly(slow), blocks)
				if t.Logf("%s, %d slow: %.1f %% of what is possible", name, slow, 100*share); share < 0.85 {
					t.Error("that misses the target")
				}
			}
		})
	}
}

func TestHungDestination(t *testing.T) {
	for l, most := range map[layout.Layout]float64{
		erasure(6, 8): 1.05, erasure(7, 8): 1.05,
		plain(layout.Mirror, 8): 1.5, plain(layout.Chained, 8): 1.5, plain(layout.Interleaved, 8): 1.5, plain(layout.OSM, 8): 1.5,
	} {
		synctest.Test(t, func(t *testing.T) {
			g := newRig(t, l, 400, pacedBlock).written()
			sound, _ := g.efficiency(0, g.From(0))
			g.fakes[3].SetFault(hang)
			hung, _ := g.efficiency(0, g.From(0))
			if t.Logf("%v: %.2f times as long", l, sound/hung); sound/hung > most {
				t.Errorf("want at most %v", most)
			}
		})
	}
}

func TestReadEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newRig(t, plain(layout.Mirror, 1), 4, tinyBlock).written()
		g.fakes[0].SetFault(hang)
		cause := errors.New("enough")
		ctx, cancel := context.WithTimeoutCause(t.Context(), time.Minute, cause)
		defer cancel()
		r, err := NewReader(ctx, g.Blocks, g.From(0))
		if err != nil {
			t.Fatal(err)
		}
		if _, err := r.Next(); !errors.Is(err, cause) || r.Close().Faults != nil {
			t.Errorf("got %v", err)
		}
	})
}
