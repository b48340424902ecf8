package mount

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"hamds/internal/mount/mounttest"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

const shortSession = 3 * time.Second

func readByte(file *os.File) error {
	_, err := file.ReadAt(make([]byte, 1), 0)
	return err
}

func TestLostSessionFailsWhatWasLocked(t *testing.T) {
	_, a, b := twoMounts(t, testbed.Options{SessionTimeout: shortSession})
	files := map[string]*os.File{}
	for _, name := range []string{"flock", "fcntl", "unlocked", "deleted"} {
		write(t, a.Path(name), "before")
		files[name] = open(t, a.Path(name), os.O_RDWR)
	}
	rig.Must(t, flock(files["flock"], unix.LOCK_EX))
	rig.Must(t, lockRange(files["fcntl"], unix.F_SETLK, unix.F_WRLCK, 0, 10))
	rig.Must(t, lockRange(files["fcntl"], unix.F_SETLK, unix.F_UNLCK, 0, 5))
	rig.Must(t, lockRange(files["unlocked"], unix.F_SETLK, unix.F_WRLCK, 0, 10))
	rig.Must(t, lockRange(files["unlocked"], unix.F_SETLK, unix.F_UNLCK, 0, 10))
	for _, file := range files {
		rig.Must(t, readByte(file))
	}

	a.Freeze()
	rig.Must(t, os.Remove(b.Path("deleted")))
	successor := open(t, b.Path("flock"), os.O_RDWR)
	granted, _ := later(t, func() error { return flock(successor, unix.LOCK_EX) })
	err := granted()
	a.Thaw()
	rig.Must(t, err)

	for _, name := range []string{"flock", "fcntl"} {
		file := files[name]
		wantError(t, "a read of cached pages", readByte(file), unix.EIO)
		_, err := file.WriteString("zombie")
		wantError(t, "write", err, unix.EIO)
		wantError(t, "ftruncate", file.Truncate(0), unix.EIO)
		wantError(t, "fsync", file.Sync(), unix.EIO)
		wantError(t, "unlock", flock(file, unix.LOCK_UN), unix.EIO)
		wantError(t, "a new lock", flock(file, unix.LOCK_SH|unix.LOCK_NB), unix.EIO)
		wantContent(t, a.Path(name), "before")
		wantError(t, "a read after another's", readByte(file), unix.EIO)
		wantError(t, "close", file.Close(), unix.EIO)
	}
	put(t, files["unlocked"], "after!")
	rig.Must(t, files["unlocked"].Close())
	wantContent(t, b.Path("unlocked"), "after!")
	_, err = files["deleted"].WriteString("late")
	wantError(t, "a file that died meanwhile", err, unix.ESTALE)
	wantError(t, "the successor's lock", flock(open(t, a.Path("flock"), os.O_RDWR), unix.LOCK_SH|unix.LOCK_NB), unix.EAGAIN)
	wantText(t, a.Stderr(), "a lock was lost")
}

func TestLockInDoubtHoldsWritesBack(t *testing.T) {
	c := start(t, testbed.Options{SessionTimeout: shortSession})
	m := mounttest.Start(t, c, forever...)
	write(t, m.Path("f"), "before")
	object, file := objectOf(t, m, "f"), open(t, m.Path("f"), os.O_RDWR)
	rig.Must(t, flock(file, unix.LOCK_EX))
	put(t, file, "b")
	rig.Must(t, file.Sync())
	rig.Must(t, readByte(file))
	for _, n := range c.Nodes {
		n.Freeze()
	}
	c.Throughout(shortSession, "the lease runs out", m.Running)
	read, reading := later(t, func() error { return readByte(file) })
	c.Throughout(300*time.Millisecond, "the read waits", reading)
	written, writing := later(t, func() error {
		_, err := file.WriteAt([]byte("after!"), 0)
		return err
	})
	c.Throughout(300*time.Millisecond, "the write waits", writing)
	wantContent(t, object, "before")

	// A takeover restarts every lease, so the lock was never lost.
	for _, n := range c.Nodes {
		n.Kill()
	}
	c.StartAll()
	rig.Must(t, read())
	rig.Must(t, written())
	wantContent(t, object, "after!")
}

func TestKilledMountLeavesNothing(t *testing.T) {
	c, a, b := twoMounts(t, testbed.Options{SessionTimeout: shortSession})
	file := open(t, a.Path("scratch"), os.O_CREATE|os.O_RDWR)
	put(t, file, "never published")
	rig.Must(t, flock(file, unix.LOCK_EX))
	object := objectOf(t, a, "scratch")
	rig.Must(t, os.Remove(file.Name()))
	wantContent(t, object, "never published")
	a.Kill()
	waitRemoved(t, object)
	waitLocks(c, 0)

	write(t, b.Path("f"), "text")
	again := mounttest.StartOn(t, c, a.Dir)
	wantContent(t, again.Path("f"), "text")
	again.Signal(unix.SIGTERM)
	if wantSuccess(t, again.Process); mounttest.Mounted(t, a.Dir) {
		t.Error("the dead mount is still there")
	}
}

func TestStopping(t *testing.T) {
	c := start(t, testbed.Options{})
	wantClean := func(t *testing.T, m *mounttest.Mount) {
		t.Helper()
		if wantSuccess(t, m.Process); mounttest.Mounted(t, m.Dir) {
			t.Error("the mount is still there")
		}
		if sessions := c.Active(only).Target(only).Sessions; sessions != 0 {
			t.Errorf("%d sessions are left", sessions)
		}
	}
	t.Run("idle", func(t *testing.T) {
		m := mounttest.Start(t, c, "--busy-timeout", "1h")
		write(t, m.Path("f"), "text")
		rig.Must(t, os.Remove(m.Path("f")))
		m.Signal(unix.SIGTERM)
		if wantClean(t, m); len(objectsOf(t, m)) > 0 {
			t.Error("the deleted file's object is left")
		}
	})
	t.Run("by umount", func(t *testing.T) {
		m := mounttest.Start(t, c)
		rig.Must(t, unix.Unmount(m.Dir, 0))
		wantClean(t, m)
	})
	t.Run("busy", func(t *testing.T) {
		m := mounttest.Start(t, c, "--busy-timeout", "100ms")
		file := open(t, m.Path("dirty"), os.O_CREATE|os.O_WRONLY)
		put(t, file, "unclosed")
		m.Signal(unix.SIGTERM)
		wantClean(t, m)
		wantText(t, m.Stderr(), "still in use")
		_, err := file.WriteString("late")
		wantError(t, "a write after the end", err, unix.ENOTCONN)
		wantContent(t, mounttest.Start(t, c).Path("dirty"), "unclosed")
	})
}

func TestTellsSystemd(t *testing.T) {
	c := start(t, testbed.Options{})
	socket, dir := filepath.Join(c.Dir, "notify"), mounttest.Point(t)
	manager, err := net.ListenPacket("unixgram", socket)
	rig.Must(t, err)
	defer manager.Close()
	rig.Must(t, manager.SetDeadline(time.Now().Add(rig.Patience)))
	await := func(line string) {
		for buf := make([]byte, 4096); !strings.Contains(string(buf), line); {
			_, _, err := manager.ReadFrom(buf)
			rig.Must(t, err)
		}
	}
	p := c.Spawn("mount", nil, []string{"NOTIFY_SOCKET=" + socket}, testbed.Program(t, "hamonctl"),
		"--config", c.Config.Path, "mount", dir, "--data-dir", mounttest.Point(t))
	if await("READY=1"); !mounttest.Mounted(t, dir) {
		t.Error("ready came before the mount")
	}
	p.Signal(unix.SIGTERM)
	await("STOPPING=1")
	wantSuccess(t, p)
}
