// Package workload keeps clients busy on a testbed cluster, and holds the service to
// every answer that they got: nothing lost, nothing applied twice, and a linearizable
// history. No call may fail but as the namespace dictates.
package workload

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"hamds/client"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// The time between one worker's calls. Heavy load has calls in flight at almost
// any instant; light load leaves the cores to other tests.
const (
	Heavy = 4 * time.Millisecond
	Light = 50 * time.Millisecond
)

const clients = 3

// A Step is one turn of a worker. An error fails the test.
type Step func(context.Context, *client.Client) error

// Load is clients that each contend for a few names, and create unique ones. Its
// methods are for the test's goroutine.
type Load struct {
	t       *testing.T
	cluster *testbed.Cluster
	target  string
	pace    time.Duration
	clients []*client.Client

	history *history
	ledger  *ledger

	// done counts the steps of each worker.
	done []*atomic.Int64
	// stepping is held for reading through each step.
	stepping sync.RWMutex
	stop     chan struct{}
	workers  sync.WaitGroup
}

// Start returns once every client has been answered.
func Start(t *testing.T, c *testbed.Cluster, target string, pace time.Duration) *Load {
	t.Helper()
	l := &Load{t: t, cluster: c, target: target, pace: pace, stop: make(chan struct{})}
	for range clients {
		l.clients = append(l.clients, c.Client(target))
	}
	l.history = &history{dir: l.mkdir("contended"), start: time.Now()}
	l.ledger = &ledger{dir: l.mkdir("unique"), files: map[string]client.Ino{}}
	t.Cleanup(l.workers.Wait)
	for i, cl := range l.clients {
		random := rand.New(rand.NewPCG(uint64(i), 0))
		l.work(cl, func(ctx context.Context, cl *client.Client) error { return l.history.contend(ctx, cl, random) })
	}
	l.Add(l.ledger.create)
	l.Progress(1)
	return l
}

func (l *Load) mkdir(name string) client.Ino {
	attr, err := l.clients[0].Mkdir(l.cluster.Context(), client.Root, name, 0o755)
	if err != nil {
		l.t.Fatal(err)
	}
	return attr.Ino
}

// Add gives each client one more worker.
func (l *Load) Add(step Step) {
	for _, cl := range l.clients {
		l.work(cl, step)
	}
}

func (l *Load) work(cl *client.Client, step Step) {
	ctx, done := l.t.Context(), new(atomic.Int64)
	l.done = append(l.done, done)
	l.workers.Go(func() {
		for tick := time.Tick(l.pace); ctx.Err() == nil; done.Add(1) {
			if err := l.take(ctx, cl, step); err != nil && ctx.Err() == nil {
				l.t.Errorf("a call failed: %v", err)
				return
			}
			select {
			case <-tick:
			case <-l.stop:
				return
			}
		}
	})
}

func (l *Load) take(ctx context.Context, cl *client.Client, step Step) error {
	l.stepping.RLock()
	defer l.stepping.RUnlock()
	ctx, cancel := context.WithTimeout(ctx, rig.Patience)
	defer cancel()
	return step(ctx, cl)
}

// Acknowledged returns how many steps the workers have finished.
func (l *Load) Acknowledged() (steps int64) {
	for _, done := range l.done {
		steps += done.Load()
	}
	return steps
}

// Goal returns a check that every worker has begun and finished that many more
// steps. The check ends a test that has failed.
func (l *Load) Goal(steps int64) (reached func() bool) {
	goals := make([]int64, len(l.done))
	for i, done := range l.done {
		goals[i] = done.Load() + steps + 1
	}
	return func() bool {
		if l.t.Failed() {
			l.t.FailNow()
		}
		for i, goal := range goals {
			if l.done[i].Load() < goal {
				return false
			}
		}
		return true
	}
}

// Progress waits for Goal.
func (l *Load) Progress(steps int64) {
	l.t.Helper()
	l.cluster.Eventually("the load makes progress", l.Goal(steps))
}

// Audit pauses the load, checks all that it was told against what is there, and
// calls still before it goes on. It forgets the history and removes most files, so
// a load that is audited often can run for ever.
func (l *Load) Audit(still func()) {
	l.t.Helper()
	l.stepping.Lock()
	defer l.stepping.Unlock()
	l.check()
	if err := l.ledger.thin(l.cluster.Context(), l.clients[0]); err != nil {
		l.t.Fatal(err)
	}
	if err := l.history.clear(l.cluster.Context(), l.clients[0]); err != nil {
		l.t.Fatal(err)
	}
	still()
}

// Stop ends the load.
func (l *Load) Stop() {
	close(l.stop)
	l.workers.Wait()
}

// Verify ends the load, checks as Audit does, and waits for the replicas to agree.
func (l *Load) Verify() {
	l.t.Helper()
	l.Progress(1)
	l.Stop()
	l.check()
	l.cluster.WaitConverged(l.target)
}

func (l *Load) check() {
	l.t.Helper()
	if err := errors.Join(l.ledger.check(l.cluster.Context(), l.clients[0]), l.history.check(l.cluster.Context(), l.clients[0])); err != nil {
		l.t.Fatal(err)
	}
}
