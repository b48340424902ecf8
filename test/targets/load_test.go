package targets

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"hamds/client"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

const pace = 100 * time.Millisecond

// A load is a client that holds a lock, and creates files and reads them back. No
// call may fail, and a create that was applied twice would.
type load struct {
	t       *testing.T
	cluster *testbed.Cluster
	target  string
	client  *client.Client
	dir     client.Ino
	lock    *client.Lock

	done    atomic.Int64
	stop    chan struct{}
	worker  sync.WaitGroup
	created map[string]client.Ino
}

// farsightedClient also has the addresses of the servers that are yet to be added.
func farsightedClient(t *testing.T, c *testbed.Cluster, target string) *client.Client {
	t.Helper()
	cfg := c.ClientConfig(nil, target)
	for _, n := range c.Nodes {
		if n.Unlisted && !n.Witness {
			cfg.Addresses = append(cfg.Addresses, n.Address)
		}
	}
	cl, err := client.New(cfg)
	rig.Must(t, err)
	// Close fails if the test has left no node active.
	t.Cleanup(func() { _ = cl.Close() })
	return cl
}

func startLoad(t *testing.T, c *testbed.Cluster, target string) *load {
	t.Helper()
	l := &load{t: t, cluster: c, target: c.Target(target).Name, client: farsightedClient(t, c, target), stop: make(chan struct{}), created: map[string]client.Ino{}}
	dir, err := l.client.Mkdir(c.Context(), client.Root, "load", 0o755)
	rig.Must(t, err)
	l.dir = dir.Ino
	l.lock, err = l.client.Lock(c.Context(), l.dir, client.LockOptions{})
	rig.Must(t, err)
	t.Cleanup(l.worker.Wait)
	l.worker.Go(l.work)
	l.progress()
	return l
}

func (l *load) work() {
	for tick := time.Tick(pace); ; {
		if err := l.step(fmt.Sprint(l.done.Load())); err != nil {
			if l.t.Context().Err() == nil {
				l.t.Errorf("a call to %s failed: %v", l.target, err)
			}
			return
		}
		l.done.Add(1)
		select {
		case <-tick:
		case <-l.stop:
			return
		}
	}
}

func (l *load) step(name string) error {
	ctx, cancel := context.WithTimeout(l.t.Context(), rig.Patience)
	defer cancel()
	made, err := l.client.Create(ctx, l.dir, name, 0o644)
	if err != nil {
		return err
	}
	l.created[name] = made.Ino
	found, err := l.client.Lookup(ctx, l.dir, name)
	if err == nil && found.Ino != made.Ino {
		err = fmt.Errorf("%s was made as inode %d, and is %d", name, made.Ino, found.Ino)
	}
	return err
}

// progress waits for a step that begins after the call.
func (l *load) progress() {
	l.t.Helper()
	goal := l.done.Load() + 2
	l.cluster.Eventually("the load on "+l.target+" makes progress", func() bool { return l.done.Load() >= goal || l.t.Failed() })
	if l.t.Failed() {
		l.t.FailNow()
	}
}

// end stops the writing. The lock is still held.
func (l *load) end() {
	l.t.Helper()
	l.progress()
	close(l.stop)
	l.worker.Wait()
}

// verify ends the load, and checks that its files and its lock are there.
func (l *load) verify() {
	l.t.Helper()
	l.end()
	l.verifyFiles(l.client)
	l.verifyLock()
	l.cluster.WaitConverged(l.target)
}

func (l *load) verifyFiles(cl *client.Client) {
	l.t.Helper()
	found := map[string]client.Ino{}
	for entry, err := range cl.List(l.cluster.Context(), l.dir) {
		rig.Must(l.t, err)
		found[entry.Name] = entry.Ino
	}
	if !maps.Equal(found, l.created) {
		l.t.Fatalf("%s has %d files, which are not the %d that were acknowledged", l.target, len(found), len(l.created))
	}
}

func (l *load) verifyLock() {
	l.t.Helper()
	_, err := l.cluster.Client(l.target).Lock(l.cluster.Context(), l.dir, client.LockOptions{NoWait: true})
	if !errors.Is(err, syscall.EAGAIN) {
		l.t.Fatalf("a rival for the lock on %s got %v, want EAGAIN", l.target, err)
	}
	select {
	case <-l.lock.Lost():
		l.t.Fatalf("the lock on %s was lost", l.target)
	default:
	}
}

// loads has one on each target.
type loads []*load

func startLoads(t *testing.T, c *testbed.Cluster) (all loads) {
	t.Helper()
	for _, target := range c.Config.Targets {
		all = append(all, startLoad(t, c, target.Name))
	}
	return all
}

func (all loads) progress() {
	for _, l := range all {
		l.progress()
	}
}

func (all loads) verify() {
	for _, l := range all {
		l.verify()
	}
}

// fillLog writes until the target's log, as a node sees it, is past some sixteenths
// of its limit, or has been cut by a checkpoint. The node keeps up at each step.
func fillLog(t *testing.T, c *testbed.Cluster, n *testbed.Node, target string, sixteenths uint64) {
	t.Helper()
	cl, active, value := c.Client(target), c.Active(target), make([]byte, 60<<10)
	before := n.Target(target).Journal
	for now := before; now.LogBytes < now.LogLimitBytes/16*sixteenths && now.CheckpointIndex == before.CheckpointIndex; now = n.Target(target).Journal {
		rig.Must(t, cl.Setxattr(c.Context(), client.Root, "user.filler", value, 0))
		written := active.Target(target).Index
		c.Eventually(n.Name+" keeps up", func() bool { return n.Target(target).Index >= written })
	}
}
