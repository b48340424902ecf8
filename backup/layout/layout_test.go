package layout

import (
	"strings"
	"testing"
)

func TestPlaces(t *testing.T) {
	// Each word is a block's destinations, in order.
	for l, want := range map[Layout]string{
		{Mirror, 3, 1, 0}:      "012 120 201 012",
		{Mirror, 4, 2, 0}:      "01 23 10 32 01",
		{Chained, 4, 1, 0}:     "01 12 23 30 01",
		{Chained, 6, 2, 0}:     "01 34 12 45 20 53 01",
		{Interleaved, 4, 1, 0}: "01 12 23 30 02 13 20 31 03 10 21 32 01",
		{OSM, 4, 1, 0}:         "03 13 23 32 02 12 21 31 01 10 20 30 03",
		{OSM, 6, 2, 0}:         "02 35 12 45 21 54 01 34",
		{Erasure, 4, 1, 3}:     "0123 1230 2301 3012 0123",
	} {
		for block, word := range strings.Fields(want) {
			var got []byte
			for _, p := range l.Places(block) {
				got = append(got, '0'+byte(p.Destination))
			}
			if string(got) != word {
				t.Errorf("%v: block %d is on %s, want %s", l, block, got, word)
			}
		}
	}
}

func TestSharesOfLossesSurvived(t *testing.T) {
	// Eight destinations have 28 sets of two, 56 of three and 70 of four.
	for l, want := range map[Layout][3]int{
		{Mirror, 8, 4, 0}:      {28 * 6 / 7, 56 * 4 / 7, 70 * 8 / 35},
		{Chained, 8, 1, 0}:     {28 * 5 / 7, 56 * 2 / 7, 70 / 35},
		{Erasure, 8, 2, 3}:     {28 * 4 / 7, 0, 0},
		{Interleaved, 8, 1, 0}: {},
	} {
		var survived [9]int
		for lost := range Set(256) {
			if l.Survives(lost) {
				survived[lost.Len()]++
			}
		}
		if got := [3]int(survived[2:5]); got != want {
			t.Errorf("%v survives %v, want %v", l, got, want)
		}
	}
}

func TestNameAndSpace(t *testing.T) {
	for _, c := range []struct {
		Layout
		name  string
		space float64
	}{
		{Layout{Mirror, 3, 1, 0}, "mirror 3", 3},
		{Layout{OSM, 8, 2, 0}, "osm 4 x2", 2},
		{Layout{Erasure, 6, 1, 4}, "erasure 4+2", 1.5},
	} {
		if c.String() != c.name || c.Space() != c.space {
			t.Errorf("%v takes %v, want %s and %v", c.Layout, c.Space(), c.name, c.space)
		}
	}
}

func TestCheck(t *testing.T) {
	for l, want := range map[Layout]string{
		{"raid", 2, 1, 0}:   `no layout "raid"`,
		{Mirror, 0, 1, 0}:   "1 to 16 destinations, not 0",
		{Mirror, 17, 1, 0}:  "1 to 16 destinations, not 17",
		{Mirror, 4, 0, 0}:   "into 0 groups",
		{Mirror, 4, 3, 0}:   "into 3 groups",
		{Mirror, 4, 8, 0}:   "into 8 groups",
		{Chained, 1, 1, 0}:  "at least 2 destinations",
		{OSM, 4, 4, 0}:      "at least 2 destinations",
		{Chained, 4, 1, 2}:  "data is for the erasure layout",
		{Erasure, 4, 1, 0}:  "not 0",
		{Erasure, 8, 2, 5}:  "not 5",
		{Erasure, 4, 1, -1}: "not -1",
	} {
		if err := l.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%#v: %v, want %q", l, err, want)
		}
	}
}
