package backup

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"hamds/backup/layout"
)

var errInjected = errors.New("injected failure")

// failEach runs work on a fork of the rig for each of its store operations: once with
// that one failing, and once with all from it on, as when the process is killed.
func failEach(t *testing.T, sound *rig, work func(*rig) error, check func(g *rig, outcome error)) {
	for _, killed := range []bool{false, true} {
		for turn, reached := int64(1), true; reached; turn++ {
			g := sound.fork()
			var count atomic.Int64
			for _, f := range g.stores() {
				f.SetFault(func(context.Context, string, string) error {
					if n := count.Add(1); n == turn || killed && n > turn {
						return errInjected
					}
					return nil
				})
			}
			outcome := work(g)
			if reached = count.Load() >= turn; outcome != nil && !errors.Is(outcome, errInjected) {
				t.Fatalf("operation %d, killed %v: the cause is lost: %v", turn, killed, outcome)
			}
			for _, f := range g.stores() {
				f.SetFault(nil)
			}
			g.t = labelled{t, fmt.Sprintf("operation %d, killed %v", turn, killed)}
			check(g, outcome)
		}
	}
}

// labelled says which case a failure is of.
type labelled struct {
	testing.TB
	label string
}

func (l labelled) Fatalf(format string, args ...any) {
	l.Helper()
	l.TB.Fatalf("%s: %s", l.label, fmt.Sprintf(format, args...))
}

// checkListed fails the test unless every backup that is listed restores. One that the
// rig does not know of must hold unknown.
func (g *rig) checkListed(unknown []byte) *Catalog {
	g.t.Helper()
	c := g.survey()
	for _, b := range c.Backups {
		want, known := g.contents[b.ID]
		if !known {
			want = unknown
		}
		if got, _, err := g.read(c, b, ReadOptions{Remote: true}); err != nil || !bytes.Equal(got, want) || b.Fault != "" {
			g.t.Fatalf("backup %s is listed, and gives %d of %d bytes: %v %s", b.ID, len(got), len(want), err, b.Fault)
		}
	}
	return c
}

// checkRecovers fails the test unless the next backup works, and leaves only itself.
func (g *rig) checkRecovers() {
	g.t.Helper()
	time.Sleep(day)
	g.checkPrunesTo(g.full([]byte("the next")).ID)
}

// checkPrunesTo fails the test unless a prune leaves those backups everywhere, and nothing else.
func (g *rig) checkPrunesTo(ids ...string) {
	g.t.Helper()
	g.prune(lastOnly)
	for _, f := range g.fakes {
		all, own := objects(f, "s/"), 0
		for _, id := range ids {
			own += len(objects(f, id))
		}
		if len(all) != own || len(objects(f, "manifests/")) != len(ids) {
			g.t.Fatalf("%s holds %v", f.Name(), all)
		}
	}
}

func TestBackupFailsAtEachOperation(t *testing.T) {
	for l, longest := range map[layout.Layout]int{single: 2, erasure(2, 3): 1} {
		bubble(t, l.String(), func(t *testing.T) {
			sound, data := newRig(t, l), noise(2, MinBlock)
			if l == single {
				sound.withLocal()
			}
			old := sound.full(noise(1, 100))
			time.Sleep(day)
			recovered := map[string]bool{}
			failEach(t, sound, func(g *rig) error {
				_, _, err := g.attempt(t.Context(), data, longest)
				return err
			}, func(g *rig, outcome error) {
				c := g.checkListed(data)
				if good := c.Newest((*Backup).Good); c.Backups[0].ID != old.ID || (good.ID != old.ID) != (outcome == nil) {
					g.t.Fatalf("the last good backup is %s, after %v", good.ID, outcome)
				}
				// Many failures leave the same objects behind.
				left := fmt.Sprint(outcome == nil)
				for _, f := range g.stores() {
					left += fmt.Sprint(" ", len(objects(f, "blocks/")), len(objects(f, "manifests/")))
				}
				if !recovered[left] {
					recovered[left] = true
					g.checkRecovers()
				}
			})
		})
	}
}

func TestPruneFailsAtEachOperation(t *testing.T) {
	bubble(t, "", func(t *testing.T) {
		sound := newRig(t, plain(layout.Chained, 2))
		var newest *Backup
		for seed := range byte(2) {
			sound.full(noise(seed, MinBlock))
			newest = sound.increment(noise(seed, 100))
			time.Sleep(day)
		}
		failEach(t, sound, func(g *rig) error {
			_, err := g.Prune(t.Context(), lastOnly, time.Now())
			return err
		}, func(g *rig, _ error) {
			if good := g.checkListed(nil).Newest((*Backup).Good); good == nil || good.ID != newest.ID || !good.Whole() {
				g.t.Fatalf("the last good backup is %v", good)
			}
			g.checkPrunesTo(newest.ID, newest.Parent)
		})
	})
}

func TestRepairFailsAtEachOperation(t *testing.T) {
	bubble(t, "", func(t *testing.T) {
		sound := newRig(t, pair)
		id := sound.full(noise(1, MinBlock)).ID
		sound.remove(sound.fakes[1], "c")
		failEach(t, sound, func(g *rig) error {
			c, err := g.Survey(t.Context(), false)
			if err == nil && len(c.Backups) > 0 {
				_, err = c.Repair(t.Context(), c.Backups[0], nil)
			}
			return err
		}, func(g *rig, _ error) {
			if len(objects(g.fakes[1], "manifests/")) > 0 && len(objects(g.fakes[1], "blocks/")) != 2 {
				g.t.Fatalf("a manifest vouches for %v", objects(g.fakes[1], "blocks/"))
			}
			g.repair(id)
		})
	})
}

func TestCancelledBackupRemovesItself(t *testing.T) {
	g := newRig(t, ring)
	ctx, cancel := context.WithCancel(t.Context())
	g.fakes[2].SetFault(func(_ context.Context, op, name string) error {
		if op == "put" && name != root+markerName {
			cancel()
		}
		return nil
	})
	if _, _, err := g.attempt(ctx, noise(1, 200_000), 1); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	for _, f := range g.fakes {
		if left := objects(f, "s/"); len(left) > 0 {
			t.Errorf("%s keeps %v", f.Name(), left)
		}
	}
}
