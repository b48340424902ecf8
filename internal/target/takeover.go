package target

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"hamds/failover"
	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/events"
	"hamds/internal/mds"
	"hamds/internal/wire"
	"hamds/journal"
)

// errReleased ends a term that was given up in good order.
var errReleased = errors.New("released")

// phases times the steps of a takeover.
type phases struct {
	list []admin.Phase
	mark time.Time
}

func (p *phases) done(name string) {
	now := time.Now()
	p.list, p.mark = append(p.list, events.Phase(name, now.Sub(p.mark))), now
}

// takeOver claims the journal and serves until the term ends. Losing to another
// node, at any point, is no error.
func (r *replica) takeOver(ctx context.Context, in intent) error {
	settings, _ := r.current()
	if !r.opts.Roster.seat(r.entry, settings.Policy.Caps[r.self]) {
		return nil
	}
	defer r.opts.Roster.unseat(r.entry)
	timing := phases{mark: time.Now()}
	if in.Reason.Code == failover.HolderDead {
		timing.list = append(timing.list, events.Phase("detect", in.silence))
	}
	r.become(heartbeat.Claiming)
	end := r.calls.begin()
	term, err := r.log.Claim(ctx, journal.Claim{Over: in.epoch, Floor: in.Floor})
	end()
	if err == nil {
		timing.done("claim")
		r.claimedAt, r.holdTrouble = time.Now(), ""
		err = (&tenure{replica: r, term: term, cause: in.Reason, timing: timing}).run(ctx, in)
		term.Resign()
		r.gate.Announce(0, 0)
	}

	if errors.Is(err, journal.ErrDeposed) {
		r.noteDeposed(term)
	}
	r.role = heartbeat.Standby
	if !r.caughtUp {
		r.role = heartbeat.Loading
	}
	if errors.Is(err, journal.ErrDeposed) || errors.Is(err, errReleased) {
		r.publish()
		return nil
	}
	return err
}

func (r *replica) noteDeposed(term journal.Term) {
	if st := r.log.Status(); term != nil {
		r.note(slog.LevelWarn, admin.Event{
			Kind: admin.EventDeposed, Code: "deposed", Epoch: term.Epoch(),
			Reason: fmt.Sprintf("%s no longer serves %s, and becomes a standby: %s has claimed epoch %d", r.self, r.name, st.Holder, st.Epoch),
		})
	}
}

// A tenure is this node's time as the holder of one epoch.
type tenure struct {
	*replica
	term    journal.Term
	service *mds.Service
	cause   failover.Reason
	timing  phases
	// held says that this term has recorded its holding of the resources.
	held bool
	ledger
}

func (t *tenure) run(ctx context.Context, in intent) error {
	t.become(heartbeat.Starting)
	if err := t.catchUp(ctx); err != nil {
		return err
	}
	if t.index() != t.term.Start() {
		// Only a later claim keeps the last record back.
		if err := t.Confirm(ctx); err != nil {
			return err
		}
		return fmt.Errorf("the journal ends at record %d, but reading it stopped at record %d", t.term.Start(), t.index())
	}
	t.caughtUp = true
	t.timing.done("replay")

	t.service = mds.NewService(mds.Options{
		Gate: t.gate, State: t.state, Journal: t, ByteLimit: byteLimit(t.log.Status()), Wall: time.Now, Counters: &t.counters,
	})
	first := &wire.Batch{}
	t.inherit(first, in)
	if err := t.begin(ctx, first); err != nil {
		return err
	}
	t.mended()
	t.publish()
	// With resources, the controller says when the takeover is complete.
	if t.group == nil {
		if err := t.announce(ctx); err != nil {
			return err
		}
	}
	return t.serve(ctx)
}

// begin writes the term's first record. After a restore that begins a new incarnation,
// and nobody knows where the resources are: every node must stop them or be fenced.
func (t *tenure) begin(ctx context.Context, first *wire.Batch) error {
	first.Control, first.Incarnation = t.control(), t.state.NextIncarnation(time.Now().UnixNano())
	settings, _ := t.current()
	if settings.Policy.ObserveOnly {
		// Another manager moves them from now on. Other nodes may still be their own.
		first.Control.Holdings = slices.DeleteFunc(first.Control.Holdings, func(h *wire.Holding) bool { return h.Node == t.self })
	}
	if _, isCopy := t.state.Copy(); !isCopy {
		return t.record(ctx, first)
	}
	if t.group != nil && !settings.Policy.ObserveOnly {
		for _, node := range settings.Policy.Nodes {
			first.Control.Holdings = append(first.Control.Holdings, &wire.Holding{Node: node, Epoch: t.term.Epoch() - 1})
		}
	}
	return t.service.Record(ctx, first)
}

func (t *tenure) announce(ctx context.Context) error {
	t.gate.Announce(t.term.Epoch(), t.state.Incarnation())
	t.timing.done("announce")
	t.become(heartbeat.Active)

	e := eventFor(admin.EventTakeover, t.cause, t.term.Epoch())
	e.Phases = t.timing.list
	b := &wire.Batch{}
	t.servingSince = time.Now()
	t.down.addPhases(e.Phases)
	t.reckon(b)
	err := t.recordEvent(ctx, b, slog.LevelInfo, e)
	if settings, _ := t.current(); settings.Policy.ObserveOnly && t.group != nil {
		if t.cause.Code == failover.HolderDead {
			t.wouldDo("fence", "fence %s", t.cause.Node)
		}
		t.wouldDo("start", "start whichever of %s are not running", t.resourceNames())
	}
	return err
}

// record commits a batch of the node's own. A journal too full for it can still
// be read, so that is not a reason to stop serving.
func (t *tenure) record(ctx context.Context, b *wire.Batch) error {
	return t.forgiveFull(ctx, t.service.Record(ctx, b))
}

func (t *tenure) forgiveFull(ctx context.Context, err error) error {
	if errors.Is(err, journal.ErrFull) {
		return t.Confirm(ctx)
	}
	return err
}

func (t *tenure) recordEvent(ctx context.Context, b *wire.Batch, level slog.Level, e admin.Event) error {
	b.Events = append(b.Events, events.ToRecord(t.note(level, e)))
	return t.record(ctx, b)
}

// Confirm implements mds.Journal.
func (t *tenure) Confirm(ctx context.Context) error {
	defer t.calls.begin()()
	began := time.Now()
	return t.confirmed(began, t.term.Confirm(ctx))
}

// confirmed notes that the term was in force after began, unless there is an error.
func (t *tenure) confirmed(began time.Time, err error) error {
	if err == nil {
		t.lookedAt = began
		if t.opts.Watchdog != nil {
			t.opts.Watchdog.Confirmed(t.name, began)
		}
	}
	return err
}

// Append implements mds.Journal. When the log has outrun the checkpoints it waits
// for one, and reports ErrFull only if none can be written.
func (t *tenure) Append(ctx context.Context, data []byte) (uint64, error) {
	for {
		began, end := time.Now(), t.calls.begin()
		index, err := t.term.Append(ctx, data)
		if end(); err == nil {
			t.opts.OnCommit(time.Since(began))
			t.committed.Store(index)
			t.retain(index, data)
			t.alive.wrote(began)
		}
		if !errors.Is(t.confirmed(began, err), journal.ErrFull) || t.saved == nil && !t.startCheckpoint() {
			return index, err
		}
		if err := t.awaitCheckpoint(ctx); err != nil {
			return 0, err
		}
	}
}
