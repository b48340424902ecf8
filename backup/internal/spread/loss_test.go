package spread

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"

	"hamds/backup/internal/layouttest"
	"hamds/backup/layout"
	"hamds/backup/store"
	"hamds/backup/store/storetest"
)

const tinyBlock = 24

// ruins returns a destination as each kind of loss leaves it.
func ruins(f *storetest.Fake) []Destination {
	down, altered, cut := storetest.Memory(f.Name()), storetest.Memory(f.Name()), storetest.Memory(f.Name())
	down.SetFault(func(context.Context, string, string) error { return store.ErrUnreachable })
	for name, data := range f.Objects() {
		cut.Set(name, data[:1])
		for i := range data {
			data[i] ^= 1
		}
		altered.Set(name, data)
	}
	return []Destination{{Absent: fmt.Errorf("%s: gone", f.Name())}, {Store: storetest.Memory(f.Name())}, {Store: down}, {Store: altered}, {Store: cut}}
}

func TestEverySetOfLosses(t *testing.T) {
	for _, l := range layouttest.Every(8) {
		g := newRig(t, l, l.Period()+1, tinyBlock).written()
		var ruined [][]Destination
		for _, f := range g.fakes {
			ruined = append(ruined, ruins(f))
		}
		for set, margin := range layouttest.Margins(l) {
			lost := layout.Set(set)
			b := g.with(func(i int, d Destination) Destination {
				if lost.Has(i) {
					return ruined[i][(set+i)%len(ruined[i])]
				}
				return d
			})
			report, err := g.read(b, b.From(0))
			if (err == nil) != (margin >= 0) {
				t.Fatalf("%v without %b: %v", l, lost, err)
			}
			var blamed layout.Set
			text := fmt.Sprint(err, report.Faults)
			for i, f := range g.fakes {
				if strings.Contains(text, f.Name()) {
					blamed |= 1 << i
				}
			}
			if blamed&^lost != 0 || err != nil && !strings.Contains(err.Error(), "disk") {
				t.Fatalf("%v without %b: %s", l, lost, text)
			}
			if err != nil {
				checkWanted(t, b, lost)
			}
			// A scrub costs more than a read, so the widest layouts get it only for a few losses.
			if err != nil || l.Destinations > 5 && lost.Len() > 1 {
				continue
			}
			if audit := b.Scrub(t.Context(), func(int) {}); audit.Margin() != margin || len(audit.Faults()) != lost.Len() {
				t.Fatalf("%v without %b: margin %d, want %d; faults %v", l, lost, audit.Margin(), margin, audit.Faults())
			}
		}
	}
}

func checkWanted(t *testing.T, b Blocks, lost layout.Set) {
	l, wanted := b.Layout, b.Wanted(lost)
	if wanted&^lost != 0 || !layouttest.Outlasts(l, lost&^wanted) {
		t.Fatalf("%v without %b: wants %b back", l, lost, wanted)
	}
	for i := range l.Destinations {
		if wanted.Has(i) && layouttest.Outlasts(l, lost&^wanted|1<<i) {
			t.Fatalf("%v without %b: wants %b back, and could do without %d", l, lost, wanted, i)
		}
	}
}

func TestRepairRebuildsByteForByte(t *testing.T) {
	for n, l := range layouttest.Every(8) {
		victim := n % l.Destinations
		if !layouttest.Outlasts(l, 1<<victim) {
			continue
		}
		g := newRig(t, l, l.Period()+2, tinyBlock).written()
		want := g.fakes[victim].Objects()
		for _, kind := range []int{1, 3, 4} {
			g.Destinations[victim] = ruins(g.fakes[victim])[kind]
			written, failed, err := g.Scrub(t.Context(), func(int) {}).Repair(t.Context(), func(int) {})
			got := g.Destinations[victim].Store.(*storetest.Fake).Objects()
			if errors.Join(err, errors.Join(failed...)) != nil || written != len(want) || !maps.EqualFunc(got, want, slices.Equal) {
				t.Fatalf("%v, loss %d: wrote %d of %d: %v, %v", l, kind, written, len(want), failed, err)
			}
		}
	}
}

func TestOneBadObjectIsNamedAndMendedAlone(t *testing.T) {
	const victim = "blocks/00000004"
	for how, spoil := range map[string]func(objects map[string][]byte) []byte{
		"altered":    func(o map[string][]byte) []byte { o[victim][0]++; return o[victim] },
		"cut":        func(o map[string][]byte) []byte { return o[victim][:tinyBlock] },
		"lengthened": func(o map[string][]byte) []byte { return append(o[victim], 0) },
		"swapped":    func(o map[string][]byte) []byte { return o["blocks/00000008"] },
	} {
		g := newRig(t, plain(layout.Chained, 4), 40, tinyBlock).written()
		g.fakes[0].Set(victim, spoil(g.fakes[0].Objects()))
		if margin := g.Glance(t.Context()).Margin(); (margin == 1) != (how == "altered" || how == "swapped") {
			t.Errorf("%s: a glance gives margin %d", how, margin)
		}
		audit := g.Scrub(t.Context(), func(int) {})
		if faults := audit.Faults(); len(faults) != 1 || !errors.Is(faults[0], ErrDamaged) || !strings.Contains(faults[0].Error(), "disk0: "+victim) {
			t.Fatalf("%s: %v", how, faults)
		}
		var touched sync.Map
		for _, f := range g.fakes {
			f.SetFault(func(_ context.Context, _, name string) error { touched.Store(name, true); return nil })
		}
		if written, _, err := audit.Repair(t.Context(), func(int) {}); written != 1 || err != nil {
			t.Fatalf("%s: wrote %d: %v", how, written, err)
		}
		for name := range touched.Range {
			if name != victim {
				t.Errorf("%s: the repair touched %s", how, name)
			}
		}
		if faults := g.Scrub(t.Context(), func(int) {}).Faults(); faults != nil {
			t.Errorf("%s: after the repair: %v", how, faults)
		}
	}
}
