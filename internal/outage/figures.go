package outage

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"hamds/internal/admin"
	"hamds/internal/model"
)

// Figures sum up the entries of some observed time.
type Figures struct {
	// Rating counts planned outages too. It is nil if no time was observed.
	*model.Rating
	ObservedSeconds  model.Seconds `json:"observed_seconds"`
	DowntimeSeconds  model.Seconds `json:"downtime_seconds"`
	Planned          Tally         `json:"planned"`
	Unplanned        Tally         `json:"unplanned"`
	NoStandbySeconds model.Seconds `json:"no_standby_seconds"`
	// MTBF and MTTR are of unplanned outages, and zero if there was none.
	MTBF model.Seconds `json:"mtbf_seconds,omitzero"`
	MTTR model.Seconds `json:"mttr_seconds,omitzero"`
	// Budget is nil without a goal.
	Budget *Budget `json:"budget,omitempty"`
}

// Tally is a number of outages and their total length.
type Tally struct {
	Count   int           `json:"count"`
	Seconds model.Seconds `json:"seconds"`
}

// Budget is the downtime that a goal allows. Left is negative once the goal is missed.
type Budget struct {
	Goal    float64       `json:"goal"`
	Allowed model.Seconds `json:"allowed_seconds"`
	Left    model.Seconds `json:"left_seconds"`
}

func reckon(outages, alone []Entry, observed, whole model.Seconds, goal float64) Figures {
	f := Figures{ObservedSeconds: observed}
	if observed == 0 {
		return f
	}
	for _, e := range outages {
		tally := &f.Unplanned
		if e.Planned {
			tally = &f.Planned
		}
		tally.Count, tally.Seconds = tally.Count+1, tally.Seconds+e.length()
	}
	for _, e := range alone {
		f.NoStandbySeconds += e.length()
	}
	f.DowntimeSeconds = f.Planned.Seconds + f.Unplanned.Seconds
	f.Rating = new(model.Rate(float64(f.DowntimeSeconds / observed)))
	if failures := model.Seconds(f.Unplanned.Count); failures > 0 {
		f.MTBF, f.MTTR = observed/failures, f.Unplanned.Seconds/failures
	}
	if goal > 0 {
		allowed := model.Seconds(1-goal) * whole
		f.Budget = &Budget{goal, allowed, allowed - f.DowntimeSeconds}
	}
	return f
}

// union returns the time that entries in order of their starts cover between them.
func union(entries []Entry) (total model.Seconds) {
	var reached time.Time
	for _, e := range entries {
		if ends := end(e.Outage); ends.After(reached) {
			total, reached = total+e.length()-between(e.Start, reached), ends
		}
	}
	return total
}

// ParseGoal reads a percentage, such as 99.99 or 99.99%, or a share, such as 0.9999.
func ParseGoal(text string) (float64, error) {
	number, percent := strings.CutSuffix(text, "%")
	number = strings.TrimSpace(number)
	goal, err := strconv.ParseFloat(number, 64)
	if err == nil && (percent || goal > 1) {
		// Dividing would turn 99.99 into 0.9998999999999999.
		goal, err = strconv.ParseFloat(number+"e-2", 64)
	}
	if err != nil || !(goal >= 0.5 && goal < 1) {
		return 0, fmt.Errorf("%.40q is not an availability from 50%% to below 100%%; write one like 99.99", text)
	}
	return goal, nil
}

// FailoverTime returns the mean length of the finished outages in which one node took over
// from another that had failed, and how many there are. Drills count, though planned.
func FailoverTime(accounts []admin.Account) (mean model.Seconds, count int) {
	var total float64
	for _, a := range accounts {
		for _, o := range a.Outages {
			if !o.Ongoing && o.To != o.From && slices.Contains(model.FailoverCauses(), o.Cause) {
				total, count = total+o.Seconds, count+1
			}
		}
	}
	return model.Seconds(total / float64(max(count, 1))), count
}
