package backup

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"testing"

	"hamds/backup/layout"
	"hamds/backup/store/storetest"
)

// repair returns the number of objects written, and fails the test unless all is then sound.
func (g *rig) repair(id string) int {
	g.t.Helper()
	c, b := g.find(id)
	written, err := c.Repair(g.t.Context(), b, nil)
	g.must(err)
	c, b = g.find(id)
	g.must(errors.Join(append(c.Scrub(g.t.Context(), b, nil), c.Faults...)...))
	return written
}

func TestRepairMendsOnlyWhatIsBad(t *testing.T) {
	for _, l := range redundant {
		g := newRig(t, l)
		b := g.full(g.spanning(1))
		if written := g.repair(b.ID); written != 0 {
			t.Errorf("%v: %d sound objects were written", l, written)
		}
		own := objects(g.fakes[1], b.ID)
		for i, how := range slices.Sorted(maps.Keys(spoilers)) {
			spoilers[how](g.fakes[1], own[i%(len(own)-1)])
			spoilers[how](g.fakes[1], g.manifestPath(b.ID, 1))
			if c, b := g.find(b.ID); len(c.Scrub(t.Context(), b, nil)) != 2 {
				t.Errorf("%v, %s: a scrub finds %v", l, how, c.Scrub(t.Context(), b, nil))
			}
			if written := g.repair(b.ID); written != 2 {
				t.Errorf("%v, %s: %d objects were written", l, how, written)
			}
		}
	}
}

func TestRepairFillsAReplacement(t *testing.T) {
	for _, l := range redundant {
		for _, name := range []string{"disk1", "spare"} {
			g := newRig(t, l)
			b, lost := g.full(g.spanning(1)), g.fakes[1]
			spare := storetest.Memory(name)
			g.use(append([]*storetest.Fake{spare}, slices.Delete(g.fakes, 1, 2)...)...)
			g.repair(b.ID)
			got, want := spare.Objects(), lost.Objects()
			delete(got, g.manifestPath(b.ID, 1))
			delete(want, g.manifestPath(b.ID, 1))
			if _, b := g.find(b.ID); !maps.EqualFunc(got, want, bytes.Equal) || !b.Good() || b.Destinations[1] != name {
				t.Errorf("%v: %s holds %v, of a backup on %v", l, name, objects(spare, ""), b.Destinations)
			}
			g.fakes[1].SetFault(down)
			g.mustRestore(b)
		}
	}
}

func TestDestinationOutOfReachKeepsItsPlace(t *testing.T) {
	g := newRig(t, pair)
	id, extra := g.full(noise(1, 100)).ID, storetest.Memory("extra")
	g.use(append(g.fakes, extra)...)
	g.fakes[0].SetFault(down)
	c, b := g.find(id)
	_, err := c.Repair(t.Context(), b, nil)
	if names(t, err, "disk0", "unreachable"); len(extra.Objects()) > 0 {
		t.Errorf("its place was given away: %v", objects(extra, ""))
	}
}

func TestReturningDestinationHoldsOnePlace(t *testing.T) {
	g := newRig(t, plain(layout.Mirror, 3))
	id, disks, spare := g.full(noise(1, 100)).ID, g.fakes, storetest.Memory("spare")
	g.use(spare, disks[1], disks[2])
	g.repair(id)
	g.use(disks[0], disks[1], spare)
	g.repair(id)
	g.full(noise(2, 100))
	g.prune(lastOnly)
	for _, f := range g.fakes {
		if left := objects(f, id); len(left) > 0 {
			t.Errorf("%s keeps %v of a pruned backup", f.Name(), left)
		}
	}
}

func TestHopelessRepairVouchesForNothing(t *testing.T) {
	g := newRig(t, ring)
	id := g.full(g.spanning(1)).ID
	g.remove(g.fakes[1], "c")
	g.remove(g.fakes[2], "c")
	c, b := g.find(id)
	_, err := c.Repair(t.Context(), b, nil)
	if names(t, err, "disk1", "disk2"); len(objects(g.fakes[1], "manifests/")) > 0 {
		t.Error("a destination without its share has a manifest")
	}
}

func TestRepairBringsNoPrunedBackupBack(t *testing.T) {
	g := newRig(t, pair)
	c, b := g.find(g.full(noise(1, 100)).ID)
	// A prune has taken the manifests, and is about to take the blocks.
	for _, f := range g.fakes {
		g.remove(f, root+"manifests")
	}
	_, err := c.Repair(t.Context(), b, nil)
	if names(t, err, b.ID, "removed"); len(g.survey().Backups) > 0 {
		t.Error("it is listed again")
	}
}

func TestRepairJournal(t *testing.T) {
	g := newRig(t, plain(layout.Mirror, 3))
	g.putSegment(0, 1, 5)
	g.putSegment(0, 6, 9)
	alter(g.fakes[1], g.putSegment(1, 1, 5))
	alter(g.fakes[1], g.putSegment(1, 6, 12))
	g.putSegment(2, 10, 12)
	for _, want := range []int{6, 0} {
		if written, err := g.survey().RepairJournal(t.Context()); written != want || err != nil {
			t.Fatalf("wrote %d, want %d: %v", written, want, err)
		}
	}
	for i, f := range g.fakes {
		alone := g.only(i)
		c := alone.survey()
		if last, err := alone.replay(c, 0); last != 12 || err != nil || c.Faults != nil {
			t.Errorf("%s alone replays to %d: %v, %v", f.Name(), last, err, c.Faults)
		}
	}
	beyond := g.putSegment(2, 13, 14)
	alter(g.fakes[2], beyond)
	_, err := g.survey().RepairJournal(t.Context())
	if names(t, err, "disk2: "+beyond); len(objects(g.fakes[2], beyond)) != 1 {
		t.Error("the only copy was removed")
	}
}
