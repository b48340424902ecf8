package mount

import (
	"encoding/binary"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hanwen/go-fuse/v2/posixtest"
	"golang.org/x/sys/unix"

	"hamds/internal/mount/mounttest"
	"hamds/internal/objects"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

func TestGoFusePosixSuite(t *testing.T) {
	m := mounttest.Start(t, start(t, testbed.Options{}))
	for _, name := range slices.Sorted(maps.Keys(posixtest.All)) {
		switch name {
		case "FcntlFlockLocksFile":
			// It wants two fcntl locks of one process to conflict, against POSIX and ext4.
			continue
		case "Tmpfile":
			_, err := unix.Open(m.Dir, unix.O_TMPFILE|unix.O_RDWR, 0o600)
			wantError(t, "O_TMPFILE, which programs do without on this error", err, unix.EOPNOTSUPP)
			continue
		}
		t.Run(name, func(t *testing.T) {
			rig.Must(t, os.Mkdir(m.Path(name), 0o755))
			posixtest.All[name](t, m.Path(name))
		})
	}
}

func TestMountIsGuarded(t *testing.T) {
	m := mounttest.Start(t, start(t, testbed.Options{}))
	var space, data unix.Statfs_t
	rig.Must(t, unix.Statfs(m.Dir, &space))
	rig.Must(t, unix.Statfs(m.Data, &data))
	if guards := int64(unix.ST_NOSUID | unix.ST_NODEV); space.Flags&guards != guards {
		t.Errorf("the flags %#x lack nosuid or nodev", space.Flags)
	}
	if space.Blocks != data.Blocks || space.Files-space.Ffree != 1 || space.Ffree == 0 || space.Namelen != 255 {
		t.Errorf("statfs gives %+v, and for DATA %+v", space, data)
	}
	_, err := unix.Getxattr(m.Dir, objects.Xattr, nil)
	wantError(t, "reading DATA's id", err, unix.ENODATA)
	wantError(t, "changing it", unix.Setxattr(m.Dir, objects.Xattr, []byte("x"), 0), unix.EPERM)
	wantError(t, "removing it", unix.Removexattr(m.Dir, objects.Xattr), unix.EPERM)
	if names := xattrNames(m.Dir); strings.Contains(names, "hamds") {
		t.Errorf("the root lists %s", names)
	}

	write(t, m.Path("empty"), "")
	write(t, m.Path("secret"), "text")
	if got := objectsOf(t, m); len(got) != 1 || stat(t, got[0]).Mode&0o077 != 0 {
		t.Errorf("DATA holds %q, want one object that only its owner can read", got)
	}

	// This is revision 2 of the format, and grants nothing.
	capabilities := append([]byte{0, 0, 0, 2}, make([]byte, 16)...)
	file := open(t, m.Path("program"), os.O_CREATE|os.O_WRONLY)
	put(t, file, "before")
	rig.Must(t, unix.Setxattr(file.Name(), "security.capability", capabilities, 0))
	put(t, file, "after")
	if names := xattrNames(file.Name()); strings.Contains(names, "capability") {
		t.Errorf("a write left %s", names)
	}
}

// getdents returns the names of one small read, and the offset after each.
func getdents(t *testing.T, dir *os.File) (names []string, offsets []int64) {
	t.Helper()
	buf := make([]byte, 1000)
	n, err := unix.Getdents(int(dir.Fd()), buf)
	rig.Must(t, err)
	for buf = buf[:n]; len(buf) > 0; buf = buf[binary.NativeEndian.Uint16(buf[16:]):] {
		names = append(names, unix.ByteSliceToString(buf[19:]))
		offsets = append(offsets, int64(binary.NativeEndian.Uint64(buf[8:])))
	}
	return names, offsets
}

func TestReaddirWhileTheDirectoryChanges(t *testing.T) {
	const files = 800
	_, a, b := twoMounts(t, testbed.Options{})
	name := func(i int, kind string) string { return fmt.Sprintf("%04d-%s", i%files, kind) }
	for i := range files {
		rig.Must(t, unix.Mknod(a.Path(name(i, []string{"stays", "goes"}[i%2])), unix.S_IFREG|0o644, 0))
	}
	dir := open(t, a.Dir, os.O_RDONLY)
	seen, after := map[string]int{}, map[string]int64{}
	for round := 0; ; round++ {
		names, offsets := getdents(t, dir)
		if len(names) == 0 {
			break
		}
		for i, n := range names {
			seen[n], after[n] = seen[n]+1, offsets[i]
		}
		m, gone := []*mounttest.Mount{a, b}[round%2], name(round*74+1, "goes")
		rig.Must(t, os.Remove(m.Path(gone)))
		write(t, m.Path(name(round*53, "new")), "")
		defer func() {
			_, err := os.Stat(m.Path(gone))
			wantError(t, "a removed name that a listing held", err, unix.ENOENT)
		}()
	}
	for i := 0; i < files; i += 2 {
		if seen[name(i, "stays")] != 1 {
			t.Errorf("%s was listed %d times", name(i, "stays"), seen[name(i, "stays")])
		}
	}
	if seen["."] != 1 || seen[".."] != 1 || slices.Max(slices.Collect(maps.Values(seen))) != 1 {
		t.Errorf("a dot is missing, or a name came twice: %v", seen)
	}

	for _, i := range []int{400, 10, 700} {
		write(t, b.Path(name(i, "then")), "")
		_, err := unix.Seek(int(dir.Fd()), after[name(i, "stays")], 0)
		rig.Must(t, err)
		if names, _ := getdents(t, dir); names[0] != name(i, "then") {
			t.Errorf("after a seek past %s comes %s", name(i, "stays"), names[0])
		}
	}
	write(t, b.Path("0"), "")
	_, err := unix.Seek(int(dir.Fd()), 0, 0)
	rig.Must(t, err)
	if names, _ := getdents(t, dir); !slices.Equal(names[:3], []string{".", "..", "0"}) {
		t.Errorf("a rewind starts with %q", names[:3])
	}
}

func TestCachedDirectoryMatchesTheService(t *testing.T) {
	c := start(t, testbed.Options{})
	cached, direct := mounttest.Start(t, c, forever...), mounttest.Start(t, c, "--attr-timeout", "0s", "--entry-timeout", "0s")
	rig.Must(t, os.Mkdir(cached.Path("d"), 0o755))
	for _, step := range []string{"touch f", "mkdir s", "ln f g", "ln -s f l", "mv f h", "rm g", "rmdir s", "chmod 700 .", "mkfifo p", "mkdir e; touch e/f; mv e x; mkdir e"} {
		before := stat(t, cached.Path("d"))
		wantSuccess(t, shell(c, "step", `cd "$1"; `+step, cached.Path("d")))
		got, want := stat(t, cached.Path("d")), stat(t, direct.Path("d"))
		if got.Dev = want.Dev; got != want || !time.Unix(got.Ctim.Unix()).After(time.Unix(before.Ctim.Unix())) {
			t.Errorf("after %s the directory is %+v, want %+v and a later ctime", step, got, want)
		}
	}
}
