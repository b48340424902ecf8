package blockdev

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"hamds/internal/durable"
)

// Create makes a new file of zeros, for its owner only, and opens it. The size
// is rounded up to whole blocks. An existing path gives fs.ErrExist and is left
// alone; any other failure leaves no file behind.
func Create(path string, size int64) (*Device, error) {
	// No O_DIRECT yet: an open that refuses the flag still creates the file,
	// and we could not tell that it was ours to remove.
	empty, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	_ = empty.Close()
	d, err := Open(path)
	if err != nil {
		return nil, errors.Join(err, os.Remove(path))
	}
	if err = d.Grow(size); err == nil {
		err = durable.SyncDir(filepath.Dir(path))
	}
	if err != nil {
		return nil, errors.Join(err, d.Close(), os.Remove(path))
	}
	return d, nil
}

// maxFileSize keeps the rounding in Grow from overflowing.
const maxFileSize = 1 << 62

// Grow durably extends a file with zeros to size, rounded up to whole blocks.
// It reserves the space where the file system can, so that no later write runs
// out of it. It never shrinks a file.
func (d *Device) Grow(size int64) error {
	if !d.isFile {
		return fmt.Errorf("%s is a block device; enlarge it with the tools of its storage", d.Name())
	}
	if size <= 0 || size > maxFileSize {
		return fmt.Errorf("cannot make %s %d bytes long: the size must be from 1 to %d", d.Name(), size, int64(maxFileSize))
	}
	size = (size + BlockSize - 1) &^ (BlockSize - 1)
	length, err := d.measure()
	if err != nil {
		return err
	}
	if size < length {
		return fmt.Errorf("%s has %d bytes, and shrinking it to %d would lose data; choose a larger size", d.Name(), length, size)
	}
	if size > length {
		err = d.control(func(fd int) error { return extend(fd, length, size) })
	}
	switch {
	case errors.Is(err, unix.ENOSPC), errors.Is(err, unix.EDQUOT), errors.Is(err, unix.EFBIG):
		return fmt.Errorf("extend %s to %d bytes: %w; free some space or choose a smaller size", d.Name(), size, err)
	case err != nil:
		return fmt.Errorf("extend %s to %d bytes: %w", d.Name(), size, err)
	}
	d.length.Store(size)
	return d.file.Sync()
}

func extend(fd int, from, to int64) error {
	// Left to itself, fallocate fills the whole file system before it gives up.
	var space unix.Statfs_t
	if unix.Fstatfs(fd, &space) == nil && space.Blocks > 0 && space.Bsize > 0 &&
		uint64(to-from)/uint64(space.Bsize) > space.Bavail {
		return unix.ENOSPC
	}
	err := unix.Fallocate(fd, 0, from, to-from)
	if errors.Is(err, unix.EOPNOTSUPP) {
		return unix.Ftruncate(fd, to)
	}
	return err
}
