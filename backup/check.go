package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"hamds/backup/store"
)

// Margin returns how many more destinations a backup can lose, whichever they are, as
// far as the names and sizes of objects show. It is negative for one that is lost
// already. The local copy does not count.
func (c *Catalog) Margin(ctx context.Context, b *Backup) int {
	chain, err := c.Chain(b)
	if err != nil {
		return -1
	}
	least := len(b.at)
	for _, link := range chain {
		if link.margin == nil {
			link.margin = new(c.blocks(link).Glance(ctx).Margin())
		}
		// The blocks are of no use once the last manifest is lost.
		least = min(least, *link.margin, (link.holders()&^link.unreadable).Len()-1)
	}
	return max(least, -1)
}

// Scrub reads every copy of a backup's own objects, and returns what is wrong with them.
func (c *Catalog) Scrub(ctx context.Context, b *Backup, progress Progress) []error {
	blocks := c.blocks(b)
	faults := blocks.Scrub(ctx, progress.add).Faults()
	for position, d := range blocks.Destinations {
		if d.Store == nil {
			continue
		}
		switch _, err := c.repository.readManifest(ctx, d.Store, b.ID, position); {
		case isMissing(err):
			faults = append(faults, fmt.Errorf("%s: %s is %w: it is missing", d.Store.Name(), c.repository.manifestPath(b.ID, position), ErrDamaged))
		case err != nil && !errors.Is(err, store.ErrUnreachable):
			faults = append(faults, err)
		}
	}
	return faults
}

// Verify hands restore the backup as the destinations hold it, and records the outcome
// in the manifest. restore must compare what it makes with the backup's Point; it need not
// read to the end. A destination that is out of reach is not held against the backup.
func (c *Catalog) Verify(ctx context.Context, b *Backup, progress Progress, restore func(io.Reader) error) error {
	content, err := c.Open(ctx, b, ReadOptions{Remote: true, Progress: progress})
	if err == nil {
		if err = restore(content); err == nil {
			_, err = io.Copy(io.Discard, content)
		}
		if content.Close(); content.err != nil {
			err = content.err
		}
	}
	const maxFault = 1000
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case err == nil:
		b.Verified, b.Fault = time.Now().UTC(), ""
	case errors.Is(err, store.ErrUnreachable) || !errors.Is(err, ErrDamaged):
		return err
	default:
		b.Fault = fmt.Sprintf("%.*s", maxFault, err)
	}
	// One copy of the record is enough, as a survey takes the latest.
	// It must not bring back a backup that has been pruned meanwhile.
	listed := c.repository.stillListed(ctx, b)
	results, recorded := c.repository.writeManifest(ctx, b.Manifest, listed), false
	for position, result := range results {
		recorded = recorded || result == nil && listed[position] != nil
	}
	// The local copy must not call a backup good that no destination does.
	if b.local && (recorded || err != nil) {
		c.repository.writeManifest(ctx, b.Manifest, []store.Store{c.repository.Local})
	}
	if err == nil && !recorded {
		return fmt.Errorf("%w: %w", ErrUnrecorded, cmp.Or(errors.Join(results...), errors.New("no destination lists it")))
	}
	return err
}

// ErrUnrecorded means that a backup restores, but no destination took the record of that.
var ErrUnrecorded = errors.New("the backup restores, but that could not be recorded")
