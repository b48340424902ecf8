package backup

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"testing"
	"testing/iotest"
	"time"
)

func FuzzManifest(f *testing.F) {
	g := newRig(f, erasure(2, 3))
	seed, err := json.Marshal(g.full(noise(1, 100)).Manifest)
	g.must(err)
	f.Add(seed)
	f.Add([]byte(`{"block_size":4096,"stored_bytes":9000,"destinations":["a","b"],"layout":{"type":"osm","destinations":2,"groups":1}}`))
	f.Fuzz(func(t *testing.T, raw []byte) {
		m, err := parseManifest(raw)
		if err != nil || m.StoredBytes > 1<<20 {
			return
		}
		m.ID, m.Parent = "unwritten", ""
		c := g.catalog(shelf{m.ID: {Manifest: m}}, make([]answer[shelf], len(g.fakes)))
		if content, err := c.Open(t.Context(), c.Backups[0], ReadOptions{Remote: true}); err == nil {
			content.Close()
			t.Error("a backup with no blocks opens")
		}
		if margin := c.Margin(t.Context(), c.Backups[0]); margin != -1 {
			t.Errorf("its margin is %d", margin)
		}
	})
}

func FuzzNames(f *testing.F) {
	f.Add("20260101T020000Z-0a1b2c.15")
	f.Add("0000000000000001-0000000000000002-000000000000000a")
	f.Fuzz(func(t *testing.T, name string) {
		g := newRig(t, single)
		if id, position, ok := parseManifestName(name); ok && fmt.Sprintf("%s.%d", id, position) != name {
			t.Errorf("it is taken for copy %d of %s", position, id)
		}
		if began, ok := timeOf(name); ok && newID(began)[:len(idTime)] != name[:len(idTime)] {
			t.Errorf("it is taken to begin at %v", began)
		}
		g.fakes[0].Set(root+"journal/"+name, nil)
		segments, _ := g.listSegments(t.Context(), g.fakes[0])
		for _, s := range segments {
			if canonical := fmt.Sprintf(segmentName, s.incarnation, s.first, s.last); s.first > s.last || name[:len(canonical)] != canonical {
				t.Errorf("it is taken for %v", s)
			}
		}
	})
}

// The input is tried as a whole object, and as what a sound frame holds.
func FuzzSegment(f *testing.F) {
	f.Add([]byte{1, 1, 4, 1, 'a', 0})
	f.Add([]byte{0, 0, 0, 1, 0})
	f.Add([]byte{2})
	g, s := newRig(f, single), segment{1, 4, 5}
	f.Fuzz(func(t *testing.T, raw []byte) {
		g.fakes[0].Set(g.segmentPath(s), raw)
		if _, err := g.readSegment(t.Context(), g.fakes[0], s); !errors.Is(err, ErrDamaged) {
			t.Errorf("made with no key, it gives %v", err)
		}
		records, err := appendRecords(nil, raw, s)
		if err == nil && len(slices.Concat(records...))+len(records)+3 > len(raw) {
			t.Errorf("it gives %q", records)
		}
	})
}

func FuzzPatch(f *testing.F) {
	f.Add([]byte("parent"), []byte{2, 1, 1, 'x', 3, 0, 0})
	f.Add([]byte("parent"), []byte{7, 0, 0})
	f.Add([]byte(""), []byte{0, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 1, 0})
	f.Fuzz(func(t *testing.T, parent, edits []byte) {
		got, err := io.ReadAll(newPatch(bytes.NewReader(parent), bytes.NewReader(edits)))
		slow, slowErr := io.ReadAll(iotest.OneByteReader(newPatch(iotest.DataErrReader(bytes.NewReader(parent)), iotest.DataErrReader(bytes.NewReader(edits)))))
		if len(got) > len(parent)+len(edits) || !bytes.Equal(got, slow) || (err == nil) != (slowErr == nil) {
			t.Errorf("%q, %v; byte by byte %q, %v", got, err, slow, slowErr)
		}
	})
}

// Each byte of the script keeps, drops or adds a few bytes.
func FuzzDelta(f *testing.F) {
	f.Add([]byte("the parent's content"), []byte{9, 10, 11, 11, 0, 7, 6, 4, 8})
	f.Fuzz(func(t *testing.T, parent, script []byte) {
		var edits bytes.Buffer
		var want []byte
		delta, rest := &Delta{out: bufio.NewWriter(&edits)}, parent
		for _, step := range script {
			switch n := min(int(step/3), len(rest)); step % 3 {
			case 0:
				delta.Keep(n)
				want, rest = append(want, rest[:n]...), rest[n:]
			case 1:
				delta.Drop(n)
				rest = rest[n:]
			default:
				added := bytes.Repeat([]byte{step}, int(step/3))
				_ = delta.Add(added)
				want = append(want, added...)
			}
		}
		delta.flush()
		_ = delta.out.Flush()
		if got, err := io.ReadAll(newPatch(bytes.NewReader(parent), &edits)); err != nil || !bytes.Equal(got, want) {
			t.Errorf("got %q, want %q: %v", got, want, err)
		}
	})
}

func FuzzSchedule(f *testing.F) {
	for _, text := range []string{"30 2 * * *", "*/7 1-3 1,15 jan-oct sun", "@weekly", "@every 90s"} {
		f.Add(text, int32(1792890600))
	}
	_, location := scheduleIn(f, "@daily", "Europe/Paris")
	f.Fuzz(func(t *testing.T, text string, seconds int32) {
		last := time.Unix(int64(seconds), 0)
		if s, err := ParseSchedule(text, location); err == nil && !s.Next(last).After(last) {
			t.Errorf("after %v comes %v", last, s.Next(last))
		}
	})
}
