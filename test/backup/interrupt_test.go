package backup

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"hamds/backup"
	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// worker returns the daemon's only child.
func worker(t *testing.T, n *testbed.Node) int {
	t.Helper()
	processes, err := filepath.Glob("/proc/[0-9]*/status")
	rig.Must(t, err)
	for _, path := range processes {
		if status, _ := os.ReadFile(path); strings.Contains(string(status), fmt.Sprintf("\nPPid:\t%d\n", n.PID())) {
			pid, err := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			rig.Must(t, err)
			return pid
		}
	}
	t.Fatalf("%s has no worker", n.Name)
	return 0
}

func gone(pid int) bool {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	return err != nil || strings.Contains(string(status), "State:\tZ")
}

func TestInterruptedBackupLeavesNothingInTheWay(t *testing.T) {
	t.Parallel()
	s := start(t, testbed.Options{})
	unlimited := s.Options.YAML
	// At the lowest limit, these take a minute.
	s.fill(only, 16)
	s.waitShipped(s.Shipment(only))

	midway := func() (active, standby *testbed.Node, run *testbed.Process, pid int) {
		s.reload(unlimited + "  bytes_per_second: 16KiB\n")
		active, standby = s.Pair(only)
		s.waitDuty(standby)
		const blocks = "blocks/*/00000000"
		before := s.objects(backup.SourceState, blocks)
		run = s.StartCtl("backup", "run", "--full")
		s.Eventually("a block is written", func() bool {
			return slices.ContainsFunc(s.objects(backup.SourceState, blocks), func(path string) bool { return !slices.Contains(before, path) })
		})
		return active, standby, run, worker(t, standby)
	}
	good := s.list()[0].ID
	nextWorks := func(pid int) {
		s.Eventually("the worker is gone", func() bool { return gone(pid) })
		if all := s.list(); all[len(all)-1].ID != good {
			t.Fatalf("a backup that was cut short is listed: %+v", all)
		}
		s.reload(unlimited)
		good = s.backUp().ID
		s.StartAll()
		s.WaitHealthy()
	}

	_, standby, run, pid := midway()
	rig.Must(t, syscall.Kill(pid, syscall.SIGKILL))
	expect(t, finish(run), 1, "the worker has died")
	s.waitProblem(standby.Name, "has failed to back up")
	s.waitEvent(standby, "backup-failed")
	nextWorks(pid)

	active, standby, run, pid := midway()
	standby.Kill()
	expect(t, finish(run), 1, standby.Name)
	s.waitDuty(active)
	nextWorks(pid)

	active, standby, run, pid = midway()
	active.Kill()
	standby.WaitRole(only, "active")
	s.fill(only, 1)
	if gone(pid) {
		t.Fatalf("the failover has ended the backup: %+v", finish(run))
	}
	run.Kill()
	nextWorks(pid)

	want := s.WaitConverged(only).NamespaceDigest
	s.MustCtl("backup", "verify", "all")
	s.Destroy()
	if r := s.restore("latest"); r.NamespaceDigest != want {
		t.Errorf("restored %+v, want namespace digest %s", r, want)
	}
}

func TestBackupOutlastsAFailover(t *testing.T) {
	t.Parallel()
	s := start(t, testbed.Options{FullSpeed: true, YAML: "  bytes_per_second: 64KiB\n"})
	s.fill(only, 2)
	active, standby := s.Pair(only)
	s.waitDuty(standby)
	want := active.Target(only).NamespaceDigest
	run := s.StartCtl("backup", "run", "--full", "--json")
	s.Eventually("a block is written", func() bool { return len(s.objects(backup.SourceState, "blocks/*/00000000")) > 1 })
	active.Kill()
	r := finish(run)
	expect(t, r, 0)
	if b := decode[report[admin.BackupResult]](t, r.Stdout).Backups[0]; b.NamespaceDigest != want {
		t.Errorf("the backup is %+v, want namespace digest %s", b, want)
	}
	standby.WaitRole(only, "active")
	s.backUp()
}
