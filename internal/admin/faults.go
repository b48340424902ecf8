package admin

import (
	"context"
	"encoding/json"
	"net/http"
	"time"
)

// MaxFault bounds the time of a fault.
const MaxFault = 10 * time.Minute

// Fault asks a node to suffer a fault, for a drill.
type Fault struct {
	Kind string `json:"kind"`
	// Target is for FaultJournal alone.
	Target string `json:"target"`
	// Seconds is how long it lasts from now, up to MaxFault. Zero ends one that can be ended.
	Seconds float64 `json:"seconds"`
}

// The kinds of fault. None touches an operator's connections, but for the first two.
const (
	// FaultCrash ends the daemon with no last word, and starts it again. FaultFreeze stops it.
	FaultCrash  = "crash"
	FaultFreeze = "freeze"
	// FaultIsolation loses all traffic on the network, and FaultNIC takes the link down too.
	FaultIsolation = "isolation"
	FaultNIC       = "nic"
	// FaultNetwork and FaultSecondary lose the heartbeats on those channels.
	FaultNetwork   = "network"
	FaultSecondary = "secondary"
	FaultJournal   = "journal-stall"
)

// Inject asks a node for a fault.
func (c *Client) Inject(ctx context.Context, node string, f Fault) error {
	body, err := json.Marshal(f)
	if err == nil {
		_, err = call[Outcome](ctx, c, node, http.MethodPost, "/v1/faults", body)
	}
	return err
}
