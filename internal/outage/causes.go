package outage

import (
	"cmp"
	"maps"
	"slices"

	"hamds/internal/model"
)

// Cause is the downtime under one heading: a category, a model's term, or a cause in the account.
type Cause struct {
	Name    string  `json:"name"`
	Count   int     `json:"count"`
	Minutes float64 `json:"minutes"`
	// PlannedMinutes are among Minutes.
	PlannedMinutes float64 `json:"planned_minutes"`
	// PredictedMinutes are scaled to the time observed, and nil if no model has the heading.
	PredictedMinutes *float64 `json:"predicted_minutes,omitempty"`
}

func (c Cause) predicted() float64 {
	if c.PredictedMinutes == nil {
		return 0
	}
	return *c.PredictedMinutes
}

// causes puts the largest first, by what was measured and then by what was predicted.
func causes(outages []Entry, observed model.Seconds, forecast *model.Forecast) []Cause {
	if forecast == nil || observed == 0 {
		forecast = &model.Forecast{}
	}
	byName := map[string]Cause{}
	for _, t := range forecast.Terms {
		name := t.Heading()
		byName[name] = Cause{Name: name, PredictedMinutes: new(byName[name].predicted() + t.Minutes*float64(observed/model.Year))}
	}
	for _, e := range outages {
		name := forecast.Heading(e.Outage)
		c := byName[name]
		if c.Name, c.Count, c.Minutes = name, c.Count+1, c.Minutes+e.length().Minutes(); e.Planned {
			c.PlannedMinutes += e.length().Minutes()
		}
		byName[name] = c
	}
	all := slices.AppendSeq([]Cause{}, maps.Values(byName))
	slices.SortFunc(all, func(a, b Cause) int {
		return cmp.Or(cmp.Compare(b.Minutes, a.Minutes), cmp.Compare(b.predicted(), a.predicted()), cmp.Compare(a.Name, b.Name))
	})
	return all
}
