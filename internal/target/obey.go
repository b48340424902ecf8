package target

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"hamds/failover"
	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/watchdog"
	"hamds/internal/wire"
	"hamds/journal"
)

// control returns the control record of this term, to be changed and written.
func (t *tenure) control() *wire.Control {
	old := t.replica.control()
	return &wire.Control{Epoch: t.term.Epoch(), Holder: t.self, Paused: old.Paused, Drained: old.Drained, Holdings: slices.Clone(old.Holdings)}
}

// obey carries out the controller's intent. Being woken may also mean that a
// peer has claimed, so the term is checked in any case.
func (t *tenure) obey(ctx context.Context) error {
	_, in := t.current()
	action := in.Action
	if in.epoch != t.term.Epoch() {
		action = failover.Wait
	}
	switch {
	case action == failover.Release:
		return t.release(ctx, in)
	case !in.edit.shownBy(t.state.Control()):
		control := t.control()
		control.Paused, control.Drained = in.edit.apply(control)
		return t.recordEvent(ctx, &wire.Batch{Control: control}, slog.LevelInfo, in.edit.event(t.name, control.Epoch))
	case action == failover.Hold && holdingOf(t.state.Control(), t.self).GetEpoch() != t.term.Epoch():
		return t.hold(ctx)
	case action == failover.Serve && t.role == heartbeat.Starting:
		if t.held {
			t.timing.done("start")
		}
		return t.announce(ctx)
	}
	return t.Confirm(ctx)
}

// hold arms the watchdog before the record that promises it, and that record
// comes before any resource starts.
func (t *tenure) hold(ctx context.Context) error {
	holding := &wire.Holding{Node: t.self, Epoch: t.term.Epoch()}
	if guard := t.opts.Watchdog; guard != nil {
		if err := t.Confirm(ctx); err != nil {
			return err
		}
		granted, err := guard.Arm(t.name)
		switch {
		case errors.Is(err, watchdog.ErrNotYet):
			return nil
		case err != nil && t.opts.WatchdogOnly:
			t.holdTrouble = err.Error()
			return nil
		case err == nil:
			holding.WatchdogNanos = int64(granted)
		}
	}
	t.holdTrouble, t.held = "", true
	t.timing.done("fence")
	control := t.control()
	control.Holdings = []*wire.Holding{holding}
	return t.record(ctx, &wire.Batch{Control: control})
}

func (t *tenure) release(ctx context.Context, in intent) error {
	last := &wire.Batch{}
	t.bequeath(last, in, time.Now())
	t.gate.Announce(0, 0)
	t.become(heartbeat.Stopping)
	control := t.control()
	control.Released, control.Successor = true, in.Successor
	if in.Clean {
		control.Holdings = slices.DeleteFunc(control.Holdings, func(h *wire.Holding) bool { return h.Node == t.self })
	}
	if settings, _ := t.current(); settings.Policy.ObserveOnly && t.group != nil && in.Reason.Code != failover.Deferring {
		t.wouldDo("stop", "stop %s", t.resourceNames())
	}
	last.Control = control
	err := t.recordEvent(ctx, last, slog.LevelInfo, eventFor(admin.EventRelease, in.Reason, in.epoch))
	// The successor may read the record, and claim, before the append has checked the term.
	if err != nil && !errors.Is(err, journal.ErrDeposed) {
		return err
	}
	return errReleased
}
