package backup

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"hamds/backup/internal/layouttest"
	"hamds/backup/layout"
	"hamds/backup/store/storetest"
)

// Package spread tries every set of losses on bare blocks. Whole backups cost more, so
// this tries a sample, unless HAMDS_EVERY_LOSS is set.
func TestLossesOfDestinations(t *testing.T) {
	random, layouts, most := rand.New(rand.NewPCG(1, 1)), layouttest.Every(8), 1<<8
	if os.Getenv("HAMDS_EVERY_LOSS") == "" {
		layouts, most = append(slices.Clone(redundant), layout.Layout{Type: layout.OSM, Destinations: 6, Groups: 2}, erasure(4, 8)), 16
	}
	for _, l := range layouts {
		margins := layouttest.Margins(l)
		sets := random.Perm(len(margins))[:min(most, len(margins))]
		g := newRig(t, l)
		b, sound := g.full(g.spanning(1)), g.fakes
		for _, set := range sets {
			var left []*storetest.Fake
			for i, f := range sound {
				if layout.Set(set).Has(i) {
					// It is wiped, or down, or dropped from the config.
					f = storetest.Memory(f.Name())
					if how := random.IntN(3); how == 1 {
						f.SetFault(down)
					} else if how == 2 && set != len(margins)-1 {
						continue
					}
				}
				left = append(left, f)
			}
			g.use(left...)
			g.checkLoss(b.ID, layout.Set(set), margins[set])
		}
	}
}

func (g *rig) checkLoss(id string, lost layout.Set, margin int) {
	g.t.Helper()
	if lost.Len() == g.layout.Destinations {
		if _, err := g.restore(id); err == nil {
			g.t.Fatalf("%v: it restores from nothing", g.layout)
		}
		return
	}
	c, b := g.find(id)
	data, _, err := g.read(c, b, ReadOptions{})
	if got := c.Margin(g.t.Context(), b); (err == nil) != (margin >= 0) || got != margin || err == nil && !slices.Equal(data, g.contents[id]) {
		g.t.Fatalf("%v without %b: margin %d, want %d: %v", g.layout, lost, got, margin, err)
	}
	if err == nil {
		return
	}
	var named layout.Set
	for i, name := range b.Destinations {
		if strings.Contains(err.Error(), name) {
			named |= 1 << i
		}
	}
	if named&^lost != 0 || !layouttest.Outlasts(g.layout, lost&^named) {
		g.t.Fatalf("%v without %b: those named are not what it needs: %v", g.layout, lost, err)
	}
}

func TestRestoreNamesAllThatItNeeds(t *testing.T) {
	g := newRig(t, plain(layout.Chained, 8))
	b := g.full(g.spanning(1))
	for _, i := range []int{0, 1, 4, 5} {
		g.fakes[i].SetFault(down)
	}
	_, err := g.restore(b.ID)
	names(t, err, "unreachable", "lacks disk0, disk1, disk4, disk5", "back disk1, disk5 would be enough")
}

func TestMarginIsThatOfTheWeakestPart(t *testing.T) {
	sound := newRig(t, plain(layout.Mirror, 3))
	parent, child := sound.full(noise(1, 100)), sound.increment(noise(2, 100))
	block := sound.blocksPath(parent.ID) + "/00000000"
	for want, spoil := range []func(*rig){
		func(g *rig) {
			g.remove(g.fakes[0], g.manifestPath(parent.ID, 0))
			g.remove(g.fakes[2], g.manifestPath(parent.ID, 2))
		},
		func(g *rig) { spoilers["cut"](g.fakes[1], block) },
		func(*rig) {},
	} {
		g := sound.fork()
		spoil(g)
		if c, b := g.find(child.ID); c.Margin(t.Context(), b) != want {
			t.Errorf("the margin is %d, want %d", c.Margin(t.Context(), b), want)
		}
	}
}

func TestDamagedManifestsAddNoMargin(t *testing.T) {
	g := newRig(t, pair)
	id := g.full(noise(1, 100)).ID
	alter(g.fakes[0], g.manifestPath(id, 0))
	if c, b := g.find(id); c.Margin(t.Context(), b) != 0 || c.Base(1, pair, 7) != nil {
		t.Errorf("with one sound manifest, the margin is %d and the base %v", c.Margin(t.Context(), b), c.Base(1, pair, 7))
	}
}

func TestChangedConfigLeavesOldBackupsReadable(t *testing.T) {
	g := newRig(t, plain(layout.Mirror, 3))
	var backups []*Backup
	for i, l := range []layout.Layout{plain(layout.Chained, 3), erasure(2, 3), plain(layout.OSM, 4), {Type: layout.Mirror, Destinations: 4, Groups: 2}} {
		// Each change renames every destination, and reorders them.
		var fakes []*storetest.Fake
		for at, f := range slices.Backward(g.fakes) {
			fakes = append(fakes, copyOf(f, fmt.Sprintf("disk%d", (at+i)%len(g.fakes))))
		}
		if len(fakes) < l.Destinations {
			fakes = append(fakes, storetest.Memory("disk3"))
		}
		g.use(fakes...)
		g.layout = l
		backups = append(backups, g.full(g.spanning(byte(i))), g.increment(noise(byte(i), 100)))
	}
	g.mustRestore(backups...)
	g.use(g.fakes[1:]...)
	g.mustRestore(backups...)
}

func TestHungDestinationDelaysNoRestore(t *testing.T) {
	for _, l := range redundant {
		bubble(t, l.String(), func(t *testing.T) {
			g := newRig(t, l)
			g.full(g.spanning(1))
			g.fakes[0].SetFault(hang)
			began := time.Now()
			c, err := g.Survey(t.Context(), true)
			g.must(err)
			b := c.Backups[0]
			data, _, err := g.read(c, b, ReadOptions{})
			g.must(err)
			names(t, c.Faults[0], "disk0", "not answered")
			// A mirror's silent destination may hold a newer backup, and is worth a wait.
			most := 3 * time.Second
			if l == pair {
				most += longGrace
			}
			if took := time.Since(began); took > most || !slices.Equal(data, g.contents[b.ID]) {
				t.Errorf("it took %v", took)
			}
		})
	}
}
