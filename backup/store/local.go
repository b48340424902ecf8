package store

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"syscall"
)

const (
	writeChunk = 1 << 20
	dirChunk   = 256
)

// local is this machine's file system, network mounts included.
type local struct{}

func (l local) attach(*attempt) (fileSystem, error)  { return l, nil }
func (local) close()                                 {}
func (local) open(path string) (file, error)         { return os.Open(path) }
func (local) stat(path string) (fs.FileInfo, error)  { return os.Stat(path) }
func (local) lstat(path string) (fs.FileInfo, error) { return os.Lstat(path) }
func (local) mkdir(path string) error                { return os.Mkdir(path, dirMode) }
func (local) rename(from, to string) error           { return os.Rename(from, to) }
func (local) remove(path string) error               { return os.Remove(path) }

func (local) write(path string, body *payload) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, objectMode)
	if err != nil {
		return err
	}
	// The wrapper hides ReadFrom, which would pick a smaller buffer.
	_, err = io.CopyBuffer(struct{ io.Writer }{f}, body, make([]byte, min(body.size+1, writeChunk)))
	if err == nil {
		err = f.Sync()
	}
	return cmp.Or(err, f.Close())
}

func (local) readDir(a *attempt, path string) ([]fs.FileInfo, error) {
	dir, err := os.OpenFile(path, os.O_RDONLY|syscall.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	var all []fs.FileInfo
	for len(all) <= maxEntries {
		some, err := dir.Readdir(dirChunk)
		if errors.Is(err, io.EOF) {
			return all, nil
		}
		if err := cmp.Or(err, a.step()); err != nil {
			return nil, err
		}
		all = append(all, some...)
	}
	return nil, errTooMany
}

func (local) syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	// Some network file systems cannot sync a directory, and have no need to.
	if err := dir.Sync(); !isErrno(err, syscall.EINVAL, syscall.ENOTSUP) {
		return err
	}
	return nil
}

func (local) full(err error, _ string, _ int) bool {
	return isErrno(err, syscall.ENOSPC, syscall.EDQUOT)
}

func (local) explain(err error) error {
	switch {
	case isErrno(err, syscall.EACCES, syscall.EPERM, syscall.EROFS):
		return denied{fmt.Errorf("%w: check the directory's owner and mode, and that it is mounted for writing", err)}
	case isErrno(err, syscall.ENOTCONN, syscall.ETIMEDOUT, syscall.EHOSTDOWN, syscall.EHOSTUNREACH, syscall.ESTALE):
		return unreachable("%v: check the mount and its server", err)
	case isErrno(err, syscall.EISDIR, syscall.ENOTDIR, syscall.EEXIST, syscall.ENAMETOOLONG, syscall.EFBIG):
		return final{err}
	}
	return err
}

func isErrno(err error, among ...syscall.Errno) bool {
	errno, ok := errors.AsType[syscall.Errno](err)
	return ok && slices.Contains(among, errno)
}
