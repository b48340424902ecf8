package disk

import (
	"context"
	"errors"
	"fmt"

	"hamds/internal/wire"
	"hamds/journal"
)

var errOvertaken = errors.New("a daemon wrote to this journal while it was being copied; stop mdsd on all of the target's nodes, and run this again")

// Retire marks a journal whose target has moved elsewhere. No daemon opens it from then
// on, and one that has it open acknowledges nothing more. It can still be read offline.
func (l *Log) Retire(movedTo string) error {
	l.MovedTo = movedTo
	return l.writeHeader(l.dev)
}

// RetireAsRead retires a journal that has been read to its end, or to its damage, and
// fails if it has grown since. As with a claim, either this sees a record or its writer
// sees the mark.
func (l *Log) RetireAsRead(ctx context.Context, movedTo string) error {
	if err := l.Retire(movedTo); err != nil {
		return err
	}
	for more := true; more; {
		var err error
		more, err = l.Read(ctx, l.loaded.index, func(journal.Record) error { return errOvertaken })
		switch _, damaged := errors.AsType[*journal.DamageError](err); {
		case errors.Is(err, errOvertaken), errors.Is(err, journal.ErrCompacted):
			return errOvertaken
		case err != nil && !damaged:
			return err
		}
	}
	return nil
}

// movedToIn returns the mark in a header's first sound copy. With no sound copy there is
// none: a daemon that runs has no other use for the header.
func movedToIn(blocks []byte) string {
	header := &wire.DiskHeader{}
	if payload, err := unsealHeader(blocks); err != nil || header.UnmarshalVT(payload) != nil {
		return ""
	}
	return header.MovedTo
}

// refusal says why a journal with that mark may not be used, if it may not.
func (l *Log) refusal(movedTo string) error {
	switch {
	case movedTo == Abandoned:
		return fmt.Errorf("%s: %w", l.dev.Name(), ErrAbandoned)
	case movedTo == "", l.offline:
		return nil
	case movedTo == Unfinished:
		return fmt.Errorf("%s: the rebuild that was making this journal did not finish; run `hamonctl journal rebuild` again, with the old config", l.dev.Name())
	}
	return fmt.Errorf("%s is retired: the journal of %s has moved to %s, so change the config and restart", l.dev.Name(), l.Target, movedTo)
}
