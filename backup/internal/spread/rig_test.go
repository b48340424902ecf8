package spread

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"hamds/backup/internal/layouttest"
	"hamds/backup/layout"
	"hamds/backup/store/storetest"
)

// A rig is one backup's destinations, in memory.
type rig struct {
	Blocks
	t     *testing.T
	fakes []*storetest.Fake
	data  []byte
}

var plain, erasure = layouttest.Plain, layouttest.Erasure

// newRig makes the last block a short one.
func newRig(t *testing.T, l layout.Layout, blocks, blockSize int) *rig {
	g := &rig{t: t, data: make([]byte, blocks*blockSize-3)}
	g.Blocks = Blocks{ID: "id", Dir: "blocks", Layout: l, BlockSize: blockSize, Size: int64(len(g.data))}
	_, _ = rand.NewChaCha8([32]byte{1}).Read(g.data)
	for i := range l.Destinations {
		g.fakes = append(g.fakes, storetest.Memory(fmt.Sprintf("disk%d", i)))
		g.Destinations = append(g.Destinations, Destination{Store: g.fakes[i]})
	}
	return g
}

func (g *rig) writer(spool *Spool) *Writer {
	g.t.Helper()
	w, err := NewWriter(g.t.Context(), g.Blocks, spool)
	if err != nil {
		g.t.Fatal(err)
	}
	return w
}

func (g *rig) pour(w *Writer) {
	if _, err := w.Write(g.data); err != nil {
		g.t.Errorf("%v: %v", g.Layout, err)
	}
}

func (g *rig) finish(w *Writer) {
	g.t.Helper()
	if size, failed, err := w.Close(); size != g.Size || errors.Join(err, errors.Join(failed...)) != nil {
		g.t.Fatalf("%v: wrote %d of %d: %v, %v", g.Layout, size, g.Size, failed, err)
	}
}

func (g *rig) written() *rig {
	g.t.Helper()
	w := g.writer(nil)
	g.pour(w)
	g.finish(w)
	return g
}

// read fails the test if a block that is delivered is wrong.
func (g *rig) read(from Blocks, blocks []int) (report Report, err error) {
	g.t.Helper()
	r, err := NewReader(g.t.Context(), from, blocks)
	if err != nil {
		g.t.Fatal(err)
	}
	defer func() { report = r.Close() }()
	for _, block := range blocks {
		got, err := r.Next()
		if err != nil {
			return report, err
		}
		if !bytes.Equal(got, g.data[block*g.BlockSize:][:g.length(block)]) {
			g.t.Fatalf("%v: block %d is wrong", g.Layout, block)
		}
	}
	if _, err := r.Next(); !errors.Is(err, io.EOF) {
		g.t.Fatalf("%v: after the last block: %v", g.Layout, err)
	}
	return report, nil
}

func (g *rig) mustRead(blocks []int) Report {
	g.t.Helper()
	report, err := g.read(g.Blocks, blocks)
	if err != nil {
		g.t.Fatalf("%v: %v", g.Layout, err)
	}
	return report
}

func (g *rig) with(replace func(int, Destination) Destination) Blocks {
	b := g.Blocks
	b.Destinations = slices.Clone(b.Destinations)
	for i, d := range b.Destinations {
		b.Destinations[i] = replace(i, d)
	}
	return b
}

func hang(ctx context.Context, _, _ string) error {
	<-ctx.Done()
	return ctx.Err()
}
