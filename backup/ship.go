package backup

import (
	"context"
	"errors"
	"math"
	"sync"
	"time"

	"hamds/backup/store"
)

const (
	maxFrame = 2 << 20
	// idleShipping is how long records that change nothing may wait.
	idleShipping = 30 * time.Second
	// MaxShipDelay is longer than any record waits while its destination works.
	MaxShipDelay = 2 * idleShipping
	// Small segments are merged once there are this many, which keeps a day's listing short.
	mergeCount = 64
	mergeBytes = 1 << 20
	// maxShipRetry bounds the pause after failures.
	maxShipRetry = 30 * time.Second
)

// Shipper copies a Tail to every destination, in order. Each has a lane of its own, so one
// that fails holds no other up. Two nodes may ship at once: their segments then overlap.
type Shipper struct {
	repository *Repository
	tail       *Tail
	lanes      []*lane
	made       time.Time
}

type lane struct {
	*Shipper
	to store.Store
	// small holds the latest small segments, and joined their objects.
	small  []segment
	joined []byte

	mu sync.Mutex
	// The destination has every record of the incarnation after from, up to shipped.
	incarnation, from, shipped uint64
	err                        error
}

// NewShipper returns a shipper that does nothing until Run or Flush.
func (r *Repository) NewShipper(tail *Tail) *Shipper {
	s := &Shipper{repository: r, tail: tail, made: time.Now()}
	for _, to := range r.Destinations {
		s.lanes = append(s.lanes, &lane{Shipper: s, to: to})
	}
	return s
}

// Run ships at each interval until ctx ends.
func (s *Shipper) Run(ctx context.Context, interval time.Duration) {
	each(s.repository.Destinations, func(i int, _ store.Store) error {
		for pause := interval; ; {
			next := time.Now().Add(interval)
			if s.lanes[i].ship(ctx, false) == nil {
				pause = interval
			} else {
				next, pause = time.Now().Add(pause), max(min(2*pause, maxShipRetry), interval)
			}
			select {
			case <-time.After(time.Until(next)):
			case <-ctx.Done():
				return nil
			}
		}
	})
}

// Flush ships all that is left. It must not run beside Run.
func (s *Shipper) Flush(ctx context.Context) error {
	return errors.Join(each(s.repository.Destinations, func(i int, _ store.Store) error { return s.lanes[i].ship(ctx, true) })...)
}

func (l *lane) ship(ctx context.Context, all bool) (err error) {
	for more := true; more && err == nil; {
		switch b := l.tail.after(l.shipped); {
		case b.incarnation != l.incarnation:
			err = l.resume(ctx, b.incarnation)
		case len(b.records) == 0, !all && !b.more && b.oldestUrgent.IsZero() && time.Since(b.oldest) < idleShipping:
			more = false
		default:
			more, err = b.more, l.put(ctx, b)
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if ctx.Err() == nil {
		l.err = err
	}
	return err
}

// resume finds how far any node has shipped an incarnation to this destination.
func (l *lane) resume(ctx context.Context, incarnation uint64) error {
	if err := l.repository.enter(ctx, l.to); err != nil {
		return err
	}
	segments, err := l.repository.listSegments(ctx, l.to)
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.incarnation, l.from, l.shipped, l.small, l.joined = incarnation, 0, 0, nil, nil
	for _, s := range ofIncarnation(segments, incarnation) {
		l.extend(s)
	}
	return nil
}

func (l *lane) extend(s segment) {
	if s.first > l.shipped+1 {
		l.from = s.first - 1
	}
	l.shipped = max(l.shipped, s.last)
}

func (l *lane) put(ctx context.Context, b batch) error {
	r := l.repository
	frame, err := r.encodeFrame(b.segment, b.records)
	if err == nil {
		err = l.to.Put(ctx, r.segmentPath(b.segment), frame)
	}
	if err != nil {
		return err
	}
	if b.first != l.shipped+1 || len(l.joined)+len(frame) > 2*mergeBytes {
		l.small, l.joined = nil, nil
	}
	l.mu.Lock()
	l.extend(b.segment)
	l.mu.Unlock()
	if l.small, l.joined = append(l.small, b.segment), append(l.joined, frame...); len(l.small) < mergeCount && len(l.joined) < mergeBytes {
		return nil
	}
	return l.merge(ctx)
}

// merge writes the whole before it deletes the parts. Parts that a failure leaves behind
// do no harm, and are pruned in their time.
func (l *lane) merge(ctx context.Context) error {
	r, parts, joined := l.repository, l.small, l.joined
	if l.small, l.joined = nil, nil; len(parts) < mergeCount/8 {
		return nil
	}
	if err := l.to.Put(ctx, r.segmentPath(segment{l.incarnation, parts[0].first, parts[len(parts)-1].last}), joined); err != nil {
		return err
	}
	// The deletes must not hold the next records up.
	go func() {
		for _, part := range parts {
			if l.to.Delete(ctx, r.segmentPath(part)) != nil {
				return
			}
		}
	}()
	return nil
}

// Shipping says how far a Shipper has got.
type Shipping struct {
	// Lag is the age of the oldest change that no destination has.
	Lag time.Duration
	// Everywhere is the last record that all destinations have.
	Everywhere uint64
	// Some destination has every record after From, up to Shipped. Both are zero until
	// one has been shipped.
	From, Shipped uint64
	// Faults says why each destination that lags by more than the given time does.
	Faults []error
}

// Status may be called from any goroutine.
func (s *Shipper) Status(patience time.Duration) Shipping {
	st := Shipping{Lag: math.MaxInt64, Everywhere: math.MaxUint64}
	for _, l := range s.lanes {
		l.mu.Lock()
		incarnation, from, shipped, err := l.incarnation, l.from, l.shipped, l.err
		l.mu.Unlock()
		b := s.tail.after(shipped)
		resumed := b.incarnation == incarnation
		if !resumed {
			from, shipped, b = 0, 0, s.tail.after(0)
		}
		var lag time.Duration
		if b.more && b.oldestUrgent.IsZero() {
			lag = time.Since(b.oldest)
		} else if !b.oldestUrgent.IsZero() {
			lag = time.Since(b.oldestUrgent)
		}
		if !resumed && err == nil {
			// Until the destination is listed, what came earlier may have been shipped by another node.
			lag = min(lag, time.Since(s.made))
		}
		if err == nil && lag > patience {
			err = errors.New(l.to.Name() + ": it takes the journal too slowly, or does not answer")
		}
		if err != nil && len(b.records) > 0 && time.Since(b.oldest) > patience {
			st.Faults = append(st.Faults, err)
		}
		// A lane that has lost its place in the tail will leave a gap.
		if b.first == shipped+1 && shipped > 0 && (st.Shipped == 0 || from < st.From || from == st.From && shipped > st.Shipped) {
			st.From, st.Shipped = from, shipped
		}
		st.Lag, st.Everywhere = min(st.Lag, lag), min(st.Everywhere, shipped)
	}
	return st
}
