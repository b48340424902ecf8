// Package mounttest mounts a testbed's target for tests and benchmarks. No mount
// outlives the test binary, even one that is killed.
package mounttest

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// janitor waits for the end of its input. Forcing aborts the FUSE connection, which
// frees whoever waits on it.
const janitor = `read -r _
while umount --no-canonicalize -f -l "$1" 2>/dev/null; do :; done
rm -rf --one-file-system "$1"`

// Need ends the test unless it can mount.
func Need(t testing.TB) {
	t.Helper()
	rig.NeedRoot(t)
	device, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
	if err != nil {
		rig.Missing(t, "/dev/fuse")
	}
	rig.Must(t, device.Close())
}

// Point returns an empty directory that any user can reach. The test's end unmounts
// and removes it.
func Point(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "hamds-mount-")
	rig.Must(t, err)
	rig.Must(t, os.Chmod(dir, 0o755))
	cmd := exec.Command("sh", "-c", janitor, "janitor", dir)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	input, err := cmd.StdinPipe()
	rig.Must(t, err)
	rig.Must(t, cmd.Start())
	t.Cleanup(func() {
		rig.Must(t, input.Close())
		rig.Must(t, cmd.Wait())
	})
	return dir
}

// Mount is a running `hamonctl mount`.
type Mount struct {
	*testbed.Process
	Dir, Data string
}

// Path returns a path below the mount point.
func (m *Mount) Path(name string) string { return filepath.Join(m.Dir, name) }

// Start mounts the only target on a new Point. All mounts of a cluster share one DATA.
func Start(t testing.TB, c *testbed.Cluster, flags ...string) *Mount {
	t.Helper()
	return StartOn(t, c, Point(t), flags...)
}

// StartOn is Start on a given directory.
func StartOn(t testing.TB, c *testbed.Cluster, dir string, flags ...string) *Mount {
	t.Helper()
	m := &Mount{Dir: dir, Data: filepath.Join(c.Dir, "data")}
	rig.Must(t, os.MkdirAll(m.Data, 0o755))
	m.Process = c.StartCtl(append([]string{"mount", dir, "--data-dir", m.Data}, flags...)...)
	t.Cleanup(func() {
		if m.Running() {
			m.Kill()
		}
	})
	c.Eventually("the target is mounted", func() bool {
		if !m.Running() {
			t.Fatalf("the mount ended: %s", m.Stderr())
		}
		return strings.Contains(m.Stderr(), " is mounted on ")
	})
	return m
}

// Mounted reports whether the mount table lists a directory.
func Mounted(t testing.TB, dir string) bool {
	t.Helper()
	table, err := os.ReadFile("/proc/self/mounts")
	rig.Must(t, err)
	return strings.Contains(string(table), " "+dir+" ")
}
