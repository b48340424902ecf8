package e2e

import (
	"syscall"
	"testing"

	"hamds/client"
	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

type grant struct {
	waiter int
	lock   *client.Lock
	err    error
}

// lockQueue is a held lock with clients waiting behind it in a known order.
type lockQueue struct {
	t       *testing.T
	cluster *testbed.Cluster
	rival   *client.Client

	file, spare client.Ino
	held        *client.Lock
	waiters     int
	grants      chan grant
	token       uint64
}

func queueForLock(t *testing.T, c *testbed.Cluster, waiters int) *lockQueue {
	t.Helper()
	holder := c.Client(only)
	q := &lockQueue{
		t: t, cluster: c, rival: c.Client(only), waiters: waiters, grants: make(chan grant, waiters),
		file: create(t, c, holder, "locked"), spare: create(t, c, holder, "spare"),
	}
	var err error
	q.held, err = holder.Lock(c.Context(), q.file, client.LockOptions{})
	rig.Must(t, err)
	q.rises(q.held)
	for i := range waiters {
		waiter := c.Client(only)
		go func() {
			lock, err := waiter.Lock(t.Context(), q.file, client.LockOptions{})
			q.grants <- grant{i, lock, err}
		}()
		c.WaitTarget(only, "the waiter is in the queue", func(s admin.ClusterTarget) bool { return s.Locks == i+2 })
	}
	return q
}

func (q *lockQueue) rises(lock *client.Lock) {
	q.t.Helper()
	if lock.Token() <= q.token {
		q.t.Fatalf("token %d follows token %d", lock.Token(), q.token)
	}
	q.token = lock.Token()
}

// check fails unless the lock is held, its waiters wait, and tokens still rise.
func (q *lockQueue) check() {
	q.t.Helper()
	_, err := q.rival.Lock(q.cluster.Context(), q.file, client.LockOptions{NoWait: true})
	wantError(q.t, "taking a held lock", err, syscall.EAGAIN)
	select {
	case <-q.held.Lost():
		q.t.Fatal("the holder has lost its session")
	case g := <-q.grants:
		q.t.Fatalf("waiter %d has stopped waiting: %v", g.waiter, g.err)
	default:
	}
	other, err := q.rival.Lock(q.cluster.Context(), q.spare, client.LockOptions{NoWait: true})
	rig.Must(q.t, err)
	q.rises(other)
	rig.Must(q.t, other.Unlock(q.cluster.Context()))
}

// drain passes the lock down the queue.
func (q *lockQueue) drain() {
	q.t.Helper()
	q.check()
	for next := range q.waiters {
		rig.Must(q.t, q.held.Unlock(q.cluster.Context()))
		q.cluster.Eventually("the lock is passed on", func() bool { return len(q.grants) > 0 })
		g := <-q.grants
		rig.Must(q.t, g.err)
		if g.waiter != next {
			q.t.Fatalf("waiter %d got the lock in the place of waiter %d", g.waiter, next)
		}
		q.held = g.lock
		q.rises(g.lock)
		q.check()
	}
	rig.Must(q.t, q.held.Unlock(q.cluster.Context()))
}
