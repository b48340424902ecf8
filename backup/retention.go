package backup

import (
	"fmt"
	"slices"
	"time"
)

// Retention says which backups to keep. A backup is kept if any rule wants it.
type Retention struct {
	// Last keeps that many of the newest. The others keep the newest backup of each of
	// the latest days, weeks and months that have one. All count only good backups.
	Last, Daily, Weekly, Monthly int
	// Journal is how far back a restore to any moment must be able to reach.
	Journal  time.Duration
	Location *time.Location
	// Patience is the longest that a backup can be under way.
	Patience time.Duration
}

// keep returns the ids to keep. busy holds those of backups that are being written or
// cannot be read, whose parents are unknown.
func (p Retention) keep(backups []*Backup, busy []string, now time.Time) map[string]bool {
	kept := map[string]bool{}
	good := slices.DeleteFunc(slices.Clone(backups), func(b *Backup) bool { return !b.Good() })
	if len(good) == 0 {
		for _, b := range backups {
			kept[b.ID] = true
		}
		return kept
	}
	newest := good[len(good)-1]
	// A good backup may since have lost a parent or its destinations. It must not push out
	// one that restores, nor be given up, since what it lacks may come back.
	p.apply(good, now, kept)
	p.apply(dependable(backups), now, kept)

	for _, b := range backups {
		// One that is newer than the last good one may yet be verified or repaired. One
		// that is not verified yet may be another node's, just now.
		kept[b.ID] = kept[b.ID] || b.compare(newest.Point) >= 0 || b.Verified.IsZero() && b.Fault == "" && now.Sub(b.Time) < p.Patience
	}
	for _, id := range busy {
		// Its parent was the newest when it began. Any that began within Patience before
		// may not have been listed yet, or may have been.
		began := Began(id)
		var settled *Backup
		for _, b := range backups {
			switch at := Began(b.ID); {
			case at.Before(began.Add(-p.Patience)):
				settled = b
			case !at.After(began):
				kept[b.ID] = true
			}
		}
		if settled != nil {
			kept[settled.ID] = true
		}
	}
	for grew := true; grew; {
		grew = false
		for _, b := range backups {
			if kept[b.ID] && b.Parent != "" && !kept[b.Parent] {
				kept[b.Parent], grew = true, true
			}
		}
	}
	return kept
}

// apply marks the backups that the rules want, of those given.
func (p Retention) apply(good []*Backup, now time.Time, kept map[string]bool) {
	day := func(t time.Time) string { return t.In(p.Location).Format(time.DateOnly) }
	for _, rule := range []struct {
		count  int
		period func(*Backup) string
	}{
		{max(p.Last, 1), func(b *Backup) string { return b.ID }},
		{p.Daily, func(b *Backup) string { return day(b.Time) }},
		{p.Weekly, func(b *Backup) string { return fmt.Sprint(b.Time.In(p.Location).ISOWeek()) }},
		{p.Monthly, func(b *Backup) string { return b.Time.In(p.Location).Format("2006-01") }},
	} {
		seen := map[string]bool{}
		for _, b := range slices.Backward(good) {
			if period := rule.period(b); len(seen) < rule.count && !seen[period] {
				seen[period], kept[b.ID] = true, true
			}
		}
	}

	// The journal is replayed from a backup: the first of each day within its reach,
	// and the last before that. An incarnation's records run until the next one begins.
	horizon, seen := now.Add(-p.Journal), map[string]bool{}
	for i, b := range good {
		period := fmt.Sprint(b.Incarnation, day(b.Time))
		switch {
		case p.Journal == 0:
		case !b.Time.Before(horizon):
			kept[b.ID], seen[period] = kept[b.ID] || !seen[period], true
		case i+1 < len(good) && good[i+1].Time.After(horizon):
			kept[b.ID] = true
		}
	}

	// A restore may have been a mistake, or an empty cluster may have been started in
	// place of a lost one. So an earlier incarnation's last backup outlasts all rules.
	for i, b := range good {
		if i+1 < len(good) && good[i+1].Incarnation != b.Incarnation && now.Sub(b.Time) < p.span() {
			kept[b.ID] = true
		}
	}
}

// dependable returns the good backups whose whole chain is without fault, and is listed
// by enough destinations.
func dependable(backups []*Backup) []*Backup {
	intact := map[string]*Backup{}
	for _, b := range backups {
		if b.Fault == "" && b.Layout.Survives(^b.holders()) {
			intact[b.ID] = b
		}
	}
	return slices.DeleteFunc(slices.Clone(backups), func(b *Backup) bool {
		link := intact[b.ID]
		for steps := 0; link != nil && link.Parent != "" && steps < len(backups); steps++ {
			link = intact[link.Parent]
		}
		return !b.Good() || link == nil
	})
}

// span is the longest time that any rule covers, and at least a week.
func (p Retention) span() time.Duration {
	return max(time.Duration(max(7, p.Daily, 7*p.Weekly, 31*p.Monthly))*24*time.Hour, p.Journal)
}
