package outage

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"hamds/internal/model"
)

const (
	// A lane draws the longest entry of each kind that starts in each of its columns.
	columns  = 400
	maxTicks = 13
)

// A span is a place on the time axis, in percent.
type span struct{ Left, Width float64 }

type mark struct {
	span
	// Height is in percent of the lane.
	Height      float64
	Kind, Title string
}

type lane struct {
	Name string
	// Unknown is the time that the account does not cover.
	Unknown []span
	Alone   []mark
	Marks   []mark
}

type tick struct {
	At    float64
	Label string
}

type timeline struct {
	Lanes []lane
	// Ticks divide the time, and Levels the height.
	Ticks, Levels []tick
	Unknown       bool
}

func (r Report) span(from time.Time, length model.Seconds) span {
	whole := between(r.Since, r.Until)
	return span{float64(100 * between(r.Since, from) / whole), float64(100 * length / whole)}
}

// height is logarithmic, from a switchover's 10 ms to a day.
func height(length model.Seconds) float64 {
	const least, shortest = 8, 0.01
	return least + (100-least)*min(math.Log(float64(max(length/shortest, 1)))/math.Log(float64(model.Day/shortest)), 1)
}

func (r Report) timeline() timeline {
	line := timeline{Ticks: r.ticks(), Levels: []tick{{height(1), "1 s"}, {height(model.Minute), "1 min"}, {height(model.Hour), "1 h"}}}
	for _, t := range r.Targets {
		l := lane{Name: t.Name, Marks: r.marks(r.Outages, t.Name), Alone: r.marks(r.NoStandby, t.Name)}
		covered := r.span(t.Since, t.ObservedSeconds)
		after := covered.Left + covered.Width
		l.Unknown = slices.DeleteFunc([]span{{0, covered.Left}, {after, 100 - after}}, func(s span) bool { return s.Width < 100.0/columns })
		line.Lanes, line.Unknown = append(line.Lanes, l), line.Unknown || len(l.Unknown) > 0
	}
	return line
}

// marks puts the longest first, so that none hides a shorter one.
func (r Report) marks(entries []Entry, target string) (marks []mark) {
	type slot struct {
		column  int
		planned bool
	}
	longest := map[slot]Entry{}
	for _, e := range entries {
		if at := (slot{int(r.span(e.Start, 0).Left * columns / 100), e.Planned}); e.Target == target && e.Seconds >= longest[at].Seconds {
			longest[at] = e
		}
	}
	for _, e := range slices.SortedFunc(maps.Values(longest), byLength) {
		title := fmt.Sprintf("%s, %s, %s", e.Start.Format(time.DateTime), e.Length(), cmp.Or(e.remark(), e.Cause))
		marks = append(marks, mark{r.span(e.Start, e.length()), height(e.length()), e.Kind(), title})
	}
	return marks
}

func byLength(a, b Entry) int {
	return cmp.Or(cmp.Compare(b.Seconds, a.Seconds), byStart(a, b), cmp.Compare(a.ID, b.ID))
}

// ticks fall on round times of the calendar, with the smallest step that gives few enough.
func (r Report) ticks() (ticks []tick) {
	steps := []struct {
		months, days, seconds int
		format                string
	}{
		{0, 0, 1, "15:04:05"}, {0, 0, 5, "15:04:05"}, {0, 0, 15, "15:04:05"}, {0, 0, 60, "15:04"}, {0, 0, 300, "15:04"}, {0, 0, 900, "15:04"},
		{0, 0, 3600, "15:04"}, {0, 0, 3 * 3600, "15:04"}, {0, 0, 12 * 3600, "Mon 15:04"}, {0, 1, 0, "2 Jan"}, {0, 3, 0, "2 Jan"}, {0, 7, 0, "2 Jan"},
		{1, 0, 0, "Jan 2006"}, {3, 0, 0, "Jan 2006"}, {12, 0, 0, "2006"}, {60, 0, 0, "2006"}, {300, 0, 0, "2006"},
	}
	for _, step := range steps {
		if model.Seconds(step.months*30+step.days)*model.Day+model.Seconds(step.seconds) < between(r.Since, r.Until)/maxTicks {
			continue
		}
		year, month, day := r.Since.Date()
		if step.months > 0 {
			month, day = time.January, 1
		}
		for i := 0; ; i++ {
			at := time.Date(year, month+time.Month(i*step.months), day+i*step.days, 0, 0, i*step.seconds, 0, r.Since.Location())
			// A label needs room to its right.
			if left := r.span(at, 0).Left; left > 94 {
				return ticks
			} else if !at.Before(r.Since) {
				ticks = append(ticks, tick{left, at.Format(step.format)})
			}
		}
	}
	return nil
}
