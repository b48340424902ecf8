// Package drill rehearses a fault on a live cluster, and judges what comes of it. It
// promises to start only on a healthy cluster, and to leave nothing behind however it
// ends: the daemons end a fault by themselves, and the canary's file has no name.
package drill

import (
	"slices"

	"hamds/internal/admin"
)

// The drills, and All for each in turn.
const (
	Switchover   = "switchover"
	Crash        = "crash"
	Freeze       = "freeze"
	NIC          = "nic"
	Network      = "network"
	Secondary    = "secondary"
	JournalStall = "journal-stall"
	Restore      = "restore"
	All          = "all"
)

// Description says what a drill does.
type Description struct {
	Name string `json:"name"`
	Does string `json:"does"`
}

// List returns the drills in the order in which All runs them, the gentlest first.
func List() []Description {
	return []Description{
		{Restore, "restores the newest backup and the shipped journal into memory"},
		{Secondary, "silences the active's serial and disk heartbeats"},
		{Network, "silences the active's heartbeats on the network"},
		{Switchover, "hands the target to a standby"},
		{NIC, "takes the active off the network, as a dead NIC does"},
		{JournalStall, "makes the journal hang on the active"},
		{Crash, "ends the active's daemon with no last word"},
		{Freeze, "stops the active's daemon, with its connections open"},
	}
}

// Names returns the names in List.
func Names() (names []string) {
	for _, d := range List() {
		names = append(names, d.Name)
	}
	return names
}

// Result is what came of a drill.
type Result struct {
	Name   string `json:"name"`
	Target string `json:"target"`
	Passed bool   `json:"passed"`
	// Skipped says why All has left the drill out.
	Skipped string `json:"skipped,omitempty"`
	// Verdict is the one that the standby came to, and Expected those that are right.
	Verdict  string   `json:"verdict"`
	Expected []string `json:"expected"`
	// From served the target before the fault, and To during it.
	From   string `json:"from"`
	To     string `json:"to"`
	Fenced bool   `json:"fenced"`
	// GapMS is the longest that the canary waited for a write, until the fault was over.
	GapMS float64 `json:"gap_ms"`
	// Lost counts the acknowledged writes that went missing, and the lock if that did.
	Acknowledged uint64        `json:"acknowledged"`
	Lost         uint64        `json:"lost"`
	Phases       []admin.Phase `json:"phases"`
	// Failures has a sentence for each thing that went wrong.
	Failures []string `json:"failures"`
	// Drills is for All alone.
	Drills []Result `json:"drills,omitempty"`
}

func newResult(name, target string) Result {
	return Result{Name: name, Target: target, Expected: []string{}, Phases: []admin.Phase{}, Failures: []string{}}
}

// Skip returns the result of a drill that does not apply.
func Skip(name, target string, why error) Result {
	r := newResult(name, target)
	r.Skipped = why.Error()
	return r
}

// Refusal returns the result of a drill that could not be started.
func Refusal(name, target string, why error) Result {
	r := newResult(name, target)
	r.Failures = append(r.Failures, why.Error())
	return r
}

// Sum returns the result of All.
func Sum(target string, drills []Result) Result {
	all := newResult(All, target)
	all.Drills = drills
	for _, r := range drills {
		all.GapMS, all.Fenced = max(all.GapMS, r.GapMS), all.Fenced || r.Fenced
		all.Acknowledged, all.Lost = all.Acknowledged+r.Acknowledged, all.Lost+r.Lost
		for _, failure := range r.Failures {
			all.Failures = append(all.Failures, r.Name+": "+failure)
		}
	}
	all.Passed = len(all.Failures) == 0 && slices.ContainsFunc(drills, func(r Result) bool { return r.Passed })
	return all
}
