package store

import (
	"context"
	"time"

	"golang.org/x/time/rate"

	"hamds/backup/store/internal/contract"
)

const (
	// burstsPerSecond makes the burst, and the slice that is charged at once, 20 ms
	// worth of bytes.
	burstsPerSecond = 50
	maxStride       = 4 << 20
)

// Limiter is a bandwidth that several stores may share. A nil one is no limit.
type Limiter struct{ bucket *rate.Limiter }

// NewLimiter returns a limit of bytesPerSecond, or none if that is not positive.
func NewLimiter(bytesPerSecond int64) *Limiter {
	if bytesPerSecond <= 0 {
		return nil
	}
	burst := min(max(bytesPerSecond/burstsPerSecond, 1), MaxObject)
	return &Limiter{rate.NewLimiter(rate.Limit(bytesPerSecond), int(burst))}
}

// wait charges n bytes. It avoids WaitN, which gives up ahead of a deadline with an
// error that is not the context's.
func (l *Limiter) wait(ctx context.Context, n int) error {
	for l != nil && n > 0 && ctx.Err() == nil {
		slice := min(n, l.bucket.Burst())
		n -= slice
		turn := l.bucket.ReserveN(time.Now(), slice)
		select {
		case <-time.After(turn.Delay()):
		case <-ctx.Done():
			turn.Cancel()
		}
	}
	return ctx.Err()
}

// stride is the most that a transport moves between two waits: 200 ms worth.
func (l *Limiter) stride() int {
	if l == nil {
		return maxStride
	}
	return 10 * min(l.bucket.Burst(), maxStride/10)
}

// Limit returns s with the bytes of Put and Get charged to l. A Store straight from
// Open or Dir paces them as they move, retries included. Any other pays for a Put
// before it and for a Get after it.
func Limit(s Store, l *Limiter) Store {
	if l == nil {
		return s
	}
	if d, ok := s.(*driver); ok && d.limiter == nil {
		paced := *d
		paced.limiter = l
		return &paced
	}
	return limited{s, l}
}

type limited struct {
	Store
	limiter *Limiter
}

func (l limited) Put(ctx context.Context, name string, data []byte) error {
	err := contract.Object(name, len(data), MaxObject)
	if err == nil {
		err = l.limiter.wait(ctx, len(data))
	}
	if err != nil {
		return contract.Describe(l.Name(), "put", name, err)
	}
	return l.Store.Put(ctx, name, data)
}

func (l limited) Get(ctx context.Context, name string, offset, length int64) ([]byte, error) {
	data, err := l.Store.Get(ctx, name, offset, length)
	if err != nil {
		return nil, err
	}
	if err := l.limiter.wait(ctx, len(data)); err != nil {
		return nil, contract.Describe(l.Name(), "get", name, err)
	}
	return data, nil
}
