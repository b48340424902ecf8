package state

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"hamds/internal/wire"
)

// shape counts the pages under a subtree, and the levels. It checks that all leaves are at one depth.
func shape(t *testing.T, n subtree) (pages, levels int) {
	if n.page.used() > pageBytes || n.kids != nil && len(n.kids) != n.page.len()+1 {
		t.Fatalf("a page has %d bytes, %d keys and %d kids", n.page.used(), n.page.len(), len(n.kids))
	}
	for i, kid := range n.kids {
		below, depth := shape(t, kid)
		if i > 0 && depth != levels {
			t.Fatalf("one kid has %d levels, and the next %d", levels, depth)
		}
		pages, levels = pages+below, depth
	}
	return pages + 1, levels + 1
}

func wantIndex(t *testing.T, x *nameIndex, want map[string]uint32) {
	t.Helper()
	shape(t, x.root)
	sorted := slices.Sorted(maps.Keys(want))
	keys := sorted
	x.scan(make(nameKey, dirBytes), func(key nameKey, child uint32) bool {
		if len(keys) == 0 || string(key) != keys[0] || child != want[keys[0]] || x.get(key) != child {
			t.Fatalf("the index has %q -> %d, with %d keys to go", key, child, len(keys))
		}
		keys = keys[1:]
		return true
	})
	if len(keys) > 0 {
		t.Fatalf("the index lacks %d keys", len(keys))
	}
	for i := 0; i+1 < len(sorted); i += 7 {
		for _, after := range []string{sorted[i], sorted[i] + "\x00"} {
			var next string
			x.scan(nameKey(after), func(key nameKey, _ uint32) bool { next = string(key); return false })
			if next != sorted[i+1] {
				t.Fatalf("after %q comes %q, and not %q", after, next, sorted[i+1])
			}
		}
	}
}

// Each kind of name strains another part of a page.
var namers = map[string]func(r *rand.Rand, step int) (dir uint32, name string){
	"short": func(r *rand.Rand, _ int) (uint32, string) {
		return 1 + r.Uint32N(3), fmt.Sprint(r.IntN(1 << r.IntN(20)))
	},
	"long tails": func(r *rand.Rand, step int) (uint32, string) {
		return 1 + r.Uint32N(3), fmt.Sprint(r.Uint32(), step) + strings.Repeat("x", r.IntN(235))
	},
	"long prefixes": func(r *rand.Rand, step int) (uint32, string) {
		return 1 + r.Uint32N(1<<r.IntN(7)), strings.Repeat("x", wire.MaxName-6) + fmt.Sprint(step)
	},
	"long fences": func(r *rand.Rand, step int) (uint32, string) {
		return 1 + r.Uint32N(300), strings.Repeat("x", 125) + fmt.Sprint(step) + strings.Repeat("y", 125)
	},
	"zeros in the heads": func(r *rand.Rand, _ int) (uint32, string) {
		return (1 + r.Uint32N(255)) << (8 * r.IntN(4)), strings.Repeat("\x01", 1+r.IntN(9))
	},
}

func TestIndexAgreesWithAMap(t *testing.T) {
	const growing = 12_000
	deepest := 0
	for kind, namer := range namers {
		t.Run(kind, func(t *testing.T) {
			r, x, want := rand.New(rand.NewPCG(1, 2)), newNameIndex(), map[string]uint32{}
			var keys []string
			var buf keyBuffer
			frozen, frozenWant := x.snapshot(), maps.Clone(want)
			// It grows, and then shrinks to nothing.
			for step := 0; step < growing || len(keys) > 0; step++ {
				if grow := r.IntN(5) > 0; grow == (step < growing) || len(keys) == 0 {
					dir, name := namer(r, step)
					if key := buf.key(dir, []byte(name)); x.get(key) != want[string(key)] {
						t.Fatalf("%q leads to %d, and not %d", key, x.get(key), want[string(key)])
					} else if want[string(key)] == 0 {
						keys, want[string(key)] = append(keys, string(key)), uint32(step+1)
						x.insert(key, uint32(step+1))
					}
				} else {
					at := r.IntN(len(keys))
					key := keys[at]
					keys[at], keys = keys[len(keys)-1], keys[:len(keys)-1]
					delete(want, key)
					if x.delete(nameKey(key)); x.get(nameKey(key)) != 0 {
						t.Fatalf("%q is still there", key)
					}
				}
				if step%3000 == 0 {
					wantIndex(t, &x, want)
					wantIndex(t, &frozen, frozenWant)
					frozen, frozenWant = x.snapshot(), maps.Clone(want)
					_, levels := shape(t, x.root)
					deepest = max(deepest, levels)
				}
			}
			if pages, _ := shape(t, x.root); pages != 1 {
				t.Fatalf("an empty index keeps %d pages", pages)
			}
		})
	}
	if deepest < 3 {
		t.Errorf("no tree had over %d levels, so no inner page has split", deepest)
	}
}

func TestPagesStayHalfFullInAnyOrder(t *testing.T) {
	const count = 50_000
	shuffled := rand.New(rand.NewPCG(1, 3)).Perm(count)
	for order, nth := range map[string]func(int) int{
		"rising": func(i int) int { return i }, "falling": func(i int) int { return count - i },
		"random": func(i int) int { return shuffled[i] }, "interleaved": func(i int) int { return i%50*count + i },
	} {
		x := newNameIndex()
		var buf keyBuffer
		for i := range count {
			x.insert(buf.key(1, fmt.Appendf(nil, "%016d", nth(i))), 1)
		}
		// The prefixes leave these names no tails.
		pages, _ := shape(t, x.root)
		if fill := float64(count*(markBytes+childBytes)) / float64(pages*pageBytes); fill < 0.45 {
			t.Errorf("in %s order the pages are %.0f %% full", order, 100*fill)
		}
	}
}

func TestStrangersBesideAFullPageShareAPage(t *testing.T) {
	for _, step := range []int{-1, 1} {
		const home, strangers = 1000, 100
		x := newNameIndex()
		var buf keyBuffer
		for i := range 300 {
			x.insert(buf.key(home, fmt.Appendf(bytes.Repeat([]byte("x"), 250), "%03d", i)), 1)
		}
		for distance := strangers; distance > 0; distance-- {
			x.insert(buf.key(uint32(home+step*distance), []byte("a")), 1)
		}
		if pages, _ := shape(t, x.root); pages > 5 {
			t.Errorf("400 names take %d pages", pages)
		}
	}
}
