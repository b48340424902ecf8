package spread

import (
	"slices"
	"time"

	"hamds/backup/layout"
)

const (
	// A destination turns to its second copies of a fragment once that trails the leading
	// one by highWater blocks, and turns back when it is within lowWater of its own.
	// Destinations of one speed differ by their credits at most, and so read first copies
	// alone. Were highWater measured between neighbours, it would add up round the ring.
	highWater = credits + 1
	lowWater  = 0.5
	// A transfer is overdue after this many times the mean, and no less than minPatience.
	patienceFactor = 5
	minPatience    = 100 * time.Millisecond
	firstPatience  = 2 * time.Second
)

// balance is graduated declustering. A fragment is the blocks, of those asked for,
// whose first copy is on one destination. Its progress is the share of them that has
// been begun, so that fragments of any lengths finish together.
type balance struct {
	total, claimed []int
	// lead is the furthest progress of any fragment.
	lead float64
	// helping has, for each destination, the fragments that it is bringing level.
	helping []layout.Set
	// stalled says that a destination's overdue transfer was overtaken, and none has come since.
	stalled []bool
	// mean is a moving mean of a transfer's time.
	mean time.Duration
}

func newBalance(l layout.Layout, blocks []int) balance {
	n := l.Destinations
	b := balance{total: make([]int, n), claimed: make([]int, n), helping: make([]layout.Set, n), stalled: make([]bool, n)}
	for _, block := range blocks {
		b.total[l.Places(block)[0].Destination]++
	}
	return b
}

func (b *balance) progress(fragment int) float64 {
	if b.total[fragment] == 0 {
		return 1
	}
	return float64(b.claimed[fragment]) / float64(b.total[fragment])
}

func (b *balance) claim(fragment int) {
	b.claimed[fragment]++
	b.lead = max(b.lead, b.progress(fragment))
}

// helps reports whether a destination should serve another's fragment before its own.
func (b *balance) helps(destination, fragment int) bool {
	behind := func(progress float64) float64 { return (progress - b.progress(fragment)) * float64(b.total[fragment]) }
	switch {
	case behind(b.progress(destination)) <= lowWater:
		b.helping[destination] &^= 1 << fragment
	case behind(max(b.lead, b.progress(destination))) >= highWater:
		b.helping[destination] |= 1 << fragment
	}
	return b.helping[destination].Has(fragment)
}

func (b *balance) arrived(destination int, took time.Duration) {
	if b.stalled[destination] = false; b.mean == 0 {
		b.mean = took
	}
	b.mean += (took - b.mean) / 16
}

func (b *balance) patience() time.Duration {
	if b.mean == 0 {
		return firstPatience
	}
	return max(patienceFactor*b.mean, minPatience)
}

// abandoned reports whether a job would wait for long if it were left to its first copy.
func (r *Reader) abandoned(j *job) bool {
	if !j.since.IsZero() && time.Since(j.since) > r.patience() {
		return true
	}
	if j.claimed {
		return !slices.ContainsFunc(j.attempts, func(a attempt) bool { return a.flying && !r.stalled[a.Destination] })
	}
	return r.dead[j.fragment()] != nil || r.stalled[j.fragment()]
}

// choose returns the job on which a destination should spend a credit, if any.
func (r *Reader) choose(destination int) (chosen *job) {
	order := slices.All(r.window)
	if r.stalled[destination] && r.rs == nil {
		// It shows that it is back on a block that nobody needs soon.
		order = slices.Backward(r.window)
	}
	for _, j := range order {
		switch a := j.on(destination); {
		case a == nil, a.begun, j.have >= r.Layout.Need():
		case r.rs != nil:
			// Every shard is asked for, and the first that are enough cancel the rest.
			return j
		case chosen == nil && r.abandoned(j):
			return j
		case j.claimed, j.fragment() != destination && !r.helps(destination, j.fragment()):
		case chosen == nil, r.progress(j.fragment()) < r.progress(chosen.fragment()):
			chosen = j
		}
	}
	return chosen
}
