package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	// listGrace is how long a destination may take to list its segments, once another has.
	listGrace = 5 * time.Second
	// segmentGrace is how long it may take to give one, before the next is asked as well.
	segmentGrace = time.Second
)

// ErrGap means that later records were shipped, but not the next.
var ErrGap = errors.New("the shipped journal has a gap")

// A holding is a segment in one store.
type holding struct {
	segment
	from int
}

// holdings lists an incarnation's segments on all destinations, in order, and fails if
// none answers.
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
			all = append(all, holding{s, i})
		}
		errs = append(errs, a.err)
	}
	if !slices.Contains(errs, nil) {
		return nil, fmt.Errorf("%w:\n%w", errNoJournal, errors.Join(errs...))
	}
	for i, err := range errs {
		// It may hold later records than the others do.
		if err != nil && c.shelves[i].err == nil {
			c.note(err)
		}
	}
	slices.SortStableFunc(all, func(a, b holding) int { return a.compare(b.segment) })
	return all, nil
}

func (c *Catalog) note(fault error) {
	if !slices.ContainsFunc(c.Faults, func(known error) bool { return known.Error() == fault.Error() }) {
		c.Faults = append(c.Faults, fault)
	}
}

// errNoJournal means that no destination could be asked for shipped records.
var errNoJournal = errors.New("the shipped journal is out of reach")

// Replay hands visit the shipped records of an incarnation that follow an index, in
// order, until there are no more or visit fails. It never passes over a record: one that
// is missing or damaged on every destination is an error.
func (c *Catalog) Replay(ctx context.Context, incarnation, after uint64, visit func(first uint64, records [][]byte) error) error {
	strikes := make([]int, len(c.shelves))
	// A merge or a prune can spoil a listing, so only a second failure at one place counts.
	for retried := false; ; retried = true {
		ahead, err := c.holdings(ctx, incarnation)
		if err != nil {
			return err
		}
		for covering := []holding(nil); ; {
			for ; len(ahead) > 0 && ahead[0].first <= after+1; ahead = ahead[1:] {
				covering = append(covering, ahead[0])
			}
			if covering = slices.DeleteFunc(covering, func(h holding) bool { return h.last <= after }); len(covering) == 0 {
				break
			}
			var records [][]byte
			if records, err = c.nextRecords(ctx, covering, after, strikes); err != nil {
				break
			}
			if err := visit(after+1, records); err != nil {
				return err
			}
			after, retried = after+uint64(len(records)), false
		}
		if err == nil && len(ahead) > 0 {
			err = fmt.Errorf("%w: no destination has records %d to %d in %s", ErrGap, after+1, ahead[0].first-1, c.repository.path("journal"))
		}
		if err == nil || retried || ctx.Err() != nil {
			return err
		}
	}
}

// nextRecords reads one of the segments that hold the record after an index. It prefers
// the destinations that have failed or been overtaken least, and then the longest segment.
func (c *Catalog) nextRecords(ctx context.Context, covering []holding, after uint64, strikes []int) ([][]byte, error) {
	slices.SortStableFunc(covering, func(a, b holding) int {
		return cmp.Or(cmp.Compare(strikes[a.from], strikes[b.from]), cmp.Compare(b.last, a.last))
	})
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type outcome struct {
		turn    int
		records [][]byte
		err     error
	}
	r, came := c.repository, make(chan outcome, len(covering))
	var errs []error
	for asked := 0; len(errs) < len(covering); {
		var overdue <-chan time.Time
		if turn := asked; turn < len(covering) {
			h := covering[turn]
			go func() {
				records, err := r.readSegment(ctx, r.Destinations[h.from], h.segment)
				came <- outcome{turn, records, err}
			}()
			asked, overdue = asked+1, time.After(segmentGrace)
		}
		select {
		case <-overdue:
		case o := <-came:
			if o.err != nil {
				errs = append(errs, o.err)
				continue
			}
			for _, h := range covering[:o.turn] {
				strikes[h.from]++
			}
			for _, err := range errs {
				if !isMissing(err) {
					c.note(err)
				}
			}
			return o.records[after+1-covering[o.turn].first:], nil
		}
	}
	return nil, errors.Join(errs...)
}
