package bench

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"hamds/client"
	"hamds/internal/admin"
	"hamds/internal/display"
	"hamds/internal/load"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

const (
	backupTarget = 30 * time.Second
	// steadyRate is the creates a second of the client whose latency is watched.
	steadyRate = 5000
)

// beside runs a load for as long as work takes.
func beside(b *testing.B, c *client.Client, opts load.Options, work func()) (result load.Result) {
	stop := make(chan struct{})
	opts.Stop = stop
	var running errgroup.Group
	running.Go(func() (err error) {
		result, err = load.Run(b.Context(), c, opts)
		return err
	})
	work()
	close(stop)
	rig.Must(b, running.Wait())
	return result
}

// timedCtl outwaits the testbed's patience, so that a slow run gives a figure.
func timedCtl(b *testing.B, c *testbed.Cluster, args ...string) ([]byte, time.Duration) {
	began := time.Now()
	p := c.StartCtl(append(args, "--json")...)
	for p.Running() {
		time.Sleep(10 * time.Millisecond)
	}
	if p.Wait() != 0 {
		b.Fatal(p.Stderr())
	}
	return []byte(p.Stdout()), time.Since(began)
}

func backUp(b *testing.B, c *testbed.Cluster, args ...string) (admin.BackupResult, time.Duration) {
	var report struct{ Backups []admin.BackupResult }
	out, took := timedCtl(b, c, append([]string{"backup", "run"}, args...)...)
	rig.Must(b, json.Unmarshal(out, &report))
	return report.Backups[0], took
}

// shippingLag returns how long a record takes from its commit until it can be read from
// the destination. Each sample begins just after a shipment, which is the worst moment.
func shippingLag(b *testing.B, c *testbed.Cluster) (lags []time.Duration) {
	active, shipment := c.Active(""), c.Shipment("")
	reach := func() time.Duration {
		began, index := time.Now(), active.Target("").Index
		c.Eventually("the journal is shipped", func() bool {
			last, err := shipment.Last(b.Context())
			rig.Must(b, err)
			return last >= index
		})
		return time.Since(began)
	}
	// The reader has the past to catch up on.
	reach()
	for range rounds(b) {
		lags = append(lags, reach())
	}
	return lags
}

// changeOneInAHundred scatters its changes over all of the files, as that costs an
// incremental backup the most. They are removals, changes of mode and new files, in turn.
func changeOneInAHundred(b *testing.B, c *client.Client) {
	changes, ctx := errgroup.WithContext(b.Context())
	changes.SetLimit(load.DefaultInflight)
	seen := 0
	for dir, err := range c.List(b.Context(), client.Root) {
		rig.Must(b, err)
		for file, err := range c.List(b.Context(), dir.Ino) {
			rig.Must(b, err)
			if seen++; seen%100 == 0 {
				kind := seen / 100 % 3
				changes.Go(func() error { return change(ctx, c, dir.Ino, file, kind) })
			}
		}
	}
	rig.Must(b, changes.Wait())
}

func change(ctx context.Context, c *client.Client, dir client.Ino, file client.Entry, kind int) (err error) {
	switch kind {
	case 0:
		err = c.Unlink(ctx, dir, file.Name)
	case 1:
		_, err = c.Setattr(ctx, file.Ino, client.Change{Mode: new(uint32(0o600))})
	default:
		_, err = c.Create(ctx, dir, file.Name+"~", 0o644)
	}
	return err
}

func measureBackupUnderLoad(b *testing.B, c *testbed.Cluster, size string) {
	cl, steady := c.Client(""), load.Options{Rate: steadyRate, Inflight: 64, Cleanup: true}
	var times []time.Duration
	var during, without, ratios []float64
	for range rounds(b) {
		var took time.Duration
		busy := beside(b, cl, steady, func() { _, took = backUp(b, c, "--full") })
		quiet := beside(b, cl, steady, func() { time.Sleep(took) })
		times, during, without = append(times, took), append(during, busy.P99US/1000), append(without, quiet.P99US/1000)
		ratios = append(ratios, busy.P99US/quiet.P99US)
	}
	figure("A full backup under load, read back and restored, "+size, fmt.Sprintf("%.1f s, at worst %.1f s", median(times).Seconds(), slices.Max(times).Seconds()),
		"≤ 30 s", median(times) <= backupTarget)
	figure("p99 of 5,000 creates a second during a backup, beside none", fmt.Sprintf("%.1f ms beside %.1f ms: %.2f×", median(during), median(without), median(ratios)),
		"≤ 2×", median(ratios) <= 2)
}

func measureRestore(b *testing.B, c *testbed.Cluster, size string) {
	want := c.WaitConverged("").NamespaceDigest
	c.Destroy()
	_, took := timedCtl(b, c, "backup", "restore", "latest")
	act, began := creating(c.Client("")), time.Now()
	c.Nodes[0].Start()
	if got := c.Nodes[0].WaitRole("", "active").NamespaceDigest; got != want {
		b.Fatalf("the restored namespace has digest %s, and its source had %s", got, want)
	}
	rig.Must(b, act(b.Context()))
	figure("A restore from a full and an incremental backup, "+size, fmt.Sprintf("%.1f s, and %.1f s more to the first create", took.Seconds(), time.Since(began).Seconds()),
		"≤ 30 s", took <= backupTarget)
}

// BenchmarkBackup has the default settings, and a directory on the journal's own disk.
func BenchmarkBackup(b *testing.B) {
	files := setting(b, "HAMDS_BENCH_FILES", 10_000_000)
	c := testbed.Start(b, testbed.Options{
		JournalSize: max(files*640, 1<<30), YAML: fmt.Sprintf("backup: {destinations: [%q], schedule: '@every 1000h'}", "file://"+b.TempDir()),
	})
	cl := c.Client("")
	run(b, cl, load.Options{Files: files, Inflight: 2048})
	size := fmt.Sprintf("%g million files", float64(files)/1e6)
	measureBackupUnderLoad(b, c, size)

	var lags []time.Duration
	flood := beside(b, cl, load.Options{Cleanup: true}, func() { lags = shippingLag(b, c) })
	figure("Shipping lag, with the target as busy as it can be", fmt.Sprintf("%.1f s, at worst %.1f s, at %.0f creates a second", median(lags).Seconds(), slices.Max(lags).Seconds(), flood.OpsPerSecond),
		"≤ 5 s", slices.Max(lags) <= 5*time.Second)

	full, took := backUp(b, c, "--full")
	figure("A full backup with no load, "+size, fmt.Sprintf("%.1f s, of which %.1f s to write %s as %s", took.Seconds(), full.WriteSeconds, display.Size(full.Bytes), display.Size(full.StoredBytes)),
		"≤ 30 s", took <= backupTarget)
	changeOneInAHundred(b, cl)
	increment, took := backUp(b, c)
	share := 100 * float64(increment.StoredBytes) / float64(full.StoredBytes)
	figure("An incremental backup after 1 % of change", fmt.Sprintf("%s in %.1f s: %.2f %% of the full one", display.Size(increment.StoredBytes), took.Seconds(), share), "≤ 3 %", share <= 3)
	measureRestore(b, c, size)
}
