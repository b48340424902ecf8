package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"hamds/client"
	"hamds/internal/load"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

const inflight = 768

// lookupRate has one client look up random names among those that a load has made.
func lookupRate(b *testing.B, c *client.Client, made load.Result) float64 {
	const total = 3_000_000
	dir, err := c.Resolve(b.Context(), made.Directory)
	rig.Must(b, err)
	var issued atomic.Int64
	var callers sync.WaitGroup
	began := time.Now()
	for range inflight {
		callers.Go(func() {
			ctx, cancel := context.WithCancel(b.Context())
			defer cancel()
			for issued.Add(1) <= total {
				if _, err := c.Lookup(ctx, dir.Ino, load.Name(rand.N(made.Acknowledged))); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	callers.Wait()
	return total / time.Since(began).Seconds()
}

// startFilled returns a pair that holds that many files, and prints what that has cost.
func startFilled(b *testing.B, files int64) (*testbed.Cluster, string) {
	size := fmt.Sprintf("%g million", float64(files)/1e6)
	c := testbed.Start(b, testbed.Options{JournalSize: max(files*640, 1<<30), Serial: true})
	active, standby := c.Pair("")
	empty := memory(b, active, "VmRSS")
	// The load gets one core, and leaves the other to the daemons.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	cl := c.Client("")
	made := run(b, cl, load.Options{Files: files, Inflight: inflight})
	figure("Durable creates, 768 in flight, up to "+size+" files",
		fmt.Sprintf("%.0f/s, longest gap %.0f ms", made.OpsPerSecond, made.LongestGapMS), "≥ 200,000/s", made.OpsPerSecond >= 2e5)
	used, peak := max(memory(b, active, "VmRSS"), memory(b, standby, "VmRSS")), max(memory(b, active, "VmHWM"), memory(b, standby, "VmHWM"))
	figure("Memory a file, whole process, "+size+" files",
		fmt.Sprintf("%d bytes, at the peak %d; %d above an empty node", used/files, peak/files, (used-empty)/files), "≤ 120", used/files <= 120)
	rate := lookupRate(b, cl, made)
	figure("Lookups, 768 in flight, at random among "+size+" files", fmt.Sprintf("%.0f/s", rate), "≥ 500,000/s", rate >= 5e5)
	return c, size
}

func measureColdStart(b *testing.B, c *testbed.Cluster, files int64, size string) {
	active, standby := c.Pair("")
	c.KillAll()
	act, began := creating(c.Client("")), time.Now()
	active.Launch()
	rig.Must(b, act(b.Context()))
	took := time.Since(began)
	rate := float64(files) / took.Seconds()
	figure("Cold start, from exec to the first create, "+size+" files", fmt.Sprintf("%.1f s: %.1f million files/s", took.Seconds(), rate/1e6), "", true)
	standby.Start()
}

func BenchmarkMillion(b *testing.B) {
	c, size := startFilled(b, 1_000_000)
	measureColdStart(b, c, 1_000_000, size)
}

func BenchmarkLargePair(b *testing.B) {
	files := setting(b, "HAMDS_BENCH_FILES", 10_000_000)
	c, size := startFilled(b, files)
	measureColdStart(b, c, files, size)
	measureFailovers(b, c, size)
}
