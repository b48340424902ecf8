package admin

import "time"

// Account is a target's record of its outages, as the journal holds it.
type Account struct {
	Target string `json:"target"`
	// Node is the one that has answered, and Index the last record that it has applied.
	Node  string `json:"node"`
	Index uint64 `json:"index"`
	// Since is how far back the account reaches. It is zero until the target is first served.
	Since time.Time `json:"since,omitzero"`
	// Outages and NoStandby are oldest first. No two of their entries overlap.
	Outages   []Outage `json:"outages"`
	NoStandby []Outage `json:"no_standby"`
	// Totals count all that was ever entered, also before Since.
	Totals OutageTotals `json:"totals"`
	// Alive is the time of that last record, and Served says that some node serves the
	// target, as far as this one knows.
	Alive  time.Time `json:"alive,omitzero"`
	Served bool      `json:"served"`
	// Now is by the clock of the node that has answered.
	Now time.Time `json:"now"`
}

// OutageTotals only ever rise, unless the target is restored to an earlier time.
type OutageTotals struct {
	Outages          uint64  `json:"outages"`
	DownSeconds      float64 `json:"down_seconds"`
	NoStandbySeconds float64 `json:"no_standby_seconds"`
}

// Outage is a time in which a target was not served, or was served with no standby ready.
type Outage struct {
	// ID rises from 1 within a target. It is zero for an outage that no active has entered yet.
	ID     uint64    `json:"id"`
	Target string    `json:"target"`
	Start  time.Time `json:"start"`
	// Seconds is measured on a monotonic clock, if any node has run throughout.
	Seconds float64 `json:"seconds"`
	// Ongoing says that Seconds is the length so far.
	Ongoing bool `json:"ongoing"`
	// Cause is one of the Cause constants, or the verdict that led to the takeover.
	Cause   string `json:"cause"`
	Reason  string `json:"reason"`
	Planned bool   `json:"planned"`
	// From served the target before, and To, in Epoch, afterwards.
	From   string  `json:"from"`
	To     string  `json:"to"`
	Epoch  uint64  `json:"epoch"`
	Phases []Phase `json:"phases"`
	// Category and Note are the operator's, and empty until one is given.
	Category string `json:"category"`
	Note     string `json:"note"`
}

// The causes of an outage that are not verdicts. Later versions may add more.
const (
	// These are planned.
	CauseSwitchover = "switchover"
	CauseDrain      = "drain"
	CauseFailback   = "failback"
	CauseShutdown   = "shutdown"

	// CauseClusterDown is an outage whose start no running node saw, such as a loss of power.
	CauseClusterDown = "cluster-down"
	// CauseRestart is a daemon that came back and took its own target up again.
	CauseRestart  = "daemon-restart"
	CauseResource = "resource"
	// CauseStall is an active that stood still, with its host or its journal, and went on.
	CauseStall   = "stall"
	CauseRestore = "restore"
	CauseOther   = "other"
	// CauseNoStandby is that of every entry in Account.NoStandby.
	CauseNoStandby = "no-standby"
)

// Categories returns those that an operator can give an outage.
func Categories() []string {
	return []string{"physical", "design", "environmental", "operator", "upgrade", "maintenance", "disaster"}
}

// MaxNote bounds a note, in bytes.
const MaxNote = 500

// Annotation changes what the operator says of an entry. A field that is nil stays as it
// is, and an empty text clears it.
type Annotation struct {
	ID       uint64  `json:"id"`
	Category *string `json:"category,omitempty"`
	Note     *string `json:"note,omitempty"`
	Planned  *bool   `json:"planned,omitempty"`
}
