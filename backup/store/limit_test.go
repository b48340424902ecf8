package store

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

const burst = time.Second / burstsPerSecond

// bothWays runs check on a Store that paces itself, and on one that cannot.
func bothWays(t *testing.T, bytesPerSecond int64, check func(t *testing.T, open func() Store)) {
	for name, wrap := range map[string]func(Store) Store{
		"paced":   func(s Store) Store { return s },
		"wrapped": func(s Store) Store { return struct{ Store }{s} },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				l := NewLimiter(bytesPerSecond)
				check(t, func() Store { return Limit(wrap(stubbed(0, drain)), l) })
			})
		})
	}
}

func wantElapsed(t *testing.T, start time.Time, want time.Duration) {
	t.Helper()
	if got := time.Since(start); (got - want).Abs() > 2*burst {
		t.Errorf("took %v, want %v", got, want)
	}
}

func TestLimitIsSharedAndChargesWhatMoves(t *testing.T) {
	bothWays(t, 1<<20, func(t *testing.T, open func() Store) {
		start := time.Now()
		var users sync.WaitGroup
		for range 4 {
			s := open()
			users.Go(func() {
				for range 16 {
					_, err := s.Get(t.Context(), "object", 0, MaxObject)
					if err := errors.Join(err, s.Put(t.Context(), "object", make([]byte, 16<<10))); err != nil {
						t.Error(err)
					}
				}
			})
		}
		users.Wait()
		wantElapsed(t, start, 2*time.Second)
	})
}

func TestCancelledCallIsNotChargedForTheRest(t *testing.T) {
	bothWays(t, 16<<10, func(t *testing.T, open func() Store) {
		start := time.Now()
		ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
		defer cancel()
		if err := open().Put(ctx, "object", make([]byte, 1<<20)); !errors.Is(err, context.DeadlineExceeded) {
			t.Error(err)
		}
		if err := open().Put(t.Context(), "object", make([]byte, 16<<10)); err != nil {
			t.Error(err)
		}
		wantElapsed(t, start, 4*time.Second)
	})
}

func TestWaitForTheLimiterIsNoStall(t *testing.T) {
	bothWays(t, 1, func(t *testing.T, open func() Store) {
		if err := open().Put(t.Context(), "object", make([]byte, 100)); err != nil {
			t.Error(err)
		}
	})
}

func TestTransportGetsItsBytesInStrides(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		s := Limit(stubbed(0, func(_ *attempt, body *payload) error {
			n, err := body.Read(make([]byte, 1000))
			if wantElapsed(t, start, 200*time.Millisecond); n != 200 {
				t.Errorf("read %d bytes at once", n)
			}
			return err
		}), NewLimiter(1000))
		if err := s.Put(t.Context(), "object", make([]byte, 1000)); err != nil {
			t.Error(err)
		}
	})
}

func TestNoLimit(t *testing.T) {
	if s := Store(stubbed(0, drain)); Limit(s, NewLimiter(0)) != s {
		t.Error("a limit of zero is a limit")
	}
}
