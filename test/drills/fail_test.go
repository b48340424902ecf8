package drills

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"hamds/internal/admin"
	"hamds/internal/drill"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// Each of these breaks, where status cannot see it, the thing that a drill relies on.

func forEach(t *testing.T, drills []string, test func(t *testing.T, opts testbed.Options, name string)) {
	t.Parallel()
	for _, name := range drills {
		t.Run(name, func(t *testing.T) {
			onDiskOrBoth(t, func(t *testing.T, opts testbed.Options) { test(t, opts, name) })
		})
	}
}

func TestDrillsFindAStandbyThatCannotStartTheResource(t *testing.T) {
	forEach(t, []string{drill.Switchover, drill.NIC, drill.JournalStall}, func(t *testing.T, opts testbed.Options, name string) {
		s := startSite(t, opts)
		s.stubs.Before(s.standby, "disk", "start", "echo 'ocf-exit-reason:no such device' >&2; exit 5")
		wantFailed(t, finish(t, startDrill(s.Cluster, name)), "no such device")
		if s.Active(only) != s.active || !s.stubs.Running(s.active, "disk") {
			t.Error("the target was not put back")
		}
	})
}

func TestDrillsFindAFenceThatDoesNotWork(t *testing.T) {
	forEach(t, []string{drill.Crash, drill.Freeze}, func(t *testing.T, opts testbed.Options, name string) {
		s := startSite(t, opts)
		s.Eventually("the fence devices have been checked", func() bool {
			return s.active.Status().FenceDevices[0].Checked && s.standby.Status().FenceDevices[0].Checked
		})
		s.pdu.SetBroken(true)
		wantFailed(t, finish(t, startDrill(s.Cluster, name)), testbed.PDUComplaint)
		if s.Active(only) != s.active {
			t.Error("the target was not put back")
		}
	})
}

func TestDrillsFindChannelsThatFailTogether(t *testing.T) {
	other := map[string]string{drill.Network: admin.FaultSecondary, drill.Secondary: admin.FaultNetwork}
	forEach(t, []string{drill.Network, drill.Secondary}, func(t *testing.T, opts testbed.Options, name string) {
		c := testbed.Start(t, opts)
		active, standby := c.Pair(only)
		p := startDrill(c, name)
		awaitText(c, p, "giving "+active.Name)
		c.Eventually("the fault is injected", func() bool { return len(active.Events(admin.EventDrill)) > 0 })
		rig.Must(t, c.Admin.Inject(c.Context(), active.Name, admin.Fault{Kind: other[name], Seconds: 60}))
		standby.WaitRole(only, "active")
		rig.Must(t, c.Admin.Inject(c.Context(), active.Name, admin.Fault{Kind: other[name]}))
		wantFailed(t, finish(t, p), "should have stayed on "+active.Name)
	})
}

func TestTheRestoreDrillFindsADamagedBackup(t *testing.T) {
	onDiskOrBoth(t, func(t *testing.T, opts testbed.Options) {
		c, destination := startBackedUp(t, opts)
		var spoilt string
		rig.Must(t, filepath.WalkDir(destination, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Type().IsRegular() && strings.Contains(path, "/blocks/") {
				spoilt, err = entry.Name(), os.Truncate(path, 10)
			}
			return err
		}))
		if spoilt == "" {
			t.Fatal("the destination holds no data")
		}
		wantFailed(t, finish(t, startDrill(c, drill.Restore)), spoilt)
	})
}

func TestADrillFailsOnAGapAboveTheLimit(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, onDisk())
	active, standby := c.Pair(only)
	r := c.Ctl("drill", "switchover", "--yes", "--max-gap", "1ms")
	if wantText(t, r.Stdout, "switchover drill of mdt0: FAILED", "and the limit is 1ms", "moved from "+active.Name+" to "+standby.Name, "0 lost"); r.Code != 1 {
		t.Errorf("exit code %d", r.Code)
	}
}
