package client

import (
	"context"
	"fmt"
	"time"

	"hamds/internal/wire"
)

// renewals is how many times a session is renewed in one session_timeout.
const renewals = 4

type session struct {
	id uint64
	// window has a token for each sequence number from floor up to next.
	window chan struct{}
	// lost is closed once err is set.
	lost chan struct{}
	// shortened wakes keepAlive when validUntil has moved back.
	shortened chan struct{}

	// These need router.mu.
	err         error
	floor, next uint64
	settled     [wire.Window]bool
	validUntil  time.Time
	lastOwner   uint64
}

func (s *session) number(req *wire.Request) {
	req.Session, req.Ack = s.id, s.floor
	if req.Op.Sequenced() {
		req.Seq = s.next
		s.next++
	}
}

// enter waits for room in the session's window. There mostly is, and a wait on three
// channels would have all callers contend for their locks.
func (r *router) enter(ctx context.Context, ses *session) error {
	select {
	case ses.window <- struct{}{}:
		return nil
	default:
	}
	select {
	case ses.window <- struct{}{}:
		return nil
	case <-ses.lost:
		return ses.err
	case <-ctx.Done():
		return r.explain(ctx.Err())
	}
}

// settle notes that a sequence number will never be sent again.
func (s *session) settle(seq uint64) {
	s.settled[seq%wire.Window] = true
	for ; s.settled[s.floor%wire.Window]; s.floor++ {
		s.settled[s.floor%wire.Window] = false
		<-s.window
	}
}

func (r *router) liveSession() *session {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.session
}

func (r *router) validUntil(ses *session) time.Time {
	r.mu.Lock()
	defer r.mu.Unlock()
	return ses.validUntil
}

// currentSession returns the session, and opens one if there is none.
func (r *router) currentSession(ctx context.Context) (*session, error) {
	if ses := r.liveSession(); ses != nil {
		return ses, nil
	}
	select {
	case r.opening <- struct{}{}:
		defer func() { <-r.opening }()
	case <-ctx.Done():
		return nil, r.explain(ctx.Err())
	}
	if ses := r.liveSession(); ses != nil {
		return ses, nil
	}
	asked := time.Now()
	reply, err := r.do(ctx, nil, &wire.Request{Op: wire.Op_OP_OPEN_SESSION})
	if err != nil {
		return nil, fmt.Errorf("opening a session: %w", err)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ctx.Err() != nil {
		return nil, ErrClosed
	}
	ses := &session{
		id: reply.Number, window: make(chan struct{}, wire.Window), lost: make(chan struct{}),
		shortened: make(chan struct{}, 1), validUntil: asked.Add(r.timeout),
	}
	r.session = ses
	r.tasks.Go(func() { r.keepAlive(ses) })
	return ses, nil
}

// keepAlive counts each lease from when the renewal was asked for, which is no
// later than the service counts it from.
func (r *router) keepAlive(ses *session) {
	for pause := time.Duration(0); ; {
		r.mu.Lock()
		due := ses.validUntil.Add(r.timeout/renewals - r.timeout)
		r.mu.Unlock()
		select {
		case <-time.After(max(time.Until(due), pause)):
		case <-ses.shortened:
		case <-ses.lost:
			return
		}
		asked := time.Now()
		_, err := r.do(r.ctx, ses, &wire.Request{Op: wire.Op_OP_KEEPALIVE})
		r.mu.Lock()
		if pause = maxRetry; err == nil && ses.err == nil {
			ses.validUntil, pause = asked.Add(r.timeout), 0
		}
		r.mu.Unlock()
	}
}

// setTimeout needs r.mu. A takeover starts each lease afresh with the timeout of that
// moment, so a shorter one cuts the lease in hand.
func (r *router) setTimeout(timeout time.Duration) {
	if ses := r.session; ses != nil && timeout < r.timeout {
		ses.validUntil = ses.validUntil.Add(timeout - r.timeout)
		select {
		case ses.shortened <- struct{}{}:
		default:
		}
	}
	r.timeout = timeout
}

// endSession needs r.mu.
func (r *router) endSession(ses *session, cause error) {
	if ses.err != nil {
		return
	}
	ses.err, ses.validUntil, r.session = cause, time.Time{}, nil
	close(ses.lost)
	for _, c := range r.pending {
		if c.session == ses {
			r.finish(c, nil, cause)
		}
	}
}

func (r *router) closeSession(ctx context.Context) error {
	ses := r.liveSession()
	if ses == nil {
		return nil
	}
	if _, err := r.do(ctx, ses, &wire.Request{Op: wire.Op_OP_CLOSE_SESSION}); err != nil && r.liveSession() == ses {
		return fmt.Errorf("closing the session: %w", err)
	}
	return nil
}
