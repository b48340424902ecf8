package e2e

import (
	"math"
	"testing"
	"time"

	"hamds/client"
	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
	"hamds/internal/wire"
)

// shortSession still leaves a live client seconds in which to renew.
const shortSession = 5 * time.Second

// silentHolder has a lock and an open connection, and never renews its session.
type silentHolder struct {
	*raw
	cluster *testbed.Cluster
	rival   *client.Client
	file    client.Ino
	token   uint64
	// asked is no later than the service last heard from it.
	asked time.Time
}

func holdSilently(t *testing.T, c *testbed.Cluster, active *testbed.Node) *silentHolder {
	t.Helper()
	h := &silentHolder{cluster: c, rival: c.Client(only)}
	h.file = create(t, c, h.rival, "silent")
	h.asked, h.raw = time.Now(), openRaw(t, c, active)
	h.token = h.do(&wire.Request{Op: wire.Op_OP_LOCK, Ino: uint64(h.file), Lock: &wire.Lock{Owner: 1, Last: math.MaxUint64}}).Number
	if h.token == 0 {
		t.Fatal("a free lock was not granted")
	}
	return h
}

// wantExpiry fails unless the lock comes free, and not before its time.
func (h *silentHolder) wantExpiry() {
	h.t.Helper()
	lock, err := h.rival.Lock(h.cluster.Context(), h.file, client.LockOptions{})
	rig.Must(h.t, err)
	if silence := time.Since(h.asked); silence < h.cluster.Config.SessionTimeout {
		h.t.Errorf("the lock was taken away after %v", silence)
	}
	if lock.Token() <= h.token {
		h.t.Errorf("token %d follows token %d", lock.Token(), h.token)
	}
	if reply := h.do(&wire.Request{Op: wire.Op_OP_KEEPALIVE}); !reply.NoSession {
		h.t.Errorf("renewing an expired session gave %v", reply)
	}
	rig.Must(h.t, lock.Unlock(h.cluster.Context()))
}

func TestSilentSessionExpires(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Heartbeat: testbed.Steady, SessionTimeout: shortSession})
	active, locks := c.Active(only), queueForLock(t, c, 1)
	holdSilently(t, c, active).wantExpiry()
	c.Eventually("the eviction is an event", func() bool { return len(active.Events(admin.EventEviction)) > 0 })
	locks.drain()
	c.WaitConverged(only)
}

func TestOutageEvictsNoOne(t *testing.T) {
	t.Parallel()
	each := func(do func(*testbed.Node)) func(*testbed.Cluster) {
		return func(c *testbed.Cluster) {
			for _, n := range c.Nodes {
				do(n)
			}
		}
	}
	for name, outage := range map[string]struct {
		disk       testbed.Disk
		begin, end func(*testbed.Cluster)
	}{
		"all killed": {begin: (*testbed.Cluster).KillAll, end: (*testbed.Cluster).StartAll},
		"all frozen": {begin: each((*testbed.Node).Freeze), end: each((*testbed.Node).Thaw)},
		"the disk stalls": {
			disk:  testbed.Views,
			begin: each(func(n *testbed.Node) { n.View.Set(testbed.Fault{Reads: testbed.Hang, Writes: testbed.Hang}) }),
			end:   each(func(n *testbed.Node) { n.View.Mend() }),
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// With this journal timeout, a stall does not end the epoch.
			c := testbed.Start(t, testbed.Options{
				Heartbeat: testbed.Steady, SessionTimeout: shortSession, JournalTimeout: time.Minute, Disk: outage.disk,
			})
			locks := queueForLock(t, c, 3)
			outage.begin(c)
			time.Sleep(shortSession * 3 / 2)
			outage.end(c)

			locks.check()
			c.Eventually("the holder has renewed its session", func() bool { return time.Now().Before(locks.held.ValidUntil()) })
			locks.drain()
			if evictions := c.Active(only).Events(admin.EventEviction); len(evictions) > 0 {
				t.Errorf("there were evictions: %+v", evictions)
			}
		})
	}
}
