package store

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"

	"github.com/pkg/sftp"
)

// Status codes. The last two are from later drafts than the one OpenSSH speaks.
const (
	statusFailure     = 4
	statusBadMessage  = 5
	statusUnsupported = 8
	statusNoSpace     = 14
	statusOverQuota   = 15
)

// fullMargin is the room that a file system may want beyond the bytes of a file.
const fullMargin = 1 << 20

func isStatus(err error, among ...uint32) bool {
	status, ok := errors.AsType[*sftp.StatusError](err)
	return ok && slices.Contains(among, status.Code)
}

// optional forgives what a server cannot do.
func optional(err error) error {
	if isStatus(err, statusUnsupported) {
		return nil
	}
	return err
}

// ignoreRefusal is for modes, which are a precaution: objects are encrypted. Servers on
// Windows, on object stores and on SMB mounts each refuse them in their own way.
func ignoreRefusal(err error) error {
	if errors.As(err, new(*sftp.StatusError)) || errors.Is(err, fs.ErrPermission) || errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

func (s *session) open(path string) (file, error)         { return s.client.Open(path) }
func (s *session) stat(path string) (fs.FileInfo, error)  { return s.client.Stat(path) }
func (s *session) lstat(path string) (fs.FileInfo, error) { return s.client.Lstat(path) }
func (s *session) remove(path string) error               { return s.client.Remove(path) }

func (s *session) write(path string, body *payload) error {
	f, err := s.client.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL)
	if err != nil {
		return err
	}
	if err = ignoreRefusal(f.Chmod(objectMode)); err == nil {
		_, err = f.ReadFromWithConcurrency(body, min(sftpWindow, 1+body.size>>15))
	}
	if err == nil {
		err = optional(f.Sync())
	}
	return cmp.Or(err, f.Close())
}

func (s *session) readDir(a *attempt, path string) ([]fs.FileInfo, error) {
	infos, err := s.client.ReadDirContext(a, path)
	if len(infos) > maxEntries {
		return nil, errTooMany
	}
	return infos, err
}

func (s *session) mkdir(path string) error {
	if err := s.client.Mkdir(path); err != nil {
		return err
	}
	return ignoreRefusal(s.client.Chmod(path, dirMode))
}

func (s *session) rename(from, to string) error {
	if _, offered := s.client.HasExtension("posix-rename@openssh.com"); offered {
		return s.client.PosixRename(from, to)
	}
	// The plain rename replaces nothing, so the old object is gone for a moment.
	err := s.client.Rename(from, to)
	if !errors.As(err, new(*sftp.StatusError)) {
		return err
	}
	if old, statErr := s.client.Lstat(to); statErr != nil || old.IsDir() {
		return err
	}
	if err := ignoreAbsent(s.client.Remove(to)); err != nil {
		return err
	}
	return s.client.Rename(from, to)
}

// syncDir relies on OpenSSH's opening a directory as a file. Others refuse that.
func (s *session) syncDir(path string) error {
	if _, offered := s.client.HasExtension("fsync@openssh.com"); !offered {
		return nil
	}
	dir, err := s.client.Open(path)
	if errors.As(err, new(*sftp.StatusError)) {
		return nil
	}
	if err != nil {
		return err
	}
	defer dir.Close()
	// A file system that cannot sync a directory gives EINVAL, which is "bad message".
	if err := dir.Sync(); !isStatus(err, statusBadMessage, statusUnsupported) {
		return err
	}
	return nil
}

// full has to ask, since OpenSSH reports ENOSPC as a failure with no cause.
func (s *session) full(err error, dir string, size int) bool {
	if !isStatus(err, statusFailure) {
		return isStatus(err, statusNoSpace, statusOverQuota)
	}
	if _, offered := s.client.HasExtension("statvfs@openssh.com"); !offered {
		return false
	}
	room, err := s.client.StatVFS(dir)
	for absent(err) && dir != path.Dir(dir) {
		dir = path.Dir(dir)
		room, err = s.client.StatVFS(dir)
	}
	return err == nil && (room.Bavail*room.Frsize < uint64(size)+fullMargin || room.Files > 0 && room.Favail == 0)
}

func (s *session) explain(err error) error {
	switch {
	case err == nil || cancelled(err) || !transient(err):
		return err
	case errors.Is(err, fs.ErrPermission):
		return denied{fmt.Errorf("%w: check the directory's owner and mode on the server", err)}
	case isStatus(err, statusFailure):
		return fmt.Errorf("%w: the server gives no cause; check its log, its disk and the user's quota", err)
	case s.lost.Load() || errors.Is(err, sftp.ErrSSHFxConnectionLost) || errors.Is(err, io.EOF):
		s.drop()
		return unreachable("the connection was lost: check the server and the way to it")
	}
	return err
}
