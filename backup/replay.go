package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"hamds/backup/store"
)

// listGrace is how long a destination may take to list its segments, once another has.
const listGrace = 5 * time.Second

// ErrGap means that later records were shipped, but not the next.
var ErrGap = errors.New("the shipped journal has a gap")

// A holding is a segment in one store.
type holding struct {
	segment
	from store.Store
}

// holdings lists an incarnation's segments on all destinations, and fails if none answers.
func (c *Catalog) holdings(ctx context.Context, incarnation uint64) (all []holding, err error) {
	r := c.repository
	answers := gather(ctx, r.Destinations, r.listSegments, func(answers []answer[[]segment]) time.Duration {
		heard, awaited := false, false
		for i, a := range answers {
			heard, awaited = heard || a.err == nil, awaited || a.silent && c.shelves[i].err == nil
		}
		switch {
		case !heard:
			return -1
		case awaited:
			return listGrace
		}
		return 0
	})
	var errs []error
	for i, a := range answers {
		for _, s := range ofIncarnation(a.value, incarnation) {
			all = append(all, holding{s, r.Destinations[i]})
		}
		errs = append(errs, a.err)
	}
	if !slices.Contains(errs, nil) {
		return nil, fmt.Errorf("%w:\n%w", ErrNoJournal, errors.Join(errs...))
	}
	return all, nil
}

// ErrNoJournal means that no destination could be asked for shipped records.
var ErrNoJournal = errors.New("the shipped journal is out of reach")

// Replay hands visit the shipped records of an incarnation that follow an index, in
// order, until there are no more or visit fails. It never passes over a record: one that
// is missing or damaged on every destination is an error.
func (c *Catalog) Replay(ctx context.Context, incarnation, after uint64, visit func(first uint64, records [][]byte) error) error {
	// A merge or a prune can spoil a listing, so only a second failure at one place counts.
	for retried := false; ; retried = true {
		all, err := c.holdings(ctx, incarnation)
		if err != nil {
			return err
		}
		for slices.ContainsFunc(all, func(h holding) bool { return h.last > after }) {
			var records [][]byte
			if records, err = c.nextRecords(ctx, &all, after); err != nil {
				break
			}
			if err := visit(after+1, records); err != nil {
				return err
			}
			after, retried = after+uint64(len(records)), false
		}
		if err == nil || retried || ctx.Err() != nil {
			return err
		}
	}
}

// nextRecords reads the longest segment that it can, and drops those that are of no more use.
func (c *Catalog) nextRecords(ctx context.Context, all *[]holding, after uint64) ([][]byte, error) {
	*all = slices.DeleteFunc(*all, func(h holding) bool { return h.last <= after })
	var covering []holding
	resumes := (*all)[0].first
	for _, h := range *all {
		if resumes = min(resumes, h.first); h.first <= after+1 {
			covering = append(covering, h)
		}
	}
	if len(covering) == 0 {
		return nil, fmt.Errorf("%w: no destination has records %d to %d in %s", ErrGap, after+1, resumes-1, c.repository.path("journal"))
	}
	slices.SortStableFunc(covering, func(a, b holding) int { return cmp.Compare(b.last, a.last) })
	var errs []error
	for _, h := range covering {
		records, err := c.repository.readSegment(ctx, h.from, h.segment)
		if err == nil {
			return records[after+1-h.first:], nil
		}
		// A destination that has failed is tried last from now on.
		errs = append(errs, err)
		slices.SortStableFunc(*all, func(a, b holding) int { return bit(a.from == h.from) - bit(b.from == h.from) })
	}
	return nil, errors.Join(errs...)
}

func bit(b bool) int {
	if b {
		return 1
	}
	return 0
}
