package sim

import (
	"errors"
	"slices"
	"time"

	"hamds/failover"
	"hamds/heartbeat"
	"hamds/internal/wire"
	"hamds/journal"
	"hamds/state"
)

const aliveEvery = time.Second

var errReleased = errors.New("released")

// A tenure is a replica's time as the holder of one epoch.
type tenure struct {
	*replica
	term    journal.Term
	wroteAt time.Duration
}

func (r *replica) takeOver() error {
	claim := journal.Claim{Over: r.intentEpoch, Floor: r.intent.Floor}
	r.become(heartbeat.Claiming)
	term, err := r.journal.Claim(r.ctx, claim)
	if err == nil {
		r.log(r.name, "has claimed epoch %d, after record %d", term.Epoch(), term.Start())
		r.checkClaim(term)
		err = (&tenure{replica: r, term: term}).run()
		term.Resign()
		r.open, r.requests = false, nil
	}
	r.log(r.name, "holds no epoch: %v", err)
	if r.own.role = heartbeat.Standby; !r.own.caughtUp {
		r.own.role = heartbeat.Loading
	}
	if errors.Is(err, journal.ErrDeposed) || errors.Is(err, errReleased) {
		r.publish()
		return nil
	}
	return err
}

func (t *tenure) run() error {
	t.become(heartbeat.Starting)
	if err := t.catchUp(); err != nil {
		return err
	}
	if t.state.Index() != t.term.Start() {
		if err := t.confirm(); err != nil {
			return err
		}
		violate("%s holds epoch %d, which starts after record %d, and has read up to %d", t.name, t.term.Epoch(), t.term.Start(), t.state.Index())
	}
	t.own.caughtUp = true
	err := t.commit(&wire.Batch{Control: t.control(), Incarnation: t.state.NextIncarnation(t.wall())}, nil)
	if t.own.fault = heartbeat.NoFault; err == nil && !t.resources {
		err = t.announce()
	}
	for err == nil {
		t.checkpointFrom(t.journal.Status().LogLimit / 4 * 3)
		t.publish()
		obey := t.woken
		if t.woken = false; !obey && len(t.requests) == 0 {
			t.sleep(t.wroteAt + aliveEvery - t.local())
			obey = len(t.requests) == 0 || t.intent.Action != failover.Wait
		}
		if len(t.requests) > 0 {
			err = t.serve()
		} else if t.local() >= t.wroteAt+aliveEvery {
			err = t.commit(&wire.Batch{}, nil)
		}
		if err == nil && obey {
			err = t.obey()
		}
	}
	return err
}

func (t *tenure) wall() int64 { return int64(1e18 + t.local()) }

func (t *tenure) control() *wire.Control {
	return &wire.Control{Epoch: t.term.Epoch(), Holder: t.name, Holdings: slices.Clone(t.state.Control().Holdings)}
}

func (t *tenure) announce() error {
	t.open = true
	t.tally.Takeovers++
	t.become(heartbeat.Active)
	return t.commit(&wire.Batch{}, nil)
}

func (t *tenure) obey() error {
	in, control := t.intent, t.control()
	own := func(h *wire.Holding) bool { return h.Node == t.name }
	switch at := slices.IndexFunc(control.Holdings, own); {
	case t.intentEpoch != t.term.Epoch():
	case in.Action == failover.Release:
		t.open, t.requests = false, nil
		t.become(heartbeat.Stopping)
		if control.Released, control.Successor = true, in.Successor; in.Clean {
			control.Holdings = slices.DeleteFunc(control.Holdings, own)
		}
		if err := t.commit(&wire.Batch{Control: control}, nil); err != nil {
			return err
		}
		return errReleased
	case in.Action == failover.Hold && (at < 0 || control.Holdings[at].Epoch != t.term.Epoch()):
		control.Holdings = []*wire.Holding{{Node: t.name, Epoch: t.term.Epoch()}}
		return t.commit(&wire.Batch{Control: control}, nil)
	case in.Action == failover.Serve && t.own.role == heartbeat.Starting:
		return t.announce()
	}
	return t.confirm()
}

// confirmed runs a call that, if it succeeds, says that the term was in force after it began.
func (t *tenure) confirmed(call func() error) error {
	began, claimed := t.local(), t.claimed
	err := call()
	if err == nil {
		t.checkConfirmation(t.name, t.term.Epoch(), claimed)
		t.own.lookedAt = began
	}
	return err
}

func (t *tenure) confirm() error { return t.confirmed(func() error { return t.term.Confirm(t.ctx) }) }

func (t *tenure) commit(b *wire.Batch, answer func(int, []byte)) error {
	b.Version, b.Time, b.Digest = state.BatchVersion, t.wall(), t.state.ShortDigest()
	var index uint64
	write := func() (err error) {
		index, err = t.term.Append(t.ctx, wire.Append(nil, b))
		return err
	}
	err := t.confirmed(write)
	if errors.Is(err, journal.ErrFull) && t.checkpointFrom(0) {
		err = t.confirmed(write)
	}
	if err != nil {
		return err
	}
	t.wroteAt = t.local()
	err = t.state.Apply(index, b, answer)
	t.checkRecord(t.name, t.term.Epoch(), t.state)
	return err
}

// serve commits the changes that wait, or else confirms the term, and then answers.
func (t *tenure) serve() (err error) {
	const maxRound = 8
	var changes, queries []request
	batch := &wire.Batch{}
	for _, r := range t.requests[:min(len(t.requests), maxRound)] {
		if r.Op.Changes() {
			changes, batch.Requests = append(changes, r), append(batch.Requests, r.Request)
		} else {
			queries = append(queries, r)
		}
	}
	if t.requests = t.requests[len(changes)+len(queries):]; len(changes) > 0 {
		err = t.commit(batch, func(i int, reply []byte) { changes[i].answer(t.host, reply) })
	} else {
		err = t.confirm()
	}
	for _, q := range queries {
		if err == nil {
			q.answer(t.host, t.state.Query(nil, q.Request))
		}
	}
	return err
}
