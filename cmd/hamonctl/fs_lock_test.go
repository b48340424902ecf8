package main

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"hamds/internal/admin"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// hold runs a shell under a lock, and returns the pid of a child of that shell.
// The child ignores SIGTERM, so only a SIGKILL to the whole group ends it.
func hold(t *testing.T, c *testbed.Cluster, flags ...string) (holder *testbed.Process, child int) {
	t.Helper()
	const script = `trap '' TERM; sleep 300 & trap 'echo terminated; kill -9 $!; exit 7' USR1; trap 'echo terminated' TERM; echo $!; wait; wait`
	holder = c.StartCtl(append(append([]string{"fs", "lock"}, flags...), "/lock", "--", "sh", "-c", script)...)
	printed(c, holder, "\n", 1)
	child, err := strconv.Atoi(strings.TrimSpace(holder.Stdout()))
	if err != nil {
		t.Fatal(err)
	}
	return holder, child
}

// awaitState waits for a state of proc(5). A process that has gone counts as Z.
func awaitState(t *testing.T, pid int, state string) {
	t.Helper()
	rig.Eventually(t, fmt.Sprintf("process %d is in state %s", pid, state), func() bool {
		stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
		return err != nil && state == "Z" || strings.Contains(string(stat), ") "+state+" ")
	})
}

func TestLockRunsTheCommand(t *testing.T) {
	c := testbed.Start(t, testbed.Options{})
	token := func() int {
		n, err := strconv.Atoi(strings.TrimSpace(c.MustCtl("fs", "lock", "-n", "/lock", "--", "printenv", "HAMDS_LOCK_TOKEN")))
		if err != nil {
			t.Fatal(err)
		}
		return n
	}
	if first, second := token(), token(); second <= first {
		t.Errorf("the token went from %d to %d", first, second)
	}
	expect(t, c.Ctl("fs", "lock", "/lock", "--", "echo", "$HOME;", "--json"), 0, "$HOME; --json\n")
	expect(t, answering(t, c, "through\n", "fs", "lock", "/", "--", "cat"), 0, "through\n")
	expect(t, c.Ctl("fs", "lock", "--json", "/lock", "--", "sh", "-c", "exit 42"), 42, `"exit_status":42`)
	expect(t, c.Ctl("fs", "lock", "/lock", "--", "sh", "-c", "kill -9 $$"), 128+9)
	expect(t, c.Ctl("fs", "lock", "/lock", "--", "no-such-program"), 127, "cannot run no-such-program")
	expect(t, c.Ctl("fs", "lock", "/lock", "--", c.Config.Path), 126, "permission denied")
	expect(t, c.Ctl("fs", "lock", "/no/lock", "--", "true"), exitFailure, "cannot lock /no/lock")
}

func TestLockExcludesThroughAFailover(t *testing.T) {
	c := testbed.Start(t, testbed.Options{Heartbeat: testbed.Brisk})
	holder, _ := hold(t, c, "--shared")
	c.MustCtl("fs", "lock", "--shared", "--nonblock", "/lock", "--", "true")
	expect(t, c.Ctl("fs", "lock", "--timeout", "2s", "/lock", "--", "true"), exitFailure, "held it throughout")
	waiter := c.StartCtl("fs", "lock", "/lock", "--", "echo", "granted")
	active, _ := c.Pair("")
	active.Kill()
	expect(t, c.Ctl("fs", "lock", "--nonblock", "/lock", "--", "true"), exitFailure, "another client holds it")
	if !waiter.Running() {
		t.Fatalf("the waiter did not wait: %+v", ended(waiter))
	}
	holder.Signal(syscall.SIGUSR1)
	expect(t, ended(holder), 7, "terminated")
	expect(t, ended(waiter), 0, "granted")
}

func TestLockInDoubtStopsTheCommand(t *testing.T) {
	c := testbed.Start(t, testbed.Options{Heartbeat: testbed.Brisk, SessionTimeout: 3 * time.Second})
	holder, child := hold(t, c)
	c.KillAll()
	awaitState(t, child, "T")
	c.StartAll()
	awaitState(t, child, "S")
	holder.Signal(syscall.SIGUSR1)
	expect(t, ended(holder), 7, "in doubt", "still held")
}

func TestLostLockEndsTheCommand(t *testing.T) {
	c := testbed.Start(t, testbed.Options{SessionTimeout: 2 * time.Second})
	holder, child := hold(t, c)
	holder.Signal(syscall.SIGTSTP)
	awaitState(t, child, "T")
	c.WaitTarget("", "the session has expired", func(t admin.ClusterTarget) bool { return t.Active != "" && t.Locks == 0 })
	holder.Thaw()
	expect(t, ended(holder), exitFailure, "the lock was lost", "terminated")
	awaitState(t, child, "Z")
}

func TestTheCommandDiesWithHamonctl(t *testing.T) {
	c := testbed.Start(t, testbed.Options{})
	holder, child := hold(t, c)
	holder.Kill()
	awaitState(t, child, "Z")
}

func TestLockLendsTheTerminal(t *testing.T) {
	c := testbed.Start(t, testbed.Options{})
	screen := onTerminal(t, c, "sh", "-c", `"$CTL" fs lock /lock -- sh -c 'read a; echo "inner $a"'; read b; echo "outer $b"`)
	screen.press("one\r")
	screen.await("inner one")
	screen.press("two\r")
	screen.await("outer two")
}
