//go:build soak

package soak

import (
	"flag"
	"fmt"
	"regexp"
	"strconv"
	"testing"
	"time"

	"hamds/internal/rig"
	"hamds/internal/testbed"
)

var flatOver = flag.Int("flat-over", 60, "the takeovers on each journal over which memory has to stay flat")

const (
	// warmUp takeovers let each server make all that an active and a standby need.
	warmUp = 6
	// heapSlack covers what grows up to a bound, such as the events and Raft's caches.
	heapSlack = 4 << 20
	// countSlack covers connections that have yet to time out.
	countSlack = 15
)

// A footprint is what a daemon holds on to.
type footprint struct{ heap, goroutines, files int }

func (f footprint) String() string {
	return fmt.Sprintf("%.1f MiB of heap, %d goroutines, %d files", float64(f.heap)/(1<<20), f.goroutines, f.files)
}

func TestMemoryIsFlat(t *testing.T) {
	for _, setup := range []setup{{}, {raft: true}} {
		t.Run(setup.String(), func(t *testing.T) {
			t.Parallel()
			s := newSite(t, setup)
			for _, n := range s.Nodes {
				// With so little headroom, the heap is close to what is live.
				n.Env = append(n.Env, "GOGC=20")
			}
			s.start()
			faults := s.faults(func(f fault) bool { return f.spares })
			s.endure(faults, warmUp)
			early, daemons := s.footprints(), s.daemons()
			s.endure(faults, *flatOver)
			for i, late := range s.footprints() {
				n := s.Nodes[i]
				t.Logf("%s: from %v to %v", n.Name, early[i], late)
				if n.Process != daemons[i] {
					t.Errorf("%s has had to be started again", n.Name)
				}
				if late.heap > early[i].heap+heapSlack || late.goroutines > early[i].goroutines+countSlack || late.files > early[i].files+countSlack {
					t.Errorf("%s has grown over %d takeovers", n.Name, *flatOver)
				}
			}
			t.Log(s.tally)
			s.finish()
		})
	}
}

func (s *site) daemons() (daemons []*testbed.Process) {
	for _, n := range s.Nodes {
		daemons = append(daemons, n.Process)
	}
	return daemons
}

// footprints takes the least of several readings, which leaves out garbage, and
// whatever a checkpoint holds for a moment.
func (s *site) footprints() []footprint {
	s.t.Helper()
	const readings, apart = 10, 200 * time.Millisecond
	least := make([]footprint, len(s.Nodes))
	for reading := range readings {
		for i, n := range s.Nodes {
			now := s.footprint(n)
			if reading == 0 {
				least[i] = now
			}
			least[i] = footprint{min(least[i].heap, now.heap), min(least[i].goroutines, now.goroutines), min(least[i].files, now.files)}
		}
		s.last(apart, never)
	}
	return least
}

func (s *site) footprint(n *testbed.Node) footprint {
	s.t.Helper()
	_, page := n.Get("/metrics")
	gauge := func(name string) int {
		match := regexp.MustCompile(`(?m)^` + name + ` (.*)$`).FindStringSubmatch(page)
		if match == nil {
			s.t.Fatalf("%s reports no %s", n.Name, name)
		}
		value, err := strconv.ParseFloat(match[1], 64)
		rig.Must(s.t, err)
		return int(value)
	}
	return footprint{gauge("go_memstats_heap_alloc_bytes"), gauge("go_goroutines"), gauge("process_open_fds")}
}
