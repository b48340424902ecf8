package resources

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"hamds/failover"
	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// The files of a kernel with Lustre and ZFS, in their documented formats.
const (
	mountTable     = "proc/self/mountinfo"
	healthCheck    = "sys/fs/lustre/health_check"
	recoveryStatus = "proc/fs/lustre/mdt/lab-MDT0000/recovery_status"
	poolState      = "proc/spl/kstat/zfs/tank/state"

	recovering = "status: RECOVERING\ntime_remaining: 240\nconnected_clients: 5/8\ncompleted_clients: 3\n"
	recovered  = "status: COMPLETE\nrecovery_duration: 12\ncompleted_clients: 8/8\n"
)

// standIn plays the system's tools, on the mount table in its node's RunDir.
const standIn = `#!/bin/sh
dir=${0%/bin/*} tool=${0##*/}
echo "${dir##*/} $tool $*" >>"$dir/../tools"
table=$dir/run/` + mountTable + `
case $tool in
mount) echo "90 1 0:90 / $4 ro - lustre $3 ro,svname=lab-MDT0000" ;;
umount) ;;
*) exit 0 ;;
esac >"$table.new" && mv "$table.new" "$table"
`

func newLustreSite(t *testing.T) *site {
	t.Helper()
	s := newSite(t, testbed.Options{})
	for _, n := range s.Nodes {
		bin := filepath.Join(n.Dir, "bin")
		rig.Must(t, os.Mkdir(bin, 0o700))
		for _, tool := range []string{"mount", "umount", "mount.lustre", "tune2fs"} {
			testbed.WriteScript(t, filepath.Join(bin, tool), standIn)
		}
		n.Env = append(n.Env, "HAMDS_SYSROOT="+n.RunDir(), "PATH="+bin+":"+os.Getenv("PATH"))
		s.loadModules(n)
	}
	return s
}

func (s *site) loadModules(n *testbed.Node) {
	s.t.Helper()
	for file, text := range map[string]string{mountTable: "", healthCheck: "healthy\n", recoveryStatus: recovered, poolState: "ONLINE\n"} {
		s.setKernel(n, file, text)
	}
}

func (s *site) setKernel(n *testbed.Node, file, text string) {
	s.t.Helper()
	path := filepath.Join(n.RunDir(), file)
	rig.Must(s.t, os.MkdirAll(filepath.Dir(path), 0o700))
	rig.Must(s.t, os.WriteFile(path+".next", []byte(text), 0o600))
	rig.Must(s.t, os.Rename(path+".next", path))
}

func (s *site) mdt(device string, keys ...string) string {
	keys = append(keys, fmt.Sprintf("name: mdt, type: mount, fstype: lustre, device: %q, path: %q, monitor_interval: 200ms", device, filepath.Join(s.Dir, "mdt")))
	return "{" + strings.Join(keys, ", ") + "}"
}

// wantTools checks which node has run which tool, and that none was told to abort a recovery.
func (s *site) wantTools(want ...string) {
	s.t.Helper()
	text := read(s.t, filepath.Join(s.Dir, "tools"))
	var got []string
	for line := range strings.Lines(text) {
		got = append(got, strings.Join(strings.Fields(line)[:2], " "))
	}
	if strings.Join(got, ", ") != strings.Join(want, ", ") || strings.Contains(text, "abort_recov") {
		s.t.Fatalf("the tools were run so:\n%swant %q", text, want)
	}
}

func TestAMountedTargetThatIsSickIsHandedOver(t *testing.T) {
	t.Parallel()
	for file, text := range map[string]string{poolState: "SUSPENDED", healthCheck: "LBUG"} {
		t.Run(text, func(t *testing.T) {
			t.Parallel()
			s := newLustreSite(t)
			s.start(s.mdt("tank/mdt0"))
			s.setKernel(s.active, file, text+"\n")
			s.standby.WaitRole(only, "active")
			wantText(t, "the release", s.waitEvent(s.active, admin.EventRelease, string(failover.Evacuating)).Reason, text)
			s.wantTools(s.active.Name+" mount", s.active.Name+" umount", s.standby.Name+" mount")
			s.wantFenced()
		})
	}
}

func TestASlowRecoveryIsReportedAndIsNoFailure(t *testing.T) {
	t.Parallel()
	s := newLustreSite(t)
	s.start(s.mdt("tank/mdt0", "start_timeout: 3s", "monitor_timeout: 2s", "failures: 1"))
	n := s.standby
	s.setKernel(n, recoveryStatus, recovering)
	s.switchover(n)
	stayed := unmoved(n)
	s.wantScreen(0, "recovering: 3/8 clients, 240 s left")
	wantText(t, "the JSON", strings.ReplaceAll(s.MustCtl("status", "--json"), " ", ""), `"status":"RECOVERING"`, `"completed_clients":3`, `"total_clients":8`, `"remaining_seconds":240`)

	// A read of a pipe hangs until its writer has gone.
	pipe := filepath.Join(n.RunDir(), "pipe")
	rig.Must(t, syscall.Mkfifo(pipe, 0o600))
	writer, err := os.OpenFile(pipe, os.O_RDWR, 0)
	rig.Must(t, err)
	rig.Must(t, os.Rename(pipe, filepath.Join(n.RunDir(), recoveryStatus)))
	s.Eventually("a probe has timed out", func() bool { return resource(n).State == "degraded" })
	s.setKernel(n, recoveryStatus, recovering)
	rig.Must(t, writer.Close())
	const slow = 4 * time.Second
	s.Throughout(slow, "the target stays", stayed)

	s.setKernel(n, recoveryStatus, recovered)
	e := s.waitEvent(n, admin.EventRecovery, "recovered")
	wantPhases(t, e, "recovery")
	if took := e.Phases[0].MS; took < float64(slow.Milliseconds()) {
		t.Errorf("the recovery is said to have taken %v ms", took)
	}
	s.wantTools(s.active.Name+" mount", s.active.Name+" umount", n.Name+" mount")
}

func TestMMPIsClearedOnlyWhenAskedAndAfterAConfirmedPowerOff(t *testing.T) {
	t.Parallel()
	start := func(t *testing.T, keys ...string) (s *site, a, b string) {
		t.Parallel()
		s = newLustreSite(t)
		device := filepath.Join(s.Dir, "ldiskfs")
		rig.Must(t, os.WriteFile(device, nil, 0o600))
		s.start(s.mdt(device, keys...))
		return s, s.active.Name, s.standby.Name
	}
	t.Run("fenced by an agent, then handed back", func(t *testing.T) {
		s, a, b := start(t, "clear_mmp: true")
		s.active.Freeze()
		s.standby.WaitRole(only, "active")
		s.loadModules(s.active)
		s.active.Start()
		s.switchover(s.active)
		s.switchover(s.standby)
		s.wantTools(a+" mount", b+" tune2fs", b+" mount", b+" umount", a+" mount", a+" umount", b+" mount")
	})
	t.Run("not asked for", func(t *testing.T) {
		s, a, b := start(t)
		s.active.Freeze()
		s.standby.WaitRole(only, "active")
		s.wantTools(a+" mount", b+" mount")
	})
	t.Run("on the operator's word", func(t *testing.T) {
		s, a, b := start(t, "clear_mmp: true")
		s.pdu.SetBroken(true)
		s.active.Freeze()
		s.waitDecision(s.standby, failover.FenceFailed)
		s.MustCtl("fence", a, "--confirm", "--yes")
		s.standby.WaitRole(only, "active")
		s.wantTools(a+" mount", b+" mount")
	})
}
