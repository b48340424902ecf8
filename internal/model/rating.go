// Package model predicts availability: a yearly outage budget, the worth of spares, what
// a backup layout survives, and the time to read k shards of n. Only Load does I/O.
//
// Each formula gives the share of time that is down, which keeps its digits where an
// availability would round to 1.
package model

import (
	"errors"
	"fmt"
	"math"
	"strconv"
)

// MaxClass is the class of whatever has that many nines or more, or is never down.
const MaxClass = 12

// Rating is an availability and its class, which is the number of its leading nines.
type Rating struct {
	Availability float64 `json:"availability"`
	Class        int     `json:"class"`
}

// Rate rates what is down for a share of the time.
func Rate(down float64) Rating {
	// Rounding must not cost 0.001 its third nine.
	const slack = 1e-9
	down = min(down, 1)
	return Rating{1 - down, int(min(slack-math.Log10(down), MaxClass))}
}

// Percent shows the nines and two more digits. It never rounds up into the next class.
func (r Rating) Percent() string {
	if r.Availability == 1 {
		return "100%"
	}
	decimals := max(r.Class, 3)
	scale := math.Pow10(decimals)
	ceiling := (100-math.Pow10(1-r.Class))*scale - 1
	return strconv.FormatFloat(min(100*r.Availability*scale, ceiling)/scale, 'f', decimals, 64) + "%"
}

// Part is something that fails and is repaired. MTBF runs from one failure to the next,
// and so includes MTTR.
type Part struct{ MTBF, MTTR Seconds }

// Check says why a part cannot be. The formulas need one that can.
func (p Part) Check() error {
	switch {
	case p.MTBF <= 0:
		return errors.New("the MTBF must be above zero")
	case p.MTTR > p.MTBF:
		return fmt.Errorf("the MTTR of %v is above the MTBF of %v, which includes it; check their units", p.MTTR, p.MTBF)
	}
	return nil
}

func (p Part) down() float64 { return float64(p.MTTR / p.MTBF) }
