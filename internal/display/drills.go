package display

import (
	"fmt"
	"strings"
	"time"

	"hamds/internal/admin"
	"hamds/internal/drill"
	"hamds/internal/terminal"
)

// DrillList returns a row for each drill.
func DrillList(o *terminal.Output) string {
	var rows [][]cell
	for _, d := range drill.List() {
		rows = append(rows, []cell{plain(d.Name), plain(d.Does)})
	}
	return o.Table([]string{"DRILL", "WHAT IT DOES"}, rows)
}

// Drill returns the report of one drill.
func Drill(o *terminal.Output, r drill.Result) string {
	line := func(label string, tone terminal.Tone, text string) string {
		return o.Hang(plain(fmt.Sprintf("  %-8s ", label)), tone, text)
	}
	text := o.Paint(drillOutcome(r).Tone, fmt.Sprintf("%s drill of %s: %s", r.Name, r.Target, drillOutcome(r).Text)) + "\n"
	for _, failure := range r.Failures {
		text += line("failure", terminal.Bad, failure)
	}
	if r.Verdict != "" {
		text += line("verdict", terminal.Plain, fmt.Sprintf("%s (expected %s)", r.Verdict, strings.Join(r.Expected, " or ")))
	}
	switch {
	case r.To == r.From:
		text += line("target", terminal.Plain, "stayed on "+r.From)
	case r.To != "" && r.Fenced:
		text += line("target", terminal.Plain, fmt.Sprintf("moved to %s, and %s was fenced", r.To, r.From))
	case r.To != "":
		text += line("target", terminal.Plain, fmt.Sprintf("moved from %s to %s", r.From, r.To))
	}
	if len(r.Phases) > 0 {
		text += line("phases", terminal.Plain, Phases(admin.Event{Phases: r.Phases}))
	}
	return text + line("canary", terminal.Plain, fmt.Sprintf("longest wait %s; %s writes and a lock, %s lost", drillGap(r), terminal.Count(r.Acknowledged), terminal.Count(r.Lost)))
}

// Drills returns a row for each drill of a series.
func Drills(o *terminal.Output, results []drill.Result) string {
	var rows [][]cell
	for _, r := range results {
		row := []cell{plain(r.Name), drillOutcome(r), plain(r.Verdict), plain(drillGap(r)), plain(terminal.Count(r.Lost))}
		if r.Skipped != "" {
			row[2], row[3], row[4] = plain("-"), plain("-"), plain("-")
		}
		rows = append(rows, row)
	}
	return o.Table([]string{"DRILL", "RESULT", "VERDICT", "GAP", "LOST"}, rows)
}

func drillGap(r drill.Result) string {
	return Duration(time.Duration(r.GapMS * float64(time.Millisecond)))
}

func drillOutcome(r drill.Result) cell {
	switch {
	case r.Skipped != "":
		return toned(terminal.Faint, "skipped")
	case r.Passed:
		return toned(terminal.Good, "passed")
	}
	return toned(terminal.Bad, "FAILED")
}
