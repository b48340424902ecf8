package layout_test

import (
	"slices"
	"testing"

	"hamds/backup/internal/layouttest"
	"hamds/backup/layout"
)

func TestPlacesAreDistinctEvenAndPeriodic(t *testing.T) {
	for _, l := range layouttest.Every(layout.MaxDestinations) {
		load := make([]int, l.Destinations)
		for block := range l.Period() {
			var used layout.Set
			for i, p := range l.Places(block) {
				shard := 0
				if l.Type == layout.Erasure {
					shard = i
				}
				if used.Has(p.Destination) || p.Destination/l.Width() != block%l.Groups || p.Shard != shard ||
					l.Places(block + l.Period())[i].Destination != p.Destination {
					t.Fatalf("%v: block %d is at %+v", l, block, l.Places(block))
				}
				if step := block - p.First; step < 0 || step%l.Groups != 0 || step/l.Groups >= max(p.Run, 1) || l.Places(p.First)[i] != p {
					t.Fatalf("%v: block %d is not a member of %+v", l, block, p)
				}
				used |= 1 << p.Destination
				load[p.Destination]++
			}
		}
		if slices.Min(load) != slices.Max(load) {
			t.Errorf("%v loads its destinations %v", l, load)
		}
	}
}

func TestSurvives(t *testing.T) {
	for _, l := range layouttest.Every(9) {
		for lost := range layout.Set(1) << l.Destinations {
			if got := l.Survives(lost); got != layouttest.Outlasts(l, lost) {
				t.Fatalf("%v: Survives(%b) = %v", l, lost, got)
			}
		}
	}
}
