package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"hamds/client"
	"hamds/internal/load"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// figure prints a row of the table in docs/performance.md. A missed target is
// shown, and fails nothing: these machines are shared.
func figure(what, measured, target string, met bool) {
	if target != "" && !met {
		target += " MISSED"
	}
	fmt.Printf("| %s | %s | %s |\n", what, measured, target)
}

func setting(b *testing.B, name string, fallback int64) int64 {
	text := os.Getenv(name)
	if text == "" {
		return fallback
	}
	n, err := strconv.ParseInt(text, 10, 64)
	rig.Must(b, err)
	return n
}

func rounds(b *testing.B) int { return int(setting(b, "HAMDS_BENCH_ROUNDS", 5)) }

func median[T time.Duration | float64](values []T) T {
	return slices.Sorted(slices.Values(values))[len(values)/2]
}

func millis(d time.Duration) string { return fmt.Sprintf("%.1f ms", d.Seconds()*1000) }

func run(b *testing.B, c *client.Client, opts load.Options) load.Result {
	b.Helper()
	result, err := load.Run(b.Context(), c, opts)
	rig.Must(b, err)
	return result
}

// memory returns a line of the process's /proc status, in bytes.
func memory(b *testing.B, n *testbed.Node, key string) int64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.PID()))
	rig.Must(b, err)
	kib, err := strconv.ParseInt(string(regexp.MustCompile(key + `:\s*(\d+)`).FindSubmatch(status)[1]), 10, 64)
	rig.Must(b, err)
	return kib << 10
}

// gap returns the longest that a client which acts every millisecond goes
// without an answer, across a fault. over waits until the fault has played out.
func gap(b testing.TB, act func(context.Context) error, fault, over func()) time.Duration {
	ctx, stop := context.WithCancel(b.Context())
	var longest time.Duration
	var answers atomic.Int64
	var probe sync.WaitGroup
	// A fault that ends its goroutine must not leave the client running.
	defer probe.Wait()
	defer stop()
	probe.Go(func() {
		for last := time.Now(); ; time.Sleep(time.Millisecond) {
			if err := act(ctx); err != nil {
				if ctx.Err() == nil {
					b.Error(err)
				}
				return
			}
			longest, last = max(longest, time.Since(last)), time.Now()
			answers.Add(1)
		}
	})
	// The fault comes at any phase of the beat.
	time.Sleep(200*time.Millisecond + rand.N(time.Second))
	fault()
	over()
	for after := answers.Load() + 20; answers.Load() < after && !b.Failed(); {
		time.Sleep(time.Millisecond)
	}
	stop()
	probe.Wait()
	return longest
}

// creating returns an action that makes a durable file.
func creating(c *client.Client) func(context.Context) error {
	return func(ctx context.Context) error {
		_, err := c.Create(ctx, client.Root, fmt.Sprintf("%016x", rand.Uint64()), 0o644)
		return err
	}
}

func gapFigure(what string, gaps []time.Duration, target time.Duration) {
	worst := slices.Max(gaps)
	figure(what, fmt.Sprintf("%s, at worst %s", millis(median(gaps)), millis(worst)), "≤ "+target.String(), worst <= target)
}
