package objects

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"hamds/client"
)

const (
	// checkers is how many requests a check has under way.
	checkers = 64
	// settle lets a truncate that has cut the object tell the service as well.
	settle = time.Second
)

// Finding is an object, or the lack of one, that disagrees with the namespace.
type Finding struct {
	Ino    client.Ino `json:"ino,string"`
	Object string     `json:"object"`
	// Path is one of the file's names, and Size what the service says. An orphan has neither.
	Path string `json:"path,omitempty"`
	Size uint64 `json:"size,omitempty"`
	// Length is the object's.
	Length int64 `json:"length"`
}

// Report is the result of a check. Each list is in the order of inode numbers.
type Report struct {
	// Files counts the names of regular files.
	Files   uint64    `json:"files"`
	Objects uint64    `json:"objects"`
	Orphans []Finding `json:"orphans"`
	Missing []Finding `json:"missing"`
	Short   []Finding `json:"short"`
	Removed int       `json:"removed"`
}

// Check compares DATA with the namespace, while mounts may change both. Its memory
// grows with the findings and with the directories that are yet to be read.
func (s *Store) Check(ctx context.Context, c *client.Client, removeOrphans bool) (Report, error) {
	r := Report{Orphans: []Finding{}, Missing: []Finding{}, Short: []Finding{}}
	if err := s.findOrphans(ctx, c, &r); err != nil {
		return r, err
	}
	if err := s.findMissing(ctx, c, &r); err != nil || !removeOrphans {
		return r, err
	}
	for _, orphan := range r.Orphans {
		if err := s.remove(orphan.Ino); err != nil {
			return r, err
		}
		r.Removed++
	}
	return r, nil
}

// length is -1 for an object that does not exist.
func (s *Store) length(ino client.Ino) (int64, error) {
	info, err := os.Lstat(s.Path(ino))
	if errors.Is(err, fs.ErrNotExist) {
		return -1, nil
	} else if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (s *Store) findOrphans(ctx context.Context, c *client.Client, r *Report) error {
	var mu sync.Mutex
	var suspects []client.Ino
	group, scan := errgroup.WithContext(ctx)
	group.SetLimit(checkers)
	for shelf := range uint64(fanOut) {
		group.Go(func() error {
			return s.eachOnShelf(shelf, func(ino client.Ino) error {
				attr, err := c.Getattr(scan, ino)
				if err != nil && !errors.Is(err, syscall.ESTALE) {
					return err
				}
				mu.Lock()
				defer mu.Unlock()
				if r.Objects++; attr.Mode&syscall.S_IFMT != syscall.S_IFREG {
					suspects = append(suspects, ino)
				}
				return nil
			})
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	// An object that merely awaits a reaper is no orphan.
	if err := s.Reap(ctx, c); err != nil {
		return err
	}
	slices.Sort(suspects)
	for _, ino := range suspects {
		length, err := s.length(ino)
		if err != nil {
			return err
		}
		if length >= 0 {
			r.Orphans = append(r.Orphans, Finding{Ino: ino, Object: s.Path(ino), Length: length})
		}
	}
	return nil
}

type suspect struct {
	path string
	attr client.Attr
}

func (s *Store) findMissing(ctx context.Context, c *client.Client, r *Report) error {
	suspects := map[client.Ino]suspect{}
	err := eachFile(ctx, c, func(path string, attr client.Attr) error {
		if r.Files++; attr.Size == 0 {
			return nil
		}
		length, err := s.length(attr.Ino)
		if length < int64(attr.Size) {
			suspects[attr.Ino] = suspect{path, attr}
		}
		return err
	})
	if err != nil || len(suspects) == 0 {
		return err
	}
	select {
	case <-time.After(settle):
	case <-ctx.Done():
		return ctx.Err()
	}
	for _, was := range slices.SortedFunc(maps.Values(suspects), func(a, b suspect) int { return cmp.Compare(a.attr.Ino, b.attr.Ino) }) {
		length, err := s.length(was.attr.Ino)
		if err != nil {
			return err
		}
		now, err := c.Getattr(ctx, was.attr.Ino)
		finding := Finding{Ino: now.Ino, Object: s.Path(now.Ino), Path: was.path, Size: now.Size, Length: max(length, 0)}
		switch {
		case errors.Is(err, syscall.ESTALE):
		case err != nil:
			return err
		case length < 0 && now.Size > 0:
			r.Missing = append(r.Missing, finding)
		case length < int64(now.Size) && now.Ctime.Equal(was.attr.Ctime):
			r.Short = append(r.Short, finding)
		}
	}
	return nil
}

// eachFile visits each name of a regular file.
func eachFile(ctx context.Context, c *client.Client, visit func(string, client.Attr) error) error {
	type place struct {
		ino         client.Ino
		path, after string
	}
	for pending := []place{{ino: client.Root, path: "/"}}; len(pending) > 0; {
		dir := pending[len(pending)-1]
		pending = pending[:len(pending)-1]
		entries, more, err := c.ReadDirPlus(ctx, dir.ino, dir.after)
		if err != nil && !errors.Is(err, syscall.ESTALE) {
			return err
		}
		if more {
			pending = append(pending, place{dir.ino, dir.path, entries[len(entries)-1].Name})
		}
		for _, e := range entries {
			switch e.Mode & syscall.S_IFMT {
			case syscall.S_IFDIR:
				pending = append(pending, place{ino: e.Ino, path: path.Join(dir.path, e.Name)})
			case syscall.S_IFREG:
				if err := visit(path.Join(dir.path, e.Name), *e.Attr); err != nil {
					return err
				}
			}
		}
	}
	return nil
}
