package e2e

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"hamds/client"
	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
	"hamds/internal/wire"
	"hamds/internal/workload"
)

func TestThawedActiveAnswersNothing(t *testing.T) {
	t.Parallel()
	// A write that fails would end the term, and so hide a read that is not confirmed.
	for name, queued := range map[string]*wire.Request{
		"reads":  {Op: wire.Op_OP_LOOKUP, Ino: wire.RootIno, Name: []byte("removed")},
		"writes": {Op: wire.Op_OP_CREATE, Ino: wire.RootIno, Name: []byte("late"), Mode: syscall.S_IFREG},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := testbed.Start(t, testbed.Options{Heartbeat: testbed.Steady})
			old, successor := c.Pair(only)
			cl := c.Client(only)
			create(t, c, cl, "removed")
			direct := openRaw(t, c, old)

			old.Freeze()
			rig.Must(t, cl.Unlink(c.Context(), client.Root, "removed"))
			successor.WaitRole(only, "active")
			stayed := unmoved(successor)
			for range 50 {
				direct.send(queued)
			}
			old.Thaw()

			if reply := direct.receive(); reply.Notice == nil || reply.Notice.Epoch != 0 {
				t.Fatalf("before it stood down, the old active sent %v", reply)
			}
			old.WaitRole(only, "standby")
			// Any late answer would come before this one.
			direct.do(&wire.Request{Op: wire.Op_OP_PING})

			_, err := cl.Lookup(c.Context(), client.Root, "late")
			wantError(t, "looking up a file sent to the old active", err, syscall.ENOENT)
			if len(old.Events(admin.EventDeposed)) == 0 {
				t.Error("the old active has no event that says it was deposed")
			}
			c.WaitConverged(only)
			wantUnmoved(t, stayed)
		})
	}
}

func TestStandbyFrozenForAMinute(t *testing.T) {
	c := testbed.Start(t, testbed.Options{Heartbeat: testbed.Steady, Serial: true})
	active, standby := c.Pair(only)
	stayed := unmoved(active)
	standby.Freeze()
	thaw := time.Now().Add(time.Minute)
	// The minute runs while this test waits for its turn.
	t.Parallel()

	// The active has to write its own checkpoint meanwhile.
	cl, behind := c.Client(only), active.Target(only).Index
	for i := 0; active.Target(only).Journal.CheckpointIndex <= behind; i++ {
		for j := range 100 {
			create(t, c, cl, fmt.Sprint(i, "-", j))
		}
	}
	l := workload.Start(t, c, only, workload.Light)
	c.Throughout(time.Until(thaw), "the active stays", stayed)

	standby.Thaw()
	c.Throughout(pastVerdict(c), "the active stays", stayed)
	standby.WaitRole(only, "standby")
	l.Verify()
	wantUnmoved(t, stayed)
}
