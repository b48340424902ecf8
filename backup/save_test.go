package backup

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"

	"filippo.io/age"
	"github.com/klauspost/compress/zstd"

	"hamds/backup/layout"
	"hamds/backup/store"
)

func TestRoundTrip(t *testing.T) {
	for _, l := range []layout.Layout{single, erasure(2, 3)} {
		g := newRig(t, l)
		first := noise(1, 20*MinBlock)
		second := slices.Concat(first[:5000], []byte("changed"), first[6000:])
		backups := []*Backup{g.full(first), g.increment(second), g.increment(second), g.increment(second[:100]), g.increment(nil), g.increment(first), g.full(nil)}
		g.mustRestore(backups...)
		if backups[1].StoredBytes > backups[0].StoredBytes/50 {
			t.Errorf("%v: a small change takes %d bytes", l, backups[1].StoredBytes)
		}
		c := g.survey()
		if !slices.EqualFunc(c.Backups, backups, func(got, want *Backup) bool {
			return got.ID == want.ID && got.Point == want.Point && got.Good() && got.Whole() && got.Bytes == int64(len(g.contents[want.ID]))
		}) || c.Faults != nil {
			t.Errorf("%v: the catalog holds %v, with faults %v", l, c.Backups, c.Faults)
		}
	}
}

func TestProgressCountsTheContent(t *testing.T) {
	g, data := newRig(t, ring), noise(1, 50_000)
	var written, read atomic.Int64
	c, plan := g.survey(), g.plan(bytes.NewReader(data), nil)
	plan.Progress = func(n int) { written.Add(int64(n)) }
	b, _, err := c.Save(t.Context(), plan)
	g.must(err)
	if b.Good() {
		t.Error("it is good before it was verified")
	}
	g.must(c.Verify(t.Context(), b, func(n int) { read.Add(int64(n)) }, accept))
	if written.Load() != 50_000 || read.Load() != 50_000 {
		t.Errorf("%d bytes written and %d read", written.Load(), read.Load())
	}
}

func TestMirrorIsPlainAgeAndZstd(t *testing.T) {
	g, data := newRig(t, pair), bytes.Repeat(slices.Concat([]byte("a secret"), noise(1, 3*MinBlock)), 10)
	b, stored := g.full(data), g.fakes[1].Objects()
	var joined []byte
	for _, name := range objects(g.fakes[1], "blocks/"+b.ID) {
		joined = append(joined, stored[name][:len(stored[name])-32]...)
	}
	compressed, err := age.Decrypt(bytes.NewReader(joined), g.Key)
	g.must(err)
	decoder, err := zstd.NewReader(compressed)
	g.must(err)
	defer decoder.Close()
	if got, err := io.ReadAll(decoder); !bytes.Equal(got, data) || len(joined) > len(data)/5 {
		t.Errorf("%d stored bytes give %d of %d: %v", len(joined), len(got), len(data), err)
	}
	for name, object := range stored {
		for _, secret := range []string{"a secret", b.SHA256, g.Key.Recipient().String()} {
			if bytes.Contains(object, []byte(secret)) {
				t.Errorf("%s gives away %q", name, secret)
			}
		}
	}
}

func TestFailedSourceLeavesNothing(t *testing.T) {
	broken := errors.New("the source broke")
	for _, cause := range []error{broken, io.ErrUnexpectedEOF, errors.Join(broken, io.EOF)} {
		g := newRig(t, ring).withLocal()
		old := g.full(noise(1, 100))
		for _, parent := range []*Backup{nil, old} {
			source := io.MultiReader(bytes.NewReader(noise(2, 200_000)), readerFunc(func([]byte) (int, error) { return 0, cause }))
			if _, _, err := g.survey().Save(t.Context(), g.plan(source, parent)); !errors.Is(err, cause) || errors.Is(err, ErrParent) {
				t.Fatalf("got %v, want %v", err, cause)
			}
		}
		for _, f := range g.stores() {
			if left := slices.DeleteFunc(objects(f, "s/"), func(name string) bool { return strings.Contains(name, old.ID) }); len(left) > 0 {
				t.Errorf("%s keeps %v", f.Name(), left)
			}
		}
	}
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func TestCarelessDiffCannotShortenABackup(t *testing.T) {
	g := newRig(t, single)
	parent := g.full(noise(1, 100))
	plan := g.plan(bytes.NewReader(noise(2, 100)), parent)
	plan.Diff = func(_, _ io.Reader, _ *Delta) error { return nil }
	_, _, err := g.survey().Save(t.Context(), plan)
	names(t, err, "not read to its end")

	plan = g.plan(iotest.TimeoutReader(iotest.OneByteReader(bytes.NewReader(noise(2, 100)))), parent)
	plan.Diff = func(_, content io.Reader, _ *Delta) error {
		_, _ = io.ReadAll(content)
		_, _ = io.ReadAll(content)
		return nil
	}
	if _, _, err := g.survey().Save(t.Context(), plan); !errors.Is(err, iotest.ErrTimeout) {
		t.Errorf("after a dropped error: %v", err)
	}

	plan = g.plan(bytes.NewReader(noise(2, 100)), parent)
	plan.Diff = func(_, content io.Reader, delta *Delta) error {
		delta.Keep(100)
		_, err := io.ReadAll(content)
		return err
	}
	c := g.survey()
	b, _, err := c.Save(t.Context(), plan)
	g.must(err)
	if err := c.Verify(t.Context(), b, nil, accept); !errors.Is(err, ErrDamaged) || b.Good() {
		t.Errorf("wrong edits: %v", err)
	}
}

func TestPlanIsChecked(t *testing.T) {
	g := newRig(t, pair)
	for want, spoil := range map[string]func(*Plan){
		"for 4 destinations, and there are 2": func(p *Plan) { p.Layout = ring },
		"not 100":                             func(p *Plan) { p.BlockSize = 100 },
		"3 groups":                            func(p *Plan) { p.Layout.Groups = 3 },
	} {
		plan := g.plan(nil, nil)
		spoil(&plan)
		_, _, err := g.survey().Save(t.Context(), plan)
		names(t, err, want)
	}
}

func TestFullAndUnreachableDestinations(t *testing.T) {
	full := func(_ context.Context, op, name string) error {
		if op == "put" && strings.Contains(name, "blocks/") && !strings.HasSuffix(name, "0") {
			return store.ErrFull
		}
		return nil
	}
	for cause, fault := range map[error]func(context.Context, string, string) error{store.ErrFull: full, store.ErrUnreachable: down} {
		g := newRig(t, ring)
		g.fakes[1].SetFault(fault)
		b, faults, err := g.attempt(t.Context(), noise(1, 12*MinBlock), 1)
		if g.must(err); len(faults) != 1 || !errors.Is(faults[0], cause) || b.Whole() {
			t.Fatalf("faults %v, want %v", faults, cause)
		}
		names(t, faults[0], "disk1")
		g.mustRestore(b)
		if left := objects(g.fakes[1], b.ID); len(left) > 0 {
			t.Errorf("the destination that failed keeps %v", left)
		}
		g.fakes[2].SetFault(fault)
		_, _, err = g.attempt(t.Context(), noise(2, 12*MinBlock), 1)
		if names(t, err, "disk1", "disk2", cause.Error()); len(g.survey().Backups) != 1 {
			t.Error("the backup that failed is listed")
		}
	}
}

func TestBase(t *testing.T) {
	g := newRig(t, pair)
	if g.survey().Base(1, pair, 7) != nil {
		t.Fatal("an empty repository has a base")
	}
	first, second := g.full(noise(1, 100)), g.increment(noise(2, 100))
	c := g.survey()
	if b := c.Base(1, pair, 3); b == nil || b.ID != second.ID {
		t.Fatalf("the base is %v", b)
	}
	after := func(change func(*rig)) *Backup {
		twin := g.fork()
		change(twin)
		return twin.survey().Base(1, pair, 3)
	}
	for why, base := range map[string]*Backup{
		"the chain is at its longest": c.Base(1, pair, 2),
		"the incarnation is new":      c.Base(2, pair, 3),
		"the layout is new":           c.Base(1, plain(layout.Chained, 2), 3),
		"the order is new":            after(func(g *rig) { g.use(g.fakes[1], g.fakes[0]) }),
		"a destination is down":       after(func(g *rig) { g.fakes[0].SetFault(down) }),
		"an ancestor is not whole":    after(func(g *rig) { g.remove(g.fakes[1], g.manifestPath(first.ID, 1)) }),
		"the newest is not verified": after(func(g *rig) {
			_, _, err := g.survey().Save(t.Context(), g.plan(strings.NewReader("new"), nil))
			g.must(err)
		}),
	} {
		if base != nil {
			t.Errorf("there is a base, though %s", why)
		}
	}
}

func TestLostParentAsksForAFullBackup(t *testing.T) {
	for _, lose := range []string{"blocks", "manifests"} {
		g := newRig(t, single)
		c, parent := g.find(g.full(noise(1, 100)).ID)
		g.remove(g.fakes[0], root+lose)
		_, _, err := c.Save(t.Context(), g.plan(strings.NewReader("new"), parent))
		if names(t, err, parent.ID); !errors.Is(err, ErrParent) {
			t.Errorf("without its %s: %v", lose, err)
		}
	}
}
