package backup

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"hamds/backup/store"
)

func TestLocalCopyNeedsNoDestination(t *testing.T) {
	g := newRig(t, ring).withLocal()
	g.full(g.spanning(1))
	id := g.increment(g.spanning(2)).ID
	for _, f := range g.fakes {
		f.SetFault(down)
	}
	c, b := g.find(id)
	data, report, err := g.read(c, b, ReadOptions{})
	if err != nil || !bytes.Equal(data, g.contents[id]) || report.Local != 10 || report.First+report.Second > 0 {
		t.Fatalf("%+v: %v", report, err)
	}
	if err := c.Verify(t.Context(), b, nil, accept); !errors.Is(err, store.ErrUnreachable) || c.Margin(t.Context(), b) != -1 {
		t.Errorf("the local copy stands in for the destinations: %v", err)
	}
}

func TestDamagedLocalCopyGivesWay(t *testing.T) {
	g := newRig(t, ring).withLocal()
	c, b := g.find(g.full(g.spanning(1)).ID)
	victim := objects(g.local, "blocks/")[2]
	alter(g.local, victim)
	data, report, err := g.read(c, b, ReadOptions{})
	if err != nil || !bytes.Equal(data, g.contents[b.ID]) || report.Local != 2 || report.First+report.Second != 3 {
		t.Fatalf("%+v: %v", report, err)
	}
	names(t, errors.Join(report.Faults...), "local: "+victim)
}

func TestBackupDoesWithoutItsLocalCopy(t *testing.T) {
	for why, size := range map[string]int{"over the limit": 1<<20 + 1, "a full disk": 100} {
		g := newRig(t, single).withLocal()
		if why == "a full disk" {
			g.local.SetFault(func(context.Context, string, string) error { return store.ErrFull })
		}
		g.mustRestore(g.full(noise(1, size)))
		if left := objects(g.local, ""); len(left) > 0 || g.survey().NewestLocal() != nil {
			t.Errorf("%s: the local disk holds %d objects", why, len(left))
		}
	}
}

func TestLocalDiskKeepsTheNewestChain(t *testing.T) {
	bubble(t, "", func(t *testing.T) {
		g := newRig(t, single).withLocal()
		g.full(noise(1, 100))
		parent, newest := g.full(noise(2, 100)), g.increment(noise(3, 100))
		g.local.Set(g.blocksPath(newID(time.Now()))+"/00000000", []byte("of a killed backup"))
		c := g.survey()
		g.must(c.PruneLocal(t.Context(), c.NewestLocal()))
		want := slices.Concat(objects(g.local, parent.ID), objects(g.local, newest.ID))
		if got := objects(g.local, ""); len(got) != 4 || len(want) != 4 {
			t.Errorf("the local disk holds %v", got)
		}
	})
}
