package fault

import (
	"context"

	"hamds/journal"
)

// Journal returns a log whose reads, claims and appends hang while its target's journal
// is stalled. They go ahead afterwards, as those to a real device would.
func (in *Injector) Journal(target string, log journal.Log) journal.Log {
	return stallingLog{log, stall{in, target}}
}

type stall struct {
	injector *Injector
	target   string
}

func (s stall) wait(ctx context.Context) {
	if stalls := s.injector.stalls.Load(); stalls != nil && (*stalls)[s.target] != nil {
		select {
		case <-(*stalls)[s.target]:
		case <-ctx.Done():
		}
	}
}

type stallingLog struct {
	journal.Log
	stall
}

func (l stallingLog) Read(ctx context.Context, after uint64, visit func(journal.Record) error) (bool, error) {
	l.wait(ctx)
	return l.Log.Read(ctx, after, visit)
}

func (l stallingLog) Probe(ctx context.Context) error {
	l.wait(ctx)
	return l.Log.Probe(ctx)
}

func (l stallingLog) Claim(ctx context.Context, claim journal.Claim) (journal.Term, error) {
	l.wait(ctx)
	term, err := l.Log.Claim(ctx, claim)
	if err != nil {
		return nil, err
	}
	return stallingTerm{term, l.stall}, nil
}

type stallingTerm struct {
	journal.Term
	stall
}

func (t stallingTerm) Append(ctx context.Context, data []byte) (uint64, error) {
	t.wait(ctx)
	return t.Term.Append(ctx, data)
}

func (t stallingTerm) Confirm(ctx context.Context) error {
	t.wait(ctx)
	return t.Term.Confirm(ctx)
}
