package backup

import (
	"context"
	"fmt"
	"sync"
	"time"

	"hamds/backup/store"
)

// each runs work on all stores at once, and returns their errors in order.
func each(stores []store.Store, work func(int, store.Store) error) []error {
	errs := make([]error, len(stores))
	var all sync.WaitGroup
	for i, s := range stores {
		if s != nil {
			all.Go(func() { errs[i] = work(i, s) })
		}
	}
	all.Wait()
	return errs
}

// An answer is what one store has said. A store that has said nothing yet is silent.
type answer[T any] struct {
	value  T
	err    error
	silent bool
}

// gather asks all stores at once. After each answer, grace says how much longer the
// rest may take; if that is negative, they take what they need.
func gather[T any](ctx context.Context, stores []store.Store, ask func(context.Context, store.Store) (T, error), grace func([]answer[T]) time.Duration) []answer[T] {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	answers, came := make([]answer[T], len(stores)), make(chan func(), len(stores))
	for i, s := range stores {
		answers[i] = answer[T]{err: fmt.Errorf("%s: it has not answered in time", s.Name()), silent: true}
		go func() {
			value, err := ask(ctx, s)
			came <- func() { answers[i] = answer[T]{value: value, err: err} }
		}()
	}
	var deadline <-chan time.Time
	for range stores {
		select {
		case record := <-came:
			record()
		case <-deadline:
			return answers
		}
		if deadline = nil; grace != nil {
			if wait := grace(answers); wait >= 0 {
				deadline = time.After(wait)
			}
		}
	}
	return answers
}
