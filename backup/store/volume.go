package store

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"syscall"
)

const (
	objectMode = 0o600
	dirMode    = 0o700
)

// volume is where a tree lies: on this machine or behind an SFTP server.
type volume interface {
	// attach returns the file system for the length of one attempt.
	attach(a *attempt) (fileSystem, error)
	close()
}

// fileSystem takes absolute paths.
type fileSystem interface {
	// write makes a new file and syncs it.
	write(path string, body *payload) error
	open(path string) (file, error)
	stat(path string) (fs.FileInfo, error)
	lstat(path string) (fs.FileInfo, error)
	// readDir does not follow links.
	readDir(a *attempt, path string) ([]fs.FileInfo, error)
	mkdir(path string) error
	rename(from, to string) error
	// remove takes a file or an empty directory.
	remove(path string) error
	syncDir(path string) error
	// full reports whether a write of size bytes into dir gave err for lack of room.
	full(err error, dir string, size int) bool
	// explain classes an error, and adds the way out.
	explain(err error) error
}

type file interface {
	io.ReaderAt
	io.Closer
	Stat() (fs.FileInfo, error)
}

// absent includes a path that leads through an object.
func absent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

func ignoreAbsent(err error) error {
	if absent(err) {
		return nil
	}
	return err
}

func cancelled(err error) bool {
	return errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded)
}
