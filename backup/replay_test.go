package backup

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"hamds/backup/layout"
)

func record(incarnation, index uint64) []byte { return fmt.Appendf(nil, "%d/%d", incarnation, index) }

// putSegment gives one destination records of the rig's incarnation, and returns the object's name.
func (g *rig) putSegment(destination int, first, last uint64) string {
	g.t.Helper()
	b := tailOf(g.point.Incarnation, first, last).after(0)
	frame, err := g.encodeFrame(b.segment, b.records)
	g.must(err)
	g.fakes[destination].Set(g.segmentPath(b.segment), frame)
	return g.segmentPath(b.segment)
}

// replay returns the last index that it was given, and fails the test if any record is out of turn.
func (g *rig) replay(c *Catalog, after uint64) (uint64, error) {
	g.t.Helper()
	err := c.Replay(g.t.Context(), g.point.Incarnation, after, func(first uint64, records [][]byte) error {
		for i, got := range records {
			if after++; first+uint64(i) != after || string(got) != string(record(g.point.Incarnation, after)) {
				g.t.Fatalf("record %d is %.20q, and is called %d", after, got, first+uint64(i))
			}
		}
		return nil
	})
	return after, err
}

func (g *rig) mustReplay(after, last uint64) *Catalog {
	g.t.Helper()
	c := g.survey()
	if got, err := g.replay(c, after); got != last || err != nil {
		g.t.Fatalf("after %d, it replays to %d, want %d: %v", after, got, last, err)
	}
	return c
}

func TestReplayPiecesOverlapsTogether(t *testing.T) {
	g := newRig(t, plain(layout.Mirror, 3))
	for i, s := range [][2]uint64{{1, 4}, {3, 9}, {1, 2}, {5, 5}, {14, 20}, {10, 15}} {
		g.putSegment(i%3, s[0], s[1])
	}
	g.point.Incarnation++
	g.putSegment(0, 21, 30)
	g.point.Incarnation--
	for after := range uint64(23) {
		g.mustReplay(after, max(after, 20))
	}
	stop := errors.New("enough")
	if err := g.survey().Replay(t.Context(), 1, 0, func(uint64, [][]byte) error { return stop }); !errors.Is(err, stop) {
		t.Errorf("got %v", err)
	}
}

func TestReplayStopsAtAGap(t *testing.T) {
	g := newRig(t, pair)
	g.putSegment(0, 1, 5)
	g.putSegment(1, 7, 9)
	last, err := g.replay(g.survey(), 0)
	if names(t, err, "records 6 to 6"); last != 5 || !errors.Is(err, ErrGap) {
		t.Errorf("replayed to %d: %v", last, err)
	}
	g.mustReplay(6, 9)
}

func TestReplayNeverPassesOverDamage(t *testing.T) {
	for how, spoil := range spoilers {
		g := newRig(t, pair)
		g.putSegment(0, 1, 3)
		victim := g.putSegment(0, 4, 6)
		g.putSegment(0, 7, 9)
		spoil(g.fakes[0], victim)
		last, err := g.replay(g.survey(), 0)
		if last != 3 || err == nil {
			t.Fatalf("%s: replayed to %d: %v", how, last, err)
		}
		g.putSegment(1, 4, 6)
		if c := g.mustReplay(0, 9); how != "missing" {
			names(t, err, "disk0: "+victim)
			names(t, errors.Join(c.Faults...), "disk0: "+victim)
		}
	}
}

func TestSegmentsProveTheirNames(t *testing.T) {
	for _, claim := range []segment{{2, 4, 6}, {1, 3, 5}, {1, 4, 5}, {1, 4, 7}} {
		g := newRig(t, single)
		name := g.putSegment(0, 4, 6)
		g.fakes[0].Set(g.segmentPath(claim), g.fakes[0].Objects()[name])
		if _, err := g.readSegment(t.Context(), g.fakes[0], claim); !errors.Is(err, ErrDamaged) {
			t.Errorf("%v: %v", claim, err)
		}
	}
}

func TestReplayOutlastsAMerge(t *testing.T) {
	g := newRig(t, single)
	parts := []string{g.putSegment(0, 1, 2), g.putSegment(0, 3, 4)}
	var once sync.Once
	g.fakes[0].SetFault(func(_ context.Context, op, name string) error {
		if op == "get" && name == parts[1] {
			once.Do(func() {
				g.putSegment(0, 1, 4)
				spoilers["missing"](g.fakes[0], parts[1])
			})
		}
		return nil
	})
	if c := g.mustReplay(0, 4); c.Faults != nil {
		t.Error(c.Faults)
	}
}

func TestReplayGetsPastAHungDestination(t *testing.T) {
	for _, stuck := range []string{"list", "get"} {
		bubble(t, stuck, func(t *testing.T) {
			g := newRig(t, pair)
			for i := range uint64(20) {
				g.putSegment(int(i%2), i/2+1, i/2+1)
			}
			g.fakes[0].SetFault(func(ctx context.Context, op, name string) error {
				if op == stuck && strings.Contains(name, "journal") {
					return hang(ctx, op, name)
				}
				return nil
			})
			began := time.Now()
			c := g.mustReplay(0, 10)
			if took := time.Since(began); took > listGrace {
				t.Errorf("it took %v", took)
			}
			if stuck == "list" {
				names(t, errors.Join(c.Faults...), "disk0")
			}
		})
	}
}

func TestReplayOutOfReachIsNoEmptyJournal(t *testing.T) {
	g := newRig(t, single)
	c := g.survey()
	g.fakes[0].SetFault(down)
	_, err := g.replay(c, 0)
	if names(t, err, "disk0"); !errors.Is(err, errNoJournal) {
		t.Error(err)
	}
}
