package blockdev

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"hamds/internal/rig"
)

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got error %v, want one with %q", err, part)
		}
	}
}

func newFile(t *testing.T, size int64) *Device {
	t.Helper()
	d, err := Create(filepath.Join(t.TempDir(), "shared.img"), size)
	rig.Must(t, err)
	t.Cleanup(func() { _ = d.Close() })
	return d
}

func open(t *testing.T, path string) *Device {
	t.Helper()
	d, err := Open(path)
	rig.Must(t, err)
	t.Cleanup(func() { _ = d.Close() })
	return d
}

func filled(b byte) []byte {
	p := Buffer(BlockSize)
	for i := range p {
		p[i] = b
	}
	return p
}

func mount(t *testing.T, source, fstype, options string) string {
	t.Helper()
	rig.NeedRoot(t)
	dir := t.TempDir()
	if err := unix.Mount(source, dir, fstype, 0, options); err != nil {
		rig.Missing(t, "a mount of "+fstype+" ("+err.Error()+")")
	}
	t.Cleanup(func() { rig.Must(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	return dir
}

func loopDevice(t *testing.T, backing string) string {
	t.Helper()
	rig.NeedRoot(t)
	losetup := rig.NeedProgram(t, "losetup", "mount")
	out, err := exec.Command(losetup, "--find", "--show", "--direct-io=on", backing).Output()
	if err != nil {
		rig.Missing(t, "a free loop device")
	}
	path := strings.TrimSpace(string(out))
	t.Cleanup(func() { rig.Must(t, exec.Command(losetup, "--detach", path).Run()) })
	return path
}

func TestBufferIsAlignedAndZero(t *testing.T) {
	for _, n := range []int{1, BlockSize, 3 * BlockSize, 1 << 20} {
		if p := Buffer(n); misalignment(p) != 0 || cap(p) != n || !bytes.Equal(p, make([]byte, n)) {
			t.Errorf("Buffer(%d) is %d past a block, with capacity %d, or is not zero", n, misalignment(p), cap(p))
		}
	}
}

func TestOpenIsDirectAndSynchronous(t *testing.T) {
	var flags int
	rig.Must(t, newFile(t, BlockSize).control(func(fd int) (err error) {
		flags, err = unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
		return err
	}))
	if want := unix.O_DIRECT | unix.O_DSYNC; flags&want != want {
		t.Errorf("flags %#x lack some of %#x", flags, want)
	}
}

// Each loop device has its own page cache, as two hosts have.
func TestAnotherHostsWriteIsSeenAtOnce(t *testing.T) {
	backing := newFile(t, 1<<20).Name()
	mine, theirs := open(t, loopDevice(t, backing)), open(t, loopDevice(t, backing))
	if mine.IsFile() || mine.Size() != 1<<20 {
		t.Fatalf("IsFile %v, Size %d; want a device of 1 MiB", mine.IsFile(), mine.Size())
	}
	got := Buffer(BlockSize)
	for round := range byte(3) {
		rig.Must(t, theirs.WriteAt(filled(round), BlockSize))
		rig.Must(t, mine.Flush())
		rig.Must(t, mine.ReadAt(got, BlockSize))
		if !bytes.Equal(got, filled(round)) {
			t.Fatalf("round %d read %d", round, got[0])
		}
	}
	wantError(t, mine.Grow(2<<20), "is a block device")
}

func TestBadTransfersChangeNothing(t *testing.T) {
	d := newFile(t, 2*BlockSize)
	for _, c := range []struct {
		p    []byte
		off  int64
		want string
	}{
		{filled(1), 512, "offset 512"},
		{filled(1), -BlockSize, "not negative"},
		{filled(1)[:512], 0, "aligned to 4096"},
		{Buffer(2 * BlockSize)[1 : BlockSize+1], 0, "blockdev.Buffer"},
		{filled(1), 2 * BlockSize, "ends at 8192"},
		{filled(1), math.MaxInt64 &^ (BlockSize - 1), "ends at 8192"},
	} {
		wantError(t, d.WriteAt(c.p, c.off), c.want, d.Name())
		wantError(t, d.ReadAt(c.p, c.off), c.want, d.Name())
	}
	if content, err := os.ReadFile(d.Name()); err != nil || !bytes.Equal(content, make([]byte, 2*BlockSize)) {
		t.Errorf("the file changed (%v)", err)
	}
}

func TestShortReadIsAnError(t *testing.T) {
	d := newFile(t, 2*BlockSize)
	rig.Must(t, os.Truncate(d.Name(), BlockSize))
	if err := d.ReadAt(Buffer(2*BlockSize), 0); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %v", err)
	}
}

func TestUseAfterClose(t *testing.T) {
	d := newFile(t, BlockSize)
	rig.Must(t, d.Close())
	for _, err := range []error{d.ReadAt(filled(0), 0), d.WriteAt(filled(0), 0), d.Flush()} {
		if !errors.Is(err, fs.ErrClosed) {
			t.Errorf("got %v", err)
		}
	}
}

func TestOpenRefusesOtherKindsOfFile(t *testing.T) {
	dir := t.TempDir()
	rig.Must(t, unix.Mkfifo(filepath.Join(dir, "pipe"), 0o600))
	for _, path := range []string{dir, filepath.Join(dir, "pipe")} {
		_, err := Open(path)
		wantError(t, err, path, "neither a block device nor a regular file")
	}
	if _, err := Open(filepath.Join(dir, "absent")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}
