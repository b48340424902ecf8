package backup

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"hamds/backup/store"
)

var newYear = time.Date(2026, 1, 1, 2, 0, 0, 0, time.UTC)

// made returns a good full backup, which has a manifest and no blocks.
func made(at time.Time, index int) *Backup {
	return &Backup{at: []store.Store{somewhere}, Manifest: Manifest{
		ID: fmt.Sprintf("%s-%06x", at.Format(idTime), index), Point: Point{Incarnation: 1, Index: uint64(index), Time: at}, Layout: single, Verified: at,
	}}
}

var somewhere = store.Dir("unused")

func TestRetentionRules(t *testing.T) {
	// There is one a night, up to Tuesday the 10th of March.
	var nightly []*Backup
	for i := range 69 {
		nightly = append(nightly, made(newYear.AddDate(0, 0, i), i))
	}
	now := nightly[68].Time.Add(time.Hour)
	for policy, want := range map[Retention]string{
		{}:                  "0310",
		{Last: 2}:           "0309 0310",
		{Daily: 3}:          "0308 0309 0310",
		{Weekly: 3}:         "0301 0308 0310",
		{Monthly: 9}:        "0131 0228 0310",
		{Journal: 2 * day}:  "0308 0309 0310",
		{Last: 1, Daily: 2}: "0309 0310",
		{Monthly: 2, Location: time.FixedZone("west", -5*3600)}: "0301 0310",
	} {
		if policy.Location == nil {
			policy.Location = time.UTC
		}
		var got []string
		kept := policy.keep(nightly, nil, now)
		for _, b := range nightly {
			if kept[b.ID] {
				got = append(got, b.Time.Format("0102"))
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%+v keeps %v, want %s", policy, got, want)
		}
	}
}

func TestEarlierIncarnationIsKeptForAWeek(t *testing.T) {
	backups := []*Backup{made(newYear, 1), made(newYear.Add(time.Hour), 2), made(newYear.Add(2*time.Hour), 3)}
	backups[2].Incarnation = 2
	for age, want := range map[time.Duration]bool{6 * day: true, 8 * day: false} {
		if kept := lastOnly.keep(backups, nil, newYear.Add(age)); kept[backups[0].ID] || kept[backups[1].ID] != want {
			t.Errorf("after %v: %v", age, kept)
		}
	}
}

// restores is the tests' own view of whether a backup and all that it needs are intact.
func restores(byID map[string]*Backup, id string) bool {
	b := byID[id]
	return id == "" || b != nil && b.Fault == "" && b.at[0] != nil && restores(byID, b.Parent)
}

func indexed(backups []*Backup) map[string]*Backup {
	byID := map[string]*Backup{}
	for _, b := range backups {
		byID[b.ID] = b
	}
	return byID
}

// Each seed is a history of backups, failures and restores, with a prune after each step.
func TestRetentionProperties(t *testing.T) {
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 1))
		policy := Retention{
			Last: random.IntN(4), Daily: random.IntN(4), Weekly: random.IntN(3), Monthly: random.IntN(3),
			Journal: time.Duration(random.IntN(3)) * 30 * time.Hour, Location: time.UTC, Patience: time.Hour,
		}
		var backups []*Backup
		now, incarnation, pruned := newYear, uint64(1), 0
		for step := range 60 {
			now = now.Add(time.Duration(1+random.IntN(4)) * []time.Duration{time.Minute, 5 * time.Hour, 4 * day}[random.IntN(3)])
			b := made(now, step)
			if random.IntN(15) == 0 {
				incarnation++
			}
			if b.Incarnation = incarnation; len(backups) > 0 && random.IntN(3) > 0 {
				if last := backups[len(backups)-1]; last.Good() && last.Incarnation == incarnation {
					b.Parent = last.ID
				}
			}
			backups = append(backups, b)
			switch victim := backups[random.IntN(len(backups))]; random.IntN(10) {
			case 0:
				b.Verified = time.Time{}
			case 1:
				victim.Fault = "rot"
			case 2:
				victim.at = []store.Store{nil}
			}
			var busy []string
			if random.IntN(5) == 0 {
				busy = append(busy, newID(backups[random.IntN(len(backups))].Time.Add(time.Second)))
			}
			kept := policy.keep(backups, busy, now)
			left := slices.DeleteFunc(slices.Clone(backups), func(b *Backup) bool { return !kept[b.ID] })
			if why := violation(policy, backups, left, busy, now); why != "" {
				t.Fatalf("seed %d, step %d, %+v: %s; kept %v", seed, step, policy, why, slices.Sorted(maps.Keys(kept)))
			}
			backups, pruned = left, pruned+len(backups)-len(left)
		}
		if pruned < 20 {
			t.Errorf("seed %d: only %d backups were removed", seed, pruned)
		}
	}
}

func violation(policy Retention, before, after []*Backup, busy []string, now time.Time) string {
	had, has := indexed(before), indexed(after)
	for _, b := range after {
		if had[b.Parent] != nil && has[b.Parent] == nil {
			return b.ID + " has lost its parent"
		}
	}
	for _, id := range busy {
		for _, b := range slices.Backward(before) {
			if b.Time.Before(Began(id)) {
				if has[b.ID] == nil {
					return "the parent of a backup under way is gone"
				}
				break
			}
		}
	}
	good := slices.DeleteFunc(slices.Clone(before), func(b *Backup) bool { return !b.Good() })
	if len(good) > 0 && has[good[len(good)-1].ID] == nil {
		return "the last good backup is gone"
	}
	sound := slices.DeleteFunc(good, func(b *Backup) bool { return !restores(had, b.ID) })
	for _, b := range sound[max(0, len(sound)-max(policy.Last, 1)):] {
		if !restores(has, b.ID) {
			return b.ID + " is among the last that restore, and is gone"
		}
	}
	// A moment within the journal's reach needs a backup of its incarnation at or before it.
	for i, b := range sound {
		inReach := i+1 == len(sound) || sound[i+1].Time.After(now.Add(-policy.Journal))
		if policy.Journal > 0 && inReach && !slices.ContainsFunc(sound[:i+1], func(base *Backup) bool {
			return base.Incarnation == b.Incarnation && restores(has, base.ID)
		}) {
			return "the time after " + b.ID + " has no backup to start from"
		}
	}
	return ""
}
