package store

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"sync"
)

// maxAnchored bounds the directories that a tree remembers to be durable.
const maxAnchored = 4096

func (t *tree) put(a *attempt, name string, body *payload) error {
	fsys, err := t.volume.attach(a)
	if err != nil {
		return err
	}
	target := path.Join(t.root, name)
	err = t.place(a, fsys, target, body)
	if err != nil && !cancelled(err) && fsys.full(err, path.Dir(target), body.size) {
		return fmt.Errorf("%w: free some room or raise the quota", ErrFull)
	}
	return fsys.explain(err)
}

// place gives the data its name only once it is durable, and then makes the name so.
func (t *tree) place(a *attempt, fsys fileSystem, target string, body *payload) error {
	dir := path.Dir(target)
	temp := path.Join(dir, tempPrefix+rand.Text())
	err := fsys.write(temp, body)
	if absent(err) && body.offset == 0 {
		if err := t.checkRoot(fsys); err != nil {
			return err
		}
		t.anchored.clear()
		if err := t.makeDirs(fsys, dir); err != nil {
			return err
		}
		err = fsys.write(temp, body)
	}
	// An attempt that was given up must not replace what a later one has put.
	if err = cmp.Or(err, a.step()); err == nil {
		err = fsys.rename(temp, target)
	}
	if err != nil {
		// If this fails too, List removes the file after tempLifetime.
		_ = fsys.remove(temp)
		return err
	}
	if err := fsys.syncDir(dir); err != nil {
		return err
	}
	return t.anchor(a, fsys, dir)
}

func (t *tree) makeDirs(fsys fileSystem, dir string) error {
	err := fsys.mkdir(dir)
	if absent(err) && dir != path.Dir(dir) && (dir != t.root || t.makeParents) {
		if err := t.makeDirs(fsys, path.Dir(dir)); err != nil {
			return err
		}
		err = fsys.mkdir(dir)
	}
	if err == nil {
		return nil
	}
	// Another writer may have been faster, which SFTP reports as any other failure.
	info, statErr := fsys.stat(dir)
	switch {
	case statErr != nil:
		return err
	case !info.IsDir():
		return final{fmt.Errorf("%s is not a directory", dir)}
	}
	return nil
}

// anchor makes the way to dir durable. It goes by what this tree has synced and not
// by what it has made, since the maker may have failed or may not be done yet.
func (t *tree) anchor(a *attempt, fsys fileSystem, dir string) error {
	if dir == path.Dir(dir) || t.anchored.has(dir) {
		return nil
	}
	parent, inside := path.Dir(dir), len(dir) > len(t.root)
	if err := fsys.syncDir(parent); err != nil && (inside || !errors.Is(err, fs.ErrPermission)) {
		return err
	}
	if err := a.step(); err != nil {
		return err
	}
	if inside || t.makeParents {
		if err := t.anchor(a, fsys, parent); err != nil {
			return err
		}
	}
	t.anchored.add(dir)
	return nil
}

type dirSet struct {
	mu   sync.Mutex
	dirs map[string]bool
}

func (s *dirSet) has(dir string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.dirs[dir]
}

func (s *dirSet) add(dir string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.dirs == nil || len(s.dirs) == maxAnchored {
		s.dirs = map[string]bool{}
	}
	s.dirs[dir] = true
}

func (s *dirSet) clear() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dirs = nil
}
