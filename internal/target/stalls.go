package target

import "time"

// minStall is the shortest standstill of an active that the account enters.
const minStall = time.Second

// stallFinder cuts an active's time into laps. Each begins at the very reading of the
// clock that ended the last, so that a freeze falls into one wherever it strikes.
type stallFinder struct {
	lapBegan time.Time
	// since is when the first lap that overran began, or zero.
	since time.Time
}

// lap ends a lap of which up to idle may have been spent waiting for work.
func (f *stallFinder) lap(now time.Time, idle time.Duration) {
	if f.since.IsZero() && now.Sub(f.lapBegan) >= idle+minStall {
		f.since = f.lapBegan
	}
	f.lapBegan = now
}

// take returns, once, since when the service has stood still, or else zero.
func (f *stallFinder) take() (since time.Time) {
	since, f.since = f.since, time.Time{}
	return since
}
