package spread

import (
	"context"
	"slices"
	"time"

	"hamds/backup/layout"
)

// A job is a block within the window.
type job struct {
	block    int
	attempts []attempt
	shards   [][]byte
	have     int
	// claimed says that some destination has begun it.
	claimed bool
	// since is when its latest transfer began, or when the caller began to wait for it.
	since  time.Time
	ctx    context.Context
	cancel context.CancelFunc
}

// An attempt is a job's use of one of its places.
type attempt struct {
	layout.Place
	begun, flying bool
	err           error
}

func (j *job) fragment() int { return j.attempts[0].Destination }

// on returns the job's attempt on a destination, or nil if that has no place for it.
func (j *job) on(destination int) *attempt {
	if at := slices.IndexFunc(j.attempts, func(a attempt) bool { return a.Destination == destination }); at >= 0 {
		return &j.attempts[at]
	}
	return nil
}
