package model

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"
)

// MaxNodes bounds the active nodes of a pool, and its spares.
const MaxNodes = 1024

// Pool is active nodes, and spares that do not fail while idle. One node is repaired at a time.
type Pool struct {
	Part
	Active, Spares int
	// Failover is how long a spare takes to step in.
	Failover Seconds
}

// PoolForecast says how much of the time all the active nodes' work is being done.
type PoolForecast struct {
	Spares int `json:"spares"`
	// Rating and DowntimeMinutes, which is for a year, take a failover as instant.
	Rating
	DowntimeMinutes float64 `json:"downtime_minutes"`

	FailoversPerYear float64 `json:"failovers_per_year"`
	FailoverSeconds  Seconds `json:"failover_seconds"`
	FailoverMinutes  float64 `json:"failover_minutes"`
	WithFailovers    Rating  `json:"with_failovers"`
	// Largest is "repairs" or "failovers".
	Largest string `json:"largest"`
}

// Check says why a pool cannot be forecast.
func (p Pool) Check() error {
	switch {
	case p.Active < 1 || p.Active > MaxNodes:
		return fmt.Errorf("there can be 1 to %d active nodes, not %d", MaxNodes, p.Active)
	case p.Spares < 0 || p.Spares > MaxNodes:
		return fmt.Errorf("there can be 0 to %d spares, not %d", MaxNodes, p.Spares)
	}
	return p.Part.Check()
}

// inRepair returns the share of time in which 0, 1, 2... nodes are down. The weights of
// the chain are kept as logarithms, as they grow like a factorial.
func (p Pool) inRepair() []float64 {
	shares := make([]float64, p.Active+p.Spares+1)
	for j := range len(shares) - 1 {
		shares[j+1] = shares[j] + math.Log(p.down()*float64(min(p.Active, p.Active+p.Spares-j)))
	}
	total := floats.LogSumExp(shares)
	for j, weight := range shares {
		shares[j] = math.Exp(weight - total)
	}
	return shares
}

// Forecast counts a failover for each failure that finds a spare free.
func (p Pool) Forecast() PoolForecast {
	shares := p.inRepair()
	down := floats.Sum(shares[p.Spares+1:])
	failovers := floats.Sum(shares[:p.Spares]) * float64(p.Active) * float64(Year/p.MTBF)
	paused := Seconds(failovers) * p.Failover
	f := PoolForecast{
		Spares: p.Spares, Rating: Rate(down), DowntimeMinutes: down * Year.Minutes(), Largest: "repairs",
		FailoversPerYear: failovers, FailoverSeconds: p.Failover, FailoverMinutes: paused.Minutes(), WithFailovers: Rate(down + float64(paused/Year)),
	}
	if f.FailoverMinutes > f.DowntimeMinutes {
		f.Largest = failoversName
	}
	return f
}

// Alternatives forecasts the pool with no spare, one fewer, as it is, and with one more.
func (p Pool) Alternatives() (all []PoolForecast) {
	for _, spares := range []int{0, p.Spares - 1, p.Spares, p.Spares + 1} {
		if len(all) == 0 || spares > all[len(all)-1].Spares {
			all = append(all, Pool{p.Part, p.Active, spares, p.Failover}.Forecast())
		}
	}
	return all
}
