package model

import (
	"errors"
	"fmt"

	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/mathext"
)

// MaxShards is the most that a Reed-Solomon code over bytes has.
const MaxShards = 256

// Race is a read that asks all its destinations for a shard, and stops at the k-th answer.
// One of them would deliver the whole object in a time that is triangular and symmetric
// on [Min, Max], in any unit.
type Race struct {
	Destinations int
	Min, Max     float64
}

// ReadTimes compares every number of data shards.
type ReadTimes struct {
	// BestK has the least mean. AdvisedK has the least of those that survive enough
	// losses, and is zero if none does.
	BestK    int        `json:"best_k"`
	AdvisedK int        `json:"advised_k"`
	Rows     []ReadTime `json:"rows"`
}

// ReadTime is what K data shards give and cost.
type ReadTime struct {
	K        int     `json:"k"`
	Mean     float64 `json:"mean"`
	Survives int     `json:"survives"`
	Space    float64 `json:"space"`
}

// Check says why a race cannot be forecast.
func (r Race) Check() error {
	switch {
	case r.Destinations < 1 || r.Destinations > MaxShards:
		return fmt.Errorf("there can be 1 to %d destinations, not %d", MaxShards, r.Destinations)
	case r.Min > r.Max:
		return fmt.Errorf("the shortest time, %v, is above the longest, %v", r.Min, r.Max)
	case r.Max <= 0:
		return errors.New("the longest time must be above zero")
	}
	return nil
}

// Means returns the mean time of a read for k = 1, 2 and so on.
func (r Race) Means() []float64 {
	n := r.Destinations
	means := make([]float64, n)
	for k := 1; k <= n; k++ {
		// The chance that fewer than k have answered, at u of the way from Min to Max.
		waiting := func(u float64) float64 {
			silent := 1 - 2*u*u
			if u > 0.5 {
				silent = 2 * (1 - u) * (1 - u)
			}
			return mathext.RegIncBeta(float64(n-k+1), float64(k), silent)
		}
		// On each half it is a polynomial of degree 2n, for which n+1 points are exact.
		area := quad.Fixed(waiting, 0, 0.5, n+1, quad.Legendre{}, 0) + quad.Fixed(waiting, 0.5, 1, n+1, quad.Legendre{}, 0)
		means[k-1] = (r.Min + (r.Max-r.Min)*area) / float64(k)
	}
	return means
}

// Rank compares the means for k = 1, 2 and so on, computed or measured, for a backup that
// must survive so many losses. A tie goes to the k that survives more.
func Rank(means []float64, survive int) (t ReadTimes) {
	n := len(means)
	for i, mean := range means {
		k := i + 1
		t.Rows = append(t.Rows, ReadTime{k, mean, n - k, float64(n) / float64(k)})
		if t.BestK == 0 || mean < means[t.BestK-1] {
			t.BestK = k
		}
		if n-k >= survive {
			t.AdvisedK = t.BestK
		}
	}
	return t
}
