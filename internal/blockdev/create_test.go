package blockdev

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"hamds/internal/rig"
)

func TestCreateMakesAPrivateFileOfWholeBlocks(t *testing.T) {
	d := newFile(t, 10_000)
	info, err := os.Stat(d.Name())
	rig.Must(t, err)
	if !d.IsFile() || d.Size() != 3*BlockSize || info.Size() != d.Size() || info.Mode() != 0o600 {
		t.Errorf("IsFile %v, Size %d, on disk %d bytes with mode %v", d.IsFile(), d.Size(), info.Size(), info.Mode())
	}
}

func TestCreateLeavesAnExistingFileAlone(t *testing.T) {
	path := filepath.Join(t.TempDir(), "taken")
	rig.Must(t, os.WriteFile(path, []byte("precious"), 0o600))
	if _, err := Create(path, BlockSize); !errors.Is(err, fs.ErrExist) {
		t.Errorf("got %v", err)
	}
	if content, _ := os.ReadFile(path); string(content) != "precious" {
		t.Errorf("the file now holds %q", content)
	}
}

func TestFailedCreateLeavesNoFile(t *testing.T) {
	ext4 := func(options string) func(*testing.T) string {
		return func(t *testing.T) string { return mount(t, loopDevice(t, formatted(t, mkfsExt4)), "ext4", options) }
	}
	buffering := func(t *testing.T) string {
		var stat unix.Statx_t
		if unix.Statx(unix.AT_FDCWD, newFile(t, BlockSize).Name(), 0, unix.STATX_DIOALIGN, &stat) != nil || stat.Mask&unix.STATX_DIOALIGN == 0 {
			rig.Missing(t, "Linux 6.1 and a temporary directory on ext4 or XFS")
		}
		return ext4("data=journal")(t)
	}
	for name, c := range map[string]struct {
		dir  func(*testing.T) string
		size int64
		want string
	}{
		"no size":           {(*testing.T).TempDir, 0, "the size must be"},
		"no space":          {ext4(""), 1 << 30, "no space left on device; free some space"},
		"O_DIRECT refused":  {func(t *testing.T) string { return mount(t, "none", "ramfs", "") }, BlockSize, "O_DIRECT"},
		"silently buffered": {buffering, BlockSize, "O_DIRECT"},
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(c.dir(t), "shared.img")
			_, err := Create(path, c.size)
			wantError(t, err, path, c.want)
			if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
				t.Errorf("the file was left behind (%v)", err)
			}
		})
	}
}

func TestGrowKeepsDataAndReachesOtherOpeners(t *testing.T) {
	d := newFile(t, BlockSize)
	other := open(t, d.Name())
	rig.Must(t, d.WriteAt(filled(7), 0))
	rig.Must(t, d.Grow(2*BlockSize))
	rig.Must(t, d.Grow(2*BlockSize))
	wantError(t, d.Grow(BlockSize), "would lose data")

	got := Buffer(2 * BlockSize)
	rig.Must(t, other.ReadAt(got, 0))
	if !bytes.Equal(got, append(filled(7), filled(0)...)) || other.Size() != 2*BlockSize {
		t.Errorf("the other opener reads %d and %d, in %d bytes", got[0], got[BlockSize], other.Size())
	}
}
