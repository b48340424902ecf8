// Package outage turns the accounts of targets into a report on a period, and renders it.
// It promises that time which an account does not cover counts as neither up nor down,
// and that notes and names stay text in every format.
package outage

import (
	"fmt"
	"slices"
	"time"

	"hamds/internal/admin"
	"hamds/internal/model"
)

// Query says what to report on.
type Query struct {
	Cluster string
	// Since is zero for as far back as the accounts reach, and Until zero for now. Times are
	// shown in the zone of Now.
	Since, Until, Now time.Time
	// Goal is an availability below 1, or zero for none.
	Goal float64
	// Model may be nil.
	Model *model.Forecast
	// Silent names the targets whose accounts were not to be had.
	Silent []string
}

// Report is the availability of targets in a period.
type Report struct {
	Cluster string    `json:"cluster"`
	Since   time.Time `json:"since"`
	Until   time.Time `json:"until"`
	Made    time.Time `json:"made"`
	// Figures add up the targets' times, so the availability is their weighted mean.
	Figures
	// AnyDownSeconds is the time in which at least one target was down.
	AnyDownSeconds model.Seconds `json:"any_down_seconds"`
	// Predicted is the model's rating, if there is a model.
	Predicted *model.Rating `json:"predicted,omitempty"`
	Targets   []Target      `json:"targets"`
	Causes    []Cause       `json:"causes"`
	// Outages and NoStandby are oldest first.
	Outages   []Entry `json:"outages"`
	NoStandby []Entry `json:"no_standby"`
	// Caveats are sentences on what the report lacks.
	Caveats []string `json:"caveats"`
}

// Target is one target's part of a report.
type Target struct {
	Name string `json:"name"`
	// Node has given the account, which covers the period from Since on.
	Node  string    `json:"node"`
	Since time.Time `json:"since,omitzero"`
	Figures
}

// Entry is the part of an entry of an account that lies in the period.
type Entry struct {
	admin.Outage
	// Clipped says that there is more of it before or after.
	Clipped bool `json:"clipped"`
}

func (e Entry) length() model.Seconds { return model.Seconds(e.Seconds) }

func end(o admin.Outage) time.Time {
	return o.Start.Add(time.Duration(o.Seconds * float64(time.Second)))
}

// between is zero for times in the wrong order. Unlike Sub, it does not stop at 292 years.
func between(from, to time.Time) model.Seconds {
	return max(model.Seconds(to.Unix()-from.Unix())+model.Seconds(to.Nanosecond()-from.Nanosecond())/1e9, 0)
}

// New makes a report. If the period ends in the future, the figures go up to now, and the
// budget is that of the whole period.
func New(accounts []admin.Account, q Query) Report {
	zone := q.Now.Location()
	since, until, seen := q.period(accounts)
	r := Report{
		Cluster: q.Cluster, Since: since.In(zone), Until: until.In(zone), Made: q.Now,
		Targets: []Target{}, Outages: []Entry{}, NoStandby: []Entry{}, Caveats: q.caveats(accounts, seen),
	}
	var whole model.Seconds
	for _, a := range accounts {
		t := Target{Name: a.Target, Node: a.Node}
		if from := slices.MaxFunc([]time.Time{since, a.Since}, time.Time.Compare); !a.Since.IsZero() && from.Before(seen) {
			outages, alone := clip(a.Outages, from.In(zone), seen), clip(a.NoStandby, from.In(zone), seen)
			t.Since, t.Figures = from.In(zone), reckon(outages, alone, between(from, seen), between(from, until), q.Goal)
			r.Outages, r.NoStandby = append(r.Outages, outages...), append(r.NoStandby, alone...)
			r.ObservedSeconds, whole = r.ObservedSeconds+t.ObservedSeconds, whole+between(from, until)
		}
		r.Targets = append(r.Targets, t)
	}
	slices.SortStableFunc(r.Outages, byStart)
	slices.SortStableFunc(r.NoStandby, byStart)
	r.Figures = reckon(r.Outages, r.NoStandby, r.ObservedSeconds, whole, q.Goal)
	r.AnyDownSeconds, r.Causes = union(r.Outages), causes(r.Outages, r.ObservedSeconds, q.Model)
	if q.Model != nil {
		r.Predicted = &q.Model.Rating
	}
	return r
}

func byStart(a, b Entry) int { return a.Start.Compare(b.Start) }

// period fills in the open ends. seen is as much of it as has passed, by the nodes' clocks
// if they are ahead, so that a slow clock here hides no outage.
func (q Query) period(accounts []admin.Account) (since, until, seen time.Time) {
	passed := []time.Time{q.Now}
	for _, a := range accounts {
		passed = append(passed, a.Alive)
		if last := len(a.Outages) - 1; last >= 0 && a.Outages[last].Ongoing {
			passed = append(passed, end(a.Outages[last]))
		}
	}
	seen = slices.MaxFunc(passed, time.Time.Compare)
	if until = q.Until; until.IsZero() {
		until = seen
	} else if until.Before(seen) {
		seen = until
	}
	if !q.Since.IsZero() {
		return q.Since, until, seen
	}
	since = seen
	for _, a := range accounts {
		if !a.Since.IsZero() && a.Since.Before(since) {
			since = a.Since
		}
	}
	return since, until, seen
}

func clip(all []admin.Outage, from, to time.Time) (entries []Entry) {
	for _, o := range all {
		e, ends := Entry{Outage: o}, end(o)
		if !o.Start.Before(to) || o.Start.Before(from) && !ends.After(from) {
			continue
		}
		if e.Start = o.Start.In(from.Location()); o.Start.Before(from) {
			e.Start, e.Clipped = from, true
		}
		if ends.After(to) {
			ends, e.Clipped = to, true
		}
		if e.Clipped {
			e.Seconds = ends.Sub(e.Start).Seconds()
		}
		if e.Phases == nil {
			e.Phases = []admin.Phase{}
		}
		entries = append(entries, e)
	}
	return entries
}

// caveats gives one sentence to all the targets of which the same is to be said.
func (q Query) caveats(accounts []admin.Account, seen time.Time) []string {
	var lacks []string
	targets := map[string]string{}
	add := func(target, lack string) {
		if targets[lack] == "" {
			lacks, targets[lack] = append(lacks, lack), target
		} else {
			targets[lack] += ", " + target
		}
	}
	for _, target := range q.Silent {
		add(target, "no node gave the account, so it is left out")
	}
	for _, a := range accounts {
		switch begins := a.Since.In(q.Now.Location()).Format(toTheMinute); {
		case a.Since.IsZero():
			add(a.Target, "never served, so there is no account yet")
		case !a.Since.Before(seen):
			add(a.Target, "the account begins at "+begins+", after this period")
		case !q.Since.IsZero() && a.Since.After(q.Since):
			add(a.Target, "the account reaches back only to "+begins+"; the time before that is not counted")
		}
	}
	sentences := []string{}
	for _, lack := range lacks {
		sentences = append(sentences, fmt.Sprintf("%s: %s", targets[lack], lack))
	}
	return sentences
}
