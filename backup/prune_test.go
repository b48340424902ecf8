package backup

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestPruneRemovesWholeChainsAndNoStrangers(t *testing.T) {
	g := newRig(t, ring)
	first, second := g.full(g.spanning(1)), g.increment(g.spanning(2))
	kept := []*Backup{g.full(g.spanning(3)), g.increment(g.spanning(4))}
	for _, dir := range []string{"", "blocks/", "blocks/x/", "manifests/", "journal/"} {
		g.fakes[0].Set(root+dir+"stranger", nil)
	}
	if removed := g.prune(lastOnly); !slices.Equal(removed, []string{second.ID, first.ID}) {
		t.Errorf("removed %v", removed)
	}
	g.mustRestore(kept...)
	for _, f := range g.fakes {
		if left := append(objects(f, first.ID), objects(f, second.ID)...); len(left) > 0 {
			t.Errorf("%s keeps %v", f.Name(), left)
		}
	}
	if left := objects(g.fakes[0], "stranger"); len(left) != 5 {
		t.Errorf("of the strangers, only %v are left", left)
	}
}

func TestPruneSparesABackupUnderWay(t *testing.T) {
	bubble(t, "", func(t *testing.T) {
		g := newRig(t, single)
		g.full(noise(1, 100))
		time.Sleep(day)
		slow, data, gate := *g, noise(2, 2*MinBlock), make(chan struct{})
		g.fakes[0].SetFault(func(_ context.Context, op, name string) error {
			if op == "put" && strings.HasSuffix(name, "/00000002") {
				<-gate
			}
			return nil
		})
		made := make(chan error)
		go func() {
			_, _, err := slow.attempt(t.Context(), data, 2)
			made <- err
		}()
		synctest.Wait()
		time.Sleep(time.Minute)
		g.point.Index += 100
		g.full(noise(3, 100))
		removed := g.prune(lastOnly)
		close(gate)
		if g.must(<-made); len(removed) > 0 || len(g.checkListed(nil).Backups) != 3 {
			t.Errorf("removed %v", removed)
		}
	})
}

func TestBlocksWithoutAManifestWaitForEveryDestination(t *testing.T) {
	bubble(t, "", func(t *testing.T) {
		g := newRig(t, pair)
		b := g.full(noise(1, 100))
		g.remove(g.fakes[0], root+"manifests")
		time.Sleep(day)
		g.fakes[1].SetFault(down)
		if g.prune(lastOnly); len(objects(g.fakes[0], b.ID)) != 1 {
			t.Error("the blocks are gone, though their manifest was only out of reach")
		}
	})
}

func TestPruneJournal(t *testing.T) {
	bubble(t, "", func(t *testing.T) {
		g := newRig(t, pair)
		for night := range uint64(5) {
			g.full(noise(1, 100))
			g.putSegment(0, 10*night+6, 10*night+15)
			time.Sleep(day)
		}
		policy := lastOnly
		policy.Journal = 2*day + time.Hour
		g.fakes[1].SetFault(down)
		if g.prune(policy); len(objects(g.fakes[0], "journal/")) != 5 {
			t.Error("records went while a destination's backups were unknown")
		}
		g.fakes[1].SetFault(nil)
		g.prune(policy)
		c := g.survey()
		last, err := g.replay(c, c.Backups[0].Index)
		if left := objects(g.fakes[0], "journal/"); c.Backups[0].Index != 30 || last != 55 || err != nil || len(left) != 3 {
			t.Errorf("from %d, %v replay to %d: %v", c.Backups[0].Index, left, last, err)
		}

		g.point.Incarnation++
		g.full(noise(1, 100))
		time.Sleep(8 * day)
		if g.prune(policy); len(objects(g.fakes[0], "journal/")) > 0 {
			t.Error("the records outlast their incarnation's backups")
		}
	})
}

// A prune that passes a destination over leaves a manifest there, with too few blocks.
func TestRemnantDisplacesNoBackup(t *testing.T) {
	bubble(t, "", func(t *testing.T) {
		g, policy := newRig(t, ring), lastOnly
		policy.Journal = 2 * day
		var backups []*Backup
		for _, pause := range []time.Duration{time.Hour, day, 0} {
			backups = append(backups, g.full(g.spanning(1)))
			g.putSegment(0, g.point.Index+1, g.point.Index+10)
			time.Sleep(pause)
		}
		g.fakes[3].SetFault(down)
		if removed := g.prune(policy); !slices.Equal(removed, []string{backups[1].ID}) {
			t.Fatalf("removed %v", removed)
		}
		g.fakes[3].SetFault(nil)
		time.Sleep(day + time.Hour)
		g.prune(policy)
		c, b := g.find(backups[0].ID)
		data, _, err := g.read(c, b, ReadOptions{})
		g.must(err)
		if last, err := g.replay(c, b.Index); last != 40 || err != nil || !bytes.Equal(data, g.contents[b.ID]) {
			t.Errorf("the journal replays to %d: %v", last, err)
		}
	})
}
