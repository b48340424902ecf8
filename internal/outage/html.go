package outage

import (
	_ "embed" // The page and its style sheet are files of their own.
	"html/template"
	"slices"
	"strconv"
	"strings"

	"hamds/internal/model"
	"hamds/internal/terminal"
)

// maxListed bounds the page's list of outages. Past it, the longest are listed.
const maxListed = 500

var (
	//go:embed report.html
	pageSource string
	//go:embed report.css
	styleSheet string
)

type page struct {
	Report
	Style    template.CSS
	Timeline timeline
	Bars     []bar
	// Listed are newest first.
	Listed []Entry
}

// A bar's widths are in percent of the longest.
type bar struct {
	Cause
	Unplanned, Planned, Predicted float64
}

// HTML returns a page that needs no script and no other file.
func (r Report) HTML() (string, error) {
	t, err := template.New("report").Funcs(template.FuncMap{
		"text": terminal.Safe, "counted": counted,
		"percent": func(p float64) string { return strconv.FormatFloat(p, 'f', 2, 64) + "%" },
		"minutes": func(m float64) string {
			if m > 0 && m < 0.01 {
				return "< 0.01"
			}
			return model.Digits(m, 3)
		},
	}).Parse(pageSource)
	if err != nil {
		return "", err
	}
	p := page{Report: r, Style: template.CSS(styleSheet), Bars: bars(r.Causes), Listed: slices.SortedFunc(slices.Values(r.Outages), byLength)}
	p.Listed = p.Listed[:min(len(p.Listed), maxListed)]
	slices.SortStableFunc(p.Listed, func(a, b Entry) int { return byStart(b, a) })
	if r.Rating != nil {
		p.Timeline = r.timeline()
	}
	var text strings.Builder
	err = t.Execute(&text, p)
	return text.String(), err
}

func bars(causes []Cause) (all []bar) {
	// The floor keeps causes that all took no time from dividing by zero.
	longest := 1e-9
	for _, c := range causes {
		longest = max(longest, c.Minutes, c.predicted())
	}
	for _, c := range causes {
		all = append(all, bar{c, 100 * (c.Minutes - c.PlannedMinutes) / longest, 100 * c.PlannedMinutes / longest, 100 * c.predicted() / longest})
	}
	return all
}
