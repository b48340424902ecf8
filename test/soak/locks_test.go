package soak

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"syscall"
	"testing"

	"hamds/client"
	"hamds/internal/rig"
	"hamds/internal/testbed"
	"hamds/internal/workload"
)

// locks is one lock that is held throughout, and one for which the load's clients queue.
type locks struct {
	t       *testing.T
	cluster *testbed.Cluster
	client  *client.Client

	heldFile, queuedFile client.Ino
	held                 *client.Lock
	taken                atomic.Bool
	token                atomic.Uint64
	grants               atomic.Int64
}

func contendForLocks(t *testing.T, c *testbed.Cluster, load *workload.Load) *locks {
	t.Helper()
	l := &locks{t: t, cluster: c, client: c.Client(only)}
	create := func(name string) client.Ino {
		attr, err := l.client.Create(c.Context(), client.Root, name, 0o644)
		rig.Must(t, err)
		return attr.Ino
	}
	l.heldFile, l.queuedFile = create("held"), create("queued")
	var err error
	l.held, err = l.client.Lock(c.Context(), l.heldFile, client.LockOptions{})
	rig.Must(t, err)
	load.Add(l.takeTurn)
	return l
}

func (l *locks) takeTurn(ctx context.Context, cl *client.Client) error {
	lock, err := cl.Lock(ctx, l.queuedFile, client.LockOptions{})
	if err != nil {
		return fmt.Errorf("locking: %w", err)
	}
	if l.taken.Swap(true) {
		return errors.New("two clients hold one exclusive lock")
	}
	if last := l.token.Swap(lock.Token()); lock.Token() <= last {
		return fmt.Errorf("token %d follows token %d", lock.Token(), last)
	}
	// The lock is held over a call, and so through whatever outage that meets.
	if err := excluded(ctx, cl, l.queuedFile); err != nil {
		return err
	}
	l.taken.Store(false)
	l.grants.Add(1)
	return lock.Unlock(ctx)
}

func (l *locks) checkHeld() {
	l.t.Helper()
	rig.Must(l.t, excluded(l.cluster.Context(), l.client, l.heldFile))
}

func excluded(ctx context.Context, cl *client.Client, file client.Ino) error {
	_, err := cl.Lock(ctx, file, client.LockOptions{NoWait: true})
	switch {
	case errors.Is(err, syscall.EAGAIN):
		return nil
	case err == nil:
		return errors.New("a lock that is held was granted again")
	}
	return fmt.Errorf("trying a lock that is held: %w", err)
}
