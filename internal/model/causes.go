package model

import (
	"slices"

	"hamds/heartbeat"
	"hamds/internal/admin"
)

// FailoverCauses returns the causes that the account gives to a takeover from a node
// that has failed.
func FailoverCauses() []string {
	return []string{
		string(heartbeat.PeerDown), string(heartbeat.PeerProcess), string(heartbeat.PeerService),
		string(heartbeat.PeerNIC), string(heartbeat.LocalNIC), string(heartbeat.Network),
	}
}

func knownCauses() []string {
	return slices.Concat(FailoverCauses(), []string{
		admin.CauseSwitchover, admin.CauseDrain, admin.CauseFailback, admin.CauseShutdown, admin.CauseClusterDown,
		admin.CauseRestart, admin.CauseResource, admin.CauseStall, admin.CauseRestore, admin.CauseOther,
	})
}

// Heading returns what a report counts an outage under: the operator's category, else the
// heading of the term that claims its cause, else the cause itself.
func (f Forecast) Heading(o admin.Outage) string {
	if o.Category != "" {
		return o.Category
	}
	for _, t := range f.Terms {
		if slices.Contains(t.Causes, o.Cause) {
			return t.Heading()
		}
	}
	return o.Cause
}
