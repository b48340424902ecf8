package model

import (
	"cmp"
	"slices"

	"gonum.org/v1/gonum/mathext"
)

// Budget is all that is expected to stop a target in a year.
type Budget struct {
	Components []Component
	Allowances []Allowance
	Failovers  Failovers
}

// Label names a term, and says which entries of the outage account it predicts.
type Label struct {
	Name     string   `json:"name"`
	Category string   `json:"category"`
	Causes   []string `json:"-"`
}

// Heading is what a report compares the term under.
func (l Label) Heading() string { return cmp.Or(l.Category, l.Name) }

// Component is Copies of a part that fail independently, of which Need must work.
type Component struct {
	Label
	Part
	Copies, Need int
}

// Allowance is a fixed time.
type Allowance struct {
	Label
	PerYear Seconds
}

// Failovers are the pauses in which a working copy takes over from a failed one.
type Failovers struct {
	Label
	PerYear float64
	// Each is zero to take a failover as instant.
	Each Seconds
}

// Term is one line of a forecast.
type Term struct {
	Label
	Minutes float64 `json:"minutes"`
}

// Forecast is a year's downtime.
type Forecast struct {
	DowntimeMinutes float64 `json:"downtime_minutes"`
	Rating
	// Terms are largest first, and Largest names the first unless nothing is ever down.
	Largest string `json:"largest"`
	Terms   []Term `json:"terms"`

	FailoversPerYear float64 `json:"failovers_per_year"`
	FailoverSeconds  Seconds `json:"failover_seconds"`
}

// down is the tail of a binomial distribution. With a Need of 1, that is the part's
// share to the power of Copies.
func (c Component) down() float64 {
	return mathext.RegIncBeta(float64(c.Copies-c.Need+1), float64(c.Need), c.Part.down())
}

// impliedFailovers counts one for each failure of the copy in use, where another can take over.
func impliedFailovers(components []Component) (perYear float64) {
	for _, c := range components {
		if c.Copies > c.Need {
			perYear += float64(Year / c.MTBF)
		}
	}
	return perYear
}

// Forecast adds the terms up, as if no two outages overlapped.
func (b Budget) Forecast() Forecast {
	f := Forecast{Terms: []Term{}, FailoversPerYear: b.Failovers.PerYear, FailoverSeconds: b.Failovers.Each}
	add := func(l Label, down Seconds) {
		f.Terms, f.DowntimeMinutes = append(f.Terms, Term{l, down.Minutes()}), f.DowntimeMinutes+down.Minutes()
	}
	for _, c := range b.Components {
		add(c.Label, Seconds(c.down())*Year)
	}
	for _, a := range b.Allowances {
		add(a.Label, a.PerYear)
	}
	if b.Failovers.Each > 0 {
		add(b.Failovers.Label, Seconds(b.Failovers.PerYear)*b.Failovers.Each)
	}
	slices.SortStableFunc(f.Terms, func(a, b Term) int { return cmp.Compare(b.Minutes, a.Minutes) })
	if f.Rating = Rate(f.DowntimeMinutes / Year.Minutes()); f.DowntimeMinutes > 0 {
		f.Largest = f.Terms[0].Name
	}
	return f
}
