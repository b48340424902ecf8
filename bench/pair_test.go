package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"hamds/internal/blockdev"
	"hamds/internal/load"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// A fault is a way to lose the active, and to bring that node back.
type fault struct {
	name, profile string
	target        time.Duration
	strike, mend  func(c *testbed.Cluster, active *testbed.Node)
}

func onNode(do func(*testbed.Node)) func(*testbed.Cluster, *testbed.Node) {
	return func(_ *testbed.Cluster, n *testbed.Node) { do(n) }
}

var (
	freeze   = onNode(func(n *testbed.Node) { n.Freeze() })
	thaw     = onNode(func(n *testbed.Node) { n.Thaw() })
	kill     = onNode(func(n *testbed.Node) { n.Kill() })
	start    = onNode((*testbed.Node).Start)
	nothing  = onNode(func(*testbed.Node) {})
	handOver = func(c *testbed.Cluster, _ *testbed.Node) { c.MustCtl("switchover", "--yes") }

	verdictTargets = []fault{{profile: "standard", target: 3200 * time.Millisecond}, {profile: "classic", target: 10 * time.Second}, {profile: "fast", target: 300 * time.Millisecond}}
)

func useProfile(c *testbed.Cluster, profile string) {
	if c.Options.Heartbeat.Profile != profile {
		c.Options.Heartbeat.Profile = profile
		c.WriteConfig()
		for _, n := range c.Nodes {
			n.Reload()
		}
	}
}

func measureGaps(b *testing.B, c *testbed.Cluster, f fault) (gaps []time.Duration) {
	useProfile(c, f.profile)
	act := creating(c.Client(""))
	for range rounds(b) {
		c.WaitHealthy()
		active, standby := c.Pair("")
		gaps = append(gaps, gap(b, act, func() { f.strike(c, active) }, func() { standby.WaitRole("", "active") }))
		f.mend(c, active)
	}
	c.WaitHealthy()
	return gaps
}

func measureFailovers(b *testing.B, c *testbed.Cluster, size string) {
	var faults []fault
	for _, f := range verdictTargets {
		faults = append(faults, fault{"frozen active, " + f.profile, f.profile, f.target, freeze, thaw})
	}
	faults = append(faults,
		fault{"killed process", "standard", 100 * time.Millisecond, kill, start},
		fault{"switchover", "standard", 20 * time.Millisecond, handOver, nothing})
	for _, f := range faults {
		gapFigure(fmt.Sprintf("Gap: %s, %s files", f.name, size), measureGaps(b, c, f), f.target)
	}
}

func BenchmarkSmallPair(b *testing.B) {
	c := testbed.Start(b, testbed.Options{JournalSize: 1 << 30, Serial: true})
	run(b, c.Client(""), load.Options{Files: 1000})
	measureFailovers(b, c, "1,000")
}

func BenchmarkDeadHost(b *testing.B) {
	c := testbed.Start(b, testbed.Options{JournalSize: 1 << 30, Serial: true, Namespaces: true})
	for _, f := range verdictTargets {
		f.strike, f.mend = onNode((*testbed.Node).PowerOff), start
		gapFigure("Gap: dead host, "+f.profile, measureGaps(b, c, f), f.target)
	}
}

// diskTime returns the median time of what the journal must do for one record: a
// synchronous write of a block, then a read of a pair's slots.
func diskTime(b *testing.B, dir string) time.Duration {
	const blocks = 2048
	dev, err := blockdev.Create(filepath.Join(dir, "probe.img"), blocks*blockdev.BlockSize)
	rig.Must(b, err)
	defer os.Remove(dev.Name())
	defer dev.Close()
	rig.Must(b, dev.WriteAt(blockdev.Buffer(blocks*blockdev.BlockSize), 0))
	record, slots := blockdev.Buffer(blockdev.BlockSize), blockdev.Buffer(4*blockdev.BlockSize)
	var times []time.Duration
	for block := int64(4); block < blocks; block++ {
		began := time.Now()
		rig.Must(b, dev.WriteAt(record, block*blockdev.BlockSize))
		rig.Must(b, dev.ReadAt(slots, 0))
		times = append(times, time.Since(began))
	}
	return median(times)
}

func BenchmarkCreates(b *testing.B) {
	c := testbed.Start(b, testbed.Options{JournalSize: 2 << 30})
	client := c.Client("")
	var disk, lone, ratios []float64
	for range rounds(b) {
		disk = append(disk, float64(diskTime(b, c.Dir).Microseconds()))
		lone = append(lone, run(b, client, load.Options{Files: 2000, Inflight: 1}).P50US)
		ratios = append(ratios, lone[len(lone)-1]/disk[len(disk)-1])
	}
	figure("A lone create, beside the disk's write-then-read", fmt.Sprintf("%.0f µs beside %.0f µs: %.2f×", median(lone), median(disk), median(ratios)), "≤ 2×", median(ratios) <= 2)
	result := run(b, client, load.Options{Files: 2_000_000})
	figure("Durable creates, 512 in flight, the load on both cores", fmt.Sprintf("%.0f/s, p99 %.1f ms", result.OpsPerSecond, result.P99US/1000), "", true)
}

func cpuTime(b *testing.B, n *testbed.Node) (total time.Duration) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", n.PID()))
	for _, path := range threads {
		text, err := os.ReadFile(path)
		rig.Must(b, err)
		nanos, err := strconv.ParseInt(strings.Fields(string(text))[0], 10, 64)
		rig.Must(b, err)
		total += time.Duration(nanos)
	}
	return total
}

func BenchmarkIdle(b *testing.B) {
	const span = 20 * time.Second
	active, standby := testbed.Start(b, testbed.Options{JournalSize: 1 << 30, Serial: true}).Pair("")
	before := []time.Duration{cpuTime(b, active), cpuTime(b, standby)}
	time.Sleep(span)
	busiest := max(cpuTime(b, active)-before[0], cpuTime(b, standby)-before[1])
	resident, share := max(memory(b, active, "VmRSS"), memory(b, standby, "VmRSS"))>>20, 100*busiest.Seconds()/span.Seconds()
	figure("An idle node", fmt.Sprintf("%d MiB, %.2f %% of a core", resident, share), "≤ 30 MiB, ≤ 1 %", resident <= 30 && share <= 1)
}
