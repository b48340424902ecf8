package target

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"time"

	"hamds/failover"
	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/wire"
	"hamds/journal"
	"hamds/state"
)

const (
	// A standby reads more often while records are coming, which keeps the tail
	// that a takeover must replay short.
	minPoll = 10 * time.Millisecond
	maxPoll = 250 * time.Millisecond
	// The pause after a failure doubles while failures go on.
	minRetry = 100 * time.Millisecond
	maxRetry = 5 * time.Second
)

type replica struct {
	*Target
	log   journal.Log
	state *state.State

	role     heartbeat.Role
	caughtUp bool
	fault    heartbeat.Fault
	trouble  string
	// unproven says that a claim or a term has failed, so that reading proves nothing.
	unproven bool
	// claimDamaged says that the trouble shows only to a claim. It stands until
	// this node serves, or finds another node serving.
	claimDamaged bool
	retry        time.Duration

	holdTrouble         string
	lookedAt, claimedAt time.Time
	alive               lastAlive

	checkpoints
}

func (r *replica) run(ctx context.Context) {
	timer := time.NewTimer(0)
	for pause := minPoll; ctx.Err() == nil; {
		before := r.index()
		err := r.catchUp(ctx)
		if _, in := r.current(); err == nil && in.Action == failover.Claim && in.epoch == r.log.Status().Epoch {
			err = r.takeOver(ctx, in)
			r.unproven = err != nil
			_, r.claimDamaged = errors.AsType[*journal.DamageError](err)
		}

		wake := r.wakeReplica
		switch {
		case ctx.Err() != nil:
		case err != nil:
			r.fail(err)
			pause, wake = r.retry, nil
		case r.index() != before, !r.caughtUp && r.log.Status().Trouble == "":
			pause = minPoll
		default:
			pause = min(4*pause, maxPoll)
		}
		timer.Reset(pause)
		select {
		case <-ctx.Done():
		case <-wake:
		case <-timer.C:
		case err := <-r.saved:
			r.checkpointDone(err)
		case answer := <-r.snapshots:
			answer <- r.snapshot()
		}
	}
}

func (r *replica) index() uint64 {
	if r.state == nil {
		return 0
	}
	return r.state.Index()
}

// catchUp brings the state up to the last committed record, from nothing if need be.
func (r *replica) catchUp(ctx context.Context) error {
	for more := true; more; {
		if err := r.load(ctx); err != nil {
			return err
		}
		before, began, behind := r.index(), time.Now(), r.log.Status().Behind
		end := r.calls.begin()
		var err error
		more, err = r.log.Read(ctx, before, r.apply)
		end()
		switch {
		case errors.Is(err, journal.ErrCompacted):
			r.opts.Logger.Info("this node has fallen behind the journal, and loads a checkpoint", "target", r.name, "index", before)
			r.state, r.caughtUp, r.corrupt, r.alive, more = nil, false, false, lastAlive{}, true
			if r.role == heartbeat.Standby {
				r.role = heartbeat.Loading
			}
		case err != nil:
			return err
		case r.role == heartbeat.Loading || r.role == heartbeat.Standby:
			if err := r.recover(ctx, r.index() > before); err != nil {
				return err
			}
			if !more && !behind {
				if !r.caughtUp {
					r.alive.following = time.Now()
				}
				r.role, r.caughtUp = heartbeat.Standby, true
			}
			r.checkpointIfDue()
		}
		r.lookedAt = began
		r.publish()
	}
	return nil
}

func (r *replica) load(ctx context.Context) (err error) {
	if r.state != nil {
		return nil
	}
	defer r.calls.begin()()
	if r.log == nil {
		if r.log, err = r.opts.Open(); err != nil {
			return err
		}
		r.publish()
	}
	loaded := state.New()
	index, err := r.log.LoadCheckpoint(ctx, func(in io.Reader) (err error) {
		loaded, err = state.Load(watchedReader{in, &r.calls})
		return err
	})
	switch {
	case err != nil:
		return err
	case index == 0:
		loaded = state.New()
	case loaded.Index() != index:
		return fmt.Errorf("the checkpoint of record %d holds the state at record %d", index, loaded.Index())
	}
	r.state = loaded
	return nil
}

func (r *replica) apply(record journal.Record) error {
	r.calls.progress()
	r.retain(record.Index, record.Data)
	r.alive.saw(record.Epoch, record.Data)
	return r.state.ApplyRecord(record.Index, record.Data)
}

func (r *replica) fail(err error) {
	if errors.Is(err, journal.ErrTwin) {
		r.opts.Fatal(fmt.Errorf("%s: %w", r.name, err))
	}
	r.fault = heartbeat.JournalFailed
	trouble := err.Error()
	if _, damaged := errors.AsType[*journal.DamageError](err); damaged {
		r.fault = heartbeat.JournalDamaged
		trouble += "; " + r.opts.DamageAdvice
		if r.state == nil || !r.caughtUp {
			// A newer checkpoint may have come, or an older one may do.
			r.state = nil
		}
	}
	if trouble != r.trouble {
		r.note(slog.LevelError, admin.Event{Kind: admin.EventFault, Code: faultCode(r.fault), Reason: trouble})
	}
	r.trouble, r.retry = trouble, min(max(2*r.retry, minRetry), maxRetry)
	r.publish()
}

// recover ends a fault after a read that has succeeded, as far as that shows it over.
func (r *replica) recover(ctx context.Context, advanced bool) error {
	if r.unproven {
		defer r.calls.begin()()
		if err := r.log.Probe(ctx); err != nil {
			return err
		}
	}
	r.fault, r.unproven = heartbeat.NoFault, false
	if !r.claimDamaged || advanced && r.log.Status().Holder != r.self {
		r.mended()
	}
	return nil
}

func (r *replica) mended() {
	if r.trouble != "" {
		r.opts.Logger.Info("the journal works again", "target", r.name)
	}
	r.fault, r.trouble, r.claimDamaged, r.retry = heartbeat.NoFault, "", false, 0
}

func faultCode(f heartbeat.Fault) string { return strings.ReplaceAll(f.String(), " ", "-") }

func (r *replica) become(role heartbeat.Role) {
	r.role = role
	r.publish()
}

// noControl is never changed.
var noControl = &wire.Control{}

// control leaves out the control record of a copy, which speaks of another site or time.
func (r *replica) control() *wire.Control {
	if _, isCopy := r.state.Copy(); isCopy {
		return noControl
	}
	return r.state.Control()
}

// publish shows the controller the replica as it is now.
func (r *replica) publish() {
	f := facts{
		role: r.role, caughtUp: r.caughtUp, fault: r.fault, trouble: r.trouble, checkpointTrouble: r.checkpointTrouble,
		holdTrouble: r.holdTrouble, lookedAt: r.lookedAt, claimedAt: r.claimedAt, control: &wire.Control{},
	}
	if r.log != nil {
		f.log, f.journal, f.checkpointing = r.log, r.log.Status(), r.checkpointing()
	}
	if s := r.state; s != nil {
		f.index, f.control, f.events, f.counts, f.size = s.Index(), r.control(), s.Events(), s.Counts(), s.Size()
		f.account, f.outages = s.Account()
		f.stamp = s.Time()
		f.digest, f.namespaceDigest = s.Digest(), s.NamespaceDigest()
		if f.diverged = r.diverged(); s.NextIncarnation(0) == 0 {
			f.incarnation = s.Incarnation()
		}
	}
	r.mu.Lock()
	old := r.facts
	r.facts = f
	r.mu.Unlock()
	// A busy active leaves its index to the controller's next tick.
	if f.role != old.role || f.fault != old.fault || f.caughtUp != old.caughtUp || f.control != old.control ||
		f.diverged != old.diverged || f.checkpointing != old.checkpointing ||
		f.journal.Epoch != old.journal.Epoch || f.role != heartbeat.Active && f.index != old.index || r.lookers.Load() > 0 {
		r.wakeController.send()
	}
}
