package mds

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"hamds/internal/wire"
	"hamds/journal"
	"hamds/state"
)

const (
	// maxBatchBytes leaves room in a record for the batch's own fields.
	maxBatchBytes = journal.MaxRecord - 1024
	// maxRound bounds the requests that share one journal write.
	maxRound = 4096
	// requestOverhead is the most that a request grows by inside a batch.
	requestOverhead = 4
)

// Journal is the part of a term that a service needs.
type Journal interface {
	Append(ctx context.Context, data []byte) (uint64, error)
	Confirm(ctx context.Context) error
}

// Counters count what the services of one target have done. Any goroutine may read them.
type Counters struct {
	Changes, Queries, Records atomic.Uint64
}

// Options are a service's parts.
type Options struct {
	Gate    *Gate
	State   *state.State
	Journal Journal
	// ByteLimit is the state size from which the namespace may not grow.
	ByteLimit uint64
	// Wall stamps files. Nothing is timed by it.
	Wall     func() time.Time
	Counters *Counters
}

// An asker is where a reply goes.
type asker struct {
	conn *conn
	id   uint64
}

type query struct {
	asker
	req *wire.Request
}

// Service logs, applies and answers requests. It belongs to one goroutine. After
// an error other than journal.ErrFull it must not be used again.
type Service struct {
	Options
	leases leases
	// parked holds the OP_AWAITs that are not yet due, by ticket.
	parked map[uint64]query
	// refused holds the latest ENOSPC of each session that has had one.
	refused map[uint64]refusal

	// These are reused from round to round.
	batch   wire.Batch
	askers  []asker
	queries []query
	touched []*conn
	scratch []byte
}

// NewService starts every session's lease afresh, so that an outage evicts no one.
func NewService(opts Options) *Service {
	s := &Service{Options: opts, parked: map[uint64]query{}, refused: map[uint64]refusal{}}
	s.leases.restart(opts.State.Sessions(), opts.Gate.sessionTimeout())
	return s
}

// Work serves a bundle, and with it whatever else is waiting. There is no timer:
// a round is as large as the last one took long.
func (s *Service) Work(ctx context.Context, first Bundle) error {
	bytes := 0
	for b, more := first, true; more; {
		for _, req := range b.requests {
			s.leases.renew(req.Session)
			to := asker{b.from, req.Id}
			if s.comesLate(b.from, req) || !req.Op.Changes() && (req.Op != wire.Op_OP_KEEPALIVE || !s.State.Confirms(req)) {
				s.queries = append(s.queries, query{to, req})
				continue
			}
			req.Id = 0
			size := req.SizeVT() + requestOverhead
			if bytes+size > maxBatchBytes {
				// A round that was cut short is the last, so that the caller gets a turn.
				if err := s.round(ctx); err != nil {
					return err
				}
				bytes, more = 0, false
			}
			s.batch.Requests, s.askers, bytes = append(s.batch.Requests, req), append(s.askers, to), bytes+size
		}
		if more = more && len(s.askers)+len(s.queries) < maxRound && len(s.Gate.queue) > 0; more {
			b = <-s.Gate.queue
		}
	}
	return s.round(ctx)
}

// round commits the changes in hand, or confirms the term if there are none, and
// then answers. Either covers every query that arrived before it began.
func (s *Service) round(ctx context.Context) error {
	err := journal.ErrFull
	if len(s.askers) > 0 {
		err = s.commit(ctx, &s.batch)
	}
	if errors.Is(err, journal.ErrFull) {
		if err = s.Journal.Confirm(ctx); err == nil {
			s.refuseChanges()
		}
	}
	if err != nil {
		return err
	}
	for queries := range slices.Chunk(s.queries, state.WarmAtOnce) {
		s.answerQueries(queries)
	}
	s.Counters.Changes.Add(uint64(len(s.askers)))
	s.Counters.Queries.Add(uint64(len(s.queries)))
	s.flush()
	for _, req := range s.batch.Requests {
		req.Recycle()
	}
	for _, q := range s.queries {
		// That one may have been parked.
		if q.req.Op != wire.Op_OP_AWAIT {
			q.req.Recycle()
		}
	}
	clear(s.batch.Requests)
	clear(s.askers)
	clear(s.queries)
	s.batch.Requests, s.askers, s.queries = s.batch.Requests[:0], s.askers[:0], s.queries[:0]
	return nil
}

func (s *Service) commit(ctx context.Context, b *wire.Batch) error {
	b.Version, b.Time, b.ByteLimit = state.BatchVersion, s.Wall().UnixNano(), s.ByteLimit
	b.Digest = s.State.ShortDigest()
	s.scratch = wire.Append(s.scratch[:0], b)
	index, err := s.Journal.Append(ctx, s.scratch)
	if err != nil {
		return err
	}
	s.Counters.Records.Add(1)
	err = s.State.Apply(index, b, func(i int, reply []byte) {
		if b.Requests[i].Op == wire.Op_OP_OPEN_SESSION {
			s.admit(reply)
		}
		s.noteRefusal(s.askers[i].conn, b.Requests[i], reply)
		s.answer(s.askers[i], reply)
	})
	for _, ticket := range s.State.Settled() {
		if q, found := s.parked[ticket]; found {
			delete(s.parked, ticket)
			s.answerQuery(q)
		}
	}
	return err
}

func (s *Service) admit(encoded []byte) {
	if reply := (&wire.Reply{}); reply.UnmarshalVT(encoded) == nil && reply.Number != 0 {
		s.leases.add(reply.Number)
	}
}

func (s *Service) answerQueries(queries []query) {
	if len(queries) > 1 {
		var requests [state.WarmAtOnce]*wire.Request
		for i, q := range queries {
			requests[i] = q.req
		}
		s.State.Warm(requests[:len(queries)])
	}
	for _, q := range queries {
		s.answerQuery(q)
	}
}

func (s *Service) answerQuery(q query) {
	if q.req.Op.Sequenced() {
		s.refuse(q)
		return
	}
	if q.req.Op == wire.Op_OP_AWAIT && s.State.Waiting(q.req.Session, q.req.Ticket) {
		// A copy from a connection that the client has left may come last.
		if old, found := s.parked[q.req.Ticket]; !found || old.conn.serial <= q.conn.serial {
			s.parked[q.req.Ticket] = q
		}
		return
	}
	s.scratch = s.State.Query(s.scratch[:0], q.req)
	s.answer(q.asker, s.scratch)
}

func (s *Service) answer(to asker, reply []byte) {
	c := to.conn
	if len(c.frames) == 0 {
		s.touched = append(s.touched, c)
	}
	// Passing replies on early lets the client work while the rest are made.
	const early = 8 << 10
	if c.frames = wire.AppendReplyFrame(c.frames, to.id, reply); len(c.frames) >= early {
		c.out.SendFrames(c.frames)
		c.frames = c.frames[:0]
	}
}

func (s *Service) flush() {
	for _, c := range s.touched {
		if len(c.frames) > 0 && len(s.touched) == 1 && len(s.Gate.queue) == 0 {
			c.out.SendAlone(c.frames)
		} else if len(c.frames) > 0 {
			c.out.SendFrames(c.frames)
		}
		c.frames = c.frames[:0]
	}
	clear(s.touched)
	s.touched = s.touched[:0]
}

// Record commits a batch that holds no requests: a control record, events,
// expired sessions, or nothing but its time.
func (s *Service) Record(ctx context.Context, b *wire.Batch) error {
	defer s.flush()
	return s.commit(ctx, b)
}

// Elapse lets time pass for the leases, and returns the sessions that must now
// be recorded as expired. The caller counts only time in which clients could
// have been heard.
func (s *Service) Elapse(d time.Duration) []uint64 {
	maps.DeleteFunc(s.refused, func(session uint64, _ refusal) bool { return !s.State.HasSession(session) })
	return s.leases.elapse(d, s.Gate.sessionTimeout(), s.State.HasSession)
}
