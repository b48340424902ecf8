//go:build soak

package soak

import (
	"flag"
	"fmt"
	"runtime"
	"testing"
	"time"

	"hamds/internal/rig"
	"hamds/internal/testbed"
	"hamds/internal/workload"
)

var busyFor = flag.Duration("busy-for", 10*time.Minute, "how long the cores are kept saturated")

func TestBusyCoresCauseNoTakeover(t *testing.T) {
	const auditEvery = 10 * time.Second
	bash := rig.NeedProgram(t, "bash", "bash")
	for _, setup := range []setup{{}, {raft: true}} {
		t.Run(setup.String(), func(t *testing.T) {
			t.Parallel()
			c := testbed.Start(t, setup.options(testbed.Options{FullSpeed: true}))
			load := workload.Start(t, c, only, workload.Heavy)
			locks := contendForLocks(t, c, load)
			active := c.Active(only)
			epoch := active.Target(only).Epoch
			stays := func() bool {
				now := active.Target(only)
				return serves(now) && now.Epoch == epoch
			}

			// A spinner that ends before it is killed fails the test.
			spin := fmt.Sprintf("while ((SECONDS < %d)); do :; done", int((*busyFor + 5*rig.Patience).Seconds()))
			for range runtime.NumCPU() {
				c.Spawn("spinner", nil, nil, bash, "-c", spin)
			}
			for end := time.Now().Add(*busyFor); time.Now().Before(end); {
				c.Throughout(min(auditEvery, time.Until(end)), "the active stays in its epoch", stays)
				load.Audit(locks.checkHeld)
			}
			load.Verify()
			if !stays() {
				t.Fatal("the target has moved")
			}
			t.Logf("no takeover in %v, and %d steps of the clients", *busyFor, load.Acknowledged())
		})
	}
}
