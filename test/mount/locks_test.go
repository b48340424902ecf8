package mount

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"hamds/internal/mount/mounttest"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

func flock(file *os.File, how int) error { return unix.Flock(int(file.Fd()), how) }

func lockRange(file *os.File, command int, kind int16, start, length int64) error {
	return unix.FcntlFlock(file.Fd(), command, &unix.Flock_t{Type: kind, Start: start, Len: length})
}

func TestCounterInAFileThatStaysOpen(t *testing.T) {
	const each = 60
	_, a, b := twoMounts(t, testbed.Options{})
	for name, set := range map[string]func(*os.File, bool) error{
		"flock": func(f *os.File, on bool) error {
			return flock(f, map[bool]int{true: unix.LOCK_EX, false: unix.LOCK_UN}[on])
		},
		"fcntl": func(f *os.File, on bool) error {
			return lockRange(f, unix.F_SETLKW, map[bool]int16{true: unix.F_WRLCK, false: unix.F_UNLCK}[on], 0, 0)
		},
	} {
		write(t, a.Path(name), "0")
		var results []func() error
		for _, m := range []*mounttest.Mount{a, b} {
			file := open(t, m.Path(name), os.O_RDWR)
			result, _ := later(t, func() error {
				for range each {
					locking := set(file, true)
					text, reading := io.ReadAll(io.NewSectionReader(file, 0, 100))
					n, parsing := strconv.Atoi(string(text))
					_, writing := file.WriteAt([]byte(strconv.Itoa(n+1)), 0)
					if err := errors.Join(locking, reading, parsing, writing, set(file, false)); err != nil {
						return err
					}
				}
				return nil
			})
			results = append(results, result)
		}
		rig.Must(t, errors.Join(results[0](), results[1]()))
		wantContent(t, a.Path(name), strconv.Itoa(2*each))
	}
}

func TestLocksHoldAcrossMountsAndAFailover(t *testing.T) {
	c, a, b := twoMounts(t, testbed.Options{})
	mine, theirs := open(t, a.Path("f"), os.O_CREATE|os.O_RDWR), open(t, b.Path("f"), os.O_RDWR)
	rig.Must(t, flock(mine, unix.LOCK_EX))
	rig.Must(t, lockRange(mine, unix.F_SETLK, unix.F_WRLCK, 10, 10))
	rig.Must(t, lockRange(theirs, unix.F_SETLK, unix.F_WRLCK, 20, 10))
	active, standby := c.Pair(only)
	active.Kill()
	standby.WaitRole(only, "active")

	wantError(t, "flock", flock(theirs, unix.LOCK_SH|unix.LOCK_NB), unix.EAGAIN)
	if r := c.Ctl("fs", "lock", "--nonblock", "/f", "--", "echo", "ran"); r.Code == 0 || r.Stdout != "" {
		t.Errorf("fs lock got past a flock: %+v", r)
	}
	query := unix.Flock_t{Type: unix.F_RDLCK}
	if rig.Must(t, unix.FcntlFlock(theirs.Fd(), unix.F_GETLK, &query)); query.Type != unix.F_WRLCK || query.Start != 10 || query.Len != 10 {
		t.Errorf("F_GETLK gives %+v", query)
	}
	granted, _ := later(t, func() error { return lockRange(theirs, unix.F_SETLKW, unix.F_WRLCK, 10, 1) })
	waitLocks(c, 4)
	wantError(t, "a cycle", lockRange(mine, unix.F_SETLKW, unix.F_WRLCK, 20, 1), unix.EDEADLK)

	// Any close ends a process's fcntl locks, and only the last one its flock.
	copied, err := unix.Dup(int(mine.Fd()))
	rig.Must(t, err)
	rig.Must(t, mine.Close())
	rig.Must(t, granted())
	wantError(t, "flock, with a copy open", flock(theirs, unix.LOCK_SH|unix.LOCK_NB), unix.EAGAIN)
	rig.Must(t, unix.Close(copied))
	granted, _ = later(t, func() error { return flock(theirs, unix.LOCK_EX) })
	rig.Must(t, granted())
}

func TestBlockedWaitsStarveNothing(t *testing.T) {
	const waiters = 100
	c, a, b := twoMounts(t, testbed.Options{})
	holder := open(t, a.Path("f"), os.O_CREATE|os.O_RDWR)
	rig.Must(t, flock(holder, unix.LOCK_EX))
	var results []func() error
	for range waiters {
		file := open(t, b.Path("f"), os.O_RDONLY)
		result, _ := later(t, func() error { return errors.Join(flock(file, unix.LOCK_EX), file.Close()) })
		results = append(results, result)
	}
	waitLocks(c, waiters+1)
	writing, _ := later(t, func() error { return os.WriteFile(b.Path("other"), []byte("text"), 0o644) })
	rig.Must(t, writing())
	rig.Must(t, holder.Close())
	for _, result := range results {
		rig.Must(t, result())
	}
	waitLocks(c, 0)
}

// waitInFUSE waits until a thread is in a request that has not been answered.
func waitInFUSE(c *testbed.Cluster, thread int) {
	c.Eventually("a call waits for the mount", func() bool {
		where, _ := os.ReadFile(fmt.Sprintf("/proc/%d/wchan", thread))
		return string(where) == "request_wait_answer"
	})
}

func TestInterruptedWaitLeavesNoLock(t *testing.T) {
	c, a, b := twoMounts(t, testbed.Options{})
	holder := open(t, a.Path("f"), os.O_CREATE|os.O_RDWR)
	rig.Must(t, flock(holder, unix.LOCK_EX))
	// flock(1) ends its wait with a timer's signal. The description stays open here, so
	// no close can hide a lock that was left.
	waiter := open(t, b.Path("f"), os.O_RDWR)
	timeOut := func() {
		t.Helper()
		cmd := exec.Command("flock", "--timeout", "0.5", "--conflict-exit-code", "42", "0")
		cmd.Stdin = waiter
		result, _ := later(t, cmd.Run)
		if err := result(); cmd.ProcessState.ExitCode() != 42 {
			t.Fatalf("flock ended with %v, and not with its timeout", err)
		}
	}
	timeOut()
	waitLocks(c, 1)

	rig.Must(t, flock(holder, unix.LOCK_UN))
	c.KillAll()
	timeOut()
	c.StartAll()
	// This follows the abandoned request, which found the file free.
	write(t, b.Path("after"), "")
	granted, _ := later(t, func() error { return flock(holder, unix.LOCK_EX) })
	rig.Must(t, granted())
	waitLocks(c, 1)
}

// Were it interrupted, its caller would count on a write lock that the late request gives up.
func TestDowngradeWaitsThroughSignalsForAnActive(t *testing.T) {
	c := start(t, testbed.Options{})
	file := open(t, mounttest.Start(t, c).Path("f"), os.O_CREATE|os.O_RDWR)
	rig.Must(t, lockRange(file, unix.F_OFD_SETLK, unix.F_WRLCK, 0, 0))
	c.KillAll()
	thread, downgraded, pending := onThread(t, func() error { return lockRange(file, unix.F_OFD_SETLKW, unix.F_RDLCK, 0, 0) })
	waitInFUSE(c, thread)
	rig.Must(t, unix.Tgkill(os.Getpid(), thread, unix.SIGURG))
	// A call that returned and was restarted would have taken the signal.
	c.Throughout(time.Second, "the downgrade waits", func() bool { return pending() && hasSignalPending(thread) })
	c.StartAll()
	rig.Must(t, downgraded())
}

func hasSignalPending(thread int) bool {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", thread))
	return regexp.MustCompile(`SigPnd:\s*0*[1-9a-f]`).Match(status)
}

// onThread is later, for a call on a thread of its own.
func onThread(t *testing.T, call func() error) (thread int, result func() error, pending func() bool) {
	threads := make(chan int)
	result, pending = later(t, func() error {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		threads <- unix.Gettid()
		return call()
	})
	return <-threads, result, pending
}

func TestCallsWaitForAnActiveUnlessKilled(t *testing.T) {
	c := start(t, testbed.Options{})
	m := mounttest.Start(t, c)
	dirty := shell(c, "dirty", `exec 3>"$1"; printf unpublished >&3; kill -STOP $$`, m.Path("dirty"))
	c.Eventually("the file is written", func() bool {
		info, err := os.Stat(m.Path("dirty"))
		return err == nil && info.Size() > 0
	})
	c.KillAll()

	thread, made, pending := onThread(t, func() error { return unix.Mkdir(m.Path("waited"), 0o755) })
	waitInFUSE(c, thread)
	c.Throughout(time.Second, "mkdir waits through harmless signals", func() bool {
		rig.Must(t, unix.Tgkill(os.Getpid(), thread, unix.SIGURG))
		return pending()
	})

	// The first has had its one interrupt already, and the second has a size to publish.
	stuck := shell(c, "stuck", `trap : USR1; exec 3<"$1"`, m.Path("dirty"))
	waitInFUSE(c, stuck.PID())
	stuck.Signal(unix.SIGUSR1)
	c.Throughout(300*time.Millisecond, "open waits through a caught signal", stuck.Running)
	stuck.Kill()
	dirty.Kill()

	c.StartAll()
	rig.Must(t, made())
	direct := c.Client(only)
	c.Eventually("the killed writer's size is published", func() bool {
		attr, err := direct.Resolve(c.Context(), "dirty")
		return err == nil && attr.Size == uint64(len("unpublished"))
	})
}
