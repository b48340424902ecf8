package client_test

import (
	"context"
	"crypto/tls"
	"errors"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"hamds/client"
	"hamds/internal/mds"
	"hamds/internal/pki"
	"hamds/internal/rig"
	"hamds/internal/testbed"
	"hamds/internal/wire"
	"hamds/journal"
	"hamds/state"
)

// stage is a service whose journal fills up, and whose term begins, when a test says so.
type stage struct {
	gate    *mds.Gate
	index   uint64
	full    atomic.Bool
	refused atomic.Int64
}

func (s *stage) Confirm(context.Context) error { return nil }

func (s *stage) Append(context.Context, []byte) (uint64, error) {
	if s.full.Load() {
		s.refused.Add(1)
		return 0, journal.ErrFull
	}
	s.index++
	return s.index, nil
}

func newStage(t *testing.T) (*stage, *client.Client) {
	cluster, s := testbed.New(t, testbed.Options{}), &stage{gate: mds.NewGate(time.Hour)}
	identity, err := pki.Load(cluster.Config.Credentials, pki.RoleNode, cluster.Config.Nodes[0].Name)
	rig.Must(t, err)
	listener, err := tls.Listen("tcp", cluster.SpareAddress(), identity.ServerConfig(wire.ClientProtocol))
	rig.Must(t, err)
	cfg := cluster.ClientConfig(nil, "")
	cfg.Addresses = []string{listener.Addr().String()}
	c, err := client.New(cfg)
	rig.Must(t, err)

	ctx, cancel := context.WithCancel(context.Background())
	var tasks sync.WaitGroup
	t.Cleanup(func() {
		err := errors.Join(c.Close(), listener.Close())
		cancel()
		tasks.Wait()
		rig.Must(t, err)
	})
	s.gate.Announce(1, 1)
	tasks.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			tasks.Go(func() { _ = mds.Serve(conn, func(string) (*mds.Gate, error) { return s.gate, nil }) })
		}
	})
	tasks.Go(func() {
		service := mds.NewService(mds.Options{Gate: s.gate, State: state.New(), Journal: s, Wall: time.Now, Counters: &mds.Counters{}})
		for ctx.Err() == nil {
			select {
			case bundle := <-s.gate.Requests():
				if err := service.Work(ctx, bundle); err != nil {
					t.Error(err)
				}
			case <-ctx.Done():
			}
		}
	})
	return s, c
}

func TestUnlockOutlastsAFullJournal(t *testing.T) {
	t.Parallel()
	s, c := newStage(t)
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	defer cancel()
	held, err := c.Lock(ctx, client.Root, client.LockOptions{})
	rig.Must(t, err)
	s.full.Store(true)
	_, err = c.Create(ctx, client.Root, "f", 0o644)
	want(t, err, syscall.ENOSPC)

	unlocked := make(chan error, 1)
	go func() { unlocked <- held.Unlock(ctx) }()
	rig.Eventually(t, "the unlock has been refused twice", func() bool { return s.refused.Load() > 2 || len(unlocked) > 0 })
	s.full.Store(false)
	rig.Must(t, <-unlocked)
	_, err = c.Lock(ctx, client.Root, client.LockOptions{NoWait: true})
	rig.Must(t, err)
}

func TestShorterTimeoutCutsTheLease(t *testing.T) {
	t.Parallel()
	s, c := newStage(t)
	held, err := c.Lock(t.Context(), client.Root, client.LockOptions{})
	rig.Must(t, err)
	s.gate.SetSessionTimeout(time.Second)
	rig.Eventually(t, "the lease is cut", func() bool { return time.Until(held.ValidUntil()) <= time.Second })
	cut := held.ValidUntil()
	rig.Eventually(t, "it is renewed", func() bool { return held.ValidUntil().After(cut) })
}
