//go:build soak

package soak

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"hamds/client"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

const (
	crowdSize = 1000
	locksEach = 100
	// inFlight is how many calls each client makes at once. It divides locksEach.
	inFlight = 20
)

// A holder is a client with connections and a session of its own, and a lock on each
// file of its directory.
type holder struct {
	*client.Client
	number int
	dir    client.Ino
	files  [locksEach]client.Ino
	locks  [locksEach]*client.Lock
}

type crowd struct {
	*testbed.Cluster
	t       *testing.T
	holders []*holder
}

func TestACrowdKeepsItsLocks(t *testing.T) {
	for _, setup := range []setup{{}, {raft: true}} {
		t.Run(setup.String(), func(t *testing.T) {
			c := gather(t, setup)
			c.survive("a kill", func(n *testbed.Node) { n.Kill() }, (*testbed.Node).Start)
			c.survive("a freeze", func(n *testbed.Node) { n.Freeze() }, func(n *testbed.Node) { n.Thaw() })

			// Unlock fails for a lock whose session was ever lost.
			c.eachFile(func(ctx context.Context, h *holder, i int) error { return h.locks[i].Unlock(ctx) })
			if left := c.WaitConverged(only).Locks; left != 0 {
				t.Errorf("%d locks are left", left)
			}
		})
	}
}

func gather(t *testing.T, setup setup) *crowd {
	t.Helper()
	c := &crowd{Cluster: testbed.Start(t, setup.options(testbed.Options{JournalSize: 1 << 30, FullSpeed: true})), t: t}
	began := time.Now()
	for number := range crowdSize {
		c.holders = append(c.holders, &holder{Client: c.Client(only), number: number})
	}
	// With no node active each Close waits for one, and they must not do so in turn.
	t.Cleanup(func() {
		c.each(1, func(_ context.Context, h *holder, _ int) error {
			_ = h.Close()
			return nil
		})
	})
	c.each(1, func(ctx context.Context, h *holder, _ int) error {
		dir, err := h.Mkdir(ctx, client.Root, strconv.Itoa(h.number), 0o755)
		h.dir = dir.Ino
		return err
	})
	connected := time.Now()
	c.eachFile(func(ctx context.Context, h *holder, i int) error {
		file, err := h.Create(ctx, h.dir, strconv.Itoa(i), 0o644)
		if err == nil {
			h.files[i] = file.Ino
			h.locks[i], err = h.Lock(ctx, file.Ino, client.LockOptions{NoWait: true})
		}
		return err
	})
	t.Logf("%d clients connected in %v, and made and locked %d files in %v", crowdSize,
		connected.Sub(began).Round(time.Millisecond), crowdSize*locksEach, time.Since(connected).Round(time.Millisecond))
	return c
}

// each has every holder make that many calls, all at once.
func (c *crowd) each(calls int, call func(context.Context, *holder, int) error) {
	c.t.Helper()
	ctx, errs := c.Context(), make([]error, len(c.holders)*calls)
	var all sync.WaitGroup
	for at := range errs {
		all.Go(func() {
			if err := call(ctx, c.holders[at/calls], at%calls); err != nil {
				errs[at] = fmt.Errorf("client %d: %w", at/calls, err)
			}
		})
	}
	all.Wait()
	rig.Must(c.t, cmp.Or(errs...))
}

func (c *crowd) eachFile(call func(context.Context, *holder, int) error) {
	c.t.Helper()
	for first := 0; first < locksEach; first += inFlight {
		c.each(inFlight, func(ctx context.Context, h *holder, i int) error { return call(ctx, h, first+i) })
	}
}

func (c *crowd) survive(what string, strike, mend func(*testbed.Node)) {
	c.t.Helper()
	c.WaitHealthy()
	active, standby := c.Pair(only)
	began, gaps := time.Now(), make([]time.Duration, len(c.holders))
	strike(active)
	c.each(1, func(ctx context.Context, h *holder, _ int) error {
		_, err := h.Setattr(ctx, h.dir, client.Change{MtimeNow: true})
		gaps[h.number] = time.Since(began).Round(time.Millisecond)
		return err
	})
	slices.Sort(gaps)
	c.t.Logf("after %s, the first client wrote again in %v, half in %v, and all in %v", what, gaps[0], gaps[len(gaps)/2], gaps[len(gaps)-1])

	// A lease that the successor has renewed shows that the session is not about to expire.
	renewed := time.Now().Add(c.Config.SessionTimeout)
	c.eachFile(func(ctx context.Context, h *holder, i int) error {
		return excluded(ctx, h.Client, c.holders[(h.number+1)%crowdSize].files[i])
	})
	c.Eventually("every lease is renewed", func() bool {
		return !slices.ContainsFunc(c.holders, func(h *holder) bool { return h.locks[0].ValidUntil().Before(renewed) })
	})
	if now := standby.Target(only); !serves(now) || now.Sessions != crowdSize || now.Locks != crowdSize*locksEach {
		c.t.Fatalf("after %s, %s is %s with %d sessions and %d locks", what, standby.Name, now.Role, now.Sessions, now.Locks)
	}
	mend(active)
}
