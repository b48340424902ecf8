package sim

import (
	"context"
	"errors"
	"io"
	"iter"
	"time"

	"hamds/failover"
	"hamds/heartbeat"
	"hamds/internal/wire"
	"hamds/journal"
	"hamds/journal/disk"
	"hamds/state"
)

const (
	minPoll, maxPoll   = 10 * time.Millisecond, 250 * time.Millisecond
	minRetry, maxRetry = 100 * time.Millisecond, 5 * time.Second
)

// A replica owns the state and makes every journal call. It is a coroutine, which runs
// only while the world waits for it.
type replica struct {
	*daemon
	ctx             context.Context
	resume, suspend func()
	kill            func()
	// rest ends a sleep, and woken keeps the next one from beginning.
	rest            alarm
	sleeping, woken bool
	// busySince is zero unless an I/O is under way.
	busySince time.Duration

	journal *disk.Log
	state   *state.State
	own     facts
	// unproven says that a claim or a term has failed, so that reading proves nothing.
	unproven bool
	// open says that requests are let in.
	open     bool
	requests []request
}

// killed unwinds a replica whose daemon has died.
type killed struct{}

func startReplica(d *daemon) *replica {
	r := &replica{daemon: d, ctx: context.Background()}
	next, stop := iter.Pull(func(yield func(struct{}) bool) {
		defer func() {
			if failure := recover(); failure != nil && failure != (killed{}) {
				panic(failure)
			}
		}()
		r.suspend = func() {
			if !yield(struct{}{}) {
				panic(killed{})
			}
		}
		r.run()
	})
	r.resume, r.kill = func() { next() }, stop
	r.rest = alarm{daemon: d, run: func() {
		if r.sleeping {
			r.resume()
		}
	}}
	d.after(0, r.resume)
	return r
}

func (r *replica) wake() {
	if r.woken = true; r.sleeping {
		r.rest.soon()
	}
}

func (r *replica) sleep(d time.Duration) {
	if r.rest.due, r.sleeping = 0, true; r.woken {
		r.rest.soon()
	} else {
		r.rest.in(d)
	}
	r.suspend()
	r.sleeping, r.woken = false, false
}

func (r *replica) run() {
	for pause, retry := minPoll, time.Duration(0); ; {
		before := r.own.index
		err := r.catchUp()
		if err == nil && r.intent.Action == failover.Claim && r.intentEpoch == r.journal.Status().Epoch {
			err = r.takeOver()
			r.unproven = err != nil
		}
		switch {
		case err != nil:
			r.checkFailure(r.name, err)
			r.own.fault, retry = heartbeat.JournalFailed, min(max(2*retry, minRetry), maxRetry)
			r.publish()
			for until := r.local() + retry; r.local() < until; {
				r.sleep(until - r.local())
			}
			continue
		case r.own.index != before:
			pause = minPoll
		default:
			pause = min(4*pause, maxPoll)
		}
		retry = 0
		r.sleep(pause)
	}
}

func (r *replica) catchUp() error {
	for more := true; more; {
		if err := r.load(); err != nil {
			return err
		}
		began := r.local()
		var err error
		more, err = r.journal.Read(r.ctx, r.state.Index(), func(record journal.Record) error {
			err := r.state.ApplyRecord(record.Index, record.Data)
			r.checkRecord(r.name, record.Epoch, r.state)
			return err
		})
		switch {
		case errors.Is(err, journal.ErrCompacted):
			r.state, r.own.caughtUp, more = nil, false, true
			if r.own.role == heartbeat.Standby {
				r.own.role = heartbeat.Loading
			}
		case err != nil:
			return err
		case r.own.role == heartbeat.Loading || r.own.role == heartbeat.Standby:
			if r.unproven {
				if err := r.journal.Probe(r.ctx); err != nil {
					return err
				}
			}
			if r.own.fault, r.unproven = heartbeat.NoFault, false; !more {
				r.own.role, r.own.caughtUp = heartbeat.Standby, true
				r.checkpointFrom(r.checkpointAt)
			}
		}
		r.own.lookedAt = began
		r.publish()
	}
	return nil
}

func (r *replica) load() (err error) {
	if r.journal == nil {
		if r.journal, err = disk.Open(device{r}, disk.Options{Target: targetName, Member: r.name}); err != nil {
			return err
		}
	}
	if r.state != nil {
		return nil
	}
	var loaded *state.State
	index, err := r.journal.LoadCheckpoint(r.ctx, func(in io.Reader) (err error) {
		loaded, err = state.Load(in)
		return err
	})
	switch {
	case err != nil:
		return err
	case index == 0:
		r.state = state.New()
	default:
		r.state = loaded
		r.checkRecord(r.name, 0, loaded)
	}
	return nil
}

// checkpointFrom writes one if the log is that long, and reports whether it has.
func (r *replica) checkpointFrom(logBytes uint64) bool {
	if st := r.journal.Status(); st.LogBytes < logBytes || r.state.Index() <= st.CheckpointIndex {
		return false
	}
	out, err := r.journal.BeginCheckpoint(r.state.Index())
	if err == nil {
		if err = r.state.Snapshot().Encode(out); err == nil {
			err = out.Commit()
		} else {
			out.Abort()
		}
	}
	if err != nil {
		r.checkFailure(r.name, err)
		return false
	}
	r.tally.Checkpoints++
	r.log(r.name, "has written the checkpoint of record %d", r.state.Index())
	return true
}

var noControl = &wire.Control{}

func (r *replica) publish() {
	f, old := &r.own, r.facts
	f.index, f.control = 0, noControl
	if r.journal != nil {
		f.journal = r.journal.Status()
	}
	if r.state != nil {
		f.index, f.control = r.state.Index(), r.state.Control()
	}
	r.facts = *f
	if f.role != old.role || f.fault != old.fault || f.caughtUp != old.caughtUp || f.control != old.control ||
		f.journal.Epoch != old.journal.Epoch || f.role != heartbeat.Active && f.index != old.index {
		r.step.soon()
	}
	r.answerLookers()
}

func (r *replica) become(role heartbeat.Role) {
	r.own.role = role
	r.publish()
}
