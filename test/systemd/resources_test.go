package systemd_test

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// The resources are a unit, a mount and an agent's daemon, in that order. The
// unit, the agent and the fence agent note what they do in one shared log.
const (
	started  = "mds1 unit starts, unmounted\nmds1 agent starts, mounted\n"
	stopped  = "mds1 agent stops, mounted\nmds1 unit stops, unmounted\n"
	takeover = "mds2 unit starts, unmounted\nmds2 agent starts, mounted\n"
)

func startResourcePair(t *testing.T) *pair {
	t.Helper()
	t.Parallel()
	needContainers(t)
	rig.NeedProgram(t, "mkfs.ext4", "e2fsprogs")
	image := filepath.Join(t.TempDir(), "mdt.img")
	output(t, "mkfs.ext4", "-q", image, "16M")
	device := testbed.Loop(t, image)
	p := startPair(t, "resources.yaml", func(c *container) {
		c.run(`ln -s ` + device + ` /dev/mdt; mkdir /mnt/mdt
			install -D /shared/forker /usr/lib/ocf/resource.d/test/forker
			install /shared/note /shared/fence_test /usr/bin/
			cp /shared/base.service /etc/systemd/system/`)
	}, device)
	p.expectLog(started)
	return p
}

func (p *pair) expectLog(want string) {
	p.t.Helper()
	log, err := os.ReadFile(filepath.Join(p.shared, "log"))
	rig.Must(p.t, err)
	if string(log) != want {
		p.t.Fatalf("the log is:\n%swant:\n%s", log, want)
	}
}

// resources identifies this very run of each resource, as the container's own
// systemd sees it.
func (c *container) resources() string {
	c.t.Helper()
	return c.run(`systemctl is-active base; systemctl show base --property=InvocationID
		findmnt --task 1 /mnt/mdt; dumpe2fs -h /dev/mdt 2>/dev/null | grep '^Mount count'
		cat /run/forker.pid; kill -0 $(cat /run/forker.pid)`)
}

func TestRestartsLeaveResourcesRunning(t *testing.T) {
	p := startResourcePair(t)
	c := p.mds1
	running := c.resources()
	for _, step := range []struct {
		name    string
		restart func()
	}{
		{"systemctl restart", func() { c.run("systemctl restart mdsd") }},
		{"kill -9", func() { c.run("kill -9 " + c.daemon("MainPID")) }},
		{"an upgrade", func() { c.install(newVersion) }},
		{"a restart as before systemd 244", func() {
			c.override("RestartKillSignal=SIGTERM")
			c.run("systemctl restart mdsd")
		}},
	} {
		t.Log(step.name)
		epoch := p.status().Targets[0].Epoch
		step.restart()
		rig.Eventually(t, "there is a new epoch", func() bool {
			targets := p.status().Targets
			return len(targets) > 0 && targets[0].Epoch > epoch
		})
		p.settle("mds1")
		p.expectLog(started)
		if now := c.resources(); now != running {
			t.Fatalf("the resources were:\n%s\nand are now:\n%s", running, now)
		}
	}
	contains(t, c.run("/proc/"+c.daemon("MainPID")+"/exe --version"), newVersion)

	// The adopted resources are the new daemon's to stop.
	c.run("systemctl stop mdsd")
	p.awaitTakeover()
	p.expectLog(started + stopped + takeover)
}

func TestRestartIntoABadConfigHandsOver(t *testing.T) {
	p := startResourcePair(t)
	if p.mds1.succeeds("echo 'nonsense: 1' >>/etc/hamds/mdsd.yaml; systemctl restart mdsd") {
		t.Error("the daemon started")
	}
	p.awaitTakeover()
	p.expectLog(started + stopped + takeover)
}

// The agent's stop outlasts the unit's timeout here. That also gives systemd
// ample time to stop the mount or the unit out of turn, were it going to.
func TestPoweroffHandsOverInOrder(t *testing.T) {
	p := startResourcePair(t)
	p.mds1.override("TimeoutStopSec=4s")
	p.mds1.run("echo written >/mnt/mdt/file; echo 5 >/run/forker.delay")
	p.mds1.end(powerOffSignal)
	p.awaitTakeover()
	p.expectLog(started + stopped + takeover)
	contains(t, p.mds2.run("cat /mnt/mdt/file"), "written")
}

// This shows that the other tests would have seen a fence.
func TestPowerLossIsFenced(t *testing.T) {
	p := startResourcePair(t)
	p.mds1.end(syscall.SIGKILL)
	p.awaitTakeover()
	p.expectLog(started + "mds2 fences mds1, unmounted\n" + takeover)
}
