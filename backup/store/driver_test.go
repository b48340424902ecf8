package store

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// stub is a transport whose put is a function, and whose objects are size zeros.
type stub struct {
	transport
	onPut func(a *attempt, body *payload) error
	size  int64
}

func (s stub) put(a *attempt, _ string, body *payload) error { return s.onPut(a, body) }

func (s stub) get(a *attempt, _ string, _, length int64) ([]byte, error) {
	return receive(a, zeros{}, min(length, s.size))
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) { return len(p), nil }

func drain(_ *attempt, body *payload) error {
	_, err := io.Copy(io.Discard, body)
	return err
}

func stubbed(retries int, onPut func(*attempt, *payload) error) *driver {
	return newDriver("stub:", stub{onPut: onPut, size: 16 << 10}, Options{Timeout: time.Second, Retries: retries})
}

func TestRetries(t *testing.T) {
	const ms = time.Millisecond
	once, four := []time.Duration{0}, []time.Duration{0, 200 * ms, 600 * ms, 1400 * ms}
	for _, c := range []struct {
		err, kind error
		at        []time.Duration
	}{
		{nil, nil, once},
		{io.ErrUnexpectedEOF, io.ErrUnexpectedEOF, four},
		{unreachable("refused"), ErrUnreachable, four},
		{unusable("bad key"), ErrUnreachable, once},
		{denied{fs.ErrPermission}, ErrUnreachable, once},
		{errMissing, fs.ErrNotExist, once},
		{ErrFull, ErrFull, once},
	} {
		synctest.Test(t, func(t *testing.T) {
			var at []time.Duration
			start := time.Now()
			err := stubbed(3, func(_ *attempt, body *payload) error {
				if data, _ := io.ReadAll(body); string(data) == "data" {
					at = append(at, time.Since(start))
				}
				return c.err
			}).Put(t.Context(), "object", []byte("data"))
			if !errors.Is(err, c.kind) || !slices.Equal(at, c.at) {
				t.Errorf("%v: got %v after attempts at %v", c.err, err, at)
			}
		})
	}
}

func TestOnlyAMissingObjectIsErrNotExist(t *testing.T) {
	err := stubbed(0, func(*attempt, *payload) error { return fs.ErrNotExist }).Put(t.Context(), "object", nil)
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}

func TestHungAttemptsAreLeftBehindAndBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var stuck, stalled atomic.Int64
		thaw := make(chan struct{})
		d := stubbed(0, func(a *attempt, body *payload) error {
			stuck.Add(1)
			context.AfterFunc(a.stalled, func() { stalled.Add(1) })
			<-thaw
			if n, _ := body.Read(make([]byte, 1)); n > 0 {
				t.Error("an attempt read the data after its call")
			}
			return nil
		})
		for range 2 * maxAttempts {
			start := time.Now()
			ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
			if err := d.Put(ctx, "object", []byte("data")); !errors.Is(err, context.DeadlineExceeded) || time.Since(start) != time.Millisecond {
				t.Errorf("got %v after %v", err, time.Since(start))
			}
			cancel()
		}
		if err := d.Put(t.Context(), "object", nil); !errors.Is(err, ErrUnreachable) {
			t.Errorf("with every slot stuck: %v", err)
		}
		if stuck.Load() != maxAttempts || stalled.Load() != maxAttempts {
			t.Errorf("%d attempts are stuck and %d were found so, want %d", stuck.Load(), stalled.Load(), maxAttempts)
		}
		close(thaw)
		if err := d.Put(t.Context(), "object", nil); err != nil {
			t.Errorf("after the thaw: %v", err)
		}
	})
}

func TestSlowProgressIsNoStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := stubbed(0, func(a *attempt, _ *payload) (err error) {
			for i := 0; i < 10 && err == nil; i++ {
				<-time.After(900 * time.Millisecond)
				err = a.step()
			}
			return err
		})
		var callers sync.WaitGroup
		for range 2 * maxAttempts {
			callers.Go(func() {
				if err := d.Put(t.Context(), "object", nil); err != nil {
					t.Error(err)
				}
			})
		}
		callers.Wait()
	})
}
