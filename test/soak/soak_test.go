package soak

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var (
	takeovers = flag.Int("takeovers", 4, "run until the target has changed nodes this often, over all setups")
	seed      = flag.Uint64("seed", 1, "the seed of the faults")
	chosen    = flag.String("faults", "", "use only these faults, separated by commas")
)

func TestSoak(t *testing.T) {
	var mu sync.Mutex
	var moved atomic.Int64
	total, began := tally{faults: map[string]int{}}, time.Now()
	t.Cleanup(func() { t.Logf("seed %d, in %v: %v", *seed, time.Since(began).Round(time.Second), total) })
	for _, setup := range setups {
		t.Run(setup.String(), func(t *testing.T) {
			t.Parallel()
			s := newSite(t, setup)
			s.start()
			defer func() {
				mu.Lock()
				defer mu.Unlock()
				t.Log(s.tally)
				total.add(s.tally)
			}()
			faults := s.faults(func(f fault) bool { return *chosen == "" || slices.Contains(strings.Split(*chosen, ","), f.name) })
			// The quicker setups take on more, but each does at least half of an even share.
			for s.tally.takeovers*2*len(setups) < *takeovers || moved.Load() < int64(*takeovers) {
				before := s.tally.takeovers
				s.endure(faults, 1)
				moved.Add(int64(s.tally.takeovers - before))
			}
			s.finish()
		})
	}
}

// A tally is what a soak has been through.
type tally struct {
	// A takeover moves the target to another node. A resumption is a new epoch on the same one.
	takeovers, resumptions int
	steps, grants          int64
	faults                 map[string]int
}

func (t *tally) add(other tally) {
	t.takeovers += other.takeovers
	t.resumptions += other.resumptions
	t.steps += other.steps
	t.grants += other.grants
	for name, count := range other.faults {
		t.faults[name] += count
	}
}

func (t tally) String() string {
	var faults []string
	for _, name := range slices.Sorted(maps.Keys(t.faults)) {
		faults = append(faults, fmt.Sprint(name, " ", t.faults[name]))
	}
	return fmt.Sprintf("%d takeovers, %d resumptions, %d calls, %d lock grants; faults: %s",
		t.takeovers, t.resumptions, t.steps-t.grants, t.grants, strings.Join(faults, ", "))
}
