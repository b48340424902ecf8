package store

import (
	"cmp"
	"io"
	"io/fs"
	"path"
	"strings"
	"time"
)

const (
	tempPrefix = ".tmp-"
	// tempLifetime is far beyond any write, and any skew of the server's clock.
	tempLifetime = 24 * time.Hour
	// maxDepth is beyond that of any name.
	maxDepth = 256
)

// tree keeps objects as files below a root.
type tree struct {
	volume volume
	root   string
	// makeParents is off for a destination, where a missing parent of the root is
	// likely a file system that is not mounted.
	makeParents bool
	anchored    dirSet
}

func (t *tree) close() { t.volume.close() }

func (t *tree) get(a *attempt, name string, offset, length int64) ([]byte, error) {
	fsys, err := t.volume.attach(a)
	if err != nil {
		return nil, err
	}
	f, err := fsys.open(path.Join(t.root, name))
	if absent(err) {
		return nil, cmp.Or(t.checkRoot(fsys), errMissing)
	}
	if err != nil {
		return nil, fsys.explain(err)
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, fsys.explain(err)
	}
	if info.IsDir() {
		return nil, errMissing
	}
	size := max(0, min(length, info.Size()-offset))
	data, err := receive(a, io.NewSectionReader(f, offset, size), size)
	return data, fsys.explain(err)
}

func (t *tree) list(a *attempt, dir string) ([]Entry, error) {
	fsys, err := t.volume.attach(a)
	if err != nil {
		return nil, err
	}
	dir = path.Join(t.root, dir)
	infos, err := fsys.readDir(a, dir)
	if absent(err) {
		return nil, t.checkRoot(fsys)
	}
	if err != nil {
		return nil, fsys.explain(err)
	}
	var entries []Entry
	for _, info := range infos {
		if err := a.step(); err != nil {
			return nil, err
		}
		name := info.Name()
		if info.Mode()&fs.ModeSymlink != 0 {
			// Get follows links, so List must show what they lead to.
			if info, err = fsys.stat(path.Join(dir, name)); absent(err) {
				continue
			} else if err != nil {
				return nil, fsys.explain(err)
			}
		}
		switch {
		case info.IsDir():
			entries = append(entries, Entry{Name: name, Dir: true})
		case strings.HasPrefix(name, tempPrefix) && time.Since(info.ModTime()) > tempLifetime:
			// A reader without the right to remove it must still get its listing.
			_ = fsys.remove(path.Join(dir, name))
		case info.Mode().IsRegular():
			entries = append(entries, Entry{Name: name, Size: info.Size()})
		}
	}
	return entries, nil
}

func (t *tree) delete(a *attempt, name string) error {
	fsys, err := t.volume.attach(a)
	if err != nil {
		return err
	}
	target := path.Join(t.root, name)
	info, err := fsys.lstat(target)
	if absent(err) {
		return t.checkRoot(fsys)
	}
	if err == nil {
		err = removeAll(a, fsys, target, info.IsDir(), maxDepth)
	}
	if err == nil {
		err = ignoreAbsent(fsys.syncDir(path.Dir(target)))
	}
	return fsys.explain(err)
}

// removeAll removes a link, and not what it leads to.
func removeAll(a *attempt, fsys fileSystem, target string, isDir bool, depth int) error {
	if isDir && depth > 0 {
		infos, err := fsys.readDir(a, target)
		if err != nil {
			return ignoreAbsent(err)
		}
		for _, info := range infos {
			if err := removeAll(a, fsys, path.Join(target, info.Name()), info.IsDir(), depth-1); err != nil {
				return err
			}
		}
	}
	if err := a.step(); err != nil {
		return err
	}
	return ignoreAbsent(fsys.remove(target))
}

// checkRoot returns nil if the root is there or may be made, so that what was not
// found below it is truly missing.
func (t *tree) checkRoot(fsys fileSystem) error {
	for _, dir := range []string{t.root, path.Dir(t.root)} {
		switch info, err := fsys.stat(dir); {
		case absent(err):
		case err != nil:
			return fsys.explain(err)
		case !info.IsDir():
			return unusable("%s is not a directory: correct the path", dir)
		default:
			return nil
		}
	}
	if t.makeParents {
		return nil
	}
	return unusable("%s does not exist: mount it, make it or correct the path", path.Dir(t.root))
}
