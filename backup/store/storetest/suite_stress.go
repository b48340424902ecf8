package storetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"hamds/backup/store"
	"hamds/internal/rig"
)

// manyEntries goes past the 1000 keys of one S3 listing, and of one S3 delete.
func (s subject) manyEntries() {
	var want []store.Entry
	var writers errgroup.Group
	writers.SetLimit(16)
	for i := range 1005 {
		name := fmt.Sprintf("%04d", i)
		want = append(want, store.Entry{Name: name})
		writers.Go(func() error { return s.store.Put(s.Context(), "many/deep/"+name, nil) })
	}
	rig.Must(s, writers.Wait())
	s.wantList("many/deep", want...)
	s.wantList("many", store.Entry{Name: "deep", Dir: true})
	rig.Must(s, s.store.Delete(s.Context(), "many"))
	s.wantList("")
}

// wantRefusal makes each of the four calls.
func (s subject) wantRefusal(ctx context.Context, name string, kind error) {
	s.Helper()
	s.wantError(s.store.Put(ctx, name, nil), kind, name)
	s.wantError(s.store.Delete(ctx, name), kind, name)
	_, err := s.store.Get(ctx, name, 0, 1)
	s.wantError(err, kind, name)
	if name != "" {
		_, err = s.store.List(ctx, name)
		s.wantError(err, kind, name)
	}
}

func (s subject) badArguments() {
	s.put("a", noise(1))
	for _, name := range []string{
		"", ".", "..", "../a", "b/../a", "/a", "a/", "a//b", ".a", "b/.a", "a b", `a\b`, "a?b", "a%2Fb", "a\x00", "é",
		strings.Repeat("a", 256), strings.Repeat("a/", 256) + "a",
	} {
		s.wantRefusal(s.Context(), name, nil)
	}
	for _, span := range [][2]int64{{-1, 1}, {0, -1}} {
		_, err := s.store.Get(s.Context(), "a", span[0], span[1])
		s.wantError(err, nil, "a")
	}
	// Unlike the heap, a mapping costs nothing while it is not touched.
	large, err := syscall.Mmap(-1, 0, store.MaxObject+1, syscall.PROT_READ, syscall.MAP_PRIVATE|syscall.MAP_ANON)
	rig.Must(s, err)
	s.wantError(s.store.Put(s.Context(), "large", large), nil, "large")
	rig.Must(s, syscall.Munmap(large))
	s.wantList("", store.Entry{Name: "a", Size: 1})
}

func (s subject) cancelled() {
	s.put("object", noise(1))
	ctx, cancel := context.WithCancel(s.Context())
	cancel()
	s.wantRefusal(ctx, "object", context.Canceled)
	ctx, cancel = context.WithDeadline(s.Context(), time.Time{})
	defer cancel()
	s.wantRefusal(ctx, "object", context.DeadlineExceeded)
	s.wantRange("object", 0, 9, noise(1))
}

// cancelledMidway holds wherever the deadline falls. The race detector sees a Store
// that reads the data after Put has returned.
func (s subject) cancelledMidway() {
	whole := noise(1 << 20)
	for i := range 8 {
		name, data := fmt.Sprint("object", i), bytes.Clone(whole)
		ctx, cancel := context.WithTimeout(s.Context(), 100*time.Microsecond<<i)
		err := s.store.Put(ctx, name, data)
		cancel()
		clear(data)
		if err != nil {
			s.wantError(err, context.DeadlineExceeded, name)
		}
		got, getErr := s.store.Get(s.Context(), name, 0, store.MaxObject)
		if !bytes.Equal(got, whole) && (err == nil || !errors.Is(getErr, fs.ErrNotExist)) {
			s.Errorf("after Put gave %v, Get gave %d other bytes and %v", err, len(got), getErr)
		}
	}
}

func (s subject) readersSeeNoPart() {
	versions := [][]byte{noise(200_001), noise(300_002)}
	s.put("object", versions[0])
	var writers, readers errgroup.Group
	writing, finish := context.WithCancel(s.Context())
	for _, version := range versions {
		writers.Go(func() (err error) {
			for i := 0; i < 8 && err == nil; i++ {
				err = s.store.Put(s.Context(), "object", version)
			}
			return err
		})
		readers.Go(func() (err error) {
			for more := true; more && err == nil; more = writing.Err() == nil {
				err = s.seeOneOf(versions[0], versions[1])
			}
			return err
		})
	}
	err := writers.Wait()
	finish()
	rig.Must(s, errors.Join(err, readers.Wait()))
}

func (s subject) seeOneOf(a, b []byte) error {
	got, err := s.store.Get(s.Context(), "object", 0, store.MaxObject)
	if err != nil || !bytes.Equal(got, a) && !bytes.Equal(got, b) {
		return errors.Join(fmt.Errorf("read %d bytes that nobody put", len(got)), err)
	}
	entries, err := s.store.List(s.Context(), "")
	if err != nil || len(entries) != 1 || entries[0].Size != int64(len(a)) && entries[0].Size != int64(len(b)) {
		return errors.Join(fmt.Errorf("listed %v", entries), err)
	}
	return nil
}
