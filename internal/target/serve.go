package target

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/wire"
)

// aliveEvery is the longest that an active goes without writing a record. The
// stamp vouches for the record before it, shows that the journal takes writes,
// and tells an idle active that it has been deposed.
const aliveEvery = time.Second

func (t *tenure) serve(ctx context.Context) error {
	settings, _ := t.current()
	period := min(aliveEvery, settings.SessionTimeout/4)
	tick := time.NewTicker(period)
	defer tick.Stop()
	ticked, indexAtTick := time.Now(), t.index()
	stalls := stallFinder{lapBegan: ticked}
	for {
		var work func() error
		accounts := true
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-t.term.Context().Done():
			return context.Cause(t.term.Context())
		case bundle := <-t.gate.Requests():
			accounts, work = false, func() error { return t.service.Work(ctx, bundle) }
		case <-t.wakeReplica:
			work = func() error { return t.obey(ctx) }
		case <-tick.C:
			work = func() error {
				// Time for which the service stood still does not count against clients.
				err := t.keepHouse(ctx, min(time.Since(ticked), period), t.index() == indexAtTick)
				ticked, indexAtTick = time.Now(), t.index()
				return err
			}
		case failure := <-t.saved:
			t.checkpointDone(failure)
		case answer := <-t.snapshots:
			answer <- t.snapshot()
		case a := <-t.annotations:
			work = func() error { return t.annotate(ctx, a) }
		}
		stalls.lap(time.Now(), period)
		if work != nil {
			if err := work(); err != nil {
				return err
			}
		}
		if accounts {
			stalls.lap(time.Now(), 0)
			if err := t.keepAccount(ctx, stalls.take()); err != nil {
				return err
			}
		}
		t.checkpointIfDue()
		t.publish()
		stalls.lap(time.Now(), 0)
		// The time that this takes falls into the next lap.
		if since := stalls.take(); !since.IsZero() {
			if err := t.keepAccount(ctx, since); err != nil {
				return err
			}
			t.publish()
		}
	}
}

func (t *tenure) keepHouse(ctx context.Context, elapsed time.Duration, idle bool) error {
	// A journal that was full may have refused the term's first record.
	if t.state.Control().Epoch != t.term.Epoch() {
		return t.begin(ctx, &wire.Batch{})
	}
	settings, in := t.current()
	if in.unreachable || t.role != heartbeat.Active {
		elapsed = 0
	}
	expired := t.service.Elapse(elapsed)
	if len(expired) > 0 {
		return t.recordEvent(ctx, &wire.Batch{ExpiredSessions: expired}, slog.LevelWarn, admin.Event{
			Kind: admin.EventEviction, Code: "session-expired", Epoch: t.term.Epoch(),
			Reason: fmt.Sprintf("%s ends %d client session(s) of %s, silent for %v, and frees their locks", t.self, len(expired), t.name, settings.SessionTimeout),
		})
	}
	if idle {
		return t.record(ctx, &wire.Batch{})
	}
	return nil
}
