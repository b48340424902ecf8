// Package probe times reads from backup destinations. It writes only below a directory of
// its own, and removes that however it ends, or else says where it is.
package probe

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"hamds/backup/store"
)

// The bounds of Options.
const (
	MinSize   = 4 << 10
	MaxSize   = 16 << 20
	MaxRounds = 100
)

// cleanupWait is granted even once the caller's context has ended.
const cleanupWait = 15 * time.Second

// Options say how much to read.
type Options struct {
	// Size is that of the object that the shards make up.
	Size int64
	// Rounds is the number of reads for each k.
	Rounds int
}

// Result is what was measured, in seconds.
type Result struct {
	// Means has, for k = 1, 2 and so on, the time until k destinations had each given 1/k of the object.
	Means        []float64
	Destinations []Destination
}

// Destination is how long one of them took over the whole object.
type Destination struct {
	Name string  `json:"name"`
	Min  float64 `json:"min_seconds"`
	Mean float64 `json:"mean_seconds"`
	Max  float64 `json:"max_seconds"`
}

// Measure puts an object of random bytes on each store, and reads shards of every size from all at once.
func Measure(ctx context.Context, stores []store.Store, opts Options) (_ Result, err error) {
	dir, data := "hamds-probe-"+rand.Text(), make([]byte, opts.Size)
	name := dir + "/object"
	rand.Read(data)
	written := make([]bool, len(stores))
	defer func() { err = errors.Join(err, remove(ctx, stores, dir, written)) }()
	err = each(stores, func(i int, s store.Store) error {
		err := s.Put(ctx, name, data)
		written[i] = err == nil
		return err
	})
	if err != nil {
		return Result{}, err
	}
	result := Result{Means: make([]float64, len(stores)), Destinations: make([]Destination, len(stores))}
	for round := range opts.Rounds {
		for k := 1; k <= len(stores); k++ {
			times, err := race(ctx, stores, name, data[:(len(data)+k-1)/k])
			if err != nil {
				return Result{}, err
			}
			for i, took := range times {
				if d := &result.Destinations[i]; k == 1 {
					if round == 0 {
						d.Name, d.Min = stores[i].Name(), took
					}
					d.Min, d.Max, d.Mean = min(d.Min, took), max(d.Max, took), d.Mean+took/float64(opts.Rounds)
				}
			}
			slices.Sort(times)
			result.Means[k-1] += times[k-1] / float64(opts.Rounds)
		}
	}
	return result, nil
}

// race waits for every answer, so that none is still under way in the next race.
func race(ctx context.Context, stores []store.Store, name string, shard []byte) ([]float64, error) {
	times, began := make([]float64, len(stores)), time.Now()
	return times, each(stores, func(i int, s store.Store) error {
		got, err := s.Get(ctx, name, 0, int64(len(shard)))
		if times[i] = time.Since(began).Seconds(); err == nil && !bytes.Equal(got, shard) {
			return fmt.Errorf("%s: %s does not read back as it was written", s.Name(), name)
		}
		return err
	})
}

// remove also tries where the Put has failed, as a part of it may have arrived.
func remove(ctx context.Context, stores []store.Store, dir string, written []bool) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupWait)
	defer cancel()
	return each(stores, func(i int, s store.Store) error {
		err := s.Delete(ctx, dir)
		if err == nil || !written[i] && errors.Is(err, store.ErrUnreachable) {
			return nil
		}
		return fmt.Errorf("%w; remove %s there by hand", err, dir)
	})
}

func each(stores []store.Store, do func(int, store.Store) error) error {
	errs := make([]error, len(stores))
	var all sync.WaitGroup
	for i, s := range stores {
		all.Go(func() { errs[i] = do(i, s) })
	}
	all.Wait()
	return errors.Join(errs...)
}
