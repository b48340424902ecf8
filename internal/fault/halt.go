package fault

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"hamds/internal/admin"
)

const (
	// notice lets the answer to the request, and its event, get out first.
	notice = 100 * time.Millisecond
	// downVariable tells the daemon that follows a crash how long to stay away.
	downVariable = "MDSD_DRILL_DOWN"
)

// environment is the one that the daemon was given. It soon takes systemd's variables out
// of its own, and its successor needs them.
var environment = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, downVariable+"=") })

// halt stops the whole daemon for a time. That cannot be prolonged or cut short.
func (in *Injector) halt(kind string, length time.Duration) error {
	if length == 0 {
		return nil
	}
	act := func() error { return crash(length) }
	if kind == admin.FaultFreeze {
		// The alarm comes first, so that the daemon is never stopped without one.
		cancel, err := continueAfter(notice + length)
		if err != nil {
			return fmt.Errorf("the kernel gives no timer to end a freeze: %w", err)
		}
		act = func() error {
			time.AfterFunc(length+time.Second, cancel)
			return unix.Kill(os.Getpid(), unix.SIGSTOP)
		}
	}
	in.note("fault-injected", "a drill gives %s the fault %s, for %v", in.Node, kind, length)
	time.AfterFunc(notice, func() {
		if err := act(); err != nil {
			in.note("fault-ended", "the fault %s on %s has failed: %v", kind, in.Node, err)
		}
	})
	return nil
}

// crash replaces the daemon with a new one, which loses all memory and connections with no
// last word. The process lives on, so it comes back whether or not anything supervises it.
func crash(down time.Duration) error {
	return syscall.Exec("/proc/self/exe", os.Args, append(slices.Clip(environment), downVariable+"="+down.String()))
}

// StayDown waits out the rest of a drill's crash, if this daemon follows one. It calls
// alive every second, for a supervisor that must not take the wait for a hang.
func StayDown(ctx context.Context, alive func()) {
	down, err := time.ParseDuration(os.Getenv(downVariable))
	if _ = os.Unsetenv(downVariable); err != nil {
		return
	}
	// The kernel has named the process after the link.
	_ = os.WriteFile("/proc/self/comm", []byte("mdsd"), 0)
	ctx, cancel := context.WithTimeout(ctx, min(down, admin.MaxFault))
	defer cancel()
	for tick := time.Tick(time.Second); ctx.Err() == nil; {
		alive()
		select {
		case <-tick:
		case <-ctx.Done():
		}
	}
}

// sigevent is that of sigevent(3type).
type sigevent struct {
	value          uintptr
	signal, notify int32
	_              [56 - unsafe.Sizeof(uintptr(0))]byte
}

// continueAfter has the kernel send SIGCONT after a time, and every second from then on.
// A stopped process cannot do that for itself, and a helper could be killed.
func continueAfter(d time.Duration) (cancel func(), err error) {
	var id int32
	event := sigevent{signal: int32(unix.SIGCONT)}
	if _, _, errno := unix.Syscall(unix.SYS_TIMER_CREATE, unix.CLOCK_MONOTONIC, uintptr(unsafe.Pointer(&event)), uintptr(unsafe.Pointer(&id))); errno != 0 {
		return nil, errno
	}
	cancel = func() { _, _, _ = unix.Syscall(unix.SYS_TIMER_DELETE, uintptr(id), 0, 0) }
	when := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(d)), Interval: unix.Timespec{Sec: 1}}
	if _, _, errno := unix.Syscall6(unix.SYS_TIMER_SETTIME, uintptr(id), 0, uintptr(unsafe.Pointer(&when)), 0, 0, 0); errno != 0 {
		cancel()
		return nil, errno
	}
	return cancel, nil
}
