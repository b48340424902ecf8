package outage

import (
	"fmt"
	"slices"
	"strings"

	"hamds/internal/model"
	"hamds/internal/terminal"
)

const (
	toTheMinute = "2006-01-02 15:04"
	none        = "-"
)

func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return terminal.Count(n) + " " + noun
}

func minutes(m float64) model.Seconds { return model.Seconds(m) * model.Minute }

func (t Tally) String() string {
	if t.Count == 0 {
		return "none"
	}
	return fmt.Sprintf("%v (%s)", t.Seconds, terminal.Count(t.Count))
}

// Missed reports whether more was down than the goal allows.
func (b Budget) Missed() bool { return b.Left < 0 }

// Percent shows the goal as it was given.
func (b Budget) Percent() string { return model.Digits(100*b.Goal, 14) + "%" }

func (b Budget) String() string {
	if b.Missed() {
		return fmt.Sprint(-b.Left, " over")
	}
	return fmt.Sprint(b.Left, " left")
}

// Period gives the report's ends, each in its zone if summer time has changed between them.
func (r Report) Period() string {
	from := toTheMinute
	if r.Since.Format("MST") != r.Until.Format("MST") {
		from += " MST"
	}
	return r.Since.Format(from) + " to " + r.Until.Format(toTheMinute+" MST")
}

// Summary is the report in a few sentences.
func (r Report) Summary() string {
	count, subject := len(r.Outages), "The service was"
	switch {
	case r.Rating == nil:
		return "The account covers none of this period."
	case count == 0:
		return "There was no outage."
	case len(r.Targets) > 1:
		subject = "Added together, the targets were"
	}
	text := fmt.Sprintf("%s down for %v in %s", subject, r.DowntimeSeconds, counted(count, "outage"))
	if len(r.Targets) > 1 {
		text += fmt.Sprintf("; at least one was down for %v", r.AnyDownSeconds)
	}
	if text += "."; r.DowntimeSeconds > 0 {
		top := r.Causes[0]
		text += fmt.Sprintf(" The largest cause was %q, with %.0f%% of the downtime.", top.Name, 100*minutes(top.Minutes)/r.DowntimeSeconds)
	}
	var missed []string
	for _, t := range r.Targets {
		if t.Budget != nil && t.Budget.Missed() && !r.Budget.Missed() {
			missed = append(missed, t.Name)
		}
	}
	if len(missed) > 0 {
		text += " The goal holds on average, but not for " + strings.Join(missed, ", ") + "."
	}
	if slices.ContainsFunc(r.Outages, func(e Entry) bool { return e.Ongoing }) {
		text += " An outage is still going on."
	}
	return text
}

// Row gives the figures as text, with a dash for each that does not exist.
func (f Figures) Row() Row {
	row := Row{none, none, none, none, none, none, none, none}
	if f.Rating == nil {
		return row
	}
	row.Availability, row.Unplanned, row.Planned, row.NoStandby = f.Percent(), f.Unplanned.String(), f.Planned.String(), f.NoStandbySeconds.String()
	if f.DowntimeSeconds > 0 {
		row.Class = fmt.Sprint(f.Class)
	}
	if f.MTBF > 0 {
		row.MTBF, row.MTTR = f.MTBF.String(), f.MTTR.String()
	}
	if f.Budget != nil {
		row.Budget = f.Budget.String()
	}
	return row
}

// Row is Figures for people.
type Row struct{ Availability, Class, Unplanned, Planned, MTBF, MTTR, NoStandby, Budget string }

// Length says how long the entry is, and whether that is all of it.
func (e Entry) Length() string {
	switch {
	case e.Ongoing && e.Clipped:
		return fmt.Sprint(e.length(), " (part, ongoing)")
	case e.Ongoing:
		return fmt.Sprint(e.length(), " so far")
	case e.Clipped:
		return fmt.Sprint(e.length(), " (part)")
	}
	return e.length().String()
}

// Kind is "planned" or "unplanned".
func (e Entry) Kind() string {
	if e.Planned {
		return "planned"
	}
	return "unplanned"
}

// Number is the ID, or a dash for an outage that no active has entered yet.
func (e Entry) Number() string {
	if e.ID == 0 {
		return none
	}
	return fmt.Sprint(e.ID)
}

func (e Entry) remark() string {
	return strings.Join(slices.DeleteFunc([]string{e.Category, e.Note}, func(s string) bool { return s == "" }), ": ")
}
