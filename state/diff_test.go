package state

import (
	"bytes"
	"testing"
)

// splice carries edits out, and counts the bytes that they add.
type splice struct {
	old, made []byte
	added     int
}

func (s *splice) Keep(n int) { s.made, s.old = append(s.made, s.old[:n]...), s.old[n:] }
func (s *splice) Drop(n int) { s.old = s.old[n:] }
func (s *splice) Add(p []byte) error {
	s.made, s.added = append(s.made, p...), s.added+len(p)
	return nil
}

func diff(t testing.TB, earlier, later []byte) *splice {
	t.Helper()
	s := &splice{old: earlier}
	if err := Diff(bytes.NewReader(earlier), bytes.NewReader(later), s); err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(s.made, later) {
		t.Fatalf("the edits make %d bytes that are not the later checkpoint's %d", len(s.made), len(later))
	}
	return s
}

func TestDiffMakesAnyCheckpointFromAnyOther(t *testing.T) {
	all := [][]byte{encode(t, New().Snapshot())}
	for _, files := range []int{3, 4, 40, 700} {
		all = append(all, encode(t, populated(t, files).Snapshot()))
	}
	for _, earlier := range all {
		for _, later := range all {
			diff(t, earlier, later)
		}
	}
}

func TestDiffAddsNothingForFilesThatAreAlike(t *testing.T) {
	h := populated(t, 3)
	same := encode(t, h.Snapshot())
	if added := diff(t, same, same).added; uint64(added) > h.rest.bytes+fixedBytes {
		t.Fatalf("%d bytes were added, and all but the files take %d", added, h.rest.bytes)
	}
}

func TestSumAgreesWithTheStateAndSeesDamage(t *testing.T) {
	h := populated(t, 3)
	h.MarkCopy(Copy{Leap: 1 << 40})
	data := encode(t, h.Snapshot())
	if got, err := Sum(bytes.NewReader(data)); err != nil || got != h.Digest() {
		t.Fatalf("got %v and %v, want %v", got, err, h.Digest())
	}
	data[len(data)/3] ^= 1
	if _, err := Sum(bytes.NewReader(data)); err == nil {
		t.Fatal("a flipped bit went unseen")
	}
}

func FuzzDiff(f *testing.F) {
	f.Add(encode(f, populated(f, 3).Snapshot()), encode(f, populated(f, 4).Snapshot()))
	f.Fuzz(func(t *testing.T, earlier, later []byte) {
		s := &splice{old: earlier}
		if Diff(bytes.NewReader(earlier), bytes.NewReader(later), s) == nil && !bytes.Equal(s.made, later) {
			t.Fatal("the edits do not make the later checkpoint")
		}
	})
}
