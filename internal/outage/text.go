package outage

import (
	"fmt"
	"time"

	"hamds/internal/terminal"
)

func cells(texts ...string) []terminal.Cell {
	row := make([]terminal.Cell, len(texts))
	for i, text := range texts {
		row[i].Text = text
	}
	return row
}

func sentence(o *terminal.Output, tone terminal.Tone, text string) string {
	return o.Hang(terminal.Cell{}, tone, text)
}

// Text lays the report out for a terminal, with the newest limit outages, or all if that is zero.
func (r Report) Text(o *terminal.Output, limit int) string {
	text := "Cluster " + o.Paint(terminal.Strong, r.Cluster) + ", " + r.Period() + "\n"
	for _, caveat := range r.Caveats {
		text += o.Hang(terminal.Cell{Tone: terminal.Caution, Text: "  ! "}, terminal.Plain, caveat)
	}
	if text += sentence(o, terminal.Plain, r.Summary()); r.Rating == nil {
		return text
	}
	if b := r.Budget; b != nil {
		tone := terminal.Good
		if b.Missed() {
			tone = terminal.Bad
		}
		text += sentence(o, tone, fmt.Sprintf("The goal of %s allows %v: %v.", b.Percent(), b.Allowed, b))
	}
	if r.Predicted != nil {
		text += "The model predicts " + r.Predicted.Percent() + ".\n"
	}
	return text + "\n" + r.targetTable(o) + r.causeTable(o) + r.outageTable(o, limit)
}

func (r Report) targetTable(o *terminal.Output) string {
	heading := []string{"TARGET", "AVAILABLE", "CLASS", "UNPLANNED", "PLANNED", "MTBF", "MTTR", "NO STANDBY"}
	if r.Budget != nil {
		heading = append(heading, "BUDGET")
	}
	var rows [][]terminal.Cell
	add := func(name string, f Row) {
		rows = append(rows, cells(name, f.Availability, f.Class, f.Unplanned, f.Planned, f.MTBF, f.MTTR, f.NoStandby, f.Budget)[:len(heading)])
	}
	for _, t := range r.Targets {
		add(t.Name, t.Row())
	}
	if len(r.Targets) > 1 {
		add("(all)", r.Row())
	}
	return o.Table(heading, rows)
}

func (r Report) causeTable(o *terminal.Output) string {
	if len(r.Causes) == 0 {
		return ""
	}
	heading := []string{"CAUSE", "OUTAGES", "DOWN"}
	if r.Predicted != nil {
		heading = append(heading, "PREDICTED")
	}
	var rows [][]terminal.Cell
	for _, c := range r.Causes {
		predicted := none
		if c.PredictedMinutes != nil {
			predicted = minutes(c.predicted()).String()
		}
		rows = append(rows, cells(c.Name, terminal.Count(c.Count), minutes(c.Minutes).String(), predicted)[:len(heading)])
	}
	return "\n" + o.Table(heading, rows)
}

func (r Report) outageTable(o *terminal.Output, limit int) string {
	if len(r.Outages) == 0 {
		return ""
	}
	shown, more := r.Outages, ""
	if limit > 0 && len(shown) > limit {
		shown, more = shown[len(shown)-limit:], fmt.Sprintf("These are the newest %d of %s; --limit 0 lists all.\n", limit, terminal.Count(len(shown)))
	}
	var rows [][]terminal.Cell
	for _, e := range shown {
		row := cells(e.Target, e.Number(), e.Start.Format(time.DateTime), e.Length(), e.Kind(), e.Cause, e.remark())
		if e.Ongoing {
			row[3].Tone = terminal.Bad
		}
		rows = append(rows, row)
	}
	return "\n" + o.Table([]string{"TARGET", "ID", "START", "LENGTH", "KIND", "CAUSE", "NOTE"}, rows) + more
}
