// Package objects owns DATA, the directory that holds the contents of one target's
// regular files: an object for each file that has ever had a byte, named by its
// inode number.
//
// An object is made before the service hears of a size above zero, and removed only
// after the service has said that the file is gone. Inode numbers are not reused, so
// any client may remove such an object at any time.
package objects

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"syscall"

	"hamds/client"
	"hamds/internal/durable"
)

const (
	fanOut = 256
	// listBatch is how many names are read from a directory at a time.
	listBatch = 1024
)

// Store is a DATA directory that is known to belong to its target.
type Store struct {
	dir      string
	uid, gid int
}

func shelfName(n uint64) string { return fmt.Sprintf("%02x", n%fanOut) }

// Path returns where a file's object is, or would be.
func (s *Store) Path(ino client.Ino) string {
	return filepath.Join(s.dir, shelfName(uint64(ino)), fmt.Sprintf("%016x", uint64(ino)))
}

// Open opens an object for reading and writing.
func (s *Store) Open(ino client.Ino) (*os.File, error) { return s.open(ino, 0) }

// open goes round os.OpenFile, which would try to add each object to the poller.
func (s *Store) open(ino client.Ino, flags int) (*os.File, error) {
	path := s.Path(ino)
	for {
		fd, err := syscall.Open(path, flags|syscall.O_RDWR|syscall.O_CLOEXEC|syscall.O_NOFOLLOW, 0o600)
		if err == nil {
			return os.NewFile(uintptr(fd), path), nil
		}
		if errors.Is(err, syscall.ENOENT) {
			if err := s.present(); err != nil {
				return nil, err
			}
		}
		if !errors.Is(err, syscall.EINTR) {
			return nil, &fs.PathError{Op: "open", Path: path, Err: err}
		}
	}
}

// present must pass before an object is taken to be absent. Were DATA unmounted, all
// would seem so, and new ones would land on the disk beneath it.
func (s *Store) present() error {
	_, err := os.Stat(filepath.Join(s.dir, markerName))
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s has lost its %s; mount the file system that holds it again", s.dir, markerName)
	}
	return err
}

// Create is Open, and makes the object if there is none.
func (s *Store) Create(ino client.Ino) (*os.File, error) {
	object, err := s.open(ino, syscall.O_CREAT)
	if errors.Is(err, fs.ErrNotExist) {
		shelf := filepath.Dir(s.Path(ino))
		if err := os.Mkdir(shelf, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
			return nil, err
		}
		if err := s.hand(shelf); err != nil {
			return nil, err
		}
		object, err = s.open(ino, syscall.O_CREAT)
	}
	if err != nil {
		return nil, err
	}
	if err := s.hand(object.Name()); err != nil {
		return nil, errors.Join(err, object.Close())
	}
	return object, nil
}

// hand gives what root has made to DATA's owner, whose own mounts must reach it too.
func (s *Store) hand(path string) error {
	if s.uid == 0 || os.Geteuid() != 0 {
		return nil
	}
	return os.Lchown(path, s.uid, s.gid)
}

// SyncName makes the directory entries that lead to an object durable.
func (s *Store) SyncName(ino client.Ino) error {
	return errors.Join(durable.SyncDir(filepath.Dir(s.Path(ino))), durable.SyncDir(s.dir))
}

// Space returns the figures of the file system that holds DATA.
func (s *Store) Space() (space syscall.Statfs_t, err error) {
	err = syscall.Statfs(s.dir, &space)
	return space, err
}

func (s *Store) remove(ino client.Ino) error {
	if err := syscall.Unlink(s.Path(ino)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return &fs.PathError{Op: "remove", Path: s.Path(ino), Err: err}
	}
	return nil
}

// Reap removes the objects of all files that are gone. One that cannot be removed
// stays on the service's list, and does not hold up the rest of its batch.
func (s *Store) Reap(ctx context.Context, c *client.Client) error {
	for {
		dead, more, err := c.DeadObjects(ctx)
		if err != nil || len(dead) == 0 {
			return err
		}
		var removed []client.Ino
		var failure error
		for _, ino := range dead {
			if err := s.remove(ino); err != nil {
				failure = err
			} else {
				removed = append(removed, ino)
			}
		}
		if err := s.present(); err != nil {
			return err
		}
		if len(removed) > 0 {
			err = c.ForgetObjects(ctx, removed)
		}
		if err = errors.Join(failure, err); err != nil || !more {
			return err
		}
	}
}

// eachOnShelf visits the objects of one subdirectory, and passes over other names.
func (s *Store) eachOnShelf(shelf uint64, visit func(client.Ino) error) error {
	dir, err := os.Open(filepath.Join(s.dir, shelfName(shelf)))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer dir.Close()
	for {
		names, err := dir.Readdirnames(listBatch)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		for _, name := range names {
			if n, err := strconv.ParseUint(name, 16, 64); err == nil && s.Path(client.Ino(n)) == filepath.Join(dir.Name(), name) {
				if err := visit(client.Ino(n)); err != nil {
					return err
				}
			}
		}
	}
}
