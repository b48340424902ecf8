package backup

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"hamds/client"
	"hamds/internal/rig"
)

const pace = 50 * time.Millisecond

// A load is a client that makes, changes and removes files. No call may fail.
type load struct {
	*site
	client *client.Client
	dir    client.Ino
	steps  atomic.Int64
	stop   chan struct{}
	worker sync.WaitGroup
}

func (s *site) startLoad() *load {
	s.t.Helper()
	l := &load{site: s, client: s.Client(only), stop: make(chan struct{})}
	dir, err := l.client.Mkdir(s.Context(), client.Root, rand.Text(), 0o755)
	rig.Must(s.t, err)
	l.dir = dir.Ino
	s.t.Cleanup(l.worker.Wait)
	l.worker.Go(l.work)
	l.progress()
	return l
}

func (l *load) work() {
	for tick := time.Tick(pace); ; {
		if err := l.step(l.steps.Load()); err != nil {
			if l.t.Context().Err() == nil {
				l.t.Errorf("a call failed: %v", err)
			}
			return
		}
		l.steps.Add(1)
		select {
		case <-tick:
		case <-l.stop:
			return
		}
	}
}

func (l *load) step(n int64) error {
	ctx, cancel := context.WithTimeout(l.t.Context(), rig.Patience)
	defer cancel()
	name, previous := fmt.Sprint(n), fmt.Sprint(n-1)
	file, err := l.client.Create(ctx, l.dir, name, 0o644)
	if err != nil {
		return err
	}
	switch n % 4 {
	case 0:
		return l.client.Setxattr(ctx, file.Ino, "user.step", []byte(name), 0)
	case 1:
		return l.client.Rename(ctx, l.dir, previous, l.dir, previous+".moved", 0)
	case 2:
		return l.client.Unlink(ctx, l.dir, previous)
	}
	_, err = l.client.Link(ctx, file.Ino, l.dir, name+".link")
	return err
}

// progress waits for each kind of step to be made after the call.
func (l *load) progress() {
	l.t.Helper()
	goal := l.steps.Load() + 5
	l.Eventually("the load makes progress", func() bool { return l.steps.Load() >= goal || l.t.Failed() })
	if l.t.Failed() {
		l.t.FailNow()
	}
}

func (l *load) end() {
	l.t.Helper()
	l.progress()
	close(l.stop)
	l.worker.Wait()
}
