//go:build !race

package sim

import (
	"flag"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

var (
	seeds       = flag.Uint64("seeds", 500, "how many seeds to run")
	first       = flag.Uint64("first", 1, "the first seed")
	maxFailures = flag.Uint64("failures", 10, "stop after this many seeds have failed")
	replay      = flag.Uint64("seed", 0, "run this seed alone, and print all that happens")
)

func TestSeeds(t *testing.T) {
	if *replay != 0 {
		if _, err := Run(*replay, os.Stdout); err != nil {
			t.Fatal(err)
		}
		return
	}
	// The live heap is so small that the collector would never rest.
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	var next, failures atomic.Uint64
	var workers sync.WaitGroup
	tallies := make([]Tally, runtime.GOMAXPROCS(0))
	for i := range tallies {
		workers.Go(func() {
			for n := next.Add(1); n <= *seeds && failures.Load() < *maxFailures; n = next.Add(1) {
				tally, err := Run(*first+n-1, nil)
				if tallies[i].Add(tally); err != nil {
					failures.Add(1)
					t.Errorf("%v; replay it with -seed", err)
				}
			}
		})
	}
	workers.Wait()
	var all Tally
	for _, tally := range tallies {
		all.Add(tally)
	}
	t.Logf("%+v", all)
	if !t.Failed() && min(all.Takeovers, all.Fences, all.Checkpoints, all.TornWrites, all.LateWrites) < all.Runs/100 {
		t.Error("the faults no longer reach all that they are meant to")
	}
}

func TestASeedGivesOneRun(t *testing.T) {
	traces := map[string]bool{}
	for seed := range uint64(20) {
		var one, other strings.Builder
		traced, _ := Run(seed, &one)
		_, _ = Run(seed, &other)
		if untraced, _ := Run(seed, nil); one.String() != other.String() || untraced != traced || traces[one.String()] {
			t.Fatalf("seed %d gives two runs, or that of another seed", seed)
		}
		traces[one.String()] = true
	}
}
