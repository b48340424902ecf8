package target

import (
	"context"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"hamds/internal/admin"
	"hamds/internal/events"
	"hamds/internal/wire"
)

// Account returns the outage account as of this node's last record, and whether that was
// the journal's last a moment ago.
func (t *Target) Account() (_ admin.Account, loaded bool) {
	t.mu.Lock()
	f, served := t.facts, t.outcome.servedBy != ""
	t.mu.Unlock()
	a := admin.Account{Target: t.name, Node: t.self, Index: f.index, Outages: []admin.Outage{}, NoStandby: []admin.Outage{}, Served: served, Totals: t.Totals(), Now: time.Now().UTC()}
	if f.account == nil {
		return a, f.caughtUp
	}
	a.Since, a.Alive = time.Unix(0, f.account.Since).UTC(), time.Unix(0, f.stamp).UTC()
	for _, o := range f.outages {
		entry := admin.Outage{
			ID: o.Id, Target: t.name, Start: time.Unix(0, o.Start).UTC(), Seconds: lengthAt(o, f.stamp).Seconds(), Ongoing: o.Open,
			Cause: o.Cause, Reason: o.Reason, Planned: o.Planned, From: o.From, To: o.To, Epoch: o.Epoch,
			Phases: events.PhasesFromRecord(o.Phases), Category: o.Category, Note: o.Note,
		}
		if o.NoStandby {
			a.NoStandby = append(a.NoStandby, entry)
		} else {
			a.Outages = append(a.Outages, entry)
		}
	}
	return a, f.caughtUp
}

// Totals returns the account's totals alone.
func (t *Target) Totals() admin.OutageTotals {
	t.mu.Lock()
	defer t.mu.Unlock()
	summary := t.facts.account
	return admin.OutageTotals{
		Outages: summary.GetOutages(), DownSeconds: time.Duration(summary.GetDownNanos()).Seconds(),
		NoStandbySeconds: time.Duration(summary.GetNoStandbyNanos()).Seconds(),
	}
}

type annotation struct {
	admin.Annotation
	done chan<- error
}

// Annotate returns once the annotation is in the journal.
func (t *Target) Annotate(ctx context.Context, a admin.Annotation) (admin.Outcome, error) {
	t.mu.Lock()
	outcome, err := admin.Outcome{Node: t.self, Epoch: t.facts.journal.Epoch}, t.needActive()
	t.mu.Unlock()
	if err == nil {
		err = a.Check()
	}
	if err != nil {
		return outcome, err
	}
	ctx, cancel := context.WithTimeout(ctx, requestSlack)
	defer cancel()
	done := make(chan error, 1)
	select {
	case t.annotations <- annotation{a, done}:
	case <-ctx.Done():
	}
	select {
	case err = <-done:
	case <-ctx.Done():
		err = fmt.Errorf("the journal on %s does not answer: %w", t.self, ctx.Err())
	}
	return outcome, err
}

func (t *tenure) annotate(ctx context.Context, a annotation) error {
	_, entries := t.state.Account()
	at := slices.IndexFunc(entries, func(o *wire.Outage) bool { return o.Id == a.ID })
	if at < 0 {
		a.done <- fmt.Errorf("the account of %s has no entry %d; `hamonctl outages` lists them", t.name, a.ID)
		return nil
	}
	o := proto.CloneOf(entries[at])
	if a.Category != nil {
		o.Category = *a.Category
	}
	if a.Note != nil {
		o.Note = *a.Note
	}
	if a.Planned != nil {
		o.Planned = *a.Planned
	}
	err := t.service.Record(ctx, &wire.Batch{Outages: []*wire.Outage{o}})
	t.publish()
	a.done <- err
	return t.forgiveFull(ctx, err)
}
