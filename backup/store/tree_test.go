package store_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"hamds/backup/store"
	"hamds/backup/store/storetest"
	"hamds/internal/rig"
)

// onTrees runs check on file:// and on SFTP, with an opener of a root below dir.
func onTrees(t *testing.T, check func(t *testing.T, dir string, at func(root string) store.Store)) {
	t.Run("file", func(t *testing.T) {
		dir := t.TempDir()
		check(t, dir, func(root string) store.Store { return open(t, "file://"+dir+"/"+root, store.Options{}) })
	})
	t.Run("sftp", func(t *testing.T) {
		server := storetest.SFTP(t)
		check(t, server.Dir, func(root string) store.Store {
			return open(t, parse(t, server.URL).JoinPath(root).String(), store.Options{})
		})
	})
}

func wantFiles(t *testing.T, dir string, want ...string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	rig.Must(t, err)
	var got []string
	for _, entry := range entries {
		got = append(got, entry.Name())
	}
	if !slices.Equal(got, want) {
		t.Errorf("%s holds %q, want %q", dir, got, want)
	}
}

func TestRootIsMadeButNotItsParent(t *testing.T) {
	onTrees(t, func(t *testing.T, dir string, at func(string) store.Store) {
		s := at("mount/root")
		wantUnreachable(t, s, "mount does not exist")
		rig.Must(t, os.Mkdir(dir+"/mount", 0o700))
		if entries, err := s.List(t.Context(), ""); err != nil || len(entries) > 0 {
			t.Errorf("List = %v, %v", entries, err)
		}
		if _, err := s.Get(t.Context(), "a", 0, 1); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("Get: %v", err)
		}
		wantFiles(t, dir+"/mount")

		rig.Must(t, s.Put(t.Context(), "a/b", nil))
		for name, want := range map[string]fs.FileMode{"": 0o700, "a": 0o700, "a/b": 0o600} {
			info, err := os.Stat(filepath.Join(dir, "mount/root", name))
			if rig.Must(t, err); info.Mode().Perm() != want {
				t.Errorf("%q has mode %v, want %v", name, info.Mode(), want)
			}
		}
		wantUnreachable(t, at("mount/root/a/b"), "is not a directory")
	})
}

func TestListSweepsOnlyOldTemporaryFiles(t *testing.T) {
	onTrees(t, func(t *testing.T, dir string, at func(string) store.Store) {
		for name, hours := range map[string]int{".tmp-old": 25, ".tmp-new": 23, ".foreign": 25, "object": 25} {
			then := time.Now().Add(-time.Duration(hours) * time.Hour)
			rig.Must(t, os.Chtimes(write(t, dir+"/d/"+name, ""), then, then))
		}
		s := at("")
		if entries, err := s.List(t.Context(), "d"); err != nil || !slices.Equal(entries, []store.Entry{{Name: "object"}}) {
			t.Errorf("List = %v, %v", entries, err)
		}
		wantFiles(t, dir+"/d", ".foreign", ".tmp-new", "object")
		rig.Must(t, s.Delete(t.Context(), "d"))
		wantFiles(t, dir)
	})
}

func TestDeleteDoesNotFollowLinks(t *testing.T) {
	onTrees(t, func(t *testing.T, dir string, at func(string) store.Store) {
		elsewhere := filepath.Dir(tempFile(t, "kept"))
		rig.Must(t, os.Mkdir(dir+"/d", 0o700))
		rig.Must(t, os.Symlink(elsewhere, dir+"/d/link"))
		s := at("")
		if entries, err := s.List(t.Context(), "d"); err != nil || !slices.Equal(entries, []store.Entry{{Name: "link", Dir: true}}) {
			t.Errorf("List = %v, %v", entries, err)
		}
		rig.Must(t, s.Delete(t.Context(), "d"))
		wantFiles(t, dir)
		wantFiles(t, elsewhere, "file")
	})
}

func TestFullDisk(t *testing.T) {
	rig.NeedRoot(t)
	onTrees(t, func(t *testing.T, dir string, at func(string) store.Store) {
		if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=2m,nr_inodes=3"); err != nil {
			rig.Missing(t, "the right to mount a tmpfs")
		}
		t.Cleanup(func() { rig.Must(t, syscall.Unmount(dir, syscall.MNT_DETACH)) })
		s := at("")
		rig.Must(t, s.Put(t.Context(), "object", []byte("old")))
		if err := s.Put(t.Context(), "object", make([]byte, 3<<20)); !errors.Is(err, store.ErrFull) {
			t.Errorf("out of blocks: %v", err)
		}
		wantFiles(t, dir, "object")
		if got, err := s.Get(t.Context(), "object", 0, 9); err != nil || string(got) != "old" {
			t.Errorf("Get = %q, %v", got, err)
		}
		if err := s.Put(t.Context(), "a/b/c", nil); !errors.Is(err, store.ErrFull) {
			t.Errorf("out of inodes: %v", err)
		}
	})
}
