package systemd_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// bootScript runs in a new mount namespace. All that the container writes goes
// to a tmpfs, and so ends with it.
const bootScript = `lower=$1 cgroups=$2; shift 2
for cgroup in $cgroups; do echo $$ >"$cgroup/cgroup.procs"; done
mount -t tmpfs tmpfs /run
mkdir /run/upper /run/work /run/root
mount -t overlay -o "lowerdir=$lower,upperdir=/run/upper,workdir=/run/work" overlay /run/root
exec systemd-nspawn --boot --directory=/run/root --register=no --keep-unit --console=pipe \
	--link-journal=no --resolv-conf=off --timezone=off --drop-capability=CAP_SYS_BOOT "$@"`

// powerOffSignal is SIGRTMIN+4, which asks systemd for a clean poweroff.
const powerOffSignal = syscall.Signal(38)

// A container is a booted Debian system on a host of a test's network.
type container struct {
	t      *testing.T
	name   string
	leader *os.Process
	off    chan struct{}
}

func needContainers(t *testing.T) string {
	t.Helper()
	rig.NeedRoot(t)
	rig.NeedProgram(t, "systemd-nspawn", "systemd-container")
	rig.NeedProgram(t, "nsenter", "util-linux")
	return debianRoot(t)
}

// boot takes each bind as systemd-nspawn's --bind does.
func boot(t *testing.T, host *testbed.Host, binds ...string) *container {
	t.Helper()
	// A container outlives a killed systemd-nspawn, but not the PID namespace around both.
	args := []string{
		"--mount", "--pid", "--kill-child", "--mount-proc",
		"sh", "-ec", bootScript, "boot", needContainers(t), strings.Join(newCgroups(t), " "), "--machine=" + host.Name,
	}
	for _, bind := range binds {
		args = append(args, "--bind="+bind)
	}
	console, err := os.Create(filepath.Join(t.TempDir(), "console"))
	rig.Must(t, err)
	defer console.Close()
	cmd := exec.Command("unshare", args...)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH")}
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = console, console, &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL}

	c, started := &container{t: t, name: host.Name, off: make(chan struct{})}, make(chan error, 2)
	go func() {
		defer close(c.off)
		// Pdeathsig follows the thread that forked, so that thread is held to the end.
		started <- host.Do(func() error {
			if err := cmd.Start(); err != nil {
				return err
			}
			started <- nil
			return cmd.Wait()
		})
	}()
	rig.Must(t, <-started)
	t.Cleanup(func() {
		if t.Failed() && c.leader != nil && !c.isOff() {
			log, _ := c.try("journalctl --no-pager --output=short-monotonic --lines=80")
			t.Logf("the journal of %s:\n%s", c.name, log)
		}
		_ = cmd.Process.Kill() // It may be off already.
		<-c.off
	})
	rig.Eventually(t, c.name+" has booted", func() bool {
		if c.isOff() {
			text, _ := os.ReadFile(console.Name())
			t.Fatalf("%s did not boot:\n%s", c.name, text)
		}
		if c.leader == nil {
			c.leader = findInit(strconv.Itoa(cmd.Process.Pid))
			return false
		}
		state, _ := c.try("systemctl is-system-running --wait")
		return state == "running" || state == "degraded"
	})
	return c
}

func findInit(parent string) *os.Process {
	children, _ := os.ReadFile(fmt.Sprintf("/proc/%s/task/%[1]s/children", parent))
	for child := range strings.FieldsSeq(string(children)) {
		if name, _ := os.ReadFile("/proc/" + child + "/comm"); string(name) == "systemd\n" {
			pid, _ := strconv.Atoi(child)
			leader, _ := os.FindProcess(pid)
			return leader
		}
		if leader := findInit(child); leader != nil {
			return leader
		}
	}
	return nil
}

// newCgroups makes a control group below this process's in each hierarchy that
// systemd keeps its units in. They have one name, since systemd copies its path
// from one hierarchy to the other.
func newCgroups(t *testing.T) (dirs []string) {
	t.Helper()
	own, err := os.ReadFile("/proc/self/cgroup")
	rig.Must(t, err)
	name := "hamds-test-" + rand.Text()
	mounts := map[string][]string{"name=systemd": {"/sys/fs/cgroup/systemd"}, "": {"/sys/fs/cgroup", "/sys/fs/cgroup/unified"}}
	for line := range strings.Lines(string(own)) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		for _, mount := range mounts[fields[1]] {
			parent := filepath.Join(mount, fields[2])
			if _, err := os.Stat(filepath.Join(parent, "cgroup.procs")); err != nil {
				continue
			}
			if dir := filepath.Join(parent, name); os.Mkdir(dir, 0o755) == nil {
				dirs = append(dirs, dir)
				t.Cleanup(func() { rig.Eventually(t, dir+" is empty", func() bool { return removeCgroup(dir) }) })
			}
		}
	}
	if len(dirs) == 0 {
		rig.Missing(t, "the right to make control groups")
	}
	return dirs
}

func removeCgroup(top string) (removed bool) {
	var dirs []string
	_ = filepath.WalkDir(top, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			dirs = append(dirs, path)
		}
		return nil
	})
	for _, dir := range slices.Backward(dirs) {
		removed = os.Remove(dir) == nil
	}
	return removed
}

// try runs a shell script as root in the container, and returns all its output.
func (c *container) try(script string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*rig.Patience)
	defer cancel()
	// The leader's id could be another process's once the container is off.
	if c.isOff() {
		return "", fmt.Errorf("%s is off", c.name)
	}
	cmd := exec.CommandContext(ctx, "nsenter", "--target", strconv.Itoa(c.leader.Pid), "--all", "--root", "--wd", "sh", "-ec", script)
	cmd.Env, cmd.WaitDelay = []string{"PATH=/usr/sbin:/usr/bin", "LANG=C.UTF-8"}, time.Second
	out, err := cmd.CombinedOutput()
	return strings.TrimSpace(string(out)), err
}

func (c *container) run(script string) string {
	c.t.Helper()
	out, err := c.try(script)
	if err != nil {
		c.t.Fatalf("on %s, %s: %v\n%s", c.name, script, err, out)
	}
	return out
}

func (c *container) succeeds(script string) bool {
	_, err := c.try(script)
	return err == nil
}

func (c *container) await(script string) {
	c.t.Helper()
	rig.Eventually(c.t, "this succeeds on "+c.name+": "+script, func() bool { return c.succeeds(script) })
}

// daemon returns a property of the daemon's unit.
func (c *container) daemon(property string) string {
	c.t.Helper()
	return c.run("systemctl show mdsd --value --property=" + property)
}

func (c *container) override(settings string) {
	c.t.Helper()
	c.run("mkdir -p /etc/systemd/system/mdsd.service.d; cd /etc/systemd/system/mdsd.service.d\n" +
		"printf '[Service]\\n%s\\n' '" + settings + "' >test.conf; systemctl daemon-reload")
}

func (c *container) isOff() bool {
	select {
	case <-c.off:
		return true
	default:
		return false
	}
}

// end sends the container's systemd a signal that ends it, and waits for that.
func (c *container) end(signal syscall.Signal) {
	c.t.Helper()
	rig.Must(c.t, c.leader.Signal(signal))
	rig.Eventually(c.t, c.name+" is off", c.isOff)
}
