package testbed

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"hamds/internal/rig"
)

const ownNamespace = "/proc/thread-self/ns/net"

// Host is a network namespace whose one interface is eth0. It has no name in the
// file system, so it goes when the test binary does. A node's host also has a
// mount namespace, for as long as it has power. For Do, Dial and Cluster.Spawn,
// a nil Host is this machine.
type Host struct {
	// Name is also that of the host's port on the switch.
	Name string
	Addr netip.Addr

	t         testing.TB
	namespace *os.File
	system    atomic.Pointer[system]
}

func newHost(t testing.TB, name string) (*Host, error) {
	h := &Host{Name: name, t: t}
	err := onThread(func() error { return unix.Unshare(unix.CLONE_NEWNET) }, func() (err error) {
		h.namespace, err = os.Open(ownNamespace)
		return err
	})
	if err != nil {
		return nil, err
	}
	t.Cleanup(func() { _ = h.namespace.Close() })
	return h, nil
}

// onThread runs work on a thread of its own that enter has moved to another
// namespace. A thread that cannot move back is never used again.
func onThread(enter, work func() error) error {
	result := make(chan error, 1)
	go func() {
		runtime.LockOSThread()
		home, err := os.Open(ownNamespace)
		if err != nil {
			result <- err
			return
		}
		defer home.Close()
		if err := enter(); err != nil {
			runtime.UnlockOSThread()
			result <- fmt.Errorf("entering a network namespace: %w", err)
			return
		}
		result <- work()
		if join(home) == nil {
			runtime.UnlockOSThread()
		}
	}()
	return <-result
}

func join(namespace *os.File) error {
	raw, err := namespace.SyscallConn()
	if err != nil {
		return err
	}
	if closed := raw.Control(func(fd uintptr) { err = unix.Setns(int(fd), unix.CLONE_NEWNET) }); closed != nil {
		return closed
	}
	return err
}

// Do runs work on one thread in the host's network. Sockets and processes that
// it makes are in that network; goroutines that it starts are not.
func (h *Host) Do(work func() error) error {
	if h == nil {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		return work()
	}
	return onThread(func() error { return join(h.namespace) }, work)
}

// Dial connects from the host to a numeric address.
func (h *Host) Dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	// Package net would resolve a name, and dial, on other threads.
	if _, err := netip.ParseAddrPort(address); err != nil {
		return nil, err
	}
	err = h.Do(func() (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// Run runs a program that must succeed, such as ip, and returns its output.
func (h *Host) Run(program string, args ...string) string {
	h.t.Helper()
	out, err := h.run(program, args...)
	rig.Must(h.t, err)
	return out
}

func (h *Host) run(program string, args ...string) (string, error) {
	var out []byte
	if err := h.Do(func() (err error) {
		out, err = h.command("/", program, args...).CombinedOutput()
		return err
	}); err != nil {
		return "", fmt.Errorf("on %s, %s %s: %w\n%s", h.Name, program, strings.Join(args, " "), err, out)
	}
	return string(out), nil
}

func (h *Host) ip(command string) {
	h.t.Helper()
	h.Run("ip", strings.Fields(command)...)
}

// LinkDown takes the host's interface down.
func (h *Host) LinkDown() { h.ip("link set eth0 down") }

// LinkUp brings the host's interface up.
func (h *Host) LinkUp() { h.ip("link set eth0 up") }

func (h *Host) path() string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), h.namespace.Fd()) }
