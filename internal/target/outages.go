package target

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"hamds/failover"
	"hamds/heartbeat"
	"hamds/internal/admin"
	"hamds/internal/events"
	"hamds/internal/wire"
)

const (
	// An active that has no standby for less than this is not entered.
	minNoStandby = time.Second
	// An open entry is written again after refreshEvery, and once the wall clock has moved
	// by maxSkew against the monotonic one, as a successor must go by the stamps.
	refreshEvery = time.Minute
	maxSkew      = 100 * time.Millisecond
	maxReason    = 300
)

// A spell is an entry of the account that this node is keeping open.
type spell struct {
	*wire.Outage
	began time.Time
	// written is zero until the journal has it.
	written time.Time
}

// ledger is a tenure's part of the outage account.
type ledger struct {
	down, alone *spell
	// unseen is an outage of this node's own daemon that no other is yet known to have run through.
	unseen *spell
	// servingSince is when the last outage ended.
	servingSince time.Time
}

func (t *tenure) open(began time.Time, cause, reason string, planned bool) *spell {
	return &spell{began: began, Outage: &wire.Outage{
		Start: time.Now().Add(-time.Since(began)).UnixNano(), Cause: cause, Reason: fmt.Sprintf("%.*s", maxReason, reason), Planned: planned, From: t.self,
	}}
}

// enter adds a spell to a batch as it stands at a moment, with whatever the operator has
// said of it meanwhile.
func (t *tenure) enter(b *wire.Batch, s *spell, at time.Time, open bool) {
	summary, entries := t.state.Account()
	if i := slices.IndexFunc(entries, func(o *wire.Outage) bool { return o.Id == s.Id }); i >= 0 {
		s.Category, s.Note, s.Planned = entries[i].Category, entries[i].Note, entries[i].Planned
	} else {
		s.Id = summary.GetLastId() + 1
		for _, o := range b.Outages {
			s.Id = max(s.Id, o.Id+1)
		}
	}
	s.Nanos, s.Open, s.AsOf, s.written = int64(max(at.Sub(s.began), 0)), open, 0, at
	if open {
		s.AsOf = at.UnixNano()
	} else if !s.NoStandby {
		s.To, s.Epoch = t.self, t.term.Epoch()
	}
	b.Outages = append(b.Outages, proto.CloneOf(s.Outage))
}

// lengthAt returns an entry's length when the record with that stamp was written.
func lengthAt(o *wire.Outage, stamp int64) time.Duration {
	if !o.Open {
		return time.Duration(o.Nanos)
	}
	return time.Duration(o.Nanos) + min(max(time.Duration(stamp-o.AsOf), 0), 2*refreshEvery)
}

// inherit enters, in a term's first record, the outage that the term is to end.
func (t *tenure) inherit(first *wire.Batch, in intent) {
	summary, entries := t.state.Account()
	if summary == nil {
		return
	}
	stamp, from := t.state.Time(), t.state.Control().Holder
	alive, witnessed := t.alive.moment(stamp)
	// Beats may know of a later moment, unless the service had stopped before they did.
	// A node that has only just started may have heard them, and seen no record come.
	if !in.heard.IsZero() && in.heard.Sub(alive) < 2*aliveEvery+maxPoll {
		alive, witnessed = later(alive, in.heard), true
	}
	for _, o := range entries {
		if !o.Open {
			continue
		}
		if s := (&spell{Outage: proto.CloneOf(o), began: alive.Add(-lengthAt(o, stamp))}); o.NoStandby {
			t.enter(first, s, alive, false)
		} else {
			t.down = s
		}
	}
	if t.down == nil {
		cause, reason := t.causeOfTakeover(witnessed, from)
		t.down = t.open(alive, cause, reason, false)
		if t.down.From = from; cause == admin.CauseClusterDown && from == t.self {
			t.unseen = t.down
		}
	}
	t.enter(first, t.down, time.Now(), true)
}

func (t *tenure) causeOfTakeover(witnessed bool, from string) (cause, reason string) {
	switch _, isCopy := t.state.Copy(); {
	case isCopy:
		return admin.CauseRestore, fmt.Sprintf("%s was restored to this moment, and %s is the first to serve it since", t.name, t.self)
	case !witnessed:
		return admin.CauseClusterDown, fmt.Sprintf("%s stopped serving %s without a word, and %s was not running to see it", from, t.name, t.self)
	case t.cause.Verdict != "" && t.cause.Verdict != heartbeat.Healthy:
		return string(t.cause.Verdict), t.cause.String()
	case from == t.self:
		return admin.CauseStall, fmt.Sprintf("the journal failed on %s, which has taken %s up again", t.self, t.name)
	case t.cause.Code == failover.HolderIdle:
		return admin.CauseRestart, t.cause.String()
	}
	return admin.CauseOther, t.cause.String()
}

// reconsider makes a restart of an outage that a standby turns out to have run through.
// A daemon may serve again before it has heard any peer, so the entry may be closed by now.
func (t *tenure) reconsider(b *wire.Batch, peerStarted time.Time) {
	s := t.unseen
	if s == nil || peerStarted.IsZero() || !peerStarted.Before(s.began) {
		return
	}
	t.unseen = nil
	s.Cause, s.Reason = admin.CauseRestart, fmt.Sprintf("mdsd on %s ended without a word, and has come back to %s", t.self, t.name)
	if _, entries := t.state.Account(); s != t.down && slices.ContainsFunc(entries, func(o *wire.Outage) bool { return o.Id == s.Id && o.Start == s.Start }) {
		t.enter(b, s, s.began.Add(time.Duration(s.Nanos)), false)
	}
}

var plannedCauses = map[failover.Code]string{
	failover.SwitchingOver: admin.CauseSwitchover, failover.Draining: admin.CauseDrain, failover.FailingBack: admin.CauseFailback,
	failover.ShuttingDown: admin.CauseShutdown, failover.Deferring: admin.CauseSwitchover,
}

// bequeath leaves, in the record of a release, an open outage for the successor to end.
func (t *tenure) bequeath(last *wire.Batch, in intent, closed time.Time) {
	if t.down == nil {
		cause, planned := plannedCauses[in.Reason.Code]
		if !in.impaired.since.IsZero() {
			closed = later(in.impaired.since, t.servingSince)
		}
		if cause = cmp.Or(cause, in.impaired.cause); cause == "" && in.Reason.Verdict != heartbeat.Healthy {
			cause = string(in.Reason.Verdict)
		}
		t.down = t.open(closed, cmp.Or(cause, admin.CauseOther), in.Reason.String(), planned)
	}
	t.endAlone(last, t.down.began)
	t.enter(last, t.down, time.Now(), true)
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func (t *tenure) endAlone(b *wire.Batch, at time.Time) {
	if t.alone != nil {
		t.enter(b, t.alone, at, false)
		t.alone = nil
	}
}

// reckon adds to a batch whatever the account lacks, now that this node is the active.
func (t *tenure) reckon(b *wire.Batch) {
	_, in := t.current()
	now := time.Now()
	t.reconsider(b, in.peerStarted)
	switch impaired := in.impaired; {
	case t.role != heartbeat.Active:
	case t.down == nil && impaired.cause != "":
		t.down = t.open(later(impaired.since, t.servingSince), impaired.cause, impaired.reason, false)
		t.endAlone(b, t.down.began)
	case t.down != nil && impaired.since.IsZero():
		t.enter(b, t.down, now, false)
		t.down, t.servingSince = nil, now
	case t.down != nil:
	case t.alone != nil && in.standbyReady:
		t.endAlone(b, now)
	case t.alone == nil && !in.standbyReady && now.Sub(later(in.standbyAt, t.servingSince)) >= minNoStandby:
		t.alone = t.open(later(in.standbyAt, t.servingSince), admin.CauseNoStandby, fmt.Sprintf("%s serves %s with no standby ready", t.self, t.name), false)
		t.alone.NoStandby = true
	}
	for _, s := range []*spell{t.down, t.alone} {
		if s == nil {
			continue
		}
		age := now.Sub(s.written)
		if skew := time.Duration(now.UnixNano()-s.AsOf) - age; s.written.IsZero() || age >= refreshEvery || skew.Abs() > maxSkew {
			t.enter(b, s, now, true)
		}
	}
}

// keepAccount writes a record only if the account needs one. stalled, unless zero, is
// since when the service has just stood still.
func (t *tenure) keepAccount(ctx context.Context, stalled time.Time) error {
	b := &wire.Batch{}
	if !stalled.IsZero() && t.down == nil && t.role == heartbeat.Active {
		_, in := t.current()
		reason := fmt.Sprintf("%s stood still, with its host or its journal, and has gone on serving %s", t.self, t.name)
		if in.faultAt.After(stalled) {
			reason = in.fault
		}
		t.down = t.open(later(stalled, t.servingSince), admin.CauseStall, reason, false)
		t.endAlone(b, t.down.began)
	}
	if t.reckon(b); len(b.Outages) == 0 {
		return nil
	}
	return t.record(ctx, b)
}

// addPhases notes the steps of a takeover in the outage that it ends.
func (s *spell) addPhases(phases []admin.Phase) {
	if s != nil {
		s.Phases = events.PhasesToRecord(phases)
	}
}
