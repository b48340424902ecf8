package bench

import (
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
)

// A trial is the life of one cluster among several in a benchmark. Fatal ends the
// trial and not the benchmark, so the cluster can be driven from any goroutine and
// replaced if a busy machine wedges it. Error, as for a crash, still fails the benchmark.
type trial struct {
	testing.TB
	name   string
	failed atomic.Bool

	mu       sync.Mutex
	cleanups []func()
}

// attempt runs work, and reports whether the trial is still sound.
func (t *trial) attempt(work func()) bool {
	var done sync.WaitGroup
	done.Go(work)
	done.Wait()
	return !t.Failed()
}

func (t *trial) end() {
	t.mu.Lock()
	cleanups := t.cleanups
	t.cleanups = nil
	t.mu.Unlock()
	for _, cleanup := range slices.Backward(cleanups) {
		t.attempt(cleanup)
	}
}

func (t *trial) Cleanup(cleanup func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.cleanups = append(t.cleanups, cleanup)
}

func (t *trial) Failed() bool { return t.failed.Load() }

func (t *trial) Error(args ...any) { t.Errorf("%s", fmt.Sprint(args...)) }

func (t *trial) Errorf(format string, args ...any) {
	t.failed.Store(true)
	t.TB.Errorf("%s: %s", t.name, fmt.Sprintf(format, args...))
}

func (t *trial) Fatal(args ...any) { t.Fatalf("%s", fmt.Sprint(args...)) }

func (t *trial) Fatalf(format string, args ...any) {
	t.failed.Store(true)
	t.Logf("%s is given up: %s", t.name, fmt.Sprintf(format, args...))
	runtime.Goexit()
}
