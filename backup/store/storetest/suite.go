package storetest

import (
	"bytes"
	"errors"
	"io/fs"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"hamds/backup/store"
	"hamds/internal/rig"
)

// Run checks the whole contract. Open returns an empty Store, which Run closes.
func Run(t *testing.T, open func(t *testing.T) store.Store) {
	for _, check := range []struct {
		name string
		run  func(subject)
	}{
		{"sizes", subject.sizes},
		{"ranges", subject.ranges},
		{"overwrite", subject.overwrite},
		{"missing", subject.missing},
		{"list", subject.list},
		{"delete", subject.delete},
		{"many entries", subject.manyEntries},
		{"bad arguments", subject.badArguments},
		{"cancelled", subject.cancelled},
		{"cancelled midway", subject.cancelledMidway},
		{"readers see no part", subject.readersSeeNoPart},
	} {
		t.Run(check.name, func(t *testing.T) {
			s := open(t)
			defer func() { rig.Must(t, s.Close()) }()
			check.run(subject{t, s})
		})
	}
}

// subject is a Store under test.
type subject struct {
	*testing.T
	store store.Store
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	return data
}

func (s subject) put(name string, data []byte) {
	s.Helper()
	rig.Must(s, s.store.Put(s.Context(), name, data))
}

func (s subject) wantRange(name string, offset, length int64, want []byte) {
	s.Helper()
	got, err := s.store.Get(s.Context(), name, offset, length)
	if err != nil || !bytes.Equal(got, want) {
		s.Errorf("Get(%s, %d, %d) = %d bytes, %v; want the %d that were put", name, offset, length, len(got), err, len(want))
	}
}

func (s subject) wantList(dir string, want ...store.Entry) {
	s.Helper()
	if got, err := s.store.List(s.Context(), dir); err != nil || !slices.Equal(got, want) {
		s.Errorf("List(%q) = %v, %v; want %v", dir, got, err, want)
	}
}

// wantError takes a nil kind for any error but fs.ErrNotExist.
func (s subject) wantError(err, kind error, name string) {
	s.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) || errors.Is(err, fs.ErrNotExist) != errors.Is(kind, fs.ErrNotExist) {
		s.Errorf("%q: got %v, want an error of kind %v", name, err, kind)
	} else if rest, ok := strings.CutPrefix(err.Error(), s.store.Name()); !ok || !strings.Contains(rest, name) {
		s.Errorf("%q does not name %s and then %q", err, s.store.Name(), name)
	}
}

func (s subject) wantMissing(name string) {
	s.Helper()
	for _, span := range [][2]int64{{0, 1}, {0, 0}, {9, 1}} {
		_, err := s.store.Get(s.Context(), name, span[0], span[1])
		s.wantError(err, fs.ErrNotExist, name)
	}
}

func (s subject) sizes() {
	for _, size := range []int{0, 1, 32 << 10, 32<<10 + 1, 4<<20 + 3} {
		data := noise(size)
		s.put("a/B-2/c_d.e", data)
		clear(data)
		s.wantRange("a/B-2/c_d.e", 0, store.MaxObject, noise(size))
	}
}

func (s subject) ranges() {
	const size = 100_000
	data := noise(size)
	s.put("object", data)
	s.put("empty", nil)
	for _, offset := range []int64{0, 1, 40_000, size - 1, size, size + 1, math.MaxInt64} {
		for _, length := range []int64{0, 1, 50_000, size, math.MaxInt64} {
			rest := data[min(offset, size):]
			s.wantRange("object", offset, length, rest[:min(length, int64(len(rest)))])
		}
		s.wantRange("empty", offset, 1, nil)
	}
}

func (s subject) overwrite() {
	for _, text := range []string{"the first", "second", "and the third"} {
		s.put("object", []byte(text))
		got, err := s.store.Get(s.Context(), "object", 0, 100)
		rig.Must(s, err)
		clear(got)
		s.wantRange("object", 0, 100, []byte(text))
		s.wantList("", store.Entry{Name: "object", Size: int64(len(text))})
	}
}

func (s subject) missing() {
	s.wantMissing("nothing")
	s.put("dir/object", noise(1))
	for _, name := range []string{"dir", "dir/obj", "other/object", "dir/object/below"} {
		s.wantMissing(name)
	}
}

func (s subject) list() {
	s.wantList("")
	for _, name := range []string{"d/b", "d/a.x", "d/a/deep/er", "d/a-", "d/Z", "dd/other", "top"} {
		s.put(name, []byte(name))
	}
	s.wantList("", store.Entry{Name: "d", Dir: true}, store.Entry{Name: "dd", Dir: true}, store.Entry{Name: "top", Size: 3})
	s.wantList("d", store.Entry{Name: "Z", Size: 3}, store.Entry{Name: "a", Dir: true},
		store.Entry{Name: "a-", Size: 4}, store.Entry{Name: "a.x", Size: 5}, store.Entry{Name: "b", Size: 3})
	s.wantList("nothing")
	s.wantList("top")
}

func (s subject) delete() {
	rig.Must(s, s.store.Delete(s.Context(), "nothing"))
	for _, name := range []string{"d/a", "d/e/f", "d.x", "dd/a", "dd/b"} {
		s.put(name, noise(1))
	}
	for _, name := range []string{"d", "d", "dd/a", "d.x/below", "no/thing"} {
		rig.Must(s, s.store.Delete(s.Context(), name))
	}
	s.wantMissing("d/e/f")
	s.wantList("", store.Entry{Name: "d.x", Size: 1}, store.Entry{Name: "dd", Dir: true})
	s.wantList("dd", store.Entry{Name: "b", Size: 1})
	s.put("d/e/f", noise(2))
	s.wantRange("d/e/f", 0, 9, noise(2))
}
