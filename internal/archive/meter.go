package archive

import (
	"sync"
	"time"

	"hamds/backup"
	"hamds/internal/admin"
)

// The phases of the work on a backup.
const (
	PhaseWaiting   = "waiting"
	PhaseWriting   = "writing"
	PhaseReading   = "reading"
	PhaseRestoring = "restoring"
	PhaseReplaying = "replaying"
	PhaseRepairing = "repairing"
	PhasePruning   = "pruning"
)

const meterEvery = 100 * time.Millisecond

// Meter is told of progress, at most ten times a second and never twice at once. It may be nil.
type Meter func(admin.BackupUpdate)

// Phase begins a phase of about total bytes, and returns what counts them.
func (m Meter) Phase(name string, total int64) backup.Progress {
	if m == nil {
		return nil
	}
	var mu sync.Mutex
	update, told := admin.BackupUpdate{Phase: name, Total: total}, time.Now()
	m(update)
	return func(bytes int) {
		mu.Lock()
		defer mu.Unlock()
		if update.Bytes += int64(bytes); time.Since(told) >= meterEvery {
			told = time.Now()
			m(update)
		}
	}
}
