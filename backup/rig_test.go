package backup

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"filippo.io/age"

	"hamds/backup/internal/layouttest"
	"hamds/backup/layout"
	"hamds/backup/store"
	"hamds/backup/store/storetest"
)

const (
	day  = 24 * time.Hour
	root = "c/t/state/"
)

var (
	plain, erasure = layouttest.Plain, layouttest.Erasure

	single, pair, ring = plain(layout.Mirror, 1), plain(layout.Mirror, 2), plain(layout.Chained, 4)
	redundant          = []layout.Layout{pair, ring, plain(layout.Interleaved, 3), plain(layout.OSM, 3), erasure(2, 3)}

	lastOnly = Retention{Last: 1, Location: time.UTC, Patience: time.Hour}
)

// The shared coders hold channels, which must belong to no test's bubble.
func TestMain(m *testing.M) {
	r := Repository{Key: newKey()}
	sealed, _ := r.seal([]byte("first use"))
	if _, err := r.unseal(sealed); err != nil {
		panic(err)
	}
	m.Run()
}

// bubble runs a test on a clock of its own, on which time.Sleep takes no time.
func bubble(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

func newKey() *age.X25519Identity {
	key, err := age.GenerateX25519Identity()
	if err != nil {
		panic(err)
	}
	return key
}

// A rig is a repository in memory, and what has been backed up to it.
type rig struct {
	*Repository
	t        testing.TB
	layout   layout.Layout
	fakes    []*storetest.Fake
	local    *storetest.Fake
	contents map[string][]byte
	// point is that of the last backup.
	point Point
}

func newRig(t testing.TB, l layout.Layout) *rig {
	g := &rig{t: t, layout: l, contents: map[string][]byte{}, point: Point{Incarnation: 1}}
	g.Repository = &Repository{Cluster: "c", Target: "t", Source: SourceState, Key: newKey(), KeyPath: "backup.key"}
	var fakes []*storetest.Fake
	for i := range l.Destinations {
		fakes = append(fakes, storetest.Memory(fmt.Sprintf("disk%d", i)))
	}
	g.use(fakes...)
	return g
}

// use is a change of the config's destinations.
func (g *rig) use(fakes ...*storetest.Fake) {
	g.fakes, g.Destinations = fakes, nil
	for _, f := range fakes {
		g.Destinations = append(g.Destinations, f)
	}
}

func (g *rig) withLocal() *rig {
	g.local = storetest.Memory("local")
	g.Local = g.local
	return g
}

// stores returns the destinations, and the local disk if there is one.
func (g *rig) stores() []*storetest.Fake {
	if g.local == nil {
		return g.fakes
	}
	return append(slices.Clone(g.fakes), g.local)
}

func copyOf(f *storetest.Fake, name string) *storetest.Fake {
	twin := storetest.Memory(name)
	for object, data := range f.Objects() {
		twin.Set(object, data)
	}
	return twin
}

// fork returns a rig that holds the same objects, and has no faults set.
func (g *rig) fork() *rig {
	twin := *g
	twin.Repository, twin.contents = new(*g.Repository), maps.Clone(g.contents)
	fakes := make([]*storetest.Fake, len(g.fakes))
	for i, f := range g.fakes {
		fakes[i] = copyOf(f, f.Name())
	}
	if twin.use(fakes...); g.local != nil {
		twin.local = copyOf(g.local, "local")
		twin.Local = twin.local
	}
	return &twin
}

func (g *rig) must(err error) {
	g.t.Helper()
	if err != nil {
		g.t.Fatalf("%v: %v", g.layout, err)
	}
}

func (g *rig) survey() *Catalog {
	g.t.Helper()
	c, err := g.Survey(g.t.Context(), false)
	g.must(err)
	return c
}

// find returns a backup as a new survey has it.
func (g *rig) find(id string) (*Catalog, *Backup) {
	g.t.Helper()
	c := g.survey()
	b, err := c.Find(id)
	g.must(err)
	return c, b
}

// noise does not compress, so that its size sets the number of blocks.
func noise(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

// diffEnds keeps what two contents have in common at their start and at their end.
func diffEnds(parent, content io.Reader, delta *Delta) error {
	old, err := io.ReadAll(parent)
	if err != nil {
		return err
	}
	data, err := io.ReadAll(content)
	if err != nil {
		return err
	}
	head, tail, most := 0, 0, min(len(old), len(data))
	for head < most && old[head] == data[head] {
		head++
	}
	for head+tail < most && old[len(old)-1-tail] == data[len(data)-1-tail] {
		tail++
	}
	delta.Keep(head)
	delta.Drop(len(old) - head - tail)
	err = delta.Add(data[head : len(data)-tail])
	delta.Keep(tail)
	return err
}

// plan is for a backup ten records after the last.
func (g *rig) plan(content io.Reader, parent *Backup) Plan {
	g.point.Index, g.point.Time = g.point.Index+10, time.Now().UTC()
	return Plan{
		Node: "a", Layout: g.layout, BlockSize: MinBlock, LocalLimit: 1 << 20, Parent: parent, Diff: diffEnds,
		Begin: func() (Point, io.Reader, error) { return g.point, content, nil },
	}
}

func accept(io.Reader) error { return nil }

// attempt makes and verifies a backup, of a chain no longer than longest.
func (g *rig) attempt(ctx context.Context, data []byte, longest int) (*Backup, []error, error) {
	c, err := g.Survey(ctx, false)
	if err != nil {
		return nil, nil, err
	}
	b, faults, err := c.Save(ctx, g.plan(bytes.NewReader(data), c.Base(g.point.Incarnation, g.layout, longest)))
	if err != nil {
		return nil, nil, err
	}
	g.contents[b.ID] = data
	return b, faults, c.Verify(ctx, b, nil, accept)
}

func (g *rig) full(data []byte) *Backup {
	g.t.Helper()
	b, _, err := g.attempt(g.t.Context(), data, 1)
	g.must(err)
	return b
}

func (g *rig) increment(data []byte) *Backup {
	g.t.Helper()
	b, _, err := g.attempt(g.t.Context(), data, 32)
	if g.must(err); b.Parent == "" {
		g.t.Fatalf("%v: the backup is a full one", g.layout)
	}
	return b
}

// spanning returns content that puts blocks in every place of the layout.
func (g *rig) spanning(seed byte) []byte { return noise(seed, g.layout.Period()*MinBlock) }

func (g *rig) read(c *Catalog, b *Backup, opts ReadOptions) ([]byte, Report, error) {
	content, err := c.Open(g.t.Context(), b, opts)
	if err != nil {
		return nil, Report{}, err
	}
	data, err := io.ReadAll(content)
	return data, content.Close(), err
}

// restore starts from the destinations alone, and fails the test if wrong content ends cleanly.
func (g *rig) restore(id string) (Report, error) {
	g.t.Helper()
	c, err := g.Survey(g.t.Context(), false)
	if err != nil {
		return Report{}, err
	}
	b, err := c.Find(id)
	if err != nil {
		return Report{}, err
	}
	data, report, err := g.read(c, b, ReadOptions{Remote: true})
	if err == nil && !bytes.Equal(data, g.contents[id]) {
		g.t.Fatalf("%v: backup %s restores to something else", g.layout, id)
	}
	return report, err
}

func (g *rig) mustRestore(backups ...*Backup) {
	g.t.Helper()
	for _, b := range backups {
		_, err := g.restore(b.ID)
		g.must(err)
	}
}

func (g *rig) prune(policy Retention) []string {
	g.t.Helper()
	removed, err := g.Prune(g.t.Context(), policy, time.Now())
	g.must(err)
	return removed
}

// objects returns the names in a store that hold a text, in order.
func objects(f *storetest.Fake, text string) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(f.Objects())), func(name string) bool { return !strings.Contains(name, text) })
}

func (g *rig) remove(f *storetest.Fake, name string) {
	g.t.Helper()
	g.must(f.Delete(g.t.Context(), name))
}

// spoilers are the ways in which one object goes bad.
var spoilers = map[string]func(f *storetest.Fake, name string){
	"missing": func(f *storetest.Fake, name string) { _ = f.Delete(context.Background(), name) },
	"emptied": func(f *storetest.Fake, name string) { f.Set(name, nil) },
	"cut": func(f *storetest.Fake, name string) {
		data := f.Objects()[name]
		f.Set(name, data[:len(data)-1])
	},
	"lengthened": func(f *storetest.Fake, name string) { f.Set(name, append(f.Objects()[name], 0)) },
	"altered":    alter,
}

func alter(f *storetest.Fake, name string) {
	data := f.Objects()[name]
	data[len(data)/2] ^= 1
	f.Set(name, data)
}

func down(context.Context, string, string) error { return store.ErrUnreachable }

func hang(ctx context.Context, _, _ string) error {
	<-ctx.Done()
	return ctx.Err()
}

// names fails the test unless there is an error that has all the words.
func names(t testing.TB, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Fatalf("got %v, want an error that names %q", err, word)
		}
	}
}
