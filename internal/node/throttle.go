package node

import (
	"sync"
	"time"
)

// A throttle passes a burst of log lines each minute, and counts the rest.
type throttle struct {
	mu              sync.Mutex
	since           time.Time
	passed, skipped int
}

func (t *throttle) pass() (skipped int, ok bool) {
	const burst = 30
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.since) >= time.Minute {
		t.since, t.passed = time.Now(), 0
	}
	if t.passed++; t.passed > burst {
		t.skipped++
		return 0, false
	}
	skipped, t.skipped = t.skipped, 0
	return skipped, true
}
