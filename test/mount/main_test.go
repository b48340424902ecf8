// Package mount tests `hamonctl mount` with real system calls and ordinary programs.
//
// The tests run one at a time: a child of this process inherits its open files until
// it executes, and would hold their locks or wait on their frozen mount.
package mount

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"hamds/internal/mount/mounttest"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

const (
	only = ""
	// isolated marks the copy of this process that has a mount namespace of its own.
	isolated = "HAMDS_MOUNT_TEST_ISOLATED"
)

// forever makes caches outlast a test, so that only the protocol can refresh them.
var forever = []string{"--attr-timeout", "1h", "--entry-timeout", "1h"}

// TestMain keeps the mounts out of namespaces that other tests make meanwhile, where
// a copy would keep them busy.
func TestMain(m *testing.M) {
	if os.Geteuid() != 0 || os.Getenv(isolated) != "" {
		os.Exit(m.Run())
	}
	runtime.LockOSThread()
	cmd := exec.Command("/proc/self/exe", os.Args[1:]...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), isolated+"=1"), os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS, Pdeathsig: syscall.SIGKILL}
	if err := cmd.Run(); err != nil {
		fmt.Println("the tests, in a mount namespace of their own:", err)
		os.Exit(1)
	}
}

func start(t *testing.T, opts testbed.Options) *testbed.Cluster {
	t.Helper()
	mounttest.Need(t)
	opts.Heartbeat = testbed.Brisk
	if opts.JournalSize == 0 {
		opts.JournalSize = 128 << 20
	}
	return testbed.Start(t, opts)
}

func twoMounts(t *testing.T, opts testbed.Options) (c *testbed.Cluster, a, b *mounttest.Mount) {
	t.Helper()
	c = start(t, opts)
	return c, mounttest.Start(t, c, forever...), mounttest.Start(t, c, forever...)
}

func wantError(t *testing.T, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("%s: got %v, want %v", what, err, want)
	}
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

func write(t *testing.T, path, text string) {
	t.Helper()
	rig.Must(t, os.WriteFile(path, []byte(text), 0o644))
}

func wantContent(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Fatalf("%s holds %.80q (%v), want %.80q", path, got, err, want)
	}
}

// open returns a file that the test's end closes, if the test has not.
func open(t *testing.T, path string, flags int) *os.File {
	t.Helper()
	file, err := os.OpenFile(path, flags, 0o644)
	rig.Must(t, err)
	t.Cleanup(func() { _ = file.Close() })
	return file
}

func put(t *testing.T, file *os.File, text string) {
	t.Helper()
	_, err := file.WriteString(text)
	rig.Must(t, err)
}

func stat(t *testing.T, path string) (st unix.Stat_t) {
	t.Helper()
	rig.Must(t, unix.Lstat(path, &st))
	return st
}

func objectOf(t *testing.T, m *mounttest.Mount, name string) string {
	t.Helper()
	ino := stat(t, m.Path(name)).Ino
	return fmt.Sprintf("%s/%02x/%016x", m.Data, ino%256, ino)
}

func objectsOf(t *testing.T, m *mounttest.Mount) []string {
	t.Helper()
	objects, err := filepath.Glob(m.Data + "/??/*")
	rig.Must(t, err)
	return objects
}

// later starts a call that may block, and returns a function that waits for its result.
func later(t *testing.T, call func() error) (result func() error, pending func() bool) {
	done := make(chan error, 1)
	go func() { done <- call() }()
	return func() error {
		t.Helper()
		select {
		case err := <-done:
			return err
		case <-time.After(rig.Patience):
			t.Fatal("a system call did not return")
			return nil
		}
	}, func() bool { return len(done) == 0 }
}

// shell starts a script that stops at its first error.
func shell(c *testbed.Cluster, label, script string, args ...string) *testbed.Process {
	env := []string{"GIT_CONFIG_GLOBAL=/dev/null", "GIT_CONFIG_SYSTEM=/dev/null"}
	return c.Spawn(label, nil, env, "sh", append([]string{"-euc", script, label}, args...)...)
}

func wantSuccess(t *testing.T, p *testbed.Process) {
	t.Helper()
	if code := p.Wait(); code != 0 {
		t.Fatalf("exit status %d\n%.4000s%.4000s", code, p.Stdout(), p.Stderr())
	}
}

func waitLocks(c *testbed.Cluster, want int) {
	c.Eventually(fmt.Sprintf("%d locks are held or waited for", want), func() bool { return c.Active(only).Target(only).Locks == want })
}
