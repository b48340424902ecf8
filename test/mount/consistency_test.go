package mount

import (
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"hamds/internal/mount/mounttest"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

func TestCloseToOpen(t *testing.T) {
	_, a, b := twoMounts(t, testbed.Options{})

	t.Run("contents", func(t *testing.T) {
		_, err := os.Stat(b.Path("f"))
		wantError(t, "before the create", err, unix.ENOENT)
		for _, text := range []string{"one", "two", strings.Repeat("long", 5000), "", "short"} {
			write(t, a.Path("f"), text)
			wantContent(t, b.Path("f"), text)
		}
	})
	t.Run("names", func(t *testing.T) {
		write(t, a.Path("n"), "old")
		wantContent(t, b.Path("n"), "old")
		rig.Must(t, os.Rename(a.Path("n"), a.Path("rotated")))
		write(t, a.Path("n"), "new")
		wantContent(t, b.Path("n"), "new")

		rig.Must(t, os.Link(a.Path("n"), a.Path("other")))
		wantContent(t, b.Path("n"), "new")
		wantContent(t, b.Path("other"), "new")
		rig.Must(t, os.Remove(a.Path("n")))
		wantContent(t, b.Path("other"), "new")
		_, err := os.ReadFile(b.Path("n"))
		wantError(t, "a removed name of a file that lives on", err, unix.ENOENT)

		rig.Must(t, os.Remove(a.Path("other")))
		write(t, b.Path("other"), "made anew")
		wantContent(t, a.Path("other"), "made anew")
	})
	t.Run("a moved directory, reached through a symbolic link", func(t *testing.T) {
		rig.Must(t, os.Mkdir(a.Path("from"), 0o755))
		rig.Must(t, os.Rename(a.Path("from"), a.Path("to")))
		rig.Must(t, os.Symlink("to", a.Path("link")))
		_, err := os.ReadDir(a.Path("link"))
		rig.Must(t, err)
	})
	t.Run("a name that is replaced without pause", func(t *testing.T) {
		var done atomic.Bool
		write(t, a.Path("config"), "whole")
		replacing, _ := later(t, func() (err error) {
			for i := 0; i < 300 && err == nil; i++ {
				if err = os.WriteFile(a.Path("draft"), []byte("whole"), 0o644); err == nil {
					err = os.Rename(a.Path("draft"), a.Path("config"))
				}
			}
			done.Store(true)
			return err
		})
		for !done.Load() {
			wantContent(t, b.Path("config"), "whole")
		}
		rig.Must(t, replacing())
	})
	t.Run("mkdir sees another mount's rmdir", func(t *testing.T) {
		rig.Must(t, os.Mkdir(a.Path("d"), 0o755))
		write(t, a.Path("d/f"), "")
		wantError(t, "mkdir after a create", os.Mkdir(a.Path("d"), 0o755), unix.EEXIST)
		rig.Must(t, os.RemoveAll(b.Path("d")))
		rig.Must(t, os.Mkdir(a.Path("d"), 0o755))
	})
	t.Run("two create one name", func(t *testing.T) {
		for i := range 100 {
			name := fmt.Sprint("race", i)
			other, _ := later(t, func() error { return os.WriteFile(a.Path(name), nil, 0o644) })
			write(t, b.Path(name), "")
			rig.Must(t, other())
		}
	})
	t.Run("appends", func(t *testing.T) {
		write(t, a.Path("log"), "")
		want := ""
		for i := range 6 {
			m := []*mounttest.Mount{a, b}[i%2]
			file := open(t, m.Path("log"), os.O_RDWR|os.O_APPEND)
			put(t, file, fmt.Sprintln(i))
			want += fmt.Sprintln(i)
			buf := make([]byte, 100)
			if n, _ := file.ReadAt(buf, 0); string(buf[:n]) != want {
				t.Fatalf("the appender reads %q, want %q", buf[:n], want)
			}
			rig.Must(t, file.Close())
		}
		wantContent(t, a.Path("log"), want)
	})
	t.Run("writers of separate ranges", func(t *testing.T) {
		low, high := open(t, a.Path("ranges"), os.O_CREATE|os.O_WRONLY), open(t, b.Path("ranges"), os.O_WRONLY)
		put(t, low, "low")
		_, err := high.WriteAt([]byte("high"), 4)
		rig.Must(t, err)
		rig.Must(t, high.Close())
		rig.Must(t, low.Close())
		wantContent(t, b.Path("ranges"), "low\x00high")
	})
	t.Run("fsync publishes, and utimes survives the close", func(t *testing.T) {
		file, then := open(t, a.Path("t"), os.O_CREATE|os.O_WRONLY), time.Unix(1e9, 123456789)
		put(t, file, "synced")
		if size := stat(t, file.Name()).Size; size != 6 {
			t.Errorf("the writer sees the size %d", size)
		}
		rig.Must(t, file.Sync())
		wantContent(t, b.Path("t"), "synced")
		put(t, file, "+")
		rig.Must(t, os.Chtimes(file.Name(), then, then))
		rig.Must(t, file.Close())
		wantContent(t, b.Path("t"), "synced+")
		if mtime := stat(t, b.Path("t")).Mtim; mtime.Nano() != then.UnixNano() {
			t.Errorf("the mtime is %v, want %v", mtime, then)
		}
	})
	t.Run("a sparse file, mapped past its close", func(t *testing.T) {
		const size = 1 << 40
		file, then := open(t, a.Path("m"), os.O_CREATE|os.O_RDWR), time.Unix(1e9, 0)
		rig.Must(t, file.Truncate(size))
		rig.Must(t, os.Chtimes(file.Name(), then, then))
		pages, err := unix.Mmap(int(file.Fd()), size-1<<16, 1<<16, unix.PROT_WRITE|unix.PROT_READ, unix.MAP_SHARED)
		rig.Must(t, err)
		rig.Must(t, file.Close())
		copy(pages[1<<16-3:], "end")
		rig.Must(t, unix.Munmap(pages))
		rig.Eventually(t, "the mapping's mtime is published", func() bool {
			rig.Must(t, open(t, b.Path("m"), os.O_RDONLY).Close())
			return stat(t, b.Path("m")).Mtim.Sec != then.Unix()
		})
		tail := make([]byte, 5)
		if _, err := open(t, b.Path("m"), os.O_RDONLY).ReadAt(tail, size-5); err != nil || string(tail) != "\x00\x00end" {
			t.Errorf("the file ends in %q (%v)", tail, err)
		}
		if blocks := stat(t, objectOf(t, a, "m")).Blocks; blocks > 1024 {
			t.Errorf("the object takes %d blocks", blocks)
		}
	})
	t.Run("open but unlinked", func(t *testing.T) {
		write(t, a.Path("u"), "kept")
		write(t, a.Path("witness"), "gone")
		file, object, witness := open(t, b.Path("u"), os.O_RDONLY), objectOf(t, a, "u"), objectOf(t, a, "witness")
		rig.Must(t, os.Remove(a.Path("u")))
		rig.Must(t, os.Remove(a.Path("witness")))
		waitRemoved(t, witness)
		wantContent(t, fmt.Sprint("/proc/self/fd/", file.Fd()), "kept")
		rig.Must(t, file.Close())
		waitRemoved(t, object)
	})
}

func waitRemoved(t *testing.T, object string) {
	t.Helper()
	rig.Eventually(t, object+" is removed", func() bool {
		_, err := os.Stat(object)
		return os.IsNotExist(err)
	})
}
